"""The vertices of cells, worked out from the boundary matrices of a regular complex."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.grouping import first_equal
from complexes.topology.ragged import Ragged


@kernel()
def _find_ends(offsets: Array, links: Array, signs: Array, ends: Array) -> int:
    for node in range(len(offsets) - 1):
        for i in range(offsets[node], offsets[node + 1]):
            side = 1 if signs[i] > 0 else 0
            if abs(signs[i]) != 1 or ends[links[i], side] >= 0:
                return int(links[i])
            ends[links[i], side] = node
    return -1


def edge_ends(boundary: Sparse) -> Array:
    """The tail and head of each column of a vertex-edge matrix, with -1 for an end that it does not show."""
    ends = np.full((boundary.shape[1], 2), -1, boundary.indices.dtype)
    if (edge := _find_ends(boundary.indptr, boundary.indices, boundary.data, ends)) >= 0:
        raise Error(f"1-cell {edge} is not an edge of a graph: its boundary is not one vertex minus another")
    return ends


@kernel()
def _walk_cycles(offsets: Array, edges: Array, signs: Array, ends: Array, after: Array, out: Array) -> int:
    for cell in range(len(offsets) - 1):
        low, high = offsets[cell], offsets[cell + 1]
        start = len(after)
        for i in range(low, high):
            side = 0 if signs[i] > 0 else 1
            tail = ends[edges[i], side]
            after[tail] = ends[edges[i], 1 - side]
            start = min(start, tail)
        vertex = start
        for i in range(low, high):
            out[i] = vertex
            vertex = after[vertex]
            if abs(signs[i]) != 1 or (vertex == start) != (i == high - 1):
                return cell
    return -1


def polygon_cycles(sides: Sparse, edges: Array, vertex_count: int) -> Ragged:
    """The vertices round each 2-cell, from the matrix of its `sides` and the ends of those."""
    values, after = np.empty_like(sides.indices), np.zeros(vertex_count, np.int64)
    if (cell := _walk_cycles(sides.indptr, sides.indices, sides.data, edges, after, values)) >= 0:
        raise Error(f"the boundary of 2-cell {cell} is not one simple cycle, so the complex is not regular")
    return Ragged(sides.indptr, values)


def _oriented_simplices(faces: Sparse, lower: Ragged, k: int, cells: Ragged) -> Ragged:
    """With each simplex as its first face's vertices after the opposite one, swapped if the face is negative."""
    which = np.flatnonzero((cells.sizes == k + 1) & (np.diff(faces.indptr) == k + 1))
    which = which[lower.sizes[faces.indices[faces.indptr[which]]] == k]
    first = faces.indptr[which]
    face = lower.values[lower.offsets[faces.indices[first], None] + np.arange(k)]
    places = cells.offsets[which, None] + np.arange(k + 1)
    ordered = np.column_stack([cells.values[places].sum(axis=1) - face.sum(axis=1), face])
    negative = faces.data[first] < 0
    ordered[negative, -2:] = ordered[negative, :-3:-1]
    values = cells.values.copy()
    values[places] = ordered
    return Ragged(cells.offsets, values)


def solid_vertices(faces: Sparse, lower: Ragged, k: int, vertex_count: int) -> Ragged:
    """The vertices of each k-cell, for k over 2, from the matrix of its `faces` and the vertices of those."""
    members = sp.csr_array(
        (np.ones(len(lower.values), bool), lower.values, lower.offsets), shape=(len(lower), vertex_count)
    )
    members = faces.astype(bool) @ members
    members.sort_indices()
    return _oriented_simplices(faces, lower, k, Ragged(members.indptr, members.indices))


def find_cells(cells: Ragged, wanted: Ragged, vertex_count: int) -> Array:
    """For each wanted list of vertices, the first cell that has just those, or -1."""
    known = np.where((wanted.values >= 0) & (wanted.values < vertex_count), wanted.values, vertex_count)
    used = np.zeros(vertex_count + 1, bool)
    used[known] = True
    candidates = np.flatnonzero(np.logical_and.reduceat(used[cells.values], cells.offsets[:-1]))
    cells = cells.take(candidates)
    offsets = np.concatenate([cells.offsets, cells.offsets[-1] + wanted.offsets[1:]])
    first = first_equal(Ragged(offsets, np.concatenate([cells.values, known])).sorted())[len(cells) :]
    found: Array = np.append(candidates, -1)[np.minimum(first, len(cells))]
    return found
