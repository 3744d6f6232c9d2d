"""Linear algebra on a derivative whose rank is not known.

The gauge and the Betti numbers come from a Smith form over the integers, which on a random complex can be out of
reach. Over the reals neither is needed: conjugate gradients solve a singular system if it is consistent.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import conjugate_gradients, dot
from complexes.support.arrays import FloatArray, Sparse
from complexes.support.memory import check_memory

RTOL = 1e-12
ACCEPTED_RESIDUAL = 1e-9  # The true residual, from which that of the recurrence drifts.
NEGLIGIBLE_PART = 1e-7  # Of a random vector of norm 1, whose true part in any direction is about 1/√n.
STEPS_PER_UNKNOWN = 20

STALLED = (
    "iteration did not converge on this complex, whose integer homology is too costly to give a gauge for a direct "
    "solve; lessen the contrast in the metric's weights"
)


def singular_solve(d: Sparse, weigh: Solve, weights: FloatArray, b: FloatArray, size: float) -> FloatArray:
    """Some x with ``dᵀ W d x = b``, for a b in the range.

    `weigh` applies W, and `weights` is about its diagonal. `size` is the norm of the cochain that b came from: below
    its round-off, b need not be consistent.
    """
    transposed = d.T
    diagonal = transposed.power(2) @ weights
    inverse = np.divide(1, diagonal, out=np.zeros(len(b)), where=diagonal > 0)
    unit = float(np.abs(b).max(initial=0)) or 1.0
    b = b / unit
    start = np.sqrt(dot(b, inverse * b))
    scale = max(start, size / unit)
    if start <= RTOL * scale:
        return np.zeros(len(b))

    def apply(x: FloatArray) -> FloatArray:
        return np.asarray(transposed @ weigh(d @ x))

    x, _ = conjugate_gradients(apply, lambda r: inverse * r, b, RTOL * scale / start, STEPS_PER_UNKNOWN * len(b))
    residual = b - apply(x)
    if not np.sqrt(dot(residual, inverse * residual)) <= ACCEPTED_RESIDUAL * scale:
        raise NotConverged(STALLED)
    return unit * x


def nearest_in_range(matrix: Sparse, b: FloatArray) -> FloatArray:
    """The orthogonal projection of b on the columns of a matrix."""
    size = float(np.linalg.norm(b))
    return np.asarray(matrix @ singular_solve(matrix, np.asarray, np.ones(len(b)), matrix.T @ b, size))


def dense_rank(matrix: Sparse) -> int:
    """The rank of an integer matrix, from the eigenvalues of its smaller Gram matrix."""
    side = min(matrix.shape)
    check_memory(24 * side**2, f"the rank of a matrix of shape {matrix.shape}", "ask for fewer modes")
    gram = matrix @ matrix.T if matrix.shape[0] == side else matrix.T @ matrix
    return int(np.linalg.matrix_rank(gram.toarray(), hermitian=True)) if side else 0


def range_basis(project: Callable[[FloatArray], FloatArray], mass: Sparse) -> FloatArray:
    """Orthonormal columns that span the range of a projection: random vectors are projected until one adds nothing."""
    size = mass.shape[0]
    random = np.random.default_rng(0)
    rows = np.empty((0, size))
    count = 0
    while count < size:
        x = random.standard_normal(size) / np.sqrt(size * mass.diagonal())
        x -= rows[:count] @ (mass @ x) @ rows[:count]
        x = project(x)
        x -= rows[:count] @ (mass @ x) @ rows[:count]
        length = np.sqrt(x @ (mass @ x))
        if length < NEGLIGIBLE_PART:
            break
        if count == len(rows):
            advice = "hodge_decomposition needs none"
            check_memory(48 * count * size, f"a basis of over {count} harmonic cochains", advice)
            rows = np.vstack([rows, np.empty((count + 8, size))])
        rows[count] = x / length
        count += 1
    return rows[:count].T
