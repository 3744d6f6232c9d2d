"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL.

Compiling a kernel takes up to a second, and a small mesh needs dozens. So a kernel that is marked `interpret_first`
runs as plain Python until it has had enough work to repay that, unless it is in the cache already.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import threading
import time
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

#: A kernel is interpreted only on arrays of fewer entries than this in all. Python takes about 1 µs for each.
INTERPRETED_ENTRIES = 200_000
#: And only until that has taken this long, which is a typical time to compile one.
INTERPRETED_SECONDS = 0.3

_MAKING = threading.RLock()
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)

#: By module and name, the stand-ins that have been replaced by numba's own objects.
_REPLACED: dict[tuple[str, str], Deferred] = {}


class Deferred:
    """A lazy stand-in for a numba object. Numba takes as long to import as all the rest, so it waits until needed."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._made: Any = None

    def get(self) -> Any:
        """The real thing."""
        if self._made is None:
            with _MAKING:  # Threads that arrive together share one compilation.
                self._made = self._made or self._make()
        return self._made

    @property
    def in_python(self) -> Callable[..., Any]:
        """What an interpreted kernel calls in its place. Anything but a kernel is a mere hint to the processor."""
        return lambda *_: None

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.get()(*arguments, **options)


class _Kernel(Deferred):
    """A function that numba compiles, once it has spent `seconds` as plain Python."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], seconds: float) -> None:
        super().__init__(lambda: _compiled(function, options))
        self._function = function
        self._seconds_left = seconds

    @functools.cached_property
    def in_python(self) -> Callable[..., Any]:
        """The function, with the kernels that it calls interpreted too."""
        function = self._function
        scope = dict(function.__globals__)
        for name in function.__code__.co_names:
            used = _REPLACED.get((function.__module__, name), scope.get(name))
            if isinstance(used, Deferred):
                scope[name] = used.in_python
        return types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__)

    @functools.cached_property
    def _is_on_disk(self) -> bool:
        folder = getattr(getattr(self.get(), "stats", None), "cache_path", None)
        code = self._function.__code__
        index = f"{Path(code.co_filename).stem}.{code.co_name}-{code.co_firstlineno}.*.nbi"
        return folder is not None and any(Path(folder).glob(index))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if self._seconds_left <= 0 or _entries(arguments) >= INTERPRETED_ENTRIES or self._is_on_disk:
            self._seconds_left = 0
            return self.get()(*arguments, **options)

        start = time.thread_time()
        with np.errstate(all="ignore"):  # Compiled code wraps integers and divides by zero without a word.
            result = self.in_python(*arguments, **options)
        self._seconds_left -= time.thread_time() - start
        return result


def _entries(argument: object) -> int:
    """Of an array, or of all arrays in a tuple."""
    if isinstance(argument, tuple):
        return sum(map(_entries, argument))
    return argument.size if isinstance(argument, np.ndarray) else 0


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
    """The numba dispatcher of a kernel, with a cache on disk wherever one can be written."""
    import numba

    if is_interpreted():
        # Compiled code wraps integers and divides by zero without a word.
        return np.errstate(all="ignore")(function)

    scope = function.__globals__
    for name in function.__code__.co_names:  # Numba has to see the real thing behind each name that the kernel uses.
        used = scope.get(name)
        if isinstance(used, Deferred):
            _REPLACED[function.__module__, name] = used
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
    """Compile a function with numba; `options` go to `numba.njit`, except for ``interpret_first``.

    Kernels call each other by plain names, outside comprehensions, and never themselves. Set ``interpret_first`` only
    if the work is in proportion to the arrays, and plain Python gives the same bits: with no ``fastmath``, and no
    product of small integer types that overflows. For threads, see `complexes.support.threads`.
    """
    seconds = INTERPRETED_SECONDS if options.pop("interpret_first", False) else 0

    def decorate(function: F) -> F:
        return cast(F, functools.update_wrapper(_Kernel(function, options, seconds), function))

    return decorate


def interpreted(compiled: F) -> F:
    """A kernel as plain Python, which also takes arrays of fractions or of integers of any size."""
    return cast(F, inspect.unwrap(compiled))
