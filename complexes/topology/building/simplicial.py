"""The complex of a list of simplices, in any dimension.

From the top down, the faces of all k-simplices are grouped. A group is one (k-1)-simplex, and its members are
that simplex's row of the boundary matrix. Faces are numbered in lexicographic order and oriented by rising
vertex numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse, frozen, index_type
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, over_range, shares
from complexes.topology.building.numbering import check_distinct, repeated_cell, repeated_vertex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import first_equal, grouped_rows, packed_groups
from complexes.topology.ragged import Ragged

#: The default limit on the faces of a single simplex, which double with each vertex.
MAX_FACES = 2**20


@kernel(interpret_first=True)
def _sort_rows(start: int, stop: int, table: Array, cells: Array, signs: Array) -> int:
    """Copy each row in rising order, note the sign of the permutation, and find a row with a repeated entry."""
    bad = -1
    for i in range(np.uint64(start), np.uint64(stop)):
        swaps = 0
        for j in range(cells.shape[1]):
            cells[i, j] = table[i, j]
        for end in range(cells.shape[1] - 1, 0, -1):
            for j in range(end):
                a, b = cells[i, j], cells[i, j + 1]
                cells[i, j], cells[i, j + 1] = min(a, b), max(a, b)
                swaps += a > b
                if a == b and bad < 0:
                    bad = int(np.int64(i))
        signs[i] = 1 - 2 * (swaps & 1)
    return bad


@kernel(interpret_first=True)
def _unpack(keys: Array, starts: Array, bits: int, faces: Array) -> None:
    for face in range(len(faces)):
        key = keys[starts[face]]
        for j in range(faces.shape[1] - 1, -1, -1):
            faces[face, j] = key & ((1 << bits) - 1)
            key >>= bits


@kernel(interpret_first=True)
def _entries(width: int, signs: Array, order: Array, data: Array) -> None:
    """Turn `order` from numbers of (cell, omitted vertex) into the columns of matrix entries."""
    for i in range(len(order)):
        cell = np.uint64(order[i]) // np.uint64(width)
        data[i] = signs[cell] * (1 - 2 * ((order[i] - np.int64(cell) * width) & 1))
        order[i] = cell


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
    picks = np.array([np.delete(np.arange(width), j) for j in range(width)])
    order, starts, keys, bits = packed_groups(cells, picks)
    if keys is None:
        owners, omitted = np.divmod(order[starts[:-1]], width)
        faces, data = cells[owners[:, None], picks[omitted]], np.empty(len(order), np.int64)
    else:
        faces, data = np.empty((len(starts) - 1, width - 1), cells.dtype), keys  # The keys' memory is reused.
        in_parallel(lambda s: _unpack(data, starts[s], bits, faces[s]), shares(len(faces)))
    in_parallel(lambda s: _entries(width, signs, order[s], data[s]), shares(len(order)))
    return faces, _canonical(data, order, starts, len(cells))


def _canonical(data: Array, columns: Array, offsets: Array, width: int) -> Sparse:
    matrix = sp.csr_array((data, columns, offsets), shape=(len(offsets) - 1, width))
    matrix.has_canonical_format = True
    return matrix


def _with_loose(faces: Array, boundary: Sparse, loose: Array) -> tuple[Array, Sparse]:
    """With further simplices that may be faces of nothing."""
    joined = np.concatenate([faces, loose])
    order, starts = grouped_rows(joined)
    boundary.resize(len(joined), boundary.shape[1])
    return joined[order[starts[:-1]]], boundary[order[starts[:-1]]]


def repeated_simplex(K: ChainComplex) -> Error | None:
    """The error for two top simplices of a `simplicial_complex` that have the same vertices, if there are any."""
    top, lists = K.boundary(K.dim), {0: np.arange(K.counts[0], dtype=np.int32)[:, None], **K._vertex_lists}
    cells, faces = (frozen(np.asarray(lists[k]).view()) for k in (K.dim, K.dim - 1))
    first, second = _find_twins(cells, top.indptr, top.indices, faces, np.full(K.counts[0], -1))
    return repeated_cell(first, second) if first >= 0 else None


def _without_repeats(rows: Ragged, first: Array) -> Ragged:
    """The rows that are the `first` of their kind."""
    kept = rows.take(np.flatnonzero(first == np.arange(len(first))))
    return Ragged(kept.offsets.astype(rows.offsets.dtype), kept.values)


def simplicial_complex(
    rows: Ragged, labels: Sequence[Hashable], max_faces: int = MAX_FACES, *, as_set: bool = False
) -> ChainComplex:
    """The complex of numbered simplices. The largest ones keep their order and orientation.

    With `as_set`, a simplex that is listed several times counts once, as it is first listed.
    """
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
        cells, signs = np.empty(table.shape, table.dtype), np.empty(len(table), np.int8)
        if faults := [row for row in over_range(_sort_rows, len(table), table, cells, signs) if row >= 0]:
            bad = faults[0]
            twice = cells[bad, np.argmin(np.diff(cells[bad]))]
            raise repeated_vertex(bad if members is None else members[bad], labels[twice])
        by_width[table.shape[1]] = cells
    if not uniform or width == 1:
        first = first_equal(rows.sorted())
        if as_set and (first != np.arange(len(first))).any():
            return simplicial_complex(_without_repeats(rows, first), labels, max_faces)
        check_distinct(first)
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

    # Repeats are rare, and the finished complex shows them at a fraction of the cost of sorting the rows.
    if as_set and K.dim and repeated_simplex(K):
        return simplicial_complex(_without_repeats(rows, first_equal(rows.sorted())), labels, max_faces)
    return K


@kernel(interpret_first=True)
def _deal_ends(ends: Array, first: int, at: Array, order: Array) -> None:
    """Put the number of each end at its vertex's next place. With no room for them, only count."""
    for i in range(len(ends)):
        vertex = np.uint64(ends[i])
        if len(order):
            prefetch(order, at[np.uint64(ends[min(i + 32, len(ends) - 1)])])
            order[np.uint64(at[vertex])] = first + i
        at[vertex] += 1


@kernel(interpret_first=True)
def _first_places(at: Array, offsets: Array) -> None:
    offsets[0] = total = 0
    for vertex in range(at.shape[1]):
        for part in range(len(at)):
            at[part, vertex], total = total, total + at[part, vertex]
        offsets[vertex + 1] = total


def edge_boundary(edges: Array, vertex_count: int) -> Sparse:
    """The matrix of head minus tail, for edges with two distinct ends."""
    index = index_type(max(vertex_count, edges.size))
    ends = np.require(edges, index, ["C", "W"]).ravel()
    spans = shares(len(ends))
    if len(spans) > 2:  # Each span needs a cursor for every vertex.
        spans = [slice(0, len(edges)), slice(len(edges), len(ends))]
    at, order = np.zeros((len(spans), vertex_count), index), np.empty(len(ends), index)

    def deal(room: int) -> None:
        in_parallel(lambda i: _deal_ends(ends[spans[i]], spans[i].start, at[i], order[:room]), range(len(spans)))

    deal(0)
    offsets = np.empty(vertex_count + 1, index)
    _first_places(at, offsets)
    deal(len(ends))
    data, signs = np.empty(len(ends), np.int64), np.full(len(edges), -1, np.int8)
    in_parallel(lambda s: _entries(2, signs, order[s], data[s]), shares(len(order)))
    return _canonical(data, order, offsets, len(edges))
