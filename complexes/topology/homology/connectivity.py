"""Connected components."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import Array, frozen
from complexes.topology.caching import topological
from complexes.topology.grouping import signed_classes
from complexes.topology.incidence import Incidence


@topological
def components(K: Incidence) -> tuple[Array, ...]:
    """For each degree, the component of each cell. A cell is joined to every face that is known."""
    starts = np.cumsum([0, *K.counts])
    if K.counts[0] == 1:
        return tuple(frozen(np.zeros(count, np.int64)) for count in K.counts)
    if K.is_regular:
        root = signed_classes(K.counts[0], K.edges[:, 0], K.edges[:, 1], np.ones(K.count(1), np.int64))[0]
        labels = [(np.cumsum(root == np.arange(len(root))) - 1)[root]]
        for k in range(K.dim):
            faces = K.coboundary(k)
            labels.append(labels[-1][faces.indices[faces.indptr[:-1]]])
        return tuple(map(frozen, labels))
    links = [np.stack(K._faces(k).nonzero()) + starts[[k + 1, k], None] for k in range(K.dim)]
    cells, faces = np.concatenate([np.empty((2, 0), np.int64), *links], axis=1)
    root = signed_classes(starts[-1], cells, faces, np.ones(len(cells), np.int64))[0]
    return tuple(map(frozen, np.split((np.cumsum(root == np.arange(len(root))) - 1)[root], starts[1:-1])))
