"""Kernels for many small least-squares fits, by normal equations.

The data are the last row of the design. One Cholesky factor of its Gram matrix then gives the fit by any
leading set of rows, and the residual of that fit.
"""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import FloatArray
from complexes.support.compiled import kernel

# A row is dropped when the rows before it explain all but this share of it, as on a mesh one cell thick.
_DEPENDENT = 1e-9


@kernel(fastmath=True)
def gram_matrix(design: FloatArray, rows: int, columns: int, gram: FloatArray) -> None:
    """Write into `gram` the lower triangle of ``D Dᵀ``, for the leading `rows` by `columns` block D of `design`."""
    for i in range(rows):
        for j in range(i + 1):
            total = 0.0
            for k in range(columns):
                total += design[i, k] * design[j, k]
            gram[i, j] = total


@kernel()
def factorise(gram: FloatArray, rows: int) -> None:
    """Cholesky's factor in place, with the reciprocal of each pivot on the diagonal, or 0 for a dropped row."""
    for i in range(rows):
        rest = gram[i, i]
        for j in range(i):
            total = gram[i, j]
            for k in range(j):
                total -= gram[i, k] * gram[j, k]
            gram[i, j] = total * gram[j, j]
            rest -= gram[i, j] ** 2
        gram[i, i] = 1 / np.sqrt(rest) if rest > _DEPENDENT * gram[i, i] else 0.0


@kernel()
def coefficients(factor: FloatArray, terms: int, out: FloatArray) -> None:
    """Write into `out` the fit of row number `terms` by the rows before it, given the result of `factorise`."""
    for i in range(terms - 1, -1, -1):
        total = factor[terms, i]
        for j in range(i + 1, terms):
            total -= factor[j, i] * out[j]
        out[i] = total * factor[i, i]


@kernel()
def whitening(moments: FloatArray, dim: int, out: FloatArray) -> None:
    """Write into `out` the lower triangular W with ``W C Wᵀ = I``. The second moments C are left factorised."""
    factorise(moments, dim)
    for j in range(dim):
        for i in range(dim):
            total = 1.0 if i == j else 0.0
            for k in range(i):
                total -= moments[i, k] * out[k, j]
            out[i, j] = total * moments[i, i]
