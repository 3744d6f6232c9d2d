"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

import functools
import os
import threading
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba

if TYPE_CHECKING:
    prange = range
else:
    prange = numba.prange

__all__ = ["kernel", "prange"]

F = TypeVar("F", bound=Callable[..., Any])

_PROCESS = os.getpid()
_THREADS_IN_USE = threading.Lock()


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


def _threaded(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    # Numba ends the process if its OpenMP threads are used after a fork, or its own pool from two
    # threads at once. So threaded calls take turns, and a forked child runs a serial twin.
    twin = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    twin.__qualname__ = function.__qualname__ + "_serial"  # The cache is keyed by name, not by options.
    parallel = functools.cache(lambda: _compiled(function, options))
    serial = functools.cache(lambda: _compiled(twin, {**options, "parallel": False}))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if os.getpid() != _PROCESS:
            return serial()(*arguments)
        with _THREADS_IN_USE:
            return parallel()(*arguments)

    return call


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function with numba; `options` go to `numba.njit`.

    A kernel with ``parallel=True`` is called from Python with positional arguments, not from another kernel.
    """

    def decorate(function: F) -> F:
        return cast(F, (_threaded if options.get("parallel") else _compiled)(function, options))

    return decorate
