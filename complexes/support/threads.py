"""Jobs shared among plain threads, for kernels and array operations that release the GIL.

Numba's `prange` would double the time to compile, and ends the process if its OpenMP threads are used after a fork.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MIN_WORK = 2**14  # Fewer simple operations than this do not pay for a thread.

# The limit on BLAS is global, so the first caller sets it and the last restores it.
_BLAS_LOCK = threading.Lock()
_blas_limits: list[Any] = []


def thread_count() -> int:
    """The number of threads that numba is set to use, by ``NUMBA_NUM_THREADS``."""
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)


def shares(count: int, cost: int = 1, most: int = 2**62) -> list[slice]:
    """Cut ``range(count)`` into even chunks of at most `most` items, as many for one thread as for another.

    `cost` is the work of one item, in simple operations. Work that is too small to share stays in one chunk.
    """
    workers = max(1, min(thread_count(), count * cost // _MIN_WORK))
    rounds = max(1, -(-count // (workers * most)))  # Each division rounds up.
    size = max(1, -(-count // (workers * rounds)))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (so that SciPy's BLAS is found as well as NumPy's)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A block in which BLAS starts no threads of its own. Blocks may nest, and overlap between threads."""
    with _BLAS_LOCK:
        _blas_limits.append(None if _blas_limits else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _blas_limits.pop()
            if limit is not None:
                limit.restore_original_limits()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The threads of this process. They are kept, as starting one takes as long as a small job. A fork has none."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="complexes")


@contextlib.contextmanager
def aside(job: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Start a job on another thread, and give a function that waits for its result. It never outlives the block."""
    if thread_count() < 2:
        yield job
        return
    try:
        future = _pool(os.getpid()).submit(job)
    except RuntimeError:  # The interpreter is shutting down.
        yield job
        return
    try:
        # If every thread is busy, perhaps waiting for this one, the caller does the job itself.
        yield lambda: job() if future.cancel() else future.result()
    finally:
        if not future.cancel():
            future.exception()


def in_parallel(function: Callable[[T], R], jobs: Sequence[T], *, blas: bool = False) -> list[R]:
    """The function of each job, in order. Say `blas` if the jobs call BLAS, whose own threads would be in the way."""
    workers = min(len(jobs), thread_count())
    if workers < 2:
        return [function(job) for job in jobs]
    results: dict[int, R] = {}
    errors: dict[int, Exception] = {}
    waiting = collections.deque(enumerate(jobs))

    def work() -> None:
        while not errors:
            try:
                number, job = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = function(job)
            except Exception as error:
                errors[number] = error

    with contextlib.ExitStack() as stack:
        if blas:
            stack.enter_context(one_blas_thread())
        for _ in range(workers - 1):
            stack.enter_context(aside(work))
        stack.callback(waiting.clear)  # After an interrupt, the other threads take no further job.
        work()
    if errors:
        raise errors[min(errors)]  # The one that a plain loop would have met.
    return [results[number] for number in range(len(jobs))]


def over_range(loop: Callable[..., R], count: int, *arguments: Any) -> list[R]:
    """Call ``loop(start, stop, *arguments)`` on pieces of ``range(count)``, small enough to even out the work."""
    return in_parallel(lambda span: loop(span.start, span.stop, *arguments), shares(count, most=2**17))
