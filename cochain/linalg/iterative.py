"""Conjugate gradients, and the multigrid cycles that precondition them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linalg.backends import Solve
from complexes.support.arrays import Array, Sparse

#: Well-shaped cells need about 20 steps. A solve that passes this many is worth weighing against a factorisation.
MANY_STEPS = 60

_SWEEPS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
    "max_coarse": 500,
    "coarse_solver": "splu",
}


def dot(a: Array, b: Array) -> float:
    """With no threads, which cost more than they gain here."""
    return float(np.einsum("i,i", a, b))


def conjugate_gradients(
    apply: Solve,
    precondition: Solve,
    b: Array,
    rtol: float,
    steps: int,
    is_enough: Callable[[float], bool] | None = None,
) -> tuple[Array, bool]:
    """At most `steps` steps toward ``apply(x) == b``, until the preconditioned residual has fallen by `rtol`.

    `is_enough` is told by how much each step lowered the squared error in the energy norm, and may end the run. The
    second result is False if the steps ran out. The caller checks the true residual.
    """
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual).copy()
    size = dot(residual, direction)
    target = rtol**2 * size
    for _ in range(steps):
        if not size > target:
            return x, True
        image = apply(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            return x, True

        length = size / curvature
        x += length * direction
        if is_enough is not None and is_enough(length * size):
            return x, True
        residual -= length * image
        correction = precondition(residual)
        size, previous = dot(residual, correction), size
        direction *= size / previous
        direction += correction
    return x, size <= target


def _for_pyamg(matrix: Sparse) -> Sparse:
    indices = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, *indices), shape=matrix.shape)


def _cycle(levels: list[Any], coarsest: Any, b: Array) -> Array:
    """A V-cycle from zero. pyamg's own also measures the residual before and after, at a fifth of its cost."""
    level, x = levels[0], np.zeros_like(b)
    if len(levels) == 1:
        return np.asarray(coarsest(level.A, b))
    level.presmoother(level.A, x, b)
    x += level.P @ _cycle(levels[1:], coarsest, level.R @ (b - level.A @ x))
    level.postsmoother(level.A, x, b)
    return x


def multigrid(matrix: Sparse) -> Solve:
    """One cycle of Ruge and Stüben's method. Unlike plain aggregation, it coarsens only along strong couplings."""
    import pyamg

    strength = "classical", {"theta": 0.25, "norm": "min"}
    hierarchy = pyamg.ruge_stuben_solver(_for_pyamg(matrix), strength=strength, **_SWEEPS)
    return functools.partial(_cycle, hierarchy.levels, hierarchy.coarse_solver)


def aggregation_multigrid(matrix: Sparse) -> Solve:
    """One cycle of smoothed aggregation, which is quicker to set up where couplings have both signs."""
    import pyamg

    smooth = "jacobi", {"weighting": "local"}  # The default draws on numpy's global random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        _for_pyamg(matrix).copy(), improve_candidates=None, smooth=smooth, **_SWEEPS
    )
    return functools.partial(_cycle, hierarchy.levels, hierarchy.coarse_solver)


def smoothed(matrix: Sparse, correct: Solve | None = None) -> Solve:
    """A Gauss-Seidel sweep each way, with a correction in between."""
    from pyamg.relaxation.relaxation import gauss_seidel

    matrix = _for_pyamg(matrix)

    def cycle(b: Array) -> Array:
        x = np.zeros_like(b)
        gauss_seidel(matrix, x, b, sweep="forward")
        if correct is not None:
            x += correct(b - matrix @ x)
        gauss_seidel(matrix, x, b, sweep="backward")
        return x

    return cycle
