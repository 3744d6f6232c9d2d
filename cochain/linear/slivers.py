"""The linear solver of a diffusion system, with a multigrid that follows the jumps and the anisotropy of K."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linear.assembly import Block, assemble, in_use, solver_on_cells
from cochain.linear.team import Team
from cochain.solvers import LinearSolver, Solve, Solver
from complexes.arrays import Array, Sparse

# A cell is a sliver if two of its unknowns have a positive coupling this close to their diagonal entries. No more than
# the given fraction of the cells count as slivers.
_SLIVER, _MOST_SLIVERS, _LARGEST_CLUSTER = 0.9, 0.06, 5000


def _cycle(levels: list[Any], coarsest: Any, b: Array) -> Array:
    """A V-cycle from zero. pyamg's own also measures the residual before and after, at a fifth of its cost."""
    level, x = levels[0], np.zeros_like(b)
    if len(levels) == 1:
        return np.asarray(coarsest(level.A, b))
    level.presmoother(level.A, x, b)
    x += level.P @ _cycle(levels[1:], coarsest, level.R @ (b - level.A @ x))
    level.postsmoother(level.A, x, b)
    return x


def classical_multigrid(matrix: Sparse) -> Solve:
    """One cycle of Ruge and Stüben's method. Unlike plain aggregation, it coarsens only along strong couplings."""
    import pyamg

    indices = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    hierarchy = pyamg.ruge_stuben_solver(
        sp.csr_array((matrix.data, *indices), shape=matrix.shape),
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    )
    return functools.partial(_cycle, hierarchy.levels, hierarchy.coarse_solver)


def _in_slivers(blocks: Sequence[Block], unknown: Array, matrix: Sparse) -> Array:
    """The unknowns of the flattest cells, except where those make a cluster too large to factorise cheaply."""
    from scipy.sparse.csgraph import connected_components

    def flatness(stack: Array) -> Array:
        roots = np.sqrt(np.einsum("mii->mi", stack))
        i, j = np.triu_indices(stack.shape[1], 1)
        return np.asarray((stack[:, i, j] / (roots[:, i] * roots[:, j])).max(axis=1))

    scores = [flatness(block.matrices.stack) for block in blocks]
    least = max(_SLIVER, float(np.quantile(np.concatenate(scores), 1 - _MOST_SLIVERS)))
    chosen = np.unique(
        np.concatenate([unknown[b.places[s > least]].ravel() for b, s in zip(blocks, scores, strict=True)])
    )
    chosen = chosen[chosen >= 0]
    clusters = connected_components(matrix[chosen][:, chosen], directed=False)[1]
    return np.asarray(chosen[np.bincount(clusters)[clusters] <= _LARGEST_CLUSTER])


def _preconditioner(matrix: Sparse, slivers: Array) -> Solve:
    """Multigrid, with an exact solve in the slivers before and after. No pointwise smoother can relax those."""
    cycle = classical_multigrid(matrix)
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


def system_solver(
    blocks: Sequence[Block], unknown: Array, solver: Solver, team: Team
) -> Callable[[Array, float], Array]:
    """As `assembled_solver`, with `classical_multigrid` if it iterates."""
    unknown = in_use(blocks, unknown, team)
    (matrix, supports), corners = assemble(blocks, unknown), np.concatenate([block.corners for block in blocks])
    waiting = list(blocks)  # Emptied below, so that the solver does not keep them alive.
    linear = LinearSolver(
        matrix,
        solver=solver,
        dim=corners.shape[1],
        points=corners,
        supports=supports,
        preconditioner=lambda: _preconditioner(matrix, _in_slivers(waiting, unknown, matrix)),
        partial=team.size > 1,
    )
    waiting.clear()
    return solver_on_cells(linear, unknown)
