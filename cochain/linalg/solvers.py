"""The one place where sparse linear systems are solved.

Every answer, from every solver, is checked against the true residual and refined. An automatic choice that
stalls falls back to a direct solver; anything else that stalls raises. No unconverged answer is returned.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.linalg import backends
from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import MANY_STEPS, conjugate_gradients, dot, multigrid
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.parallel.team import SERIAL
from complexes import Error
from complexes.support.arrays import EPS, Array, Sparse, as_points, first_not_finite, numbers
from complexes.support.errors import one_of
from complexes.support.memory import check_memory

if TYPE_CHECKING:
    from cochain.linalg.cholesky import Cholesky
    from cochain.linalg.parallel.petsc import Krylov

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

_MOST_STEPS = 500


def _positions(points: Any, supports: Sparse | None, size: int) -> Array:
    positions = as_points(points)
    if supports is None and len(positions) != size:
        raise Error(f"points must have a row for each of the {size} unknowns, not {len(positions)} rows")
    return positions if supports is not None else positions.copy()


def check_solver(solver: Solver) -> None:
    """Refuse an unknown solver, before any work is done."""
    if not callable(solver):
        one_of(solver, (*NAMES, "petsc"), "solver, unless it is a function,")


class LinearSolver:
    """Solves ``A x = b`` for one real symmetric positive definite matrix and any number of right-hand sides.

    Parameters
    ----------
    matrix
        Sparse or dense. It is copied, so later changes to it do not reach the solver.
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
    definite
        False for a matrix that is only invertible. It is then factorised by SuperLU with pivoting, or by PETSc.
    partial
        With ``"petsc"``: each rank gives its own term, of full shape, of a sum that is the matrix.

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
        definite: bool = True,
        partial: bool = False,
        _supports: Sparse | None = None,
        _trusted: bool = False,
    ) -> None:
        # `_supports` has a row for each unknown, which marks the elements in which it occurs. `points` are then the
        # positions of the elements, which gives a better order. `_trusted` says that the matrix is invertible and that
        # the caller refines the answer, so a residual at the level of round-off passes however large it is beside b.
        check_solver(solver)
        if partial and solver != "petsc":
            raise Error("a partial matrix needs solver='petsc'")
        self._team = team_for(solver)
        self._terms = self._team if partial else SERIAL
        self._rtol, self._definite, self._preconditioner = rtol, definite, preconditioner
        self._most_excused = np.inf if _trusted else 1e-3
        self._fallbacks: list[str] = []
        self._patience: int | None = None
        self._krylov: Krylov | None = None
        self._supports = _supports
        self._points: Array | None = None
        self._options: dict[str, Any] = {"solver": solver, "dim": dim, "partial": partial, "_trusted": _trusted}
        with self._team.together():
            self._take(matrix, _supports is not None)
            if solver == "petsc":
                self._distribute(direct=dim < 2)
                return
        if points is not None:
            self._points = _positions(points, _supports, len(self._scale))
        if isinstance(solver, str) and not definite:
            solver = "superlu"
        elif solver == "auto":
            solver, *self._fallbacks = self._choices(dim)
        self._prepare(solver)

    def _take(self, matrix: Any, assembled: bool) -> None:
        """Check the matrix and keep it. One from our own assembly has no duplicate entries, and no other owner."""
        self._matrix = matrix = sp.csr_array(matrix if sp.issparse(matrix) else numbers(matrix, "the matrix"))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
            raise Error(f"the matrix must be real and square, not {matrix.dtype} of shape {matrix.shape}")
        is_constant = not matrix.data.flags.writeable and matrix.has_canonical_format
        if matrix.dtype != np.float64 or not (assembled or is_constant):
            self._matrix = matrix = matrix.astype(np.float64)
            matrix.sum_duplicates()
        if first_not_finite(matrix.data) is not None:
            raise Error("the matrix holds NaN or an infinity")
        diagonal = self._terms.sum(matrix.diagonal())
        if self._definite and (diagonal <= 0).any():
            raise Error(f"the matrix is not positive definite: row {diagonal.argmin()} has diagonal {diagonal.min()}")
        self._scale = 1 / np.sqrt(diagonal) if self._definite else np.ones(len(diagonal))

    def _distribute(self, direct: bool) -> None:
        from cochain.linalg.parallel.petsc import Krylov

        self.name = "petsc"
        if len(self._scale):
            self._krylov = Krylov(self._matrix, partial=self._terms.size > 1, definite=self._definite, direct=direct)

    def _choices(self, dim: int) -> list[str]:
        """The solvers to try, in order."""
        size, entries = self._matrix.shape[0], self._matrix.nnz
        has_cholmod = backends.has_cholmod()
        direct = ["cholmod", "superlu"] if has_cholmod else ["superlu"]
        if self._points is not None and size >= _CHOLESKY_FROM:
            if dim > 2 and size > 1e6:  # Even the plan costs too much.
                return ["amg", "cholesky"]
            flops, room, steps = self._plan.flops, self._plan.bytes, self._plan.in_steps(entries)
            if steps == np.inf:
                return ["amg", "cholesky"]
            if dim < 3 or (flops <= _FLOPS_PER_ENTRY * entries and room <= _BYTES_PER_ENTRY * entries):
                return ["cholesky", "superlu"]
            # Give up iterating once that has cost as much as factorising would, as it does among many slivers.
            self._patience = max(MANY_STEPS, int(steps))
            return ["amg", "cholesky"]
        return ["amg", *direct] if dim > 1 and entries > _DIRECT_UP_TO[min(dim, 3), has_cholmod] else direct

    @functools.cached_property
    def _plan(self) -> Cholesky:
        from cochain.linalg.cholesky import Cholesky
        from cochain.linalg.dissection import graph_coordinates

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
                self._solve = backends.users_own(solver, matrix)
            elif solver == "cholesky":
                self._solve = self._cholesky()
            elif solver == "amg":
                cycle = self._preconditioner() if self._preconditioner else multigrid(matrix)
                self._solve = functools.partial(self._iterated, cycle)
            elif solver == "cholmod":
                self._solve = backends.cholmod(matrix)
            else:
                self._solve = backends.superlu(matrix, self._definite)
        except NotConverged:
            if not self._fallbacks:
                raise
            self._prepare(self._fallbacks.pop(0))

    def _iterated(self, cycle: Solve, b: Array) -> Array:
        x, finished = conjugate_gradients(self._matrix.dot, cycle, b, self._step_rtol, self._patience or _MOST_STEPS)
        if finished or self._patience is None:
            return x
        self._prepare(self._fallbacks.pop(0))
        return self._solve(b)

    def _norm(self, residual: Array) -> float:
        scaled = self._scale * residual
        return float(np.sqrt(dot(scaled, scaled)))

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

    def __reduce__(self) -> tuple[Any, ...]:
        # A factorisation cannot be pickled, so a copy makes its own.
        rebuild = functools.partial(
            type(self),
            rtol=self._rtol,
            preconditioner=self._preconditioner,
            points=self._points,
            definite=self._definite,
            _supports=self._supports,
            **self._options,
        )
        return rebuild, (self._matrix,)

    def __repr__(self) -> str:
        return f"LinearSolver({len(self._scale)} unknowns, {self.name})"
