"""Jobs shared among threads, for kernels that release the GIL.

`prange` optimises everything that its body calls three more times, which doubles the first-run compilation
of kernels as deep as these. A pool costs nothing to compile, and also balances uneven jobs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

T = TypeVar("T")
R = TypeVar("R")


def shares(count: int, cost: int = 1, most: int = 2**30) -> list[slice]:
    """Split `count` items, each worth `cost` evaluations of a field, into slices of at most `most`."""
    workers = max(1, min(numba.get_num_threads(), count * cost // 2**14))
    rounds = max(1, -(-count // (workers * most)))
    size = max(1, -(-count // (workers * rounds)))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def in_parallel(function: Callable[[T], R], jobs: Sequence[T]) -> list[R]:
    """The function of each job, on as many threads as numba is set to use."""
    workers = min(len(jobs), numba.get_num_threads())
    if workers < 2:
        return [function(job) for job in jobs]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, jobs))
