"""Multigrid for meshes with a few very flat cells, whose unknowns no pointwise smoother can relax."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cochain.linalg.backends import Solve
from cochain.linalg.solvers import LinearSolver
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.threads import in_parallel, shares

SLIVER_FLATNESS = 0.9  # A cell is a sliver if its `flatness` is above this.
MAX_SLIVER_FRACTION = 0.06  # No more of the cells than this count as slivers.
MAX_CLUSTER = 5000  # The unknowns in the largest group of touching slivers that is cheap to factorise.


def flatness(matrices: FloatArray) -> FloatArray:
    """For ``(m, n, n)`` element matrices, the largest positive coupling in each, relative to its diagonal entries."""
    roots = np.sqrt(np.einsum("mii->mi", matrices))
    i, j = np.triu_indices(matrices.shape[1], 1)
    largest = np.empty(len(matrices))

    def fill(span: slice) -> None:
        largest[span] = (matrices[span, i, j] / (roots[span, i] * roots[span, j])).max(axis=1)

    in_parallel(fill, shares(len(matrices), len(i), most=1 + 2**16 // max(1, len(i))))
    return largest


def sliver_dofs(matrix: Sparse, element_dofs: Sequence[IntArray], scores: Sequence[FloatArray]) -> IntArray:
    """The unknowns of the flattest cells, except where those make a cluster too large to factorise cheaply.

    For each batch of elements, `element_dofs` gives their rows in the matrix (or -1), and `scores` their `flatness`.
    """
    from scipy.sparse.csgraph import connected_components

    threshold = max(SLIVER_FLATNESS, float(np.quantile(np.concatenate(scores), 1 - MAX_SLIVER_FRACTION)))
    in_slivers = [dofs[score > threshold].ravel() for dofs, score in zip(element_dofs, scores, strict=True)]
    chosen = np.unique(np.concatenate(in_slivers))
    chosen = chosen[chosen >= 0]

    clusters = connected_components(matrix[chosen][:, chosen], directed=False)[1]
    return np.asarray(chosen[np.bincount(clusters)[clusters] <= MAX_CLUSTER])


def with_exact_slivers(matrix: Sparse, cycle: Solve, slivers: IntArray) -> Solve:
    """The multigrid cycle, with an exact solve for the unknowns `slivers` before and after."""
    if not len(slivers):
        return cycle
    rows = matrix[slivers]
    exact = LinearSolver(rows[:, slivers], solver="superlu", rtol=1e-6)

    def apply(residual: FloatArray) -> FloatArray:
        first = exact(residual[slivers])
        x = cycle(residual - rows.T @ first)
        x[slivers] += first
        x[slivers] += exact(residual[slivers] - rows @ x)
        return x

    return apply
