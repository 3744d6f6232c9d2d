"""The one place where sparse linear systems are solved.

Every answer, from every solver, is checked against the true residual and refined. An automatic choice that
stalls falls back to a direct solver; anything else that stalls raises. No unconverged answer is returned.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.linalg import backends
from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import MANY_STEPS, conjugate_gradients, dot, multigrid, threaded_product
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.parallel.team import SERIAL
from complexes import Error
from complexes.support.arrays import EPS, FloatArray, NumberArray, Sparse, as_points, first_not_finite, numbers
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
_FLOPS_PER_ENTRY = 3e4
_BYTES_PER_ENTRY = 200
_PLANNED_UP_TO = 1e6  # In 3D, the unknowns above which even the plan costs too much.

_MOST_STEPS = 500
_STEPS_PER_DIGIT = 9  # A first try at a preconditioner is given up if it needs more.
_MIN_GAIN = 10  # Each solve must make the residual this many times smaller.
_LARGEST_ROUND_OFF = 1e-3  # Relative to b. A singular matrix gives a huge x, whose round-off would excuse anything.


def _positions(points: ArrayLike, supports: Sparse | None, size: int) -> FloatArray:
    positions = as_points(points)
    if supports is None and len(positions) != size:
        raise Error(f"points must have a row for each of the {size} unknowns, not {len(positions)} rows")
    return positions if supports is not None else positions.copy()


def check_solver(solver: Solver) -> None:
    """Refuse an unknown solver, before any work is done."""
    if not callable(solver):
        one_of(solver, (*NAMES, "petsc"), "solver, unless it is a function,")


@dataclass(eq=False)
class Structure:
    """What is known of all matrices on one numbering of the unknowns, such as those of Newton's steps.

    Attributes
    ----------
    lowest_order
        In a hierarchical basis, how many unknowns, from the first, are those of the lowest order. Otherwise 0.
    plan
        The ordering of the first factorisation, which later ones reuse.
    """

    lowest_order: int = 0
    plan: Cholesky | None = None


class LinearSolver:
    """Solves ``A x = b`` for one real symmetric positive definite matrix and any number of right-hand sides.

    Parameters
    ----------
    matrix : (n, n)
        Sparse or dense. It is copied, so later changes to it do not reach the solver.
    solver : str or function
        ``"cholesky"`` (the library's own), ``"superlu"``, ``"cholmod"``, ``"amg"`` (conjugate gradients with
        multigrid), or ``"auto"``, which chooses by size. ``"petsc"`` shares the work among the ranks of an MPI
        job, each of which must make the same calls, and gets the whole solution.
        Your own may be ``f(A, b) -> x``, like ``scipy.sparse.linalg.spsolve``, or ``f(A)``
        that returns ``b -> x``, like ``scipy.sparse.linalg.factorized``.
    dim : int
        The dimension of the mesh behind the matrix, which decides how much a factorisation fills in.
    rtol : float
        The residual to reach, relative to ``b``, with rows scaled by the diagonal. A residual at the level of
        round-off in ``A x`` also passes.
    preconditioner : function, optional
        Called with no arguments, if iteration is chosen, to make a preconditioner in place of multigrid.
    points : (n, dim), optional
        A position for each unknown, by which ``"cholesky"`` orders its work. ``"auto"`` prefers that solver if
        they are given.
    definite : bool
        False for a matrix that is only invertible. It is then factorised by SuperLU with pivoting, or by PETSc.
    partial : bool
        With ``"petsc"``: each rank gives its own term, of full shape, of a sum that is the matrix.

    Attributes
    ----------
    name : str
        The solver in use.

    Raises
    ------
    complexes.Error
        If the matrix is not real, square and finite, or proves singular or not positive definite.

    Examples
    --------
    >>> LinearSolver([[2, -1], [-1, 2]])([1, 1]).round(12)
    array([1., 1.])
    """

    def __init__(
        self,
        matrix: Sparse | ArrayLike,
        *,
        solver: Solver = "auto",
        dim: int = 2,
        rtol: float = 1e-12,
        preconditioner: Callable[[], Solve] | None = None,
        points: ArrayLike | None = None,
        definite: bool = True,
        partial: bool = False,
        _supports: Sparse | None = None,
        _trusted: bool = False,
        _first_try: Callable[[], Solve | None] | None = None,
        _structure: Structure | None = None,
    ) -> None:
        # `_supports` has a row for each unknown, which marks the elements in which it occurs. `points` are then the
        # positions of the elements, which gives a better order. `_trusted` says that the matrix is invertible and that
        # the caller refines the answer, so a residual at the level of round-off passes however large it is beside b.
        # `_first_try` may make a preconditioner that is cheap, but does not suit every matrix.
        check_solver(solver)
        if partial and solver != "petsc":
            raise Error("a partial matrix needs solver='petsc'")
        self._team = team_for(solver)
        self._terms = self._team if partial else SERIAL  # The ranks over which the matrix is a sum.
        self._rtol = rtol
        self._definite = definite
        self._preconditioner = preconditioner
        self._first_try = _first_try
        self._most_excused = np.inf if _trusted else _LARGEST_ROUND_OFF
        self._fallbacks: list[str] = []
        self._step_budget: int | None = None
        self._krylov: Krylov | None = None
        self._supports = _supports
        self._structure = _structure or Structure()
        self._points: FloatArray | None = None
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

    def _take(self, given: Sparse | ArrayLike, is_assembled: bool) -> None:
        """Check the matrix and keep it. One from our own assembly has no duplicate entries, and no other owner."""
        matrix = sp.csr_array(given if sp.issparse(given) else numbers(given, "the matrix"))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
            raise Error(f"the matrix must be real and square, not {matrix.dtype} of shape {matrix.shape}")
        is_constant = not matrix.data.flags.writeable and matrix.has_canonical_format
        if matrix.dtype != np.float64 or not (is_assembled or is_constant):
            matrix = matrix.astype(np.float64)
            matrix.sum_duplicates()
        self._matrix = matrix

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
            self._krylov = Krylov(
                self._matrix,
                partial=self._terms.size > 1,
                definite=self._definite,
                direct=direct,
                lowest_order=self._structure.lowest_order,
            )

    def _choices(self, dim: int) -> list[str]:
        """The solvers to try, in order."""
        size = self._matrix.shape[0]
        entries = self._matrix.nnz
        if self._points is None or size < _CHOLESKY_FROM:
            has_cholmod = backends.has_cholmod()
            direct = ["cholmod", "superlu"] if has_cholmod else ["superlu"]
            is_large = dim > 1 and entries > _DIRECT_UP_TO[min(dim, 3), has_cholmod]
            return ["amg", *direct] if is_large else direct

        if dim > 2 and size > _PLANNED_UP_TO:
            return ["amg", "cholesky"]
        plan = self._plan
        equivalent_steps = plan.in_steps(entries)
        if equivalent_steps == np.inf:
            return ["amg", "cholesky"]
        if dim < 3 or (plan.flops <= _FLOPS_PER_ENTRY * entries and plan.bytes <= _BYTES_PER_ENTRY * entries):
            return ["cholesky", "superlu"]
        # Give up iterating once that has cost as much as factorising would, as it does among many slivers.
        self._step_budget = max(MANY_STEPS, int(equivalent_steps))
        return ["amg", "cholesky"]

    @functools.cached_property
    def _plan(self) -> Cholesky:
        from cochain.linalg.cholesky import Cholesky
        from cochain.linalg.dissection import graph_coordinates

        if self._points is None:
            return Cholesky(self._matrix, graph_coordinates(self._matrix))
        structure = self._structure
        structure.plan = structure.plan or Cholesky(self._matrix, self._points, self._supports)
        return structure.plan.for_values_of(self._matrix)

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
                self._solve = self._iteration()
            elif solver == "cholmod":
                self._solve = backends.cholmod(matrix)
            else:
                self._solve = backends.superlu(matrix, self._definite)
        except NotConverged:
            if not self._fallbacks:
                raise
            self._prepare(self._fallbacks.pop(0))

    def _iteration(self) -> Solve:
        first_try = self._first_try() if self._first_try else None
        self._first_try = None
        self._is_first_try = first_try is not None
        cycle = first_try or (self._preconditioner() if self._preconditioner else multigrid(self._matrix))
        return functools.partial(self._iterated, threaded_product(self._matrix), cycle)

    def _iterated(self, product: Solve, cycle: Solve, b: FloatArray) -> FloatArray:
        steps = self._step_budget or _MOST_STEPS
        if self._is_first_try:
            digits = -math.log10(max(self._step_rtol, EPS))
            steps = round(_STEPS_PER_DIGIT * (1 + digits))
        x, finished = conjugate_gradients(product, cycle, b, self._step_rtol, steps)
        if finished or not (self._is_first_try or self._step_budget):
            return x
        self._prepare("amg" if self._is_first_try else self._fallbacks.pop(0))
        return self._solve(b)

    def _norm(self, residual: FloatArray) -> float:
        scaled = self._scale * residual
        return float(np.sqrt(dot(scaled, scaled)))

    def _round_off(self, x: FloatArray) -> float:
        """The norm of the residual that round-off in ``A x`` could explain."""
        magnitudes = sp.csr_array(
            (np.abs(self._matrix.data), self._matrix.indices, self._matrix.indptr), self._matrix.shape
        )
        return 16 * EPS * self._norm(self._terms.sum(magnitudes @ np.abs(x)))

    def _stalled(self, residual: float, rtol: float) -> NotConverged:
        advice = "check the data" if self.name in _DIRECT else "try a direct solver"
        return NotConverged(
            f"the linear solve with {self.name} did not converge: the relative residual is {residual:.2g}, not "
            f"{rtol:.2g}. The system may be singular; {self._krylov.advice() if self._krylov else advice}"
        )

    def _refined(self, b: FloatArray, rtol: float) -> FloatArray:
        """Solve, and solve again on the true residual until that is small."""
        x = np.zeros_like(b)
        residual = b
        start = self._norm(b)
        size = start
        while size > rtol * start:
            self._step_rtol = 0.1 * rtol * start / size
            x += self._krylov(residual, self._step_rtol) if self._krylov else self._solve(residual)
            residual = b - self._terms.sum(self._matrix @ x)
            previous = size
            size = self._norm(residual)
            if size <= rtol * start or size <= min(self._round_off(x), self._most_excused * start) < np.inf:
                break

            if not size < previous / _MIN_GAIN:
                if not self._fallbacks:
                    raise self._stalled(size / start, rtol)
                self._prepare(self._fallbacks.pop(0))
                return self._refined(b, rtol)
        return x

    def __call__(self, b: ArrayLike, *, rtol: float | None = None) -> NumberArray:
        """Return the solution x of ``A x = b``.

        Parameters
        ----------
        b : (n,) or (n, m)
            One right-hand side, or one in each column. It may be complex.
        rtol : float, optional
            Replaces the solver's own, for this call.

        Returns
        -------
        ndarray
            Of the same shape as b.

        Raises
        ------
        complexes.Error
            If b has the wrong shape or is not finite, or the residual cannot be brought down to `rtol`.
        """
        with self._team.together():
            return self._solution(numbers(b, "the right-hand side", allow_complex=True), rtol)

    def _solution(self, b: NumberArray, rtol: float | None) -> NumberArray:
        if b.ndim not in (1, 2) or len(b) != len(self._scale):
            raise Error(f"the right-hand side must have {len(self._scale)} rows, but has shape {b.shape}")
        bad_row = first_not_finite(b)
        if bad_row is not None:
            raise Error(f"the right-hand side is not finite (NaN or infinite) in row {bad_row}")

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
