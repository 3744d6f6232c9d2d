"""The one place where sparse linear systems are solved.

Every answer, from every solver, is checked against the true residual and refined. An automatic choice that
stalls falls back to a direct solver; anything else that stalls raises. No unconverged answer is returned.
"""

from __future__ import annotations

import functools
import importlib.util
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.linear.team import SERIAL, team_for
from complexes import Error
from complexes.arrays import EPS, Array, Sparse, as_points, first_not_finite, numbers
from complexes.errors import one_of
from complexes.memory import check_memory, memory_limit
from complexes.pickling import Rebuilt

if TYPE_CHECKING:
    from cochain.linear.cholesky import Cholesky
    from cochain.linear.petsc import Krylov

Solve: TypeAlias = Callable[[Array], Array]
#: A name; a function ``solver(A, b) -> x``; or a function ``solver(A)`` that returns ``b -> x``.
Solver: TypeAlias = str | Callable[..., Any]

#: The solvers that work in one process.
NAMES = ("auto", "cholesky", "superlu", "cholmod", "amg")
_DIRECT = ("cholesky", "superlu", "cholmod")

# By (dimension of the mesh, whether CHOLMOD is there): the non-zeros up to which factorising is quicker.
_DIRECT_UP_TO = {(2, True): 5e7, (2, False): 6e6, (3, True): 2e5, (3, False): 1.5e5}

# With positions, our own factorisation is planned first. It is chosen above this size, where it repays being
# compiled, unless it needs more flops or bytes for each non-zero of the matrix than multigrid is worth.
_CHOLESKY_FROM = 5000
_FLOPS_PER_ENTRY, _BYTES_PER_ENTRY = 3e4, 200


class NotConverged(Error):
    """A linear solve that did not reach its tolerance."""


def has_cholmod() -> bool:
    """Whether the extra ``cholmod`` is installed."""
    return importlib.util.find_spec("cvxopt") is not None


def _superlu(matrix: Sparse, definite: bool) -> Solve:
    from scipy.sparse.linalg import splu

    try:
        if not definite:
            return splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
        # The transpose of a symmetric CSR matrix is itself, in CSC form, with no copy.
        factors = splu(matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as reason:
        raise NotConverged(f"the linear system is singular ({reason})") from None
    return factors.solve  # type: ignore[no-any-return]


def _cholmod(matrix: Sparse) -> Solve:
    if not has_cholmod():
        raise Error("solver='cholmod' needs cvxopt: install the extra 'cholmod', or run pip install cvxopt")
    import cvxopt
    from cvxopt import cholmod

    upper = sp.triu(matrix, format="coo")
    rows, columns = (cvxopt.matrix(index.astype(np.int64)) for index in (upper.col, upper.row))
    lower = cvxopt.spmatrix(cvxopt.matrix(upper.data), rows, columns, matrix.shape)
    factors = cholmod.symbolic(lower)
    try:
        cholmod.numeric(lower, factors)
    except ArithmeticError:
        raise NotConverged("the linear system is not positive definite") from None

    def solve(b: Array) -> Array:
        x = cvxopt.matrix(np.ascontiguousarray(b))
        cholmod.solve(factors, x)
        return np.array(x).reshape(b.shape)

    return solve


def multigrid(matrix: Sparse, near_kernel: Array | None = None) -> Solve:
    """One cycle of smoothed-aggregation multigrid, as a preconditioner."""
    import pyamg

    copy = sp.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), copy=True)
    hierarchy = pyamg.smoothed_aggregation_solver(
        copy,
        B=near_kernel,
        max_coarse=500,
        improve_candidates=None,
        smooth=("jacobi", {"weighting": "local"}),  # The default draws on numpy's global random numbers.
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        coarse_solver="splu",
    )
    return hierarchy.aspreconditioner().matvec  # type: ignore[no-any-return]


def _dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))  # A threaded BLAS costs more than it gains here.


def conjugate_gradients(apply: Solve, precondition: Solve, b: Array, rtol: float, steps: int = 500) -> Array:
    """At most `steps` steps toward ``apply(x) == b``, until the preconditioned residual has fallen by `rtol`.

    The caller checks the true residual.
    """
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual).copy()
    size = _dot(residual, direction)
    target = rtol**2 * size
    for _ in range(steps):
        image = apply(direction)
        curvature = _dot(direction, image)
        if not (size > target and curvature > 0):
            break
        x += size / curvature * direction
        residual -= size / curvature * image
        correction = precondition(residual)
        size, previous = _dot(residual, correction), size
        direction *= size / previous
        direction += correction
    return x


def _users(solver: Callable[..., Any], matrix: Sparse) -> Solve:
    try:
        inspect.signature(solver).bind(matrix)
    except (TypeError, ValueError):
        return lambda b: _answer(solver(matrix, b), b)
    prepared = solver(matrix)
    return lambda b: _answer(getattr(prepared, "solve", prepared)(b), b)


def _answer(result: Any, b: Array) -> Array:
    x = numbers(result[0] if isinstance(result, tuple) else result, "the answer of your solver")
    if x.size != b.size:
        raise Error(f"your solver returned shape {x.shape} for a right-hand side of shape {b.shape}")
    return x.reshape(b.shape)


