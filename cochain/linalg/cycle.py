"""A multigrid V-cycle with one Gauss-Seidel sweep down and one up, for symmetric matrices.

Only the strictly lower triangle L is kept. A sweep gathers along each of its rows and then scatters along the same
row, which stands for a column of the upper triangle. So a sweep reads half the matrix once, and on the way down it
yields the residual as well.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from cochain.linalg.backends import NotConverged, Solve
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.compiled import kernel

#: The row offsets, columns and entries of a CSR matrix. Unsigned indices spare the kernels a test for negative ones.
Rows: TypeAlias = tuple[IntArray, IntArray, FloatArray]


@kernel()
def _lower_triangle(matrix: Rows, lower: Rows) -> None:
    """Write the entries below the diagonal into `lower`, which needs room for one more."""
    offsets, columns, entries = matrix
    lower_offsets, lower_columns, lower_entries = lower
    end = 0
    for row in range(len(offsets) - 1):
        for i in range(offsets[row], offsets[row + 1]):
            lower_columns[end] = columns[i]
            lower_entries[end] = entries[i]
            end += columns[i] < row
        lower_offsets[row + 1] = end


@kernel(fastmath=True)
def _down(lower: Rows, inverse_diagonal: FloatArray, b: FloatArray, x: FloatArray, residual: FloatArray) -> None:
    """Sweep forward from zero. Write x, and its `residual`, which is ``-Lᵀx``."""
    offsets, columns, entries = lower
    for row in range(len(b)):
        total = b[row]
        for i in range(offsets[row], offsets[row + 1]):
            total -= entries[i] * x[columns[i]]
        value = total * inverse_diagonal[row]
        x[row] = value
        residual[row] = 0
        for i in range(offsets[row], offsets[row + 1]):
            residual[columns[i]] -= entries[i] * value


@kernel(fastmath=True)
def _up(lower: Rows, inverse_diagonal: FloatArray, rest: FloatArray, x: FloatArray) -> None:
    """Sweep x backward, in place. `rest` starts as the right-hand side, and is overwritten."""
    offsets, columns, entries = lower
    for row in range(len(x) - 1, -1, -1):
        total = rest[row]
        for i in range(offsets[row], offsets[row + 1]):
            total -= entries[i] * x[columns[i]]
        value = total * inverse_diagonal[row]
        x[row] = value
        for i in range(offsets[row], offsets[row + 1]):
            rest[columns[i]] -= entries[i] * value


def _rows(matrix: Sparse) -> Rows:
    columns = np.require(matrix.indices, np.int32, ["C", "W"]).view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, np.require(matrix.data, np.float64, ["C", "W"])


class TwoLevel:
    """The preconditioner that smooths, corrects in the range of `prolongation`, and smooths again.

    `coarse` is an approximate inverse of the Galerkin matrix PᵀAP. If it is a `TwoLevel` too, this is a V-cycle.
    """

    def __init__(self, matrix: Sparse, prolongation: Sparse, coarse: Solve) -> None:
        diagonal = matrix.diagonal()
        if not diagonal.all():
            raise NotConverged("the linear system is singular: multigrid met a row with no diagonal")
        self._inverse_diagonal = 1 / diagonal
        self._prolongation = prolongation.tocsr()
        self._restriction = self._prolongation.T
        self._coarse = coarse

        # Only the pages that are written take up memory.
        offsets = np.zeros(len(diagonal) + 1, np.uint64)
        columns = np.empty(matrix.nnz, np.uint32)
        entries = np.empty(matrix.nnz)
        _lower_triangle(_rows(matrix.tocsr()), (offsets, columns, entries))
        self._lower = (offsets, columns[: offsets[-1]], entries[: offsets[-1]])

    def __call__(self, b: FloatArray) -> FloatArray:
        b = np.require(b, np.float64, ["C", "W"])
        x = np.empty(len(b))
        residual = np.empty(len(b))
        _down(self._lower, self._inverse_diagonal, b, x, residual)

        x += self._prolongation @ self._coarse(self._restriction @ residual)

        residual[:] = b
        _up(self._lower, self._inverse_diagonal, residual, x)
        return x
