"""The processes that share a solve: this one alone, or all ranks of an MPI job.

Every rank holds the mesh and whole vectors, and computes the matrices of its own cells. The serial `Team` has every
cell and nobody to talk to, so one assembly code serves both cases.
"""

from __future__ import annotations

import contextlib
import os
import sys
import time
from typing import Any

import numpy as np

from complexes.support.arrays import Array

_LAUNCHERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


class Team:
    """One process. Under MPI, every rank must call each method, in the same order."""

    rank, size = 0, 1

    def share(self, positions: Array) -> Array:
        """This rank's cells, in rising order, from a position for each cell of the mesh."""
        return np.arange(len(positions))

    def sum(self, values: Array) -> Array:
        """The sum over the ranks. With one rank it is the array itself, not a copy."""
        return values

    def maximum(self, values: Array) -> Array:
        """As `sum`, for the largest of each entry."""
        return values

    def merged(self, values: Array, places: Array) -> Array:
        """The vector, given in place what each rank has at its own `places`."""
        return values

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block that raises on every rank if it raises on any."""
        return contextlib.nullcontext()


SERIAL = Team()


def bisected(positions: Array, part: int, parts: int) -> Array:
    """One of `parts` compact sets of nearly equally many points, by recursive cuts across the widest axis.

    Examples
    --------
    >>> bisected(np.array([[0, 9], [1, 0], [0, 4], [1, 5]]), 1, 2)
    array([0, 3])
    """
    members, axes = np.arange(len(positions)), np.ascontiguousarray(positions.T)
    while parts > 1 and len(members):
        along, lower = axes[np.argmax(np.ptp(axes, axis=1))], parts // 2
        count = len(members) * lower // parts
        cut = np.partition(along, count)[count]
        below = along < cut
        below[np.flatnonzero(along == cut)[: count - below.sum()]] = True
        kept, part, parts = (below, part, lower) if part < lower else (~below, part - lower, parts - lower)
        members, axes = members[kept], axes.compress(kept, axis=1)
    return members


def end_job() -> None:
    """Stop all ranks, if MPI is running on several. A rank that merely exited would leave the rest waiting."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        time.sleep(0.5)  # The launcher drops whatever output it has not yet passed on.
        mpi.COMM_WORLD.Abort(1)


def end_job_on_uncaught_exceptions() -> None:
    """Have an uncaught exception shown as usual, and then call `end_job`."""
    show = sys.excepthook

    def hook(*exception: Any) -> None:
        try:
            show(*exception)
        finally:
            end_job()

    sys.excepthook = hook


# A script may fail on one rank before its first solve, so under a launcher this cannot wait until then.
if any(name in os.environ for name in _LAUNCHERS):
    end_job_on_uncaught_exceptions()
