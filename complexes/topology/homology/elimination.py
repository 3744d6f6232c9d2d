"""Tree-cotree elimination of one boundary matrix.

Think of ``d a = c`` with an unknown on each face and an equation on each cell. A cell that has one unknown face
left, with coefficient ±1, determines it, and the two are paired. When no cell does, the lowest unknown face is
set aside as *critical*. In the order of the pairs the matrix is triangular, so it is inverted by one sweep. On
edges this is a breadth-first spanning tree; higher up it is a sequence of collapses, seen from the dual side.

Every kernel reads the matrix by rows, so a sweep needs no transpose. On integers they stop before they could
overflow, and the same code is then run again by the interpreter, on Python's integers.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, NumberArray, Sparse
from complexes.support.compiled import interpreted, kernel
from complexes.support.errors import Error
from complexes.support.prefetching import prefetch
from complexes.topology.algebra.coefficients import largest, narrowed
from complexes.topology.homology.smith import Rows

#: With more critical faces than this, a sort or a transpose that saves work on the core pays for itself.
FEW_STALLS = 100

_LOW = 2**32 - 1  # The mask of the low half of an int64 that holds two numbers.
_BATCH = 64  # Cells are taken from the queue this many at a time, so that their rows can be fetched together.


@kernel(interpret_first=True)
def _pair_off(
    offsets: IntArray,
    cells: IntArray,
    heavy: BoolArray,
    unknown: BoolArray,
    state: IntArray,
    faces: IntArray,
    queue: IntArray,
) -> tuple[int, int]:
    """Pair faces with the cells that determine them. Returns the numbers of pairs and of critical faces.

    `offsets` and `cells` are the CSR arrays of the matrix. The mask `unknown` is cleared as faces are settled. The low
    half of a cell's `state` counts its unknown faces, and the high half sums their numbers, so it names the last one.
    An entry marked `heavy` counts twice, so it is never a pivot. Pairs fill `faces` and `queue` from the start, and
    critical faces fill `faces` from the end.
    """
    weighted = len(heavy) > 0
    for face in range(len(unknown)):
        if unknown[face]:
            for i in range(offsets[face], offsets[face + 1]):
                prefetch(state, cells[min(i + 32, len(cells) - 1)])
                state[cells[i]] += (face << 32) + 1 + (weighted and heavy[i])

    # Here and below, a write is made first and kept by advancing a counter, which spares a mispredicted branch.
    head = tail = pairs = critical = lowest = 0
    for cell in range(len(state)):
        queue[tail] = cell
        tail += state[cell] & _LOW == 1

    while True:
        first = pairs
        if head < tail:  # Pair each queued cell with its last unknown face, unless another has taken it.
            batch, head = range(head, min(tail, head + _BATCH)), min(tail, head + _BATCH)
            for place in batch:
                ready = queue[place]
                single = state[ready] & _LOW == 1
                found = np.uint32((state[ready] >> 32) * single)
                taken = single & unknown[found]
                unknown[found] ^= taken
                faces[pairs], queue[pairs] = found, ready
                pairs += taken
            last = pairs
        else:  # A stall: the lowest unknown face becomes critical.
            while lowest < len(unknown) and not unknown[lowest]:
                lowest += 1
            if lowest == len(unknown):
                return pairs, critical
            critical, last, unknown[lowest] = critical + 1, pairs + 1, False
            faces[pairs] = faces[len(faces) - critical] = lowest

        # Tell the cells of the faces just settled, and queue those that now have one unknown face.
        for p in range(first, last):
            prefetch(cells, offsets[faces[p]])
        for p in range(first, last):
            for i in range(offsets[faces[p]], offsets[faces[p] + 1]):
                prefetch(state, cells[i])
        for p in range(first, last):
            known = (np.int64(faces[p]) << 32) + 1
            for i in range(offsets[faces[p]], offsets[faces[p] + 1]):
                left = state[cells[i]] - known - (weighted and heavy[i])
                state[cells[i]], queue[np.uint32(tail)] = left, cells[i]
                tail += left & _LOW == 1


@kernel(interpret_first=True)
def _sweep(
    offsets: IntArray,
    cells: IntArray,
    data: NumberArray,
    pairs: IntArray,
    limit: float,
    rest: NumberArray,
    a: NumberArray,
) -> bool:
    """Forward substitution for ``d a = rest``: write `a` on the paired faces, and leave the residual in `rest`.

    `offsets`, `cells` and `data` are the CSR arrays of ∂. Returns False, part way, if a value exceeds `limit`.
    """
    for p in range(pairs.shape[1]):
        if p + 24 < pairs.shape[1]:
            far, near, next_face = pairs[0, p + 24], offsets[pairs[0, p + 16]], pairs[0, p + 8]
            prefetch(offsets, far)
            prefetch(cells, near)
            prefetch(data, near)
            prefetch(data, near + 4)
            prefetch(a, next_face)
            for i in range(offsets[next_face], offsets[next_face + 1]):
                prefetch(rest, cells[i])

        face, cell = pairs[0, p], pairs[1, p]
        value, sign = rest[cell], 0
        if value == 0:
            continue
        if abs(value) > limit:
            return False
        for i in range(offsets[face], offsets[face + 1]):
            sign += data[i] * int(cells[i] == cell)
        a[face] = value = value * sign
        for i in range(offsets[face], offsets[face + 1]):
            rest[cells[i]] -= data[i] * value
    return True


@kernel(interpret_first=True)
def _sweep_back(
    offsets: IntArray, cells: IntArray, data: NumberArray, pairs: IntArray, limit: float, z: NumberArray
) -> bool:
    """Back substitution, the transpose of `_sweep`: change `z` on the paired cells until ∂z is 0 on their faces."""
    for p in range(pairs.shape[1] - 1, -1, -1):
        face, cell = pairs[0, p], pairs[1, p]
        total = sign = 0
        for i in range(offsets[face], offsets[face + 1]):
            total += data[i] * z[cells[i]]
            if cells[i] == cell:
                sign = data[i]
        if abs(total) > limit:
            return False
        z[cell] -= sign * total
    return True


@kernel()
def _flow(
    offsets: IntArray,
    cells: IntArray,
    data: NumberArray,
    pairs: IntArray,
    limit: float,
    rest: NumberArray,
    turn: IntArray,
    start: int,
) -> list[tuple[int, Any]]:
    """One row of the core: `_sweep` for d of the face `start`, visiting only the cells that it reaches.

    `turn` gives each paired cell's place in the order, then each critical cell's, and -1 for the others. `rest` is
    scratch space, all zero. Returns (critical cell, value) for each entry, and a last cell of -1 on overflow.
    """
    found, waiting = [(0, 0)][:0], [0][:0]  # Empty lists whose types numba can tell.
    face, value = start, -1
    while True:
        for i in range(offsets[face], offsets[face + 1]):
            cell = cells[i]
            if turn[cell] >= 0:
                if rest[cell] == 0:
                    heapq.heappush(waiting, (np.int64(turn[cell]) << 32) + cell)
                rest[cell] -= data[i] * value

        # Take the reached cells in their turn, until one has a face to pass its value to.
        while True:
            if not waiting:
                return found
            cell = heapq.heappop(waiting) & _LOW
            value = rest[cell]
            if value != 0 and turn[cell] < pairs.shape[1]:
                break
            if value != 0:
                found.append((np.int64(turn[cell]) - pairs.shape[1], value))
                rest[cell] = 0

        if abs(value) > limit:
            found.append((-1, 0))
            return found
        face = int(pairs[0, turn[cell]])
        for i in range(offsets[face], offsets[face + 1]):
            if cells[i] == cell:
                value = value * data[i]


def _unsigned(indices: IntArray) -> IntArray:
    """The same numbers, which a kernel then need not test for counting from the end."""
    return indices.view(np.uint32)


@dataclass(eq=False)
class Elimination:
    """The pairs that make part of a boundary matrix triangular.

    Attributes
    ----------
    matrix
        The boundary matrix, with a row for each face and a column for each cell.
    pairs : (2, n)
        The faces, and the cells that determine them, in order.
    critical
        The faces that no cell determined, in rising order.
    units
        Whether every entry of the matrix is ±1.
    """

    matrix: Sparse
    pairs: IntArray
    critical: IntArray
    units: bool

    @staticmethod
    def of(matrix: Sparse, unknown: BoolArray, barred: BoolArray | None = None, *, units: bool = False) -> Elimination:
        """Eliminate the faces in the mask `unknown`, which is used up, by the cells not in the mask `barred`."""
        faces, cells = matrix.shape
        if max(faces, cells, matrix.nnz) >= 2**31 - 1:
            raise Error("homology and potentials take boundary matrices with fewer than 2^31 entries")

        # A barred cell starts with two unknown faces that are never settled, so it is never paired.
        heavy = np.empty(0, bool) if units else (matrix.data != 1) & (matrix.data != -1)
        state = np.zeros(cells, np.int64) if barred is None else 2 * barred.astype(np.int64)
        order = np.empty(faces + 1, np.uint32)
        queue = np.empty(cells + 1, np.uint32)
        rows = (_unsigned(matrix.indptr), _unsigned(matrix.indices))
        pair_count, critical_count = _pair_off(*rows, heavy, unknown, state, order, queue)
        del state  # To lower the peak of memory.

        pairs = np.stack([order[:pair_count], queue[:pair_count]])
        critical = order[::-1][:critical_count].astype(np.int64)
        return Elimination(matrix, pairs, critical, units=not heavy.any())

    @staticmethod
    def in_order(matrix: Sparse, faces: IntArray, *, units: bool = False) -> Elimination:
        """Eliminate `faces`, and at a stall set aside the first of them that is unknown, not the lowest."""
        part = Elimination.of(matrix[faces], np.ones(len(faces), bool), units=units)
        part.pairs[0] = faces[part.pairs[0]]
        return Elimination(matrix, part.pairs, np.sort(faces[part.critical]), units or largest(matrix.data) <= 1)

    def as_reached(self, cells: IntArray) -> IntArray:
        """`cells`, in the order in which the last of their faces was paired."""
        turn = np.zeros(self.matrix.shape[0], np.uint32)
        last = np.zeros(self.matrix.shape[1], np.uint32)
        turn[self.pairs[0]] = np.arange(1, self.pairs.shape[1] + 1)
        np.maximum.at(last, self.matrix.indices, np.repeat(turn, np.diff(self.matrix.indptr)))
        return np.asarray(cells[np.argsort(last[cells], kind="stable")])

    @cached_property
    def _limit(self) -> float:
        """The largest integer that can be spread through the matrix with no risk of overflow."""
        largest_entry = 1 if self.units else largest(self.matrix.data)
        return float(2**61 // (largest_entry * max(1, *self.matrix.shape)))

    @cached_property
    def _exact_data(self) -> NumberArray:
        return np.asarray(self.matrix.data.astype(object))

    def _run(self, sweep: Callable[..., bool], *vectors: NumberArray) -> list[NumberArray]:
        """Run a sweep on copies of float or integer vectors."""
        rows = _unsigned(self.matrix.indptr), _unsigned(self.matrix.indices)
        is_real = vectors[0].dtype.kind == "f"
        if is_real or all(largest(v) <= self._limit for v in vectors):
            copies = [v.astype(np.float64 if is_real else np.int64, order="C") for v in vectors]
            if sweep(*rows, self.matrix.data, self.pairs, math.inf if is_real else self._limit, *copies):
                return copies

        # int64 could overflow, so start again on Python's integers.
        copies = [v.astype(object) for v in vectors]
        interpreted(sweep)(*rows, self._exact_data, self.pairs, math.inf, *copies)
        return [narrowed(v) for v in copies]

    def solve(self, c: NumberArray) -> tuple[NumberArray, NumberArray]:
        """The ``a`` on the paired faces with ``d a = c`` on the paired cells, and the rest ``c - d a``."""
        rest, a = self._run(_sweep, c, np.broadcast_to(np.int64(0), self.matrix.shape[:1]))
        return a, rest

    def close(self, z: NumberArray) -> NumberArray:
        """The integer chain `z` plus the paired cells that clear its boundary from the paired faces."""
        return self._run(_sweep_back, z)[0]

    def core_rows(self, critical_cells: IntArray, most: int) -> Rows | None:
        """What is left of the matrix between critical faces and cells, or None if it has over `most` entries.

        It is the Schur complement of the paired block.
        """
        if not len(critical_cells) or not len(self.critical):
            return {}
        if len(self.critical) <= max(FEW_STALLS, len(critical_cells)):
            return self._rows_by_flows(critical_cells, most)

        # Each row costs a flow. The transpose, with the pairs reversed, has the transposed core and fewer rows.
        transpose = Elimination(self.matrix.T.tocsr(), self.pairs[::-1, ::-1].copy(), critical_cells, self.units)
        columns = transpose.core_rows(self.critical, most)
        if columns is None:
            return None
        rows: Rows = {}
        for column, entries in columns.items():
            for row, value in entries.items():
                rows.setdefault(row, {})[column] = value
        return rows

    def _rows_by_flows(self, critical_cells: IntArray, most: int) -> Rows | None:
        """`core_rows`, by one `_flow` from each critical face."""
        matrix = self.matrix
        paired = self.pairs.shape[1]
        turn = np.full(matrix.shape[1], -1, np.int32)
        for start in range(0, paired, 2**16):  # In pieces, because indexing makes a wide copy of the indices.
            turn[self.pairs[1, start : start + 2**16]] = np.arange(start, min(start + 2**16, paired))
        turn[critical_cells] = paired + np.arange(len(critical_cells))

        flow = _flow
        data = matrix.data
        limit = self._limit
        rest = np.zeros(len(turn), np.int64)
        rows: Rows = {}
        has_cells = matrix.indptr[self.critical + 1] > matrix.indptr[self.critical]
        for row in np.flatnonzero(has_cells).tolist():
            face = int(self.critical[row])
            found = flow(matrix.indptr, matrix.indices, data, self.pairs, limit, rest, turn, face) if limit else None
            if found is None or (found and found[-1][0] < 0):
                # int64 could overflow, so this row and all later ones are found on Python's integers.
                flow = interpreted(_flow)
                data = self._exact_data
                limit = math.inf
                rest = np.zeros(len(turn), object)
                found = flow(matrix.indptr, matrix.indices, data, self.pairs, limit, rest, turn, face)

            if found:
                rows[row] = {int(column): int(value) for column, value in found}
                most -= len(found)
                if most < 0:
                    return None
        return rows
