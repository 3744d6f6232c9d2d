"""The communicator of all ranks of an MPI job, in which no failure leaves a rank waiting.

Before each exchange the ranks hold a handshake, the *roll call*, at which each says what it is about to do. A rank
that has raised an exception, or whose script has ended, answers the next roll call with that instead, and the others
raise in turn. Nothing here imports MPI until it is asked for.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import importlib.util
import itertools
import pickle
import re
import sys
import time
import traceback
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.linalg.parallel.team import SERIAL, Team, bisected, end_job, end_job_on_uncaught_exceptions
from complexes import Error
from complexes.io.atomic import leave_writing_to_another
from complexes.support.arrays import FloatArray, IntArray, NumberArray

_OPTION = re.compile(r"-[a-z]+_\w+")
_LEFT = "the end of the script"
#: Seconds for which a rank that failed inside PETSc waits to see whether all did.
_PATIENCE = 10.0


@dataclass(frozen=True)
class _Failure:
    """An exception on its way to other ranks. Not every exception can be pickled."""

    kind: str
    message: str
    pickled: bytes

    @staticmethod
    def of(error: BaseException) -> _Failure:
        pickled = b""
        with contextlib.suppress(Exception):
            pickled = pickle.dumps(error)
        return _Failure(type(error).__name__, str(error), pickled)

    def exception(self, rank: int) -> BaseException:
        error: BaseException = RuntimeError(f"{self.kind}: {self.message}")
        with contextlib.suppress(Exception):
            copy = pickle.loads(self.pickled)
            if str(copy) == self.message:
                error = copy
        error.add_note(f"This was raised on rank {rank}.")
        return error


def petsc_arguments(arguments: list[str]) -> list[str]:
    """The program's name and the options that have PETSc's form. It would complain of the rest on standard output.

    Examples
    --------
    >>> petsc_arguments("heat.py -o a.vtu -pc_type gamg --max_steps 3 -ksp_view -v -mat_shift -1".split())
    ['heat.py', '-pc_type', 'gamg', '-ksp_view', '-mat_shift', '-1']
    """
    kept = arguments[:1]
    for before, word in itertools.pairwise(arguments):
        if _OPTION.fullmatch(word) or (_OPTION.fullmatch(before) and not re.match("-[-A-Za-z]", word)):
            kept.append(word)
    return kept


class Ranks(Team):
    """All of ``MPI_COMM_WORLD``, on a communicator of its own so that a script's messages cannot mix with ours."""

    def __init__(self) -> None:
        import petsc4py
        from mpi4py import MPI

        self._mpi = MPI
        self.comm = MPI.COMM_WORLD.Dup()
        self._stranded = MPI.COMM_WORLD.Dup()
        self.rank = self.comm.rank
        self.size = self.comm.size
        self._depth = 0  # Of nested `together` blocks.
        self._gone = -1  # A rank whose script has ended.
        self._known: BaseException | None = None  # The exception under way, once all ranks have it.
        petsc4py.init(petsc_arguments(sys.argv))  # Does nothing if the script has started PETSc itself.
        if self.size > 1:
            end_job_on_uncaught_exceptions()
            atexit.register(self._leave)  # This then runs before PETSc's own hook, which waits for all ranks.
        if self.rank:
            leave_writing_to_another()

    def _leave(self) -> None:
        if self._gone < 0 and not self._mpi.Is_finalized():
            self.comm.allgather(_LEFT)

    def _verdict(self, step: str, own: BaseException | None) -> BaseException | None:
        """What to raise after a roll call. It is of the same kind on all ranks, so they go on to do the same."""
        if self._gone < 0:
            answers = self.comm.allgather(step if own is None else _Failure.of(own))
            self._gone = answers.index(_LEFT) if _LEFT in answers else -1
        if self._gone >= 0:
            return own or Error(f"rank {self._gone} has ended, but every rank must make each call with solver='petsc'")

        for rank, answer in enumerate(answers):
            if isinstance(answer, _Failure):
                return own if own is not None and type(own).__name__ == answer.kind else answer.exception(rank)
        for rank, answer in enumerate(answers):
            if answer != answers[0]:
                return Error(
                    f"the ranks disagree: rank 0 is at {answers[0]}, and rank {rank} at {answer}. Each must make the "
                    "same calls with the same mesh and data; give any random numbers a seed"
                )
        return None

    def roll_call(self, step: str) -> None:
        """Raise on all ranks, unless all have come to this step."""
        error = self._verdict(step, None)
        if error is not None:
            self._known = error
            raise error

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
            self.roll_call("the end of a call")
        except BaseException as own:
            if own is not self._known:
                self._known = self._verdict("", own)
                if self._known is not None and self._known is not own:
                    raise self._known from own
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                self._known = None

    @contextlib.contextmanager
    def collective(self, step: str) -> Iterator[None]:
        """A block in which the ranks talk with no roll calls. If only some fail there, the job can only be ended."""
        self.roll_call(step)
        try:
            yield
        except BaseException:
            others = self._stranded.Ibarrier()
            deadline = time.monotonic() + _PATIENCE
            while not others.Test():
                if time.monotonic() > deadline:
                    traceback.print_exc(file=sys.__stderr__)
                    end_job()
                time.sleep(0.01)
            raise

    def share(self, positions: FloatArray) -> IntArray:
        checksum = zlib.crc32(np.ascontiguousarray(positions).data)
        self.roll_call(f"a mesh of {len(positions)} cells with the checksum {checksum:08x}")
        return bisected(positions, self.rank, self.size)

    def _reduced(self, values: NumberArray, operation: Any) -> NumberArray:
        own = np.ascontiguousarray(values)
        total = np.empty(values.shape, values.dtype)
        self.roll_call(f"a reduction of {values.size} values of type {values.dtype}")
        self.comm.Allreduce(own, total, operation)
        return total

    def sum(self, values: FloatArray) -> FloatArray:
        return self._reduced(values.astype(float, copy=False), self._mpi.SUM)

    def maximum(self, values: NumberArray) -> NumberArray:
        return self._reduced(values, self._mpi.LOR if values.dtype == bool else self._mpi.MAX)

    def merged(self, values: FloatArray, places: IntArray) -> FloatArray:
        own, uses = np.zeros((2, len(values)))
        own[places] = values[places]
        uses[places] = 1
        total_uses = self.sum(uses)
        np.divide(self.sum(own), total_uses, out=values, where=total_uses > 0)
        return values


@functools.cache
def world() -> Ranks:
    """The one team of ranks. MPI and PETSc start with the first call."""
    return Ranks()


def team_for(solver: object, cells: int | None = None) -> Team:
    """The team behind a solver. If there are too few `cells` to go round, each rank works on all of them."""
    if not (isinstance(solver, str) and solver == "petsc"):
        return SERIAL
    if not all(importlib.util.find_spec(name) for name in ("mpi4py", "petsc4py")):
        raise Error(
            "solver='petsc' needs petsc4py and mpi4py: install the extra 'mpi', by "
            "pip install '.[mpi]' in a clone. That compiles PETSc; docs/mpi.md lists what it needs"
        )
    return world() if world().size > 1 and (cells is None or cells >= world().size) else SERIAL
