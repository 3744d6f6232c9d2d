"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

import functools
import importlib
import os
import threading
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

__all__ = ["Deferred", "kernel", "prange"]

F = TypeVar("F", bound=Callable[..., Any])

_PROCESS = os.getpid()
_MAKING, _THREADS_IN_USE = threading.RLock(), threading.Lock()


class Deferred:
    """Stands for something of numba's until it is needed, since numba takes as long to import as all else."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.get = functools.cache(make)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.get()(*arguments, **options)


if TYPE_CHECKING:
    prange = range
else:
    prange = Deferred(lambda: importlib.import_module("numba").prange)


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    scope = function.__globals__
    for name in _names(function.__code__):  # Numba has to see the real thing behind each name that the kernel uses.
        if isinstance(used := scope.get(name), Deferred):
            scope[name] = used.get()
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


def _deferred(function: Callable[..., Any], options: dict[str, Any]) -> Deferred:
    made: list[Any] = []

    def make() -> Any:
        with _MAKING:  # Threads that arrive together share one compilation.
            made[:] = made or [_compiled(function, options)]
        return made[0]

    return Deferred(make)


def _threaded(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    # Numba ends the process if its OpenMP threads are used after a fork, or its own pool from two
    # threads at once. So threaded calls take turns, and a forked child runs a serial twin.
    twin = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    twin.__qualname__ = function.__qualname__ + "_serial"  # The cache is keyed by name, not by options.
    parallel, serial = _deferred(function, options), _deferred(twin, {**options, "parallel": False})

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if os.getpid() != _PROCESS:
            return serial(*arguments)
        with _THREADS_IN_USE:
            return parallel(*arguments)

    return call


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function with numba; `options` go to `numba.njit`.

    A kernel with ``parallel=True`` is called from Python with positional arguments, not from another kernel.
    Kernels call each other by plain names, and never themselves.
    """

    def decorate(function: F) -> F:
        return cast(F, (_threaded if options.get("parallel") else _deferred)(function, options))

    return decorate
