"""Hints to the processor that memory will soon be read. Kernels on large meshes wait on memory, not on sums.

A hint reads nothing and cannot fault, whatever the address.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from complexes.support.compiled import Deferred, is_interpreted

# The code generators use parts of numba that may change. Where they have, the hint is left out.
_CHANGED_API = (AttributeError, TypeError)


def _hint(builder: Any, address: Any, locality: int) -> None:
    """Emit LLVM's prefetch of data for reading. `locality` is 3 for the nearest cache, and 2 for the next."""
    from llvmlite import ir

    pointer = ir.IntType(8).as_pointer()
    word = ir.IntType(32)
    form = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], form)
    convert = builder.inttoptr if isinstance(address.type, ir.IntType) else builder.bitcast
    builder.call(hint, [convert(address, pointer), word(0), word(locality), word(1)])


def _intrinsic(typing: Any) -> Any:
    from numba.extending import intrinsic

    return (lambda *_: None) if is_interpreted() else intrinsic(typing)


def _entry(_: Any, array: Any, index: Any) -> Any:
    """The signature and the code generator of `prefetch`, in the form that a numba intrinsic returns."""
    import numba

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(*_CHANGED_API):
            start = context.make_array(array)(context, builder, arguments[0]).data
            offset = context.cast(builder, arguments[1], index, numba.intp)
            _hint(builder, builder.gep(start, [offset]), 3)

    return numba.void(array, index), generate


def _address(_: Any, address: Any) -> Any:
    """The same for `prefetch_address`."""
    import numba

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(*_CHANGED_API):
            _hint(builder, arguments[0], 2)

    return numba.void(numba.uintp), generate


#: In a kernel, start to fetch ``array.flat[index]``.
prefetch: Callable[[Any, Any], None] = Deferred(lambda: _intrinsic(_entry))
#: The same for a byte address, and only as far as the second-level cache.
prefetch_address: Callable[[Any], None] = Deferred(lambda: _intrinsic(_address))
