"""Refinement until the error bound meets a tolerance: solve, mark by Dörfler's rule, bisect, and repeat."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cochain import Cochain
from cochain.divcurl.algorithm import Progress
from cochain.divcurl.boundary import finite_number
from cochain.divcurl.problem import Problem
from cochain.fields.values import FieldLike, is_by_cell
from complexes import Error, Mesh, bisect
from complexes.operations.triangulation import triangulated
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.memory import memory_limit
from spectral.divcurl.solution import DivCurlSolution, RefinementStep

MARKED_SHARE = 0.6  # Of the squared bound, which the cells that are refined hold.
SMALLEST_TOLERANCE = 1e-11  # The bound itself allows for round-off of 1e-12.
MOST_UNKNOWNS = 3e7  # Of u and v together.
BYTES_PER_UNKNOWN = 400  # At the peak of a solve, with the previous solution still held.
MOST_IDLE_STEPS = 8  # Refinement has failed if the bound is no lower after this many steps.


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solution, each cell's share of its bound, and the norm of u."""

    solution: DivCurlSolution
    indicators: FloatArray
    size: float

    @property
    def relative_bound(self) -> float:
        """The bound over the norm of u. A field that is zero is either exact or infinitely wrong."""
        if self.size:
            return self.solution.bound / self.size
        return math.inf if self.solution.bound else 0.0


def checked_tolerance(tolerance: object) -> float:
    """A relative tolerance that is above round-off."""
    number = finite_number(tolerance, "tolerance")
    if number < SMALLEST_TOLERANCE:
        raise Error(f"tolerance must be at least {SMALLEST_TOLERANCE:g}, which is round-off, not {tolerance}")
    return number


def most_unknowns() -> float:
    """Of u and v together, beyond which no mesh is refined."""
    return min(MOST_UNKNOWNS, memory_limit() / BYTES_PER_UNKNOWN)


def marked_cells(indicators: FloatArray) -> IntArray:
    """The fewest cells whose squared indicators add up to `MARKED_SHARE` of all."""
    order = np.argsort(-indicators, kind="stable")
    scale = indicators.max() or 1  # So that the squares neither overflow nor vanish.
    totals = np.cumsum((indicators[order] / scale) ** 2)
    return order[: 1 + np.searchsorted(totals, MARKED_SHARE * totals[-1])]


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem on a mesh."""

    mesh: Mesh
    problem: Problem
    material: FieldLike

    def on(self, fine: Mesh, subdivision: Callable[[int], Sparse]) -> Posed:
        """The same on a subdivision of the mesh, given the matrices of its chain map. Tags follow by themselves."""
        mesh = self.mesh
        n = mesh.dim
        parents = subdivision(n).tocsr().indices  # Each fine cell's row has one entry.

        def carried(field: FieldLike) -> FieldLike:
            if isinstance(field, Cochain):
                if field.degree != n or not field.complex.has_same_cells(mesh):
                    raise Error("tolerance refines the mesh, so of cochains only those on its top cells can be data")
                return (field.values / mesh.measures(n))[parents]
            return np.asarray(field)[parents] if is_by_cell(field, mesh) else field

        problem = self.problem.carried(mesh, carried, subdivision(1).dot)
        return Posed(fine, problem, carried(self.material))


def refined_to_tolerance(
    solve: Callable[[Mesh, Problem, FieldLike], Attempt], posed: Posed, tolerance: float, progress: Progress
) -> DivCurlSolution:
    """The first solution whose bound is at most `tolerance` times the norm of u, with the history of the run."""
    tolerance = checked_tolerance(tolerance)
    triangulation = triangulated(posed.mesh)
    if triangulation.simplicial is not posed.mesh:
        posed = posed.on(triangulation.simplicial, triangulation.subdivision)

    history: list[RefinementStep] = []
    best_bound = math.inf
    best_step = 0
    while True:
        attempt = solve(posed.mesh, posed.problem, posed.material)
        solution = attempt.solution
        cells = posed.mesh.counts[-1]
        unknowns = len(solution.u.cochain) + len(solution.v.cochain)
        relative_bound = attempt.relative_bound

        # The bound need not fall at every step, so the best solution is kept in case the run fails.
        if not history or relative_bound < best_bound:
            best = solution
            best_bound = relative_bound
            best_step = len(history)
        history.append(RefinementStep(cells, unknowns, relative_bound))
        progress(f"Step {len(history)}: {cells} cells, bound {relative_bound:.1e} of {tolerance:.1e}")
        if relative_bound <= tolerance:
            return replace(solution, history=tuple(history))

        if len(history) - best_step > MOST_IDLE_STEPS:
            reason = "the bound has stopped falling, as it does if the field has infinite energy"
            break
        marked = marked_cells(attempt.indicators)
        try:
            fine = bisect(posed.mesh, marked)
        except Error as refusal:
            reason = str(refusal)
            break
        if unknowns * fine.counts[-1] / cells > most_unknowns():
            reason = f"a finer mesh would pass {most_unknowns():.3g} unknowns, which is the limit for this memory"
            break
        posed = posed.on(fine, fine.chain_map.matrix)

    warnings.warn(
        f"the bound is {best_bound:.2g} of the field, not the {tolerance:.2g} asked for: {reason}", stacklevel=3
    )
    return replace(best, history=tuple(history))
