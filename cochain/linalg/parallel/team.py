"""The communicator, or *team*, of the processes that share a solve: this one alone, or all ranks of an MPI job.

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

from complexes.support.arrays import FloatArray, IntArray, NumberArray

_LAUNCHERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


class Team:
    """The serial communicator. Under MPI, every rank must call each method, in the same order."""

    rank = 0
    size = 1

    def share(self, positions: FloatArray) -> IntArray:
        """The partition: the cells that this rank owns, in rising order, from a position for each cell of the mesh."""
        return np.arange(len(positions))

    def sum(self, values: FloatArray) -> FloatArray:
        """The sum over the ranks. With one rank it is the array itself, not a copy."""
        return values

    def maximum(self, values: NumberArray) -> NumberArray:
        """As `sum`, for the largest of each entry."""
        return values

    def merged(self, values: FloatArray, places: IntArray) -> FloatArray:
        """The vector, given in place what each rank has at its own `places`."""
        return values

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block that raises on every rank if it raises on any."""
        return contextlib.nullcontext()


SERIAL = Team()


def bisected(positions: FloatArray, part: int, parts: int) -> IntArray:
    """One of `parts` compact sets of nearly equally many points, by recursive cuts across the widest axis.

    Examples
    --------
    >>> bisected(np.array([[0, 9], [1, 0], [0, 4], [1, 5]]), 1, 2)
    array([0, 3])
    """
    members = np.arange(len(positions))
    coordinates = np.ascontiguousarray(positions.T)
    while parts > 1 and len(members):
        along = coordinates[np.argmax(np.ptp(coordinates, axis=1))]
        lower_parts = parts // 2
        count = len(members) * lower_parts // parts

        # Exactly `count` points go below the cut, so those on it are shared between the sides.
        cut = np.partition(along, count)[count]
        is_below = along < cut
        is_below[np.flatnonzero(along == cut)[: count - is_below.sum()]] = True

        if part < lower_parts:
            is_kept = is_below
            parts = lower_parts
        else:
            is_kept = ~is_below
            part -= lower_parts
            parts -= lower_parts
        members = members[is_kept]
        coordinates = coordinates.compress(is_kept, axis=1)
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
