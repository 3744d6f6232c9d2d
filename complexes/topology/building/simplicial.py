"""The complex of a list of simplices, in any dimension.

From the top down, the faces of all k-simplices are grouped. A group is one (k-1)-simplex, and its members are
that simplex's row of the boundary matrix. Faces are numbered in lexicographic order and oriented by rising
vertex numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse, frozen, index_type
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
def _sort_rows(start: int, stop: int, table: IntArray, cells: IntArray, signs: IntArray) -> int:
    """Write rows `start` to `stop` of `table` into `cells` in rising order, and each permutation's sign into `signs`.

    Returns the first row with a repeated entry, or -1.
    """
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
def _unpack(keys: IntArray, starts: IntArray, bits: int, faces: IntArray) -> None:
    """Write into `faces` the vertices that are packed into the first key of each group, `bits` bits to a vertex."""
    for face in range(len(faces)):
        key = keys[starts[face]]
        for j in range(faces.shape[1] - 1, -1, -1):
            faces[face, j] = key & ((1 << bits) - 1)
            key >>= bits


@kernel(interpret_first=True)
def _entries(width: int, signs: IntArray, order: IntArray, data: IntArray) -> None:
    """Write the entries of ∂ into `data`: the sign of the cell, times (-1)^j for the face that omits its vertex j.

    `order` holds ``cell * width + j`` for each entry, and is overwritten with the cell, which is the entry's column.
    """
    for i in range(len(order)):
        cell = np.uint64(order[i]) // np.uint64(width)
        data[i] = signs[cell] * (1 - 2 * ((order[i] - np.int64(cell) * width) & 1))
        order[i] = cell


@kernel()
def _find_twins(
    cells: IntArray, starts: IntArray, members: IntArray, faces: IntArray, last: IntArray
) -> tuple[int, int]:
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


def _faces(cells: IntArray, signs: IntArray) -> tuple[IntArray, Sparse]:
    """The distinct faces of sorted simplices, and the boundary matrix."""
    width = cells.shape[1]
    picks = np.array([np.delete(np.arange(width), j) for j in range(width)])  # Face j omits vertex j.
    order, starts, keys, bits = packed_groups(cells, picks)

    if keys is None:
        owners, omitted = np.divmod(order[starts[:-1]], width)
        faces = cells[owners[:, None], picks[omitted]]
        data: IntArray = np.empty(len(order), np.int64)
    else:
        faces = np.empty((len(starts) - 1, width - 1), cells.dtype)
        in_parallel(lambda chunk: _unpack(keys, starts[chunk], bits, faces[chunk]), shares(len(faces)))
        data = keys  # They are no longer needed, so their memory is reused.

    in_parallel(lambda chunk: _entries(width, signs, order[chunk], data[chunk]), shares(len(order)))
    return faces, _canonical(data, order, starts, len(cells))


def _canonical(data: IntArray, columns: IntArray, offsets: IntArray, width: int) -> Sparse:
    """A CSR matrix whose rows are known to be sorted and free of duplicates, which spares SciPy the check."""
    matrix = sp.csr_array((data, columns, offsets), shape=(len(offsets) - 1, width))
    matrix.has_canonical_format = True
    return matrix


def _with_loose(faces: IntArray, boundary: Sparse, loose: IntArray) -> tuple[IntArray, Sparse]:
    """Add the simplices `loose`, which may be faces of nothing, to the faces and to the rows of the matrix."""
    joined = np.concatenate([faces, loose])
    order, starts = grouped_rows(joined)
    boundary.resize(len(joined), boundary.shape[1])
    return joined[order[starts[:-1]]], boundary[order[starts[:-1]]]


def repeated_simplex(K: ChainComplex) -> Error | None:
    """The error for two top simplices of a `simplicial_complex` that have the same vertices, if there are any."""
    lists = {0: np.arange(K.counts[0], dtype=np.int32)[:, None], **K._vertex_lists}
    # Read-only views, so that the kernel is compiled for one type only.
    cells = frozen(np.asarray(lists[K.dim]).view())
    faces = frozen(np.asarray(lists[K.dim - 1]).view())
    top = K.boundary(K.dim)
    first, second = _find_twins(cells, top.indptr, top.indices, faces, np.full(K.counts[0], -1))
    return repeated_cell(first, second) if first >= 0 else None


def _without_repeats(rows: Ragged, first: IntArray) -> Ragged:
    """The rows that are the `first` of their kind."""
    kept = rows.take(np.flatnonzero(first == np.arange(len(first))))
    return Ragged(kept.offsets.astype(rows.offsets.dtype), kept.values)


def _largest_size(rows: Ragged, max_faces: int) -> int:
    """The most vertices in a simplex. None may be empty, or have more than `max_faces` faces."""
    sizes = rows.sizes
    width = int(sizes.max(initial=1))
    if sizes.min(initial=1) == 0:
        raise Error(f"cell {np.argmin(sizes)} has no vertices")
    if width > 1000 or 2**width - 1 > max_faces:
        raise Error(
            f"cell {np.argmax(sizes)} has {width} vertices, so it alone has 2^{width} - 1 faces, over the limit "
            f"max_faces={max_faces}. Raise the limit if you mean it; for a polygon, use polygonal()"
        )
    return width


def _sorted_simplices(
    table: IntArray, members: IntArray | None, labels: Sequence[Hashable]
) -> tuple[IntArray, IntArray]:
    """Each row in rising order, and the sign of that permutation. `members` numbers the rows for an error."""
    cells = np.empty(table.shape, table.dtype)
    signs = np.empty(len(table), np.int8)
    for bad in over_range(_sort_rows, len(table), table, cells, signs):
        if bad >= 0:
            vertex = cells[bad, np.argmin(np.diff(cells[bad]))]
            raise repeated_vertex(bad if members is None else members[bad], labels[vertex])
    return cells, signs


def simplicial_complex(
    rows: Ragged, labels: Sequence[Hashable], max_faces: int = MAX_FACES, *, as_set: bool = False
) -> ChainComplex:
    """The complex of numbered simplices. The largest ones keep their order and orientation.

    With `as_set`, a simplex that is listed several times counts once, as it is first listed.
    """
    width = _largest_size(rows, max_faces)
    is_uniform = len(rows.values) == width * len(rows)
    tables = [(None, rows.values.reshape(-1, width))] if is_uniform else list(rows.by_size())

    # The widest table comes last, so `signs` ends as that of the top cells.
    by_width = {}
    for members, table in tables:
        by_width[table.shape[1]], signs = _sorted_simplices(table, members, labels)
    if not is_uniform or width == 1:
        first = first_equal(rows.sorted())
        if as_set and (first != np.arange(len(first))).any():
            return simplicial_complex(_without_repeats(rows, first), labels, max_faces)
        check_distinct(first)

    # From the top down, the (k-1)-cells are the faces of the k-cells, and any that the user listed.
    vertex_lists: dict[int, IntArray | Ragged] = {width - 1: tables[-1][1]} if width > 1 else {}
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
def _deal_ends(ends: IntArray, first: int, at: IntArray, order: IntArray) -> None:
    """One pass of a counting sort of edge ends by vertex. `at` holds each vertex's next free place, and is advanced.

    `order` receives the numbers of the ends, which start at `first`. If it is empty, they are only counted.
    """
    for i in range(len(ends)):
        vertex = np.uint64(ends[i])
        if len(order):
            prefetch(order, at[np.uint64(ends[min(i + 32, len(ends) - 1)])])
            order[np.uint64(at[vertex])] = first + i
        at[vertex] += 1


@kernel(interpret_first=True)
def _first_places(at: IntArray, offsets: IntArray) -> None:
    """Turn the counts ``at[chunk, vertex]`` into first places, in place, and write the rows' starts into `offsets`."""
    offsets[0] = total = 0
    for vertex in range(at.shape[1]):
        for part in range(len(at)):
            at[part, vertex], total = total, total + at[part, vertex]
        offsets[vertex + 1] = total


