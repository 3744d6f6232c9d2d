"""A V-cycle with one Gauss-Seidel sweep down and one up, on a hierarchy that pyamg has built.

It is pyamg's own cycle in exact arithmetic, and about twice as fast: from a zero start the first sweep needs only the
lower triangle, and its residual only the upper.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.linalg.backends import NotConverged
from complexes.support.arrays import Array, FloatArray, Sparse
from complexes.support.compiled import kernel


@kernel(fastmath=True)
def _down(matrix: Any, diagonal: Array, prolongation: Any, b: Array, x: Array, coarse_b: Array) -> None:
    """Sweep forward from x = 0, and add the restricted residual to `coarse_b`. `diagonal` locates each row's."""
    offsets, columns, entries = matrix
    for row in range(len(b)):
        total = b[row]
        for i in range(offsets[row], diagonal[row]):
            total -= entries[i] * x[columns[i]]
        x[row] = total / entries[diagonal[row]]

    coarse_offsets, coarse_columns, weights = prolongation
    for row in range(len(b)):
        residual = 0.0
        for i in range(diagonal[row] + np.uint64(1), offsets[row + 1]):
            residual -= entries[i] * x[columns[i]]
        for i in range(coarse_offsets[row], coarse_offsets[row + 1]):
            coarse_b[coarse_columns[i]] += weights[i] * residual


@kernel(fastmath=True)
def _up(matrix: Any, diagonal: Array, prolongation: Any, b: Array, x: Array, coarse_x: Array) -> None:
    """Add the prolonged correction to x, and sweep backward."""
    coarse_offsets, coarse_columns, weights = prolongation
    for row in range(len(b)):
        for i in range(coarse_offsets[row], coarse_offsets[row + 1]):
            x[row] += weights[i] * coarse_x[coarse_columns[i]]

    offsets, columns, entries = matrix
    for row in range(len(b) - 1, -1, -1):
        residual = b[row]
        for i in range(offsets[row], offsets[row + 1]):
            residual -= entries[i] * x[columns[i]]
        x[row] += residual / entries[diagonal[row]]


def _arrays(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Unsigned indices spare the kernels a test for negative ones."""
    columns = np.require(matrix.indices, np.int32, ["C", "W"]).view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, np.require(matrix.data, np.float64, ["C", "W"])


class VCycle:
    """The preconditioner of a pyamg hierarchy whose restrictions are the transposes of its prolongations."""

    def __init__(self, hierarchy: Any) -> None:
        self._levels = []
        for level in hierarchy.levels[:-1]:
            matrix = level.A.tocsr()
            matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
            rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
            diagonal = np.flatnonzero(matrix.indices == rows).astype(np.uint64)
            if len(diagonal) != matrix.shape[0]:
                raise NotConverged("the linear system is singular: multigrid met a row with no diagonal")
            self._levels.append((_arrays(matrix), diagonal, _arrays(level.P.tocsr()), level.P.shape[1]))
        self._coarsest = hierarchy.levels[-1].A
        self._solve_coarsest = hierarchy.coarse_solver

    def __call__(self, b: FloatArray, depth: int = 0) -> FloatArray:
        if depth == len(self._levels):
            return np.asarray(self._solve_coarsest(self._coarsest, b))
        matrix, diagonal, prolongation, coarse_size = self._levels[depth]
        b = np.require(b, np.float64, ["C", "W"])
        x = np.empty(len(b))
        coarse_b = np.zeros(coarse_size)
        _down(matrix, diagonal, prolongation, b, x, coarse_b)
        _up(matrix, diagonal, prolongation, b, x, np.ascontiguousarray(self(coarse_b, depth + 1)))
        return x
