"""The one way in which kernels are compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba

if TYPE_CHECKING:
    prange = range
else:
    prange = numba.prange

__all__ = ["kernel", "prange"]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function with numba; `options` (``parallel=True``, ...) go to `numba.njit`."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def compiled(function: F) -> F:
        try:
            return cast(F, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
            return cast(F, numba.njit(**options)(function))

    return compiled
