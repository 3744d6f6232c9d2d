"""The complex of a list of simplices, in any dimension.

From the top down, the faces of all k-simplices are grouped. A group is one (k-1)-simplex, and its members are
that simplex's row of the boundary matrix. Faces are numbered in lexicographic order and oriented by rising
vertex numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from complexes.arrays import Array, Sparse
from complexes.compiled import kernel
from complexes.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import first_equal, grouped_rows
from complexes.topology.numbering import check_distinct, repeated_cell, repeated_vertex
from complexes.topology.ragged import Ragged

#: The default limit on the faces of a single simplex, which double with each vertex.
MAX_FACES = 2**20


@kernel()
def _sort_rows(cells: Array, signs: Array) -> int:
    """Sort each row in place, note the sign of the permutation, and find a row with a repeated entry."""
    bad = -1
    for i in range(len(cells)):
        swaps = 0
        for end in range(cells.shape[1] - 1, 0, -1):
            for j in range(end):
                a, b = cells[i, j], cells[i, j + 1]
                cells[i, j], cells[i, j + 1] = min(a, b), max(a, b)
                swaps += a > b
                if a == b and bad < 0:
                    bad = i
        signs[i] = 1 - 2 * (swaps & 1)
    return bad


@kernel()
def _fill(cells: Array, signs: Array, order: Array, starts: Array, faces: Array, data: Array) -> None:
    """Turn `order` from numbers of (cell, omitted vertex) into columns, and list each group's face."""
    width = cells.shape[1]
    for face in range(len(faces)):
        cell, omitted = divmod(order[starts[face]], width)
        for j in range(width - 1):
            faces[face, j] = cells[cell, j + (j >= omitted)]
    for i in range(len(order)):
        cell, omitted = divmod(order[i], width)
        order[i] = cell
        data[i] = signs[cell] * (1 - 2 * (omitted & 1))


@kernel()
def _find_twins(cells: Array, starts: Array, members: Array, faces: Array, last: Array) -> tuple[int, int]:
    """Two cells on one face with the same vertex opposite. `last` is scratch space, a row per vertex."""
    for face in range(len(faces)):
        if starts[face + 1] - starts[face] < 2:
            continue
        for i in range(starts[face], starts[face + 1]):
            cell, opposite = members[i], 0
            for j in range(faces.shape[1]):
                opposite += np.int64(cells[cell, j]) - faces[face, j]
            opposite += cells[cell, faces.shape[1]]
            if last[opposite] >= starts[face]:
                return int(members[last[opposite]]), int(cell)
            last[opposite] = i
    return -1, -1


def _faces(cells: Array, signs: Array) -> tuple[Array, Sparse]:
    """The distinct faces of sorted simplices, and the boundary matrix."""
    width = cells.shape[1]
    order, starts = grouped_rows(cells, np.array([np.delete(np.arange(width), j) for j in range(width)]))
    faces, data = np.empty((len(starts) - 1, width - 1), cells.dtype), np.empty(len(order), np.int64)
    _fill(cells, signs, order, starts, faces, data)
    matrix = sp.csr_array((data, order, starts), shape=(len(faces), len(cells)))
    matrix.has_canonical_format = True
    return faces, matrix


def _with_loose(faces: Array, boundary: Sparse, loose: Array) -> tuple[Array, Sparse]:
    """With further simplices that may be faces of nothing."""
    joined = np.concatenate([faces, loose])
    order, starts = grouped_rows(joined)
    boundary.resize(len(joined), boundary.shape[1])
    return joined[order[starts[:-1]]], boundary[order[starts[:-1]]]


def repeated_simplex(K: ChainComplex) -> Error | None:
    """The error for two top simplices on the same vertices, if there are any."""
    top = K.boundary(K.dim)
    cells, faces = (np.array(K.simplices(k), top.indices.dtype) for k in (K.dim, K.dim - 1))
    first, second = _find_twins(cells, top.indptr, top.indices, faces, np.full(K.counts[0], -1))
    return repeated_cell(first, second) if first >= 0 else None


def simplicial_complex(rows: Ragged, labels: Sequence[Hashable], max_faces: int = MAX_FACES) -> ChainComplex:
    """The complex of numbered simplices. The largest ones keep their order and orientation."""
    sizes = rows.sizes
    width = int(sizes.max(initial=1))
    if sizes.min(initial=1) == 0:
        raise Error(f"cell {np.argmin(sizes)} has no vertices")
    if width > 1000 or 2**width - 1 > max_faces:
        raise Error(
            f"cell {np.argmax(sizes)} has {width} vertices, so it alone has 2^{width} - 1 faces, over the limit "
            f"max_faces={max_faces}. Raise the limit if you mean it; for a polygon, use polygonal()"
        )
    uniform = len(rows.values) == width * len(rows)
    del sizes
    tables = [(None, rows.values.reshape(-1, width))] if uniform else list(rows.by_size())
    by_width = {}
    for members, table in tables:
        cells, signs = table.copy(), np.empty(len(table), np.int8)
        if (bad := _sort_rows(cells, signs)) >= 0:
            twice = cells[bad, np.argmin(np.diff(cells[bad]))]
            raise repeated_vertex(bad if members is None else members[bad], labels[twice])
        by_width[table.shape[1]] = cells
    if not uniform or width == 1:
        check_distinct(first_equal(rows.sorted()))
    vertex_lists: dict[int, Array | Ragged] = {width - 1: tables[-1][1]} if width > 1 else {}
    boundaries = []
    cells = by_width.pop(width)
    for k in range(width - 1, 1, -1):
        cells, boundary = _faces(cells, signs)
        if k in by_width:
            cells, boundary = _with_loose(cells, boundary, by_width[k])
        signs = np.ones(len(cells), np.int8)
        vertex_lists[k - 1] = cells
        boundaries.append(boundary)
    if width > 1:
        boundaries.append(edge_boundary(np.asarray(vertex_lists[1]), len(labels)))
    K = ChainComplex._trusted(boundaries[::-1], len(labels), regular=True, vertex_lists=vertex_lists)
    K._labels = labels
    return K


@kernel()
def _vertex_rows(edges: Array, offsets: Array, indices: Array, data: Array) -> None:
    for edge in range(len(edges)):
        offsets[edges[edge, 0] + 2] += 1
        offsets[edges[edge, 1] + 2] += 1
    for vertex in range(2, len(offsets)):
        offsets[vertex] += offsets[vertex - 1]
    for edge in range(len(edges)):
        for side in range(2):
            place = offsets[edges[edge, side] + 1]
            offsets[edges[edge, side] + 1] = place + 1
            indices[place] = edge
    for vertex in range(len(offsets) - 2):
        for place in range(offsets[vertex], offsets[vertex + 1]):
            data[place] = 1 if edges[indices[place], 1] == vertex else -1


def edge_boundary(edges: Array, vertex_count: int) -> Sparse:
    """The matrix of head minus tail, for edges with two distinct ends."""
    offsets = np.zeros(vertex_count + 2, edges.dtype)
    indices, data = np.empty(edges.size, edges.dtype), np.empty(edges.size, np.int64)
    _vertex_rows(edges, offsets, indices, data)
    matrix = sp.csr_array((data, indices, offsets[:-1]), shape=(vertex_count, len(edges)))
    matrix.has_canonical_format = True
    return matrix
