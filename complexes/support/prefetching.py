"""Hints to the processor that memory will soon be read. Kernels on large meshes wait on memory, not on sums.

A hint reads nothing and cannot fault, whatever the address.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from complexes.support.compiled import Deferred


def _hint(builder: Any, pointer: Any, locality: int) -> None:
    from numba.core import cgutils

    address, word = cgutils.voidptr_t, cgutils.int32_t
    form = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [address, word, word, word])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [address], form)
    builder.call(hint, [builder.bitcast(pointer, address), word(0), word(locality), word(1)])


def _intrinsic(typing: Any) -> Any:
    import numba

    return (lambda *_: None) if numba.config.DISABLE_JIT else numba.extending.intrinsic(typing)


def _entry(_: Any, array: Any, index: Any) -> Any:
    import numba

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        _hint(builder, builder.gep(start, [context.cast(builder, arguments[1], index, numba.intp)]), 3)

    return numba.void(array, index), generate


def _address(_: Any, address: Any) -> Any:
    import numba
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _hint(builder, builder.inttoptr(arguments[0], cgutils.voidptr_t), 2)

    return numba.void(numba.uintp), generate


#: In a kernel, start to fetch ``array.flat[index]``.
prefetch: Callable[[Any, Any], None] = Deferred(lambda: _intrinsic(_entry))
#: The same for a byte address, and only as far as the second-level cache.
prefetch_address: Callable[[Any], None] = Deferred(lambda: _intrinsic(_address))
