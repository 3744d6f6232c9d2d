"""Solving a static problem once, or on finer and finer meshes until its brackets are narrow enough."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from cochain.divcurl.algorithm import Progress, silent
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver
from complexes import Error
from complexes.support.arrays import FloatArray
from complexes.support.threads import one_blas_thread
from spectral.divcurl.adaptivity import MOST_IDLE_STEPS, checked_tolerance, marked_cells, most_unknowns
from spectral.statics.enclosure import Enclosure, Pair
from spectral.statics.model import OUTSIDE, Model, Refinement
from spectral.statics.results import SolveRecord, StaticSolution

S = TypeVar("S", bound=StaticSolution)

# Open space gets more and thinner layers if it holds more than this part of the gap.
EXTERIOR_SHARE = 0.3
# One bisection of the marked cells gains little, so it is repeated while the width is this far from the tolerance.
FAR_FROM_TOLERANCE = 4


@dataclass
class Shares:
    """Where the widths of the brackets come from: in each element, and beyond the distant sphere."""

    elements: FloatArray
    tail: float = 0.0

    def add(self, local: FloatArray, tail: float, oscillation: FloatArray, scale: float) -> None:
        """Add the squared gap of one drive, and what its oscillation adds to the width, over its squared norm."""
        if scale > 0:
            from_data = 4 * np.sqrt(scale) * oscillation**2 / (np.linalg.norm(oscillation) or 1)
            self.elements += (local + from_data) / scale
            self.tail += tail / scale

    def add_row(self, enclosure: Enclosure, row: int, pair: Pair, scale: float | None = None) -> None:
        """The same for a drive of an enclosure, by default over its own squared norm."""
        grams = enclosure.grams
        self.add(grams.local[row], grams.tails[row], pair.oscillation, scale or enclosure.upper[row, row])


@dataclass(frozen=True, eq=False)
class Outcome(Generic[S]):
    """A solution, the largest relative width of its brackets, and where that comes from."""

    solution: S
    model: Model
    width: float
    shares: Shares


def _refined(refinement: Refinement, outcome: Outcome[Any], tolerance: float) -> Refinement:
    model, shares = outcome.model, outcome.shares
    cells = model.geometry.cells
    in_exterior = shares.elements[model.cells[cells] == OUTSIDE].sum() + shares.tail
    if in_exterior > EXTERIOR_SHARE * (shares.elements.sum() + shares.tail):
        refinement = replace(refinement, exterior_level=refinement.exterior_level + 1)
        if shares.tail > shares.elements.sum():
            return refinement

    marked = marked_cells(np.sqrt(np.bincount(model.refined_by[cells], shares.elements)))
    fine = refinement.bisected(marked)
    if outcome.width > FAR_FROM_TOLERANCE * tolerance:
        children = np.flatnonzero(abs(fine.mesh.chain_map.matrix(fine.mesh.dim)[:, marked]).sum(axis=1))
        fine = fine.bisected(children)
    return fine


@contextlib.contextmanager
def _reporting(progress: Progress | bool | None) -> Iterator[Progress]:
    if progress is True:
        from cochain.cli.output import progress as display

        with display() as report:
            yield report
    else:
        yield progress or silent


def solved(
    solve: Callable[[Refinement, Progress], Outcome[S]],
    refinement: Refinement,
    tolerance: float | None,
    progress: Progress | bool | None,
    solver: Solver,
) -> S:
    """The solution on this mesh or, given a tolerance, on the first finer one that meets it."""
    wanted = np.inf if tolerance is None else checked_tolerance(tolerance)
    history: list[SolveRecord] = []
    best: S | None = None
    with team_for(solver).together(), _reporting(progress) as report, one_blas_thread():
        report("Solving")
        while True:
            outcome = solve(refinement, silent if history else report)
            cells = refinement.mesh.counts[-1]
            counts = outcome.model.u_space.complex.counts
            if best is None or outcome.width < min(step.width for step in history):
                best, best_step = outcome.solution, len(history)
            history.append(SolveRecord(cells, counts[0], outcome.width))
            if outcome.width <= wanted:
                return replace(outcome.solution, history=tuple(history))

            report(f"Step {len(history)}: {cells} cells, width {outcome.width:.1e} of {wanted:.1e}")
            if len(history) - best_step > MOST_IDLE_STEPS:
                reason = "they have stopped narrowing, as they do if the energy is infinite"
                break
            try:
                refinement = _refined(refinement, outcome, wanted)
            except Error as refusal:
                reason = str(refusal)
                break
            unknowns = counts[1] + outcome.model.v_space.complex.counts[-2]
            if unknowns * refinement.mesh.counts[-1] / cells > most_unknowns():
                reason = f"a finer mesh would pass {most_unknowns():.3g} unknowns, which is the limit for this memory"
                break
            del outcome  # So that only the best model stays in memory beside the next.

    width = history[best_step].width
    warnings.warn(f"the brackets have a width of {width:.2g}, not the {wanted:.2g} asked for: {reason}", stacklevel=3)
    return replace(best, history=tuple(history))
