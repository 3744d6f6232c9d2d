"""Sparse assembly. The pattern is found first, and element matrices are added in place, with no list of triplets."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes import Ragged
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse, index_type
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of

#: Rows up to this length are sorted by insertion, if sorted rows are asked for.
SHORT_ROW = 256
#: A row that lies in more elements than this, such as an electrode's, is always sorted, and searched by bisection.
MANY_ELEMENTS = 128


@kernel()
def _repeats(starts: IntArray, elements: IntArray) -> BoolArray:
    """Which rows lie in the same elements as the row before, as the unknowns of one face do at a high degree."""
    repeats = np.zeros(len(starts) - 1, np.bool_)
    for row in range(1, len(repeats)):
        count = starts[row + 1] - starts[row]
        if count == starts[row] - starts[row - 1]:
            i = starts[row]
            while i < starts[row + 1] and elements[i] == elements[i - count]:
                i += 1
            repeats[row] = i == starts[row + 1]
    return repeats


@kernel()
def _neighbours(
    starts: IntArray,
    repeats: BoolArray,
    elements: IntArray,
    offsets: IntArray,
    dofs: IntArray,
    seen: IntArray,
    out: IntArray,
    sorted_to: int,
) -> IntArray:
    """Write into `out`, row after row, the unknowns that share an element with each. Return the length of each row.

    Row r lies in ``elements[starts[r]:starts[r + 1]]``. `seen` is work space, whose last entry is for dropped DOFs.
    """
    lengths = np.empty(len(starts) - 1, np.int64)
    end = 0
    for row in range(len(lengths)):
        first = end
        if row > 0 and repeats[row]:
            lengths[row] = length = lengths[row - 1]
            for i in range(first, first + length):
                out[np.uint64(i)] = out[np.uint64(i - length)]
            end += length
            continue
        seen[-1] = row
        for i in range(starts[row], starts[row + 1]):
            for j in range(offsets[elements[i]], offsets[elements[i] + 1]):
                dof = dofs[np.uint64(j)]
                out[np.uint64(end)] = dof
                end += seen[np.uint64(dof)] != row
                seen[np.uint64(dof)] = row
        lengths[row] = end - first
        for i in range(first + 1, end if end - first <= sorted_to else 0):
            dof, place = out[np.uint64(i)], i
            while place > first and out[np.uint64(place - 1)] > dof:
                out[np.uint64(place)] = out[np.uint64(place - 1)]
                place -= 1
            out[np.uint64(place)] = dof
    return lengths


@kernel()
def _add(
    dofs: IntArray,
    matrices: FloatArray,
    kinds: IntArray,
    signs: IntArray,
    symmetric: bool,
    first_row: int,
    stop_row: int,
    starts: IntArray,
    repeats: BoolArray,
    rows: IntArray,
    columns: IntArray,
    position: IntArray,
    data: FloatArray,
) -> None:
    """Add ``matrices[kinds]``, on ``(m, n)`` `dofs`, to a range of rows of `data`. `position` is work space.

    `kinds` and `signs` may be empty. The entries in dropped columns go to the end of `data`.
    """
    n, size = dofs.shape[1], len(rows) - 1
    for element in range(len(dofs)):
        matrix = matrices[kinds[element] if len(kinds) else element]
        own = dofs[element]
        previous = -2
        for i in range(n):
            row = own[i]
            if not first_row <= row < stop_row:
                continue
            first = rows[row]
            if row == previous + 1 and repeats[row]:
                pass  # The positions within the row are those of the last.
            elif starts[row + 1] - starts[row] <= MANY_ELEMENTS:
                for place in range(rows[row + 1] - first):
                    position[np.uint64(columns[np.uint64(first + place)])] = place
            else:
                for dof in own:
                    position[dof] = np.searchsorted(columns[first : rows[row + 1]], dof)
            position[size] = len(data) - 1 - first
            previous = row
            for j in range(n):
                entry = matrix[j, i] if symmetric and j < i else matrix[i, j]
                if len(signs):
                    entry *= signs[element, i] * signs[element, j]
                data[np.uint64(first + position[np.uint64(own[j])])] += entry


class Pattern:
    """The entries that some elements give a square matrix.

    Parameters
    ----------
    element_dofs
        A row for each element, with the numbers of its unknowns. The number `size` stands for one that is dropped.
    size
        The number of unknowns.
    sort
        Whether the columns in each row must rise.
    """

    def __init__(self, element_dofs: Ragged, size: int, *, sort: bool = False) -> None:
        widths = element_dofs.sizes.astype(np.int64)
        self.size = size
        self.index_type = index = index_type(max(size, int(widths @ widths)) + 1)
        self._is_sorted = sort
        dofs = element_dofs.values.astype(index, copy=False)
        offsets = element_dofs.offsets.astype(index, copy=False)

        by_dof = sp.csr_array((np.ones(len(dofs), bool), dofs, offsets), shape=(len(widths), size + 1)).tocsc()
        self._starts = starts = by_dof.indptr[:-1].astype(index, copy=False)
        self._elements = elements = by_dof.indices[: starts[-1]].astype(index, copy=False)
        self._element_count = len(widths)
        self._repeats = repeats = _repeats(starts, elements)
        sorted_to = SHORT_ROW if sort else 0

        def rows_in(span: slice) -> tuple[IntArray, IntArray]:
            own = starts[span.start : span.stop + 1]
            room = int(widths[elements[own[0] : own[-1]]].sum())
            out = np.empty(room + 1, index)
            seen = np.full(size + 1, -1, index)
            lengths = _neighbours(own, repeats[span], elements, offsets, dofs, seen, out, sorted_to)
            return lengths, out[: lengths.sum()]

        parts = in_parallel(rows_in, shares(size, 8) or [slice(0, 0)])
        lengths = np.concatenate([part[0] for part in parts])
        self._columns = np.concatenate([part[1] for part in parts])
        self._rows = offsets_of(lengths).astype(index)

        must_sort = np.diff(starts) > MANY_ELEMENTS
        if sort:
            must_sort |= lengths > SHORT_ROW
        for row in np.flatnonzero(must_sort):
            self._columns[self._rows[row] : self._rows[row + 1]].sort()

    def zeros(self) -> FloatArray:
        """Entries to `add` to, with one more that takes whatever is dropped."""
        return np.zeros(len(self._columns) + 1)

    def add(
        self,
        data: FloatArray,
        dofs: IntArray,
        matrices: FloatArray,
        *,
        kinds: IntArray | None = None,
        signs: IntArray | None = None,
        symmetric: bool = False,
        rows: slice = slice(None),
    ) -> None:
        """Add element matrices to `data`, in place.

        Parameters
        ----------
        data
            From `zeros`.
        dofs : (m, n)
            Some of the pattern's elements.
        matrices : (m, n, n)
            Or, with ``(m,)`` `kinds`, one for each kind.
        signs : (m, n)
            Factors for the rows and the columns.
        symmetric
            Read the upper triangles alone, so that the sum is exactly symmetric.
        rows
            Add to these rows alone, so that threads can share `data`.
        """
        first_row, stop_row, _ = rows.indices(self.size)
        _add(
            np.require(dofs, self.index_type, ["C", "W"]),
            np.require(matrices, np.float64, ["C", "W"]),
            np.empty(0, np.int64) if kinds is None else np.require(kinds, np.int64, ["C", "W"]),
            np.empty((0, 0), np.int8) if signs is None else np.require(signs, np.int8, ["C", "W"]),
            symmetric,
            first_row,
            stop_row,
            self._starts,
            self._repeats,
            self._rows,
            self._columns,
            np.empty(self.size + 1, self.index_type),
            data,
        )

    def matrix(self, data: FloatArray) -> Sparse:
        """The matrix with these entries."""
        matrix = sp.csr_array((data[:-1], self._columns, self._rows), shape=(self.size, self.size))
        if self._is_sorted:
            matrix.has_canonical_format = True
        return matrix

    def supports(self) -> Sparse:
        """A matrix with a row for each unknown, which marks the elements in which it occurs."""
        marks = np.ones(len(self._elements), bool)
        return sp.csr_array((marks, self._elements, self._starts), shape=(self.size, self._element_count))
