"""The vertices of cells, worked out from the boundary matrices of a regular complex."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.grouping import first_equal
from complexes.topology.ragged import Ragged


@kernel()
def _find_ends(offsets: IntArray, links: IntArray, signs: IntArray, ends: IntArray) -> int:
    """Write each edge's tail and head into `ends`, from the CSR arrays of ∂₁. Returns an edge at fault, or -1."""
    for node in range(len(offsets) - 1):
        for i in range(offsets[node], offsets[node + 1]):
            side = 1 if signs[i] > 0 else 0
            if abs(signs[i]) != 1 or ends[links[i], side] >= 0:
                return int(links[i])
            ends[links[i], side] = node
    return -1


def edge_ends(boundary: Sparse) -> IntArray:
    """The tail and head of each column of a vertex-edge matrix, with -1 for an end that it does not show."""
    ends = np.full((boundary.shape[1], 2), -1, boundary.indices.dtype)
    edge = _find_ends(boundary.indptr, boundary.indices, boundary.data, ends)
    if edge >= 0:
        raise Error(f"1-cell {edge} is not an edge of a graph: its boundary is not one vertex minus another")
    return ends


@kernel()
def _walk_cycles(
    offsets: IntArray, edges: IntArray, signs: IntArray, ends: IntArray, after: IntArray, out: IntArray
) -> int:
    """Write each polygon's vertices into `out`, in order from the lowest, from the CSR arrays of d₁.

    `after` is scratch space, with an entry for each vertex. Returns a cell that is not one simple cycle, or -1.
    """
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


def polygon_cycles(sides: Sparse, edges: IntArray, vertex_count: int) -> Ragged:
    """The vertices round each 2-cell, from the matrix of its `sides` and the ends of those."""
    values = np.empty_like(sides.indices)
    after = np.zeros(vertex_count, np.int64)
    cell = _walk_cycles(sides.indptr, sides.indices, sides.data, edges, after, values)
    if cell >= 0:
        raise Error(f"the boundary of 2-cell {cell} is not one simple cycle, so the complex is not regular")
    return Ragged(sides.indptr, values)


def _oriented_simplices(faces: Sparse, lower: Ragged, k: int, cells: Ragged) -> Ragged:
    """The vertex lists `cells`, with those of simplices put in an order that shows the orientation.

    The simplex [v, w₁, ..., wₖ] has the face [w₁, ..., wₖ] with the sign +1, so one face settles the order.
    """
    simplices = np.flatnonzero((cells.sizes == k + 1) & (np.diff(faces.indptr) == k + 1))
    first_face_size = lower.sizes[faces.indices[faces.indptr[simplices]]]
    simplices = simplices[first_face_size == k]

    first_entry = faces.indptr[simplices]
    face_vertices = lower.values[lower.offsets[faces.indices[first_entry], None] + np.arange(k)]
    positions = cells.offsets[simplices, None] + np.arange(k + 1)
    opposite = cells.values[positions].sum(axis=1) - face_vertices.sum(axis=1)
    ordered = np.column_stack([opposite, face_vertices])

    # Where that face has the sign -1, swap the last two vertices.
    is_negative = faces.data[first_entry] < 0
    ordered[is_negative, -2:] = ordered[is_negative, :-3:-1]
    values = cells.values.copy()
    values[positions] = ordered
    return Ragged(cells.offsets, values)


def solid_vertices(faces: Sparse, lower: Ragged, k: int, vertex_count: int) -> Ragged:
    """The vertices of each k-cell, for k over 2, from the matrix of its `faces` and the vertices of those."""
    entries = (np.ones(len(lower.values), bool), lower.values, lower.offsets)
    face_to_vertex = sp.csr_array(entries, shape=(len(lower), vertex_count))
    cell_to_vertex = faces.astype(bool) @ face_to_vertex
    cell_to_vertex.sort_indices()
    return _oriented_simplices(faces, lower, k, Ragged(cell_to_vertex.indptr, cell_to_vertex.indices))


def find_cells(cells: Ragged, wanted: Ragged, vertex_count: int) -> IntArray:
    """For each wanted list of vertices, the first cell that has just those, or -1."""
    # A number out of range becomes a vertex that no cell has.
    in_range = (wanted.values >= 0) & (wanted.values < vertex_count)
    wanted_vertices = np.where(in_range, wanted.values, vertex_count)

    # Only a cell whose vertices are all wanted can match, which spares sorting the others.
    is_wanted = np.zeros(vertex_count + 1, bool)
    is_wanted[wanted_vertices] = True
    candidates = np.flatnonzero(np.logical_and.reduceat(is_wanted[cells.values], cells.offsets[:-1]))
    cells = cells.take(candidates)

    # List the wanted rows after the candidates: one has a match if its first equal is a candidate.
    offsets = np.concatenate([cells.offsets, cells.offsets[-1] + wanted.offsets[1:]])
    both = Ragged(offsets, np.concatenate([cells.values, wanted_vertices]))
    first = first_equal(both.sorted())[len(cells) :]
    has_match = first < len(cells)
    found = np.full(len(wanted), -1)
    found[has_match] = candidates[first[has_match]]
    return found
