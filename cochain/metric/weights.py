"""A user's own weights or matrix, checked to be an inner product."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes import ChainComplex, Error
from complexes.support.arrays import Sparse, first_not_finite, numbers

# Past this many entries the test by factorisation costs too much, and a solve reports an indefinite matrix.
_FACTORISE_UP_TO = 3e5


def _first_bad_pivot(matrix: Sparse) -> int | None:
    """A cell at which elimination meets a pivot that is not positive, or -1 if it breaks down."""
    from scipy.sparse.linalg import splu

    scale = sp.diags_array(matrix.diagonal() ** -0.5)
    try:
        factors = splu(
            (scale @ matrix @ scale).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return -1
    bad = np.flatnonzero((factors.U.diagonal()[factors.perm_c] <= 1e-14) | (factors.perm_r != factors.perm_c))
    return int(bad[0]) if len(bad) else None


def checked_weights(K: ChainComplex, k: int, given: Any) -> Sparse:
    """A sparse SPD copy of a number, a weight for each k-cell, or a matrix."""
    count, name = K.counts[k], f"the weights of degree {k}"
    array: Any = given if sp.issparse(given) else numbers(given, name)
    if array.shape not in ((), (count,), (count, count)):
        raise Error(f"{name} must be a number, {count} numbers or a {count} x {count} matrix, not shape {array.shape}")
    if array.ndim < 2:
        array = sp.diags_array(np.broadcast_to(array.toarray() if sp.issparse(array) else array, count).copy())
    entries = sp.coo_array(array)
    if (place := first_not_finite(numbers(entries.data, name))) is not None:
        raise Error(f"{name} are not finite (NaN or infinite) at {k}-cell {entries.row[place]}")
    matrix = sp.csr_array(entries.astype(np.float64))
    diagonal = matrix.diagonal()
    if len(bad := np.flatnonzero(diagonal <= 0)):
        raise Error(f"{name} must be positive, but {k}-cell {bad[0]} has {diagonal[bad[0]]}")
    skew, roots = (matrix - matrix.T).tocoo(), np.sqrt(diagonal)
    if len(bad := np.flatnonzero(np.abs(skew.data) > 1e-10 * roots[skew.row] * roots[skew.col])):
        raise Error(
            f"{name} must be symmetric, but are not between {k}-cells {skew.row[bad[0]]} and {skew.col[bad[0]]}"
        )
    matrix = (matrix + matrix.T) / 2
    dominant = (abs(matrix).sum(axis=1) < (2 - 1e-12) * diagonal).all()
    if not dominant and matrix.nnz <= _FACTORISE_UP_TO and (cell := _first_bad_pivot(matrix)) is not None:
        where = "the matrix is singular" if cell < 0 else f"elimination fails at {k}-cell {cell}"
        raise Error(f"{name} must be symmetric positive definite (SPD), but {where}")
    return matrix
