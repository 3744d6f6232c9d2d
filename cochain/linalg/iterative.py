"""Conjugate gradients, and the multigrid cycles that precondition them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cochain.linalg.backends import Solve
from cochain.linalg.cycle import VCycle
from complexes.support.arrays import Array, Sparse
from complexes.support.threads import one_blas_thread

#: Well-shaped cells need about 20 steps. A solve that passes this many is worth weighing against a factorisation.
MANY_STEPS = 60

_COARSEST = {"max_coarse": 500, "coarse_solver": "splu"}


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
    from scipy.linalg import get_blas_funcs

    # BLAS updates in place, with no temporary array. Its threads would cost more than they gain.
    axpy, inner = get_blas_funcs(("axpy", "dot"), [b])
    x, residual = np.zeros_like(b), b.copy()
    if not len(b):
        return x, True
    with one_blas_thread():
        direction = precondition(residual).copy()
        size = float(inner(residual, direction))
        target = rtol**2 * size
        for _ in range(steps):
            if not size > target:
                return x, True
            image = apply(direction)
            curvature = float(inner(direction, image))
            if not curvature > 0:
                return x, True

            length = size / curvature
            x = axpy(direction, x, a=length)
            if is_enough is not None and is_enough(length * size):
                return x, True
            residual = axpy(image, residual, a=-length)
            correction = precondition(residual)
            size, previous = float(inner(residual, correction)), size
            direction *= size / previous
            direction += correction
    return x, size <= target


def _for_pyamg(matrix: Sparse) -> Sparse:
    indices = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, *indices), shape=matrix.shape)


def multigrid(matrix: Sparse) -> Solve:
    """One cycle of Ruge and Stüben's method. Unlike plain aggregation, it coarsens only along strong couplings."""
    import pyamg

    strength = "classical", {"theta": 0.25, "norm": "min"}
    hierarchy = pyamg.ruge_stuben_solver(_for_pyamg(matrix), strength=strength, **_COARSEST)
    return VCycle(hierarchy)


def aggregation_multigrid(matrix: Sparse) -> Solve:
    """One cycle of smoothed aggregation, which is quicker to set up where couplings have both signs."""
    import pyamg

    smooth = "jacobi", {"weighting": "local"}  # The default draws on numpy's global random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        _for_pyamg(matrix).copy(), improve_candidates=None, smooth=smooth, **_COARSEST
    )
    return VCycle(hierarchy)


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
