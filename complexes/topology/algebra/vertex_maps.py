"""The matrices of the chain map that a map of vertices induces between regular complexes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse
from complexes.support.errors import Error
from complexes.topology.incidence import Incidence
from complexes.topology.matrices import selection
from complexes.topology.ragged import Ragged
from complexes.topology.subsets import vertex_numbers


def _images(source: Incidence, target: Incidence, mapping: Any) -> IntArray:
    """The number in the target of each vertex of the source."""
    if isinstance(mapping, Mapping):
        missing = [label for label in source.labels if label not in mapping]
        if missing:
            raise Error(f"the map gives no image for vertex {missing[0]!r}")
        mapping = [mapping[label] for label in source.labels]
    elif callable(mapping):
        mapping = [mapping(label) for label in source.labels]
    if not hasattr(mapping, "__len__") or len(mapping) != source.counts[0]:
        raise Error(f"the map must be a dict, a function, or a list of the images of the {source.counts[0]} vertices")
    return vertex_numbers(target, mapping)


def vertex_map_matrices(source: Incidence, target: Incidence, mapping: Any) -> list[Sparse]:
    """See `ChainMap.from_vertices`."""
    for K in (source, target):
        K._require_regular("a map of vertices")
    images = _images(source, target, mapping)
    matrices = [selection(images, target.counts[0]).T]

    for k in range(1, source.dim + 1):
        rows = source.vertices(k)
        entries = (np.ones(len(rows.values), bool), (rows.owners, images[rows.values]))
        distinct = sp.csr_array(entries, shape=(len(rows), target.counts[0]))
        spanned = Ragged(distinct.indptr, distinct.indices)
        found = np.full((k + 1, len(rows)), -1)
        for j in range(min(k, target.dim) + 1):
            found[j] = target.find_cells(j, spanned)
        lost = np.flatnonzero((found < 0).all(axis=0))
        if len(lost):
            labels = [source.labels[v] for v in rows[lost[0]]]
            raise Error(f"the images of the vertices {labels} of a {k}-cell are not those of a cell of the target")

        # A cell that is not flattened goes to its image, with the sign that makes the boundaries agree.
        kept = np.flatnonzero(found[k] >= 0)
        pushed = source.coboundary(k - 1)[kept] @ matrices[-1].T
        signs = np.sign(pushed.multiply(target.coboundary(k - 1)[found[k, kept]]).sum(axis=1))
        matrices.append(sp.csr_array((signs, (found[k, kept], kept)), shape=(target.count(k), len(rows))))
    return matrices
