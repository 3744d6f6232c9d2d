"""The cochains that vanish on a subcomplex, with the derivative and inner products that they inherit.

Asking nothing of cochains on the boundary is the absolute condition, and asking them to vanish on all of it is the
relative one. Vectors here have an entry for each cell outside the subcomplex. A *load* is a vector times its
inner product.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.linalg.backends import Solve
from cochain.linalg.solvers import LinearSolver
from cochain.metric.base import Metric, derived, mass
from complexes import Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray, Sparse
from complexes.topology.caching import cached_in
from complexes.topology.subsets import chosen_tags, closure_masks, fingerprint

#: For what follows from the metric and the subcomplex. It lasts as long as the metric.
cached_with_metric = cached_in("_cache")


def submatrix(matrix: Sparse, rows: IntArray, columns: IntArray) -> Sparse:
    """These rows and columns, in rising order, with no copy if they are all."""
    matrix = matrix if len(rows) == matrix.shape[0] else matrix[rows]
    return matrix if len(columns) == matrix.shape[1] else matrix[:, columns]


class RelativeComplex:
    """The relative cochain complex: a metric with essential boundary conditions on what `relative_to` names."""

    def __init__(self, metric: Metric, relative_to: Any) -> None:
        self.metric = metric
        self.complex = metric.complex
        if isinstance(self.complex, Mesh):
            warn_unless_conforming(self.complex)
        self.tags = chosen_tags(self.complex, relative_to)
        self._cache: dict[Any, Any] = derived(metric).setdefault(fingerprint(self.tags), {})

    @cached_with_metric
    def _excluded(self) -> list[BoolArray]:
        return closure_masks(self.complex, self.tags)

    @cached_with_metric
    def cells(self, k: int) -> IntArray:
        """The k-cells outside the subcomplex."""
        return np.flatnonzero(~self._excluded()[k]) if 0 <= k <= self.complex.dim else np.empty(0, np.int64)

    def extended(self, k: int, x: NumberArray) -> NumberArray:
        """A vector as a cochain of the whole complex, with zeros on the subcomplex."""
        values = np.zeros((self.complex.count(k), *x.shape[1:]), x.dtype)
        values[self.cells(k)] = x
        return values

    @cached_with_metric
    def d(self, k: int) -> Sparse:
        """The derivative of k-cochains."""
        return submatrix(self.complex.coboundary(k), self.cells(k + 1), self.cells(k)).astype(np.float64)

    @cached_with_metric
    def mass(self, k: int) -> Sparse:
        """The inner product of k-cochains."""
        return submatrix(mass(self.metric, k), self.cells(k), self.cells(k))

    def is_diagonal(self, k: int) -> bool:
        """Whether the mass matrix of k-cochains is diagonal."""
        return bool(self.mass(k).nnz == len(self.cells(k)))

    def load(self, k: int, values: NumberArray) -> NumberArray:
        """The load of a cochain of the whole complex, which need not vanish on the subcomplex."""
        load: NumberArray = (mass(self.metric, k) @ values)[self.cells(k)]
        return load

    def norm(self, k: int, x: NumberArray) -> float:
        """The norm of a real vector."""
        return length(self.mass(k), x)

    @cached_with_metric
    def inverse_mass(self, k: int) -> Solve:
        """The inverse of the inner product."""
        matrix = self.mass(k)
        diagonal = matrix.diagonal()
        if self.is_diagonal(k):
            return lambda load: (load.T / diagonal).T

        # Scaled by its diagonal, a mass matrix is well conditioned on a mesh of any size.
        def jacobi(residual: FloatArray) -> FloatArray:
            return np.asarray(residual / diagonal)

        return LinearSolver(matrix, dim=3, rtol=1e-14, preconditioner=lambda: jacobi)


def length(matrix: Sparse, x: NumberArray) -> float:
    """``√(x̄ M x)``, with no overflow or underflow in the square."""
    unit = float(np.abs(x).max(initial=0)) or 1.0
    x = x / unit
    square = np.einsum("i,i", x.conj(), matrix @ x).real
    return unit * float(np.sqrt(max(square, 0)))