def edge_boundary(edges: IntArray, vertex_count: int) -> Sparse:
    """The matrix of head minus tail, for edges with two distinct ends."""
    index = index_type(max(vertex_count, edges.size))
    ends = np.require(edges, index, ["C", "W"]).ravel()
    chunks = shares(len(ends))
    if len(chunks) > 2:  # Each chunk needs a cursor for every vertex.
        chunks = [slice(0, len(edges)), slice(len(edges), len(ends))]
    cursors = np.zeros((len(chunks), vertex_count), index)
    order = np.empty(len(ends), index)

    def deal(out: IntArray) -> None:
        in_parallel(lambda i: _deal_ends(ends[chunks[i]], chunks[i].start, cursors[i], out), range(len(chunks)))

    # Sorted by vertex, the ends are the rows of the matrix: count them, then place them.
    deal(order[:0])
    offsets = np.empty(vertex_count + 1, index)
    _first_places(cursors, offsets)
    deal(order)

    # `_entries` signs an end by (-1)^j, and the tail is end 0, so every edge counts as reversed.
    data = np.empty(len(ends), np.int64)
    signs = np.full(len(edges), -1, np.int8)
    in_parallel(lambda chunk: _entries(2, signs, order[chunk], data[chunk]), shares(len(order)))
    return _canonical(data, order, offsets, len(edges))
