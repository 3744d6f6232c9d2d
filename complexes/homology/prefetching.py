"""A hint to the processor that an entry of an array will soon be read. Elimination waits on memory, not on sums."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba.extending
from numba.core import cgutils

from complexes.arrays import Array


def prefetch(array: Array, index: Any) -> None:
    """In a kernel, start to fetch ``array[index]``, which may be out of range. In the interpreter, do nothing."""


def _hint(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(start, [context.cast(builder, arguments[1], index, numba.intp)])
        pointer, word = cgutils.voidptr_t, cgutils.int32_t
        form = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], form)
        builder.call(hint, [builder.bitcast(address, pointer), word(0), word(3), word(1)])

    return numba.void(array, index), generate


_compiled_hint: Callable[[Any, Any], None] = numba.extending.intrinsic(_hint)
numba.extending.overload(prefetch)(lambda array, index: lambda array, index: _compiled_hint(array, index))
