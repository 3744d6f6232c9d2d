"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_MAKING = threading.RLock()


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


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    scope = function.__globals__
    for name in function.__code__.co_names:  # Numba has to see the real thing behind each name that the kernel uses.
        if isinstance(used := scope.get(name), Deferred):
            scope[name] = used.get()
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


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
