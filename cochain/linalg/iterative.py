"""Conjugate gradients, and the multigrid cycles that precondition them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linalg.backends import Solve
from cochain.linalg.cycle import TwoLevel
from complexes.support.arrays import FloatArray, Sparse
from complexes.support.threads import in_parallel, one_blas_thread, shares

#: Well-shaped cells need about 20 steps. A solve that passes this many is worth weighing against a factorisation.
MANY_STEPS = 60

_COARSEST = {"max_coarse": 500, "coarse_solver": "splu"}
_ROWS_PER_PRODUCT = 2**17  # Keeps the intermediate of a triple product small.


def dot(a: FloatArray, b: FloatArray) -> float:
    """The inner product, with no threads, which cost more than they gain here."""
    return float(np.einsum("i,i", a, b))


def conjugate_gradients(
    apply: Solve,
    precondition: Solve,
    b: FloatArray,
    rtol: float,
    steps: int,
    is_enough: Callable[[float], bool] | None = None,
) -> tuple[FloatArray, bool]:
    """At most `steps` steps toward ``apply(x) == b``, until the preconditioned residual has fallen by `rtol`.

    `is_enough` is told by how much each step lowered the squared error in the energy norm, and may end the run. The
    second result is False if the steps ran out. The caller checks the true residual.
    """
    from scipy.linalg import get_blas_funcs

    # BLAS updates in place, with no temporary array. Its threads would cost more than they gain.
    axpy, inner = get_blas_funcs(("axpy", "dot"), [b])
    x = np.zeros_like(b)
    residual = b.copy()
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
            previous = size
            size = float(inner(residual, correction))
            direction *= size / previous
            direction += correction
    return x, size <= target


def minimal_residuals(
    apply: Solve, precondition: Solve, b: FloatArray, rtol: float, steps: int
) -> tuple[FloatArray, bool]:
    """MINRES, for a symmetric matrix that may be indefinite, with a positive definite preconditioner.

    The other arguments and the results are those of `conjugate_gradients`. See Elman, Silvester and Wathen,
    "Finite elements and fast iterative solvers".
    """
    x = np.zeros_like(b)
    lanczos = b.copy()
    preconditioned = precondition(lanczos)
    length = math.sqrt(abs(dot(lanczos, preconditioned)))
    residual = length  # With a sign.
    target = rtol * length

    earlier_lanczos = direction = earlier_direction = np.zeros_like(b)
    cosine = earlier_cosine = earlier_length = 1.0
    sine = earlier_sine = 0.0
    for _ in range(steps):
        if not abs(residual) > target:
            return x, True

        # One step of Lanczos's method gives a column (length, diagonal, next_length) of a tridiagonal matrix.
        search = preconditioned / length
        image = apply(search)
        diagonal = dot(image, search)
        image -= diagonal / length * lanczos + length / earlier_length * earlier_lanczos
        earlier_lanczos = lanczos
        lanczos = image
        preconditioned = precondition(lanczos)
        next_length = math.sqrt(abs(dot(lanczos, preconditioned)))

        # The last two Givens rotations, and a new one, make that column upper triangular.
        two_above = earlier_sine * length
        above = sine * diagonal + earlier_cosine * cosine * length
        rotated = cosine * diagonal - earlier_cosine * sine * length
        pivot = math.hypot(rotated, next_length)
        earlier_cosine = cosine
        cosine = rotated / pivot
        earlier_sine = sine
        sine = next_length / pivot
        earlier_length = length
        length = next_length

        search -= two_above * earlier_direction + above * direction
        earlier_direction = direction
        direction = search / pivot
        x += cosine * residual * direction
        residual *= -sine
    return x, abs(residual) <= target


def threaded_product(matrix: Sparse) -> Solve:
    """``matrix.dot`` for vectors, with the rows of a large matrix shared among threads."""
    spans = shares(matrix.shape[0] // 16)  # SciPy's loop is so quick that a thread needs many rows.
    if len(spans) < 2:
        return matrix.dot  # type: ignore[no-any-return]
    cuts = [*(16 * span.start for span in spans), matrix.shape[0]]
    parts = [_row_view(matrix, slice(start, stop)) for start, stop in itertools.pairwise(cuts)]
    return lambda x: np.concatenate(in_parallel(lambda part: part @ x, parts))


def _row_view(matrix: Sparse, rows: slice) -> Sparse:
    """``matrix[rows]``, with no copy. SciPy's constructor would copy a small part of an array."""
    offsets = matrix.indptr[rows.start : rows.stop + 1]
    view = sp.csr_array((len(offsets) - 1, matrix.shape[1]))
    view.indptr = offsets - offsets[0]
    view.indices = matrix.indices[offsets[0] : offsets[-1]]
    view.data = matrix.data[offsets[0] : offsets[-1]]
    return view


