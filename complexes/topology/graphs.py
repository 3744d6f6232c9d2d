"""The graph and the dual graph of a complex, as arrays and as networkx multigraphs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from complexes.support.arrays import IntArray, Sparse, frozen
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.incidence import Incidence

if TYPE_CHECKING:
    import networkx as nx

#: The node of the dual graph that lies beyond the boundary.
EXTERIOR = -1


@kernel(interpret_first=True)
def _two_sides(offsets: IntArray, cells: IntArray, signs: IntArray, sides: IntArray) -> int:
    """Write the cells of each face into `sides`, from the CSR arrays of the top ∂. Returns a face at fault, or -1."""
    for face in range(len(sides)):
        if offsets[face + 1] - offsets[face] > 2:
            return face
        for i in range(offsets[face], offsets[face + 1]):
            if abs(signs[i]) != 1:
                return face
            sides[face, i - offsets[face]] = cells[i]
    return -1


@topological
def dual_edges(K: Incidence) -> IntArray:
    """The top cells on the two sides of each face, with `EXTERIOR` for each side that has none."""
    if K.dim == 0:
        raise Error("a complex of dimension 0 has no dual graph")
    top: Sparse = K.boundary(K.dim)
    sides = np.full((top.shape[0], 2), EXTERIOR, top.indices.dtype)
    face = _two_sides(top.indptr, top.indices, top.data, sides)
    if face >= 0:
        raise Error(f"there is no dual graph: {K.dim - 1}-cell {face} is not simply a face of one or two {K.dim}-cells")
    return frozen(sides)


def _multigraph(node_count: int, ends: IntArray, keys: IntArray) -> nx.MultiGraph:
    import networkx as nx

    result = nx.MultiGraph()
    result.add_nodes_from(range(node_count))
    for a, b, key in zip(ends[:, 0].tolist(), ends[:, 1].tolist(), keys.tolist(), strict=True):
        result.add_edge(a, b, key)
    return result


def graph(K: Incidence) -> nx.MultiGraph:
    """See `ChainComplex.graph`."""
    return _multigraph(K.counts[0], K.edges, np.arange(K.count(1)))


def dual_graph(K: Incidence) -> nx.MultiGraph:
    """See `ChainComplex.dual_graph`."""
    sides = dual_edges(K)
    faces = np.flatnonzero(sides[:, 0] != EXTERIOR)
    return _multigraph(K.counts[-1], sides[faces], faces)