def _positions(points: Any, supports: Sparse | None, size: int) -> Array:
    positions = as_points(points)
    if supports is None and len(positions) != size:
        raise Error(f"points must have a row for each of the {size} unknowns, not {len(positions)} rows")
    if supports is not None and (supports.shape != (size, len(positions)) or not np.diff(supports.indptr).all()):
        raise Error(f"supports must have shape {(size, len(positions))}, and an entry in every row")
    return positions


def check_solver(solver: Solver) -> None:
    """Refuse an unknown solver, before any work is done."""
    if not callable(solver):
        one_of(solver, (*NAMES, "petsc"), "solver, unless it is a function,")


class LinearSolver(Rebuilt):
    """Solves ``A x = b`` for one real symmetric positive definite matrix and any number of right-hand sides.

    Parameters
    ----------
    matrix
        Sparse or dense.
    solver
        ``"cholesky"`` (the library's own), ``"superlu"``, ``"cholmod"``, ``"amg"`` (conjugate gradients with
        multigrid), or ``"auto"``, which chooses by size. ``"petsc"`` shares the work among the ranks of an MPI
        job, each of which must make the same calls, and gets the whole solution.
        Your own may be ``f(A, b) -> x``, like ``scipy.sparse.linalg.spsolve``, or ``f(A)``
        that returns ``b -> x``, like ``scipy.sparse.linalg.factorized``.
    dim
        The dimension of the mesh behind the matrix, which decides how much a factorisation fills in.
    rtol
        The residual to reach, relative to ``b``, with rows scaled by the diagonal. A residual at the level of
        round-off in ``A x`` also passes.
    preconditioner
        Called with no arguments, if iteration is chosen, to make a preconditioner in place of multigrid.
    points
        A position for each unknown, by which ``"cholesky"`` orders its work. ``"auto"`` prefers that solver if
        they are given.
    supports
        A sparse matrix with a row for each unknown that marks the elements in which it occurs. `points` are then
        the positions of the elements, which gives a better order.
    definite
        False for a matrix that is only invertible. It is then factorised by SuperLU with pivoting, or by PETSc.
    partial
        With ``"petsc"``: each rank gives its own term, of full shape, of a sum that is the matrix.
    trusted
        The matrix is known to be invertible and the caller refines the answer, so a residual at the level of
        round-off passes however large it is beside ``b``.

    Attributes
    ----------
    name : str
        The solver in use.

    Examples
    --------
    >>> LinearSolver([[2, -1], [-1, 2]])([1, 1]).round(12)
    array([1., 1.])
    """

    def __init__(
        self,
        matrix: Any,
        *,
        solver: Solver = "auto",
        dim: int = 2,
        rtol: float = 1e-12,
        preconditioner: Callable[[], Solve] | None = None,
        points: Any = None,
        supports: Any = None,
        definite: bool = True,
        partial: bool = False,
        trusted: bool = False,
    ) -> None:
        check_solver(solver)
        if partial and solver != "petsc":
            raise Error("a partial matrix needs solver='petsc'")
        self._team = team_for(solver)
        self._terms = self._team if partial else SERIAL
        self._rtol, self._definite, self._preconditioner = rtol, definite, preconditioner
        self._most_excused = np.inf if trusted else 1e-3
        self._fallbacks: list[str] = []
        self._krylov: Krylov | None = None
        with self._team.together():
            self._take(matrix, supports is not None)
            if solver == "petsc":
                self._distribute(direct=dim < 2)
                return
        self._supports = None if supports is None else sp.csr_array(supports)
        self._points = None if points is None else _positions(points, self._supports, len(self._scale))
        if isinstance(solver, str) and not definite:
            solver = "superlu"
        elif solver == "auto":
            solver, *self._fallbacks = self._choices(dim)
        self._prepare(solver)

    def _take(self, matrix: Any, assembled: bool) -> None:
        """Check the matrix and keep it. One from our own assembly has no duplicate entries."""
        self._matrix = matrix = sp.csr_array(matrix if sp.issparse(matrix) else numbers(matrix, "the matrix"))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
            raise Error(f"the matrix must be real and square, not {matrix.dtype} of shape {matrix.shape}")
        if matrix.dtype != np.float64 or not (assembled or matrix.has_canonical_format):
            self._matrix = matrix = matrix.astype(np.float64)
            matrix.sum_duplicates()
        if first_not_finite(matrix.data) is not None:
            raise Error("the matrix holds NaN or an infinity")
        diagonal = self._terms.sum(matrix.diagonal())
        if self._definite and (diagonal <= 0).any():
            raise Error(f"the matrix is not positive definite: row {diagonal.argmin()} has diagonal {diagonal.min()}")
        self._scale = 1 / np.sqrt(diagonal) if self._definite else np.ones(len(diagonal))

    def _distribute(self, direct: bool) -> None:
        from cochain.linear.petsc import Krylov

        self.name = "petsc"
        if len(self._scale):
            self._krylov = Krylov(self._matrix, partial=self._terms.size > 1, definite=self._definite, direct=direct)

    def _choices(self, dim: int) -> list[str]:
        """The solvers to try, in order."""
        size, entries = self._matrix.shape[0], self._matrix.nnz
        direct = ["cholmod", "superlu"] if has_cholmod() else ["superlu"]
        if self._points is not None and size >= _CHOLESKY_FROM:
            hopeless = dim > 2 and size > 1e6
            if hopeless or (dim > 2 and self._plan.flops > _FLOPS_PER_ENTRY * entries):
                return ["amg", "cholesky"]
            if self._plan.bytes > (_BYTES_PER_ENTRY * entries if dim > 2 else 0.5 * memory_limit()):
                return ["amg", "cholesky"]
            return ["cholesky", "superlu"]
        return ["amg", *direct] if dim > 1 and entries > _DIRECT_UP_TO[min(dim, 3), has_cholmod()] else direct

    @functools.cached_property
    def _plan(self) -> Cholesky:
        from cochain.linear.cholesky import Cholesky
        from cochain.linear.dissection import graph_coordinates

        if self._points is None:
            return Cholesky(self._matrix, graph_coordinates(self._matrix))
        return Cholesky(self._matrix, self._points, self._supports)

    def _cholesky(self) -> Solve:
        check_memory(self._plan.bytes, f"factorising {len(self._scale)} unknowns", "use solver='amg'")
        if not self._plan.factorise():
            doubt = "" if self._supports is None else ", or couples unknowns whose supports share no element"
            raise NotConverged(f"the linear system is not positive definite{doubt}")
        return self._plan.solve

    def _prepare(self, solver: Solver) -> None:
        matrix = self._matrix
        self.name = solver if isinstance(solver, str) else getattr(solver, "__name__", "your solver")
        if solver != "cholesky":
            self.__dict__.pop("_plan", None)
            matrix.sum_duplicates()  # Our own assembly leaves rows unsorted.
        try:
            if matrix.shape[0] == 0:
                self._solve: Solve = np.copy
            elif callable(solver):
                self._solve = _users(solver, matrix)
            elif solver == "cholesky":
                self._solve = self._cholesky()
            elif solver == "amg":
                cycle = self._preconditioner() if self._preconditioner else multigrid(matrix)
                self._solve = lambda b: conjugate_gradients(matrix.dot, cycle, b, self._step_rtol)
            else:
                self._solve = _cholmod(matrix) if solver == "cholmod" else _superlu(matrix, self._definite)
        except NotConverged:
            if not self._fallbacks:
                raise
            self._prepare(self._fallbacks.pop(0))

    def _norm(self, residual: Array) -> float:
        scaled = self._scale * residual
        return float(np.sqrt(_dot(scaled, scaled)))

    def _refined(self, b: Array, rtol: float) -> Array:
        x, residual = np.zeros_like(b), b
        size = start = self._norm(b)
        while size > rtol * start:
            self._step_rtol = 0.1 * rtol * start / size
            x = x + (self._krylov(residual, self._step_rtol) if self._krylov else self._solve(residual))
            residual = b - self._terms.sum(self._matrix @ x)
            size, previous = self._norm(residual), size
            if size <= rtol * start:
                break
            # A singular matrix gives a huge x, whose round-off would excuse any residual.
            round_off = 16 * EPS * self._norm(self._terms.sum(abs(self._matrix) @ np.abs(x)))
            if size <= min(round_off, self._most_excused * start) < np.inf:
                break
            if not size < 0.1 * previous:
                if not self._fallbacks:
                    advice = "check the data" if self.name in _DIRECT else "try a direct solver"
                    advice = self._krylov.advice() if self._krylov else advice
                    raise NotConverged(
                        f"the linear solve with {self.name} did not converge: the relative residual is "
                        f"{size / start:.2g}, not {rtol:.2g}. The system may be singular; {advice}"
                    )
                self._prepare(self._fallbacks.pop(0))
                return self._refined(b, rtol)
        return x

    def __call__(self, b: Any, *, rtol: float | None = None) -> Array:
        """The solution for a vector, or for each column of a matrix, real or complex."""
        with self._team.together():
            return self._solution(b, rtol)

    def _solution(self, b: Any, rtol: float | None) -> Array:
        b = numbers(b, "the right-hand side", allow_complex=True)
        if b.ndim not in (1, 2) or len(b) != len(self._scale):
            raise Error(f"the right-hand side must have {len(self._scale)} rows, but has shape {b.shape}")
        if (row := first_not_finite(b)) is not None:
            raise Error(f"the right-hand side is not finite (NaN or infinite) in row {row}")
        if b.dtype.kind == "c":
            return self(b.real, rtol=rtol) + 1j * self(b.imag, rtol=rtol)
        if b.ndim == 2:
            return np.array([self(column, rtol=rtol) for column in b.T]).reshape(b.shape[::-1]).T
        unit = float(np.abs(b).max(initial=0)) or 1.0  # Squares of tiny or huge numbers would not be finite.
        return unit * self._refined(b / unit, self._rtol if rtol is None else rtol)

    def __repr__(self) -> str:
        return f"LinearSolver({len(self._scale)} unknowns, {self.name})"
