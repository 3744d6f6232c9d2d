"""Eigenvalues away from the low end: those nearest to a shift, and the largest."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.solvers import LinearSolver, Solver
from cochain.metric.relative import RelativeComplex
from complexes.support.arrays import FloatArray, Sparse
from complexes.support.memory import check_memory

NUDGE = 1e-7  # The shift is moved by this fraction, because a user may well give an exact eigenvalue.
NULL = 1e-7  # An eigenvalue below this fraction of the shift is zero.
WEAK_PIVOT = 1e-4  # Only a diagonal entry this much smaller than its column is passed over, which keeps the fill low.
TIGHT = 1e-11  # The Lanczos tolerance for a mode.
LOOSE = 1e-2  # The same for a look at the next one.
TIE = 1e-8  # Eigenvalues whose distances from the shift differ by a smaller fraction are equally near.
DENSE_UP_TO = 50  # The largest eigenvalue of so few unknowns comes from a dense solver.
LARGEST_RTOL = 1e-4


def _stiffness(relative: RelativeComplex, k: int) -> Sparse:
    return relative.d(k).T.tocsr() @ (relative.mass(k + 1) @ relative.d(k))


def _indefinite_solver(matrix: Sparse, solver: Solver) -> Solve:
    from scipy.sparse.linalg import splu

    if callable(solver):
        return LinearSolver(matrix, solver=solver, definite=False)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": WEAK_PIVOT, "options": {"SymmetricMode": True}}
    try:
        solve: Solve = splu(matrix.tocsc(), **options).solve
    except RuntimeError as reason:
        raise NotConverged(f"the shifted matrix is singular ({reason}); change the shift a little") from None
    return solve


def _eigsh(*arguments: Any, **options: Any) -> Any:
    from scipy.sparse.linalg import ArpackError, eigsh

    try:
        return eigsh(*arguments, **options)
    except ArpackError as reason:
        raise NotConverged(f"the eigenvalues did not converge ({reason})") from None


def nearest_modes(relative: RelativeComplex, k: int, count: int, shift: float, solver: Solver) -> FloatArray | None:
    """Columns for the modes of δd that are nearest to a positive shift, by shift-and-invert Lanczos iteration.

    It is None if 0 is among the nearest eigenvalues. The nearest positive ones are then simply the lowest.
    """
    from scipy.sparse.linalg import LinearOperator

    size = len(relative.cells(k))
    check_memory(48 * size * (count + 10), f"finding {count} modes", "ask for fewer")
    # ARPACK's tests are partly absolute, so it is given an inner product and a shift of 1.
    unit = relative.mass(k).diagonal().mean()
    mass = relative.mass(k) / unit
    solve = _indefinite_solver(_stiffness(relative, k) / (unit * shift * (1 + NUDGE)) - mass, solver)
    random = np.random.default_rng(0)
    found = np.empty((size, 0))

    def inverse(load: FloatArray) -> FloatArray:
        """On what is orthogonal to the modes found."""
        if not found.size:
            return solve(load)
        x = solve(load - mass @ (found @ (load @ found)))
        return np.asarray(x - found @ (mass @ x @ found))

    def nearest(wanted: int, tol: float, **options: int) -> Any:
        operator = LinearOperator((size, size), inverse, dtype=float)
        start = random.standard_normal(size)
        return _eigsh(operator, wanted, mass, sigma=1, OPinv=operator, v0=start, tol=tol, **options)

    values, found = nearest(count, TIGHT)
    # One Krylov space sees a repeated eigenvalue once, but for round-off. So look for what it has missed.
    while values.min() > NULL:
        reach = np.sort(np.abs(values - 1))[count - 1]
        estimate, _ = nearest(1, LOOSE, ncv=10)
        if abs(estimate[0] - 1) > (1 + 2 * LOOSE) * reach:
            break
        value, vector = nearest(1, TIGHT)
        if abs(value[0] - 1) > reach * (1 - TIE):
            break
        values = np.append(values, value)
        found = np.column_stack([found, vector])
    return found[:, np.argsort(np.abs(values - 1))[:count]] if values.min() > NULL else None


def largest_eigenvalue(relative: RelativeComplex, k: int) -> float:
    """That of δd on k-cochains, raised by the tolerance of the iteration so as not to fall short."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import LinearOperator

    if not relative.d(k).nnz:
        return 0.0
    stiffness = _stiffness(relative, k)
    mass = relative.mass(k)
    size = mass.shape[0]
    if size <= DENSE_UP_TO:
        values = eigh(stiffness.toarray(), mass.toarray(), eigvals_only=True)
        return float(values[-1] * (1 + 2 * LARGEST_RTOL))

    mass_unit = mass.diagonal().mean()
    unit = (stiffness.diagonal() / mass.diagonal()).max()
    inverse = LinearOperator((size, size), lambda load: relative.inverse_mass(k)(load) * mass_unit, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    values, _ = _eigsh(
        stiffness / (unit * mass_unit), k=1, M=mass / mass_unit, Minv=inverse, which="LA", v0=start, tol=LARGEST_RTOL
    )
    return float(values[0] * unit * (1 + 2 * LARGEST_RTOL))
