"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_MAKING = threading.RLock()
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


class Deferred:
    """Stands for something of numba's until it is needed, since numba takes as long to import as all else."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._made = make, None

    def get(self) -> Any:
        """The real thing."""
        if self._made is None:
            with _MAKING:  # Threads that arrive together share one compilation.
                self._made = self._made or self._make()
        return self._made

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.get()(*arguments, **options)


def is_interpreted() -> bool:
    """Whether kernels run as plain Python, as ``NUMBA_DISABLE_JIT=1`` asks."""
    import numba

    return bool(numba.config.DISABLE_JIT)


class _ForgivingCache:
    """Numba's cache of one kernel, for which a full disk or a damaged file only means compiling again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(*_CACHE_FAULTS):
            return self._cache.load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS):
            self._cache.save_overload(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def _private_options() -> dict[str, bool]:
    """Undocumented options that shorten compilation, if this version of numba has them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    if is_interpreted():
        # Compiled code wraps integers and divides by zero without a word.
        return np.errstate(all="ignore")(function)

    scope = function.__globals__
    for name in function.__code__.co_names:  # Numba has to see the real thing behind each name that the kernel uses.
        used = scope.get(name)
        if isinstance(used, Deferred):
            scope[name] = used.get()

    options = {"nogil": True, "error_model": "numpy", **_private_options(), **options}
    try:
        compiled = numba.njit(**{"cache": True, **options})(function)
    except (RuntimeError, OSError):  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**{**options, "cache": False})(function)
    if hasattr(compiled, "_cache"):  # It is private. Without it, the cache behaves as numba has it.
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function with numba; `options` go to `numba.njit`. For threads, see `complexes.support.threads`.

    Kernels call each other by plain names, outside comprehensions, and never themselves.
    """

    def decorate(function: F) -> F:
        return cast(F, functools.update_wrapper(Deferred(lambda: _compiled(function, options)), function))

    return decorate


def interpreted(compiled: F) -> F:
    """A kernel as plain Python, which also takes arrays of fractions or of integers of any size."""
    return cast(F, inspect.unwrap(compiled))
