"""Gaussian elimination modulo a prime, one sparse column at a time.

Earlier columns are added to each column until its last entry, the pivot, is in a row that no other column ends in.
This is the standard algorithm of persistent homology (Edelsbrunner, Letscher and Zomorodian, "Topological persistence
and simplification"). Columns are held as the rows of a CSR matrix.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse
from complexes.support.compiled import kernel


@kernel()
def _inverse(value: int, p: int) -> int:
    """The inverse of a value modulo the prime p, by Fermat's little theorem."""
    if value == 1 or value == p - 1:
        return value
    result, power = 1, p - 2
    while power:
        if power & 1:
            result = result * value % p
        value, power = value * value % p, power >> 1
    return result


@kernel()
def _reduce(
    offsets: IntArray,
    rows: IntArray,
    data: IntArray,
    p: int,
    floor: int,
    owner: IntArray,
    starts: IntArray,
    store: IntArray,
    first: int,
) -> int:
    """Reduce from column `first` on, and return the column that `store` had no room for, or their number.

    Column j is written to ``store[starts[j]:starts[j + 1]]`` as rows and values, pivot first. ``owner[row]`` is the
    column with that pivot. Rows below `floor` are carried along, and own nothing.
    """
    # The column in hand is dense in `work`. Its rows are negated in the heap, which so gives the last one first.
    work, heap = np.zeros(len(owner), np.int64), [0][:0]
    for j in range(first, len(offsets) - 1):
        for i in range(offsets[j], offsets[j + 1]):
            work[rows[i]] = data[i]
            heapq.heappush(heap, -int(rows[i]))
        while heap:
            pivot = -heap[0]
            if work[pivot] == 0:
                heapq.heappop(heap)
                continue
            other = owner[pivot]
            if other < 0:
                break
            factor = p - work[pivot] * _inverse(store[starts[other], 1], p) % p
            for i in range(starts[other], starts[other + 1]):
                row = store[i, 0]
                if work[row] == 0:
                    heapq.heappush(heap, -row)
                work[row] = work[row] ^ 1 if p == 2 else (work[row] + factor * store[i, 1]) % p

        end = starts[j]
        if end + len(heap) > len(store):
            return j
        if heap and -heap[0] >= floor:
            owner[-heap[0]] = j
        for entry in heap:
            if work[-entry]:
                store[end, 0], store[end, 1] = -entry, work[-entry]
                work[-entry] = 0
                end += 1
        heap.clear()
        starts[j + 1] = end
    return len(offsets) - 1


@kernel()
def _substitute(offsets: IntArray, columns: IntArray, data: IntArray, p: int, x: IntArray) -> None:
    """Overwrite a right-hand side with the solution of a lower triangular system."""
    for row in range(len(x)):
        rest, diagonal = x[row], 1
        for i in range(offsets[row], offsets[row + 1]):
            if columns[i] == row:
                diagonal = data[i]
            else:
                rest = (rest + (p - data[i]) * x[columns[i]]) % p
        x[row] = rest * _inverse(diagonal, p) % p


@dataclass(frozen=True, eq=False)
class ReducedColumns:
    """The result of `reduce_columns`.

    Attributes
    ----------
    pivots
        The last row of each reduced column, or -1 if it is zero.
    columns
        A row for each reduced column.
    combinations
        If asked for, the combination of the given columns that each one is.
    """

    pivots: IntArray
    columns: Sparse
    combinations: Sparse | None


def reduce_columns(columns: Sparse, p: int, *, combinations: bool = False) -> ReducedColumns:
    """Reduce the rows of a CSR matrix, each of which stands for a column, modulo a prime below 2³¹."""
    count = columns.shape[0]
    floor = count if combinations else 0
    if combinations:
        columns = sp.hstack([sp.eye_array(count, dtype=np.int64, format="csr"), columns], format="csr")
    given = (columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data % p)

    owner = np.full(columns.shape[1], -1)
    starts = np.zeros(count + 1, np.int64)
    store = np.empty((2 * columns.nnz + 16, 2), np.int64)
    done = _reduce(*given, p, floor, owner, starts, store, 0)
    while done < count:
        store = np.concatenate([store, np.empty_like(store)])
        done = _reduce(*given, p, floor, owner, starts, store, done)

    pivots = np.full(count, -1)
    owned = np.flatnonzero(owner >= 0)
    pivots[owner[owned]] = owned - floor
    rows, values = store[: starts[-1]].T.copy()
    reduced = sp.csr_array((values, rows, starts), shape=columns.shape)
    if combinations:
        return ReducedColumns(pivots, reduced[:, floor:], reduced[:, :floor])
    return ReducedColumns(pivots, reduced, None)


def solve_triangular(matrix: Sparse, b: IntArray, p: int) -> IntArray:
    """Solve a lower triangular CSR system, whose entries run from 0 to p - 1, modulo p."""
    x = (b % p).astype(np.int64)
    _substitute(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, p, x)
    return x
