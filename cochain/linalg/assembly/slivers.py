"""Multigrid for meshes with a few very flat cells, whose unknowns no pointwise smoother can relax."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cochain.linalg.backends import Solve
from cochain.linalg.iterative import multigrid
from cochain.linalg.solvers import LinearSolver
from complexes.support.arrays import Array, Sparse

if TYPE_CHECKING:
    from cochain.linalg.assembly.blocks import Block, ElementMatrices

# A cell is a sliver if two of its unknowns have a positive coupling this close to their diagonal entries. No more than
# the given fraction of the cells count as slivers.
_SLIVER, _MOST_SLIVERS, _LARGEST_CLUSTER = 0.9, 0.06, 5000


def _in_slivers(blocks: Sequence[Block], unknown: Array, matrix: Sparse) -> Array:
    """The unknowns of the flattest cells, except where those make a cluster too large to factorise cheaply."""
    from scipy.sparse.csgraph import connected_components

    def flatness(matrices: ElementMatrices) -> Array:
        stack, kinds = matrices.stack, slice(None) if matrices.kinds is None else matrices.kinds
        roots = np.sqrt(np.einsum("mii->mi", stack))
        i, j = np.triu_indices(stack.shape[1], 1)
        return np.asarray((stack[:, i, j] / (roots[:, i] * roots[:, j])).max(axis=1)[kinds])

    scores = [flatness(block.matrices) for block in blocks]
    least = max(_SLIVER, float(np.quantile(np.concatenate(scores), 1 - _MOST_SLIVERS)))
    chosen = np.unique(
        np.concatenate([unknown[b.places[s > least]].ravel() for b, s in zip(blocks, scores, strict=True)])
    )
    chosen = chosen[chosen >= 0]
    clusters = connected_components(matrix[chosen][:, chosen], directed=False)[1]
    return np.asarray(chosen[np.bincount(clusters)[clusters] <= _LARGEST_CLUSTER])


def multigrid_with_slivers(blocks: Sequence[Block], unknown: Array, matrix: Sparse) -> Solve:
    """For the assembled blocks: a cycle, with an exact solve in the slivers before and after."""
    slivers, cycle = _in_slivers(blocks, unknown, matrix), multigrid(matrix)
    if not len(slivers):
        return cycle
    rows = matrix[slivers]
    exact = LinearSolver(rows[:, slivers], solver="superlu", rtol=1e-6)

    def apply(residual: Array) -> Array:
        first = exact(residual[slivers])
        x = cycle(residual - rows.T @ first)
        x[slivers] += first
        x[slivers] += exact(residual[slivers] - rows @ x)
        return x

    return apply
