"""Lean compilation, for the innermost kernels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from complexes.support.compiled import F, kernel


def inner(**options: Any) -> Callable[[F], F]:
    """Compile a kernel that only other kernels call, and that allocates nothing.

    It has no reference counts and no entry point for Python, which must never call it. Both are slow to compile.
    """
    lean = {"no_cpython_wrapper": True, "_nrt": False, "fastmath": {"contract"}}
    return kernel(**(lean | options))
