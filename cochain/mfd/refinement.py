"""When to stop correcting a solution.

A small residual of the linear system is not enough. Where K is huge, a flux is the difference of values that agree
to most of their digits, so the equations of the scheme itself are measured, and corrected until they hold.
"""

from __future__ import annotations

import math

from cochain.linalg.backends import NotConverged

#: Round-off may stop the corrections short of the target, but no answer worse than this is returned.
_LIMIT = 1e-8


class Refinement:
    """Follows the misfits of successive corrections, down to the relative size `target`."""

    def __init__(self, target: float) -> None:
        self._target = target
        self._floors: list[float] = []
        self._last = math.inf

    def is_done(self, *measures: tuple[float, float]) -> bool:
        """Whether each misfit, given with the size of the quantity that it is in, is as small as it can be made."""
        if not all(math.isfinite(misfit + size) for misfit, size in measures):
            raise NotConverged("the solution overflows; choose units in which the data are nearer to 1")
        # The first misfit sets the scale if the quantity itself is zero.
        self._floors = self._floors or [misfit for misfit, _ in measures]
        error = max(m / max(size, floor) if m else 0 for (m, size), floor in zip(measures, self._floors, strict=True))
        stalled, self._last = error > self._last / 2, error
        if stalled and error > _LIMIT:
            raise NotConverged(
                f"the diffusion problem cannot be solved in double precision: its equations hold only to {error:.2g}. "
                "Lower the contrast of the tensor, or remove the most distorted cells"
            )
        return stalled or error <= self._target

    @property
    def rtol(self) -> float:
        """How well the next correction must be solved."""
        return 1e-8 if self._last == math.inf else min(max(0.1 * self._target / self._last, 1e-9), 1e-6)
