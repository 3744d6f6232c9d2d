"""Iterative refinement: a solve is repeated on the true residual of the caller's equations until they hold.

A small residual of an assembled system is not enough. Where a coefficient is huge, a flux is the difference of
values that agree to most of their digits, and a second pass wins those digits back.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from cochain.linalg.backends import NotConverged

TARGET_ERROR = 1e-10  # Relative to the answer.
ACCEPTED_ERROR = 1e-5  # The same, once round-off stops the progress.
ACCEPTED_RESIDUAL = 1e-8  # Likewise, for a caller that measures its residual.
MIN_GAIN = 1.2  # Each step must make the error this many times smaller.
MAX_STEPS = 31

TIGHT_RTOL = 1e-7  # For the first solve.
LOOSE_RTOL = 1e-4  # For each further one. One is usually enough.
FIRST_RESIDUAL_RTOL = 1e-8  # With a measured residual, one solve is often enough.
RESIDUAL_RTOL_RANGE = (1e-9, 1e-4)

OVERFLOW = "the solution overflows; choose units in which the data are nearer to 1"
ILL_CONDITIONED = (
    "{symptom}, so the system is too ill-conditioned for double precision; lessen the contrast in the material, "
    "or the stretch of the cells"
)


def iterative_refinement(correct: Callable[[float], float], *, residual_target: float | None = None) -> None:
    """Call ``correct(rtol)``, which improves the caller's answer by one linear solve, until no more is needed.

    Parameters
    ----------
    correct
        Returns the size of its correction, relative to the answer.
    residual_target
        If given, `correct` returns the relative residual that is left instead, and this is the value to reach.

    Raises
    ------
    NotConverged
        If the progress stops while the answer is still poor.
    """
    accepted = ACCEPTED_ERROR if residual_target is None else ACCEPTED_RESIDUAL
    previous = math.inf
    for step in range(MAX_STEPS):
        size = correct(_next_rtol(step, previous, residual_target))
        if not math.isfinite(size):
            raise NotConverged(OVERFLOW)

        if residual_target is None:
            # Corrections shrink geometrically, so the next would be size² / previous, or more after a looser solve.
            loosening = LOOSE_RTOL / TIGHT_RTOL if step == 1 else 1
            has_converged = step > 0 and size * size * loosening <= TARGET_ERROR * previous
        else:
            has_converged = size <= residual_target
        is_round_off = previous / 2 < size < accepted
        if has_converged or is_round_off:
            return
        if size > previous / MIN_GAIN:
            break
        previous = size

    if residual_target is None:
        symptom = f"the solution keeps changing by {size:.1g} of its size"
    else:
        symptom = f"the equations hold only to {size:.2g}"
    raise NotConverged(ILL_CONDITIONED.format(symptom=symptom))


def _next_rtol(step: int, previous: float, residual_target: float | None) -> float:
    """How well the linear system of this step must be solved."""
    if residual_target is None:
        return TIGHT_RTOL if step == 0 else LOOSE_RTOL
    if step == 0:
        return FIRST_RESIDUAL_RTOL
    tightest, loosest = RESIDUAL_RTOL_RANGE
    return min(max(0.1 * residual_target / previous, tightest), loosest)


class ResidualScale:
    """Makes residuals relative. The first residual of each equation is its scale if the solution itself is zero."""

    def __init__(self) -> None:
        self._floors: list[float] = []

    def relative(self, *measures: tuple[float, float]) -> float:
        """The worst of some residuals, each given with the size of the quantity that it is in."""
        if not all(math.isfinite(residual + size) for residual, size in measures):
            return math.inf
        self._floors = self._floors or [residual for residual, _ in measures]
        pairs = zip(measures, self._floors, strict=True)
        return max(residual / max(size, floor) if residual else 0.0 for (residual, size), floor in pairs)
