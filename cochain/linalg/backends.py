"""Other people's factorisations, and a user's own solver, each as a function of the right-hand side."""

from __future__ import annotations

import importlib.util
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from complexes import Error
from complexes.support.arrays import FloatArray, Sparse, numbers

#: From a right-hand side to the solution, or to an approximation of it.
Solve: TypeAlias = Callable[[FloatArray], FloatArray]


class NotConverged(Error):
    """A linear solve that did not reach its tolerance."""


def has_cholmod() -> bool:
    """Whether the extra ``cholmod`` is installed."""
    return importlib.util.find_spec("cvxopt") is not None


def superlu(matrix: Sparse, definite: bool) -> Solve:
    """SciPy's, which pivots only if the matrix is not definite."""
    from scipy.sparse.linalg import splu

    try:
        if not definite:
            return splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
        # The transpose of a symmetric CSR matrix is itself, in CSC form, with no copy.
        factors = splu(matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as reason:
        raise NotConverged(f"the linear system is singular ({reason})") from None
    return factors.solve  # type: ignore[no-any-return]


def cholmod(matrix: Sparse) -> Solve:
    """CHOLMOD, through cvxopt."""
    if not has_cholmod():
        raise Error("solver='cholmod' needs cvxopt: install the extra 'cholmod', or run pip install cvxopt")
    import cvxopt.cholmod

    upper = sp.triu(matrix, format="coo")
    rows = cvxopt.matrix(upper.col.astype(np.int64))
    columns = cvxopt.matrix(upper.row.astype(np.int64))
    lower = cvxopt.spmatrix(cvxopt.matrix(upper.data), rows, columns, matrix.shape)
    factors = cvxopt.cholmod.symbolic(lower)
    try:
        cvxopt.cholmod.numeric(lower, factors)
    except ArithmeticError:
        raise NotConverged("the linear system is not positive definite") from None

    def solve(b: FloatArray) -> FloatArray:
        x = cvxopt.matrix(np.ascontiguousarray(b))
        cvxopt.cholmod.solve(factors, x)
        return np.array(x).reshape(b.shape)

    return solve


def users_own(solver: Callable[..., Any], matrix: Sparse) -> Solve:
    """Either ``solver(A, b) -> x``, or ``solver(A)`` that returns ``b -> x``."""
    try:
        inspect.signature(solver).bind(matrix)
    except (TypeError, ValueError):
        return lambda b: _answer(solver(matrix, b), b)
    prepared = solver(matrix)
    return lambda b: _answer(getattr(prepared, "solve", prepared)(b), b)


def _answer(result: Any, b: FloatArray) -> FloatArray:
    """What a user's solver returned, as an array like b. SciPy's Krylov methods return a tuple."""
    x = numbers(result[0] if isinstance(result, tuple) else result, "the answer of your solver")
    if x.size != b.size:
        raise Error(f"your solver returned shape {x.shape} for a right-hand side of shape {b.shape}")
    return x.reshape(b.shape)
