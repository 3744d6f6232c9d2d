"""Connected components."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import IntArray, frozen
from complexes.topology.caching import topological
from complexes.topology.grouping import class_numbers, class_roots
from complexes.topology.incidence import Incidence


@topological
def components(K: Incidence) -> tuple[IntArray, ...]:
    """For each degree, the component of each cell. A cell is joined to every face that is known."""
    if K.counts[0] == 1:
        return tuple(frozen(np.zeros(count, np.int64)) for count in K.counts)

    if K.is_regular:
        # The graph decides, and each cell is in the component of its first face.
        labels = [class_numbers(class_roots(K.counts[0], K.edges[:, 0], K.edges[:, 1]))]
        for k in range(K.dim):
            faces = K.coboundary(k)
            labels.append(labels[-1][faces.indices[faces.indptr[:-1]]])
        return tuple(map(frozen, labels))

    # Otherwise a cell may have no faces. Make one graph whose nodes are the cells of all degrees.
    starts = np.cumsum([0, *K.counts])
    links = [np.stack(K._faces(k).nonzero()) + starts[[k + 1, k], None] for k in range(K.dim)]
    cells, faces = np.concatenate([np.empty((2, 0), np.int64), *links], axis=1)
    numbers = class_numbers(class_roots(starts[-1], cells, faces))
    return tuple(map(frozen, np.split(numbers, starts[1:-1])))
