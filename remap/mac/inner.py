"""Tools for the innermost kernels: lean compilation, and hints that fetch memory before it is needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types

from complexes.compiled import F, kernel


def inner(**options: Any) -> Callable[[F], F]:
    """Compile a kernel that only other kernels call, and that allocates nothing.

    It has no reference counts and no entry point for Python, which must never call it. Both are slow to compile.
    """
    lean = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "fastmath": {"contract"}}
    return kernel(**(lean | options))


def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, integer = cgutils.voidptr_t, cgutils.int32_t
        form = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, integer, integer, integer])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], form)
        read, second_level, data = integer(0), integer(2), integer(1)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), read, second_level, data])

    return types.void(types.uintp), generate


# Asks for the cache line at a byte address. It reads nothing and cannot fault, whatever the address.
prefetch: Callable[[Any], None] = numba.extending.intrinsic(_prefetch)