def _v_cycle(hierarchy: Any) -> Solve:
    """Of a pyamg hierarchy whose restrictions are the transposes of its prolongations."""
    cycle: Solve = functools.partial(hierarchy.coarse_solver, hierarchy.levels[-1].A)
    for level in reversed(hierarchy.levels[:-1]):
        cycle = TwoLevel(level.A, level.P, cycle)
    return cycle


def _for_pyamg(matrix: Sparse) -> Sparse:
    indices = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, *indices), shape=matrix.shape)


def multigrid(matrix: Sparse) -> Solve:
    """One cycle of Ruge and Stüben's method. Unlike plain aggregation, it coarsens only along strong couplings."""
    import pyamg

    strength = "classical", {"theta": 0.25, "norm": "min"}
    hierarchy = pyamg.ruge_stuben_solver(_for_pyamg(matrix), strength=strength, **_COARSEST)
    return _v_cycle(hierarchy)


def auxiliary_multigrid(matrix: Sparse, prolongation: Sparse) -> Solve:
    """One cycle whose first coarse space is given, by a prolongation of full rank. `multigrid` does the rest."""

    def galerkin_terms(rows: slice) -> Sparse:
        return (_row_view(prolongation, rows).T.tocsr() @ (_row_view(matrix, rows) @ prolongation)).tocoo()

    terms = in_parallel(galerkin_terms, shares(matrix.shape[0], most=_ROWS_PER_PRODUCT))
    entries = np.concatenate([term.data for term in terms])
    places = np.concatenate([term.coords for term in terms], axis=1)
    del terms
    coarse = sp.csr_array((entries, tuple(places)), shape=(prolongation.shape[1],) * 2)
    return TwoLevel(matrix, prolongation, multigrid(coarse))


def lumped_multigrid(matrix: Sparse) -> Solve:
    """`auxiliary_multigrid` on clusters of neighbouring unknowns: quick to set up, for the Laplacian of a graph."""
    from pyamg.aggregation import standard_aggregation

    clusters = sp.csr_array(standard_aggregation(_for_pyamg(matrix))[0], dtype=float)
    return auxiliary_multigrid(matrix, clusters) if clusters.nnz else multigrid(matrix)


def aggregation_multigrid(matrix: Sparse) -> Solve:
    """One cycle of smoothed aggregation, which is quicker to set up where couplings have both signs."""
    import pyamg

    smooth = "jacobi", {"weighting": "local"}  # The default draws on numpy's global random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        _for_pyamg(matrix).copy(), improve_candidates=None, smooth=smooth, **_COARSEST
    )
    return _v_cycle(hierarchy)


def smoothed(matrix: Sparse, correct: Solve | None = None) -> Solve:
    """A Gauss-Seidel sweep each way, with a correction in between."""
    from pyamg.relaxation.relaxation import gauss_seidel

    matrix = _for_pyamg(matrix)

    def cycle(b: FloatArray) -> FloatArray:
        x = np.zeros_like(b)
        gauss_seidel(matrix, x, b, sweep="forward")
        if correct is not None:
            x += correct(b - matrix @ x)
        gauss_seidel(matrix, x, b, sweep="backward")
        return x

    return cycle
