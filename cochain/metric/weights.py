"""A user's own weights or matrix, checked to be an inner product."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes import ChainComplex, Error
from complexes.support.arrays import Sparse, first_not_finite, numbers

# Past this many entries the test by factorisation costs too much, and a solve reports an indefinite matrix.
_FACTORISE_UP_TO = 3e5
# Each of these is relative to the diagonal.
_MIN_PIVOT = 1e-14
_MAX_ASYMMETRY = 1e-10
_MIN_DOMINANCE = 1e-12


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

    pivots = factors.U.diagonal()[factors.perm_c]
    is_off_diagonal = factors.perm_r != factors.perm_c
    bad = np.flatnonzero((pivots <= _MIN_PIVOT) | is_off_diagonal)
    return int(bad[0]) if len(bad) else None


def _as_matrix(given: ArrayLike | Sparse, k: int, count: int, name: str) -> Sparse:
    """A number, `count` weights or a matrix, as a sparse matrix with finite entries."""
    array: Any = given if sp.issparse(given) else numbers(given, name)
    if array.shape not in ((), (count,), (count, count)):
        raise Error(f"{name} must be a number, {count} numbers or a {count} x {count} matrix, not shape {array.shape}")
    if array.ndim < 2:
        weights = array.toarray() if sp.issparse(array) else array
        array = sp.diags_array(np.broadcast_to(weights, count).copy())

    entries = sp.coo_array(array)
    bad = first_not_finite(numbers(entries.data, name))
    if bad is not None:
        raise Error(f"{name} are not finite (NaN or infinite) at {k}-cell {entries.row[bad]}")
    return sp.csr_array(entries.astype(np.float64))


def checked_weights(K: ChainComplex, k: int, given: ArrayLike | Sparse) -> Sparse:
    """A sparse SPD copy of a number, a weight for each k-cell, or a matrix."""
    name = f"the weights of degree {k}"
    matrix = _as_matrix(given, k, K.counts[k], name)
    diagonal = matrix.diagonal()
    bad = np.flatnonzero(diagonal <= 0)
    if len(bad):
        raise Error(f"{name} must be positive, but {k}-cell {bad[0]} has {diagonal[bad[0]]}")

    skew = (matrix - matrix.T).tocoo()
    roots = np.sqrt(diagonal)
    bad = np.flatnonzero(np.abs(skew.data) > _MAX_ASYMMETRY * roots[skew.row] * roots[skew.col])
    if len(bad):
        raise Error(
            f"{name} must be symmetric, but are not between {k}-cells {skew.row[bad[0]]} and {skew.col[bad[0]]}"
        )
    matrix = (matrix + matrix.T) / 2

    # By Gershgorin's theorem a diagonally dominant matrix is positive definite, and needs no factorisation.
    is_dominant = (abs(matrix).sum(axis=1) < (2 - _MIN_DOMINANCE) * diagonal).all()
    if not is_dominant and matrix.nnz <= _FACTORISE_UP_TO:
        cell = _first_bad_pivot(matrix)
        if cell is not None:
            where = "the matrix is singular" if cell < 0 else f"elimination fails at {k}-cell {cell}"
            raise Error(f"{name} must be symmetric positive definite (SPD), but {where}")
    return matrix
