"""The product of a small table with one block of elements, which keeps a whole row of the block in registers.

BLAS spends most of so small a product in packing its operands, and cannot skip the zeros of the table, which in a
hierarchical basis are about half. Numba does not vectorise an outer loop, so this one is written in LLVM's vectors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from complexes.support.arrays import FloatArray
from complexes.support.compiled import Deferred, is_interpreted

#: The elements in a block.
BLOCK = 64


def _emit(builder: Any, scalar: Any, table: Any, values: Any, result: Any) -> None:
    """The code of ``result = table @ values``, for contiguous arrays, of which the last two are `BLOCK` wide."""
    from llvmlite import ir
    from numba.core import cgutils

    vector = ir.VectorType(scalar, BLOCK)
    zeros = ir.Constant(vector, None)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), BLOCK), None)
    rows, columns = cgutils.unpack_tuple(builder, table.shape)
    sources = builder.bitcast(values.data, vector.as_pointer())
    targets = builder.bitcast(result.data, vector.as_pointer())
    total = cgutils.alloca_once(builder, vector)

    with cgutils.for_range(builder, rows) as row:
        builder.store(zeros, total)
        entries = builder.gep(table.data, [builder.mul(row.index, columns)])
        with cgutils.for_range(builder, columns) as column:
            entry = builder.load(builder.gep(entries, [column.index]))
            with builder.if_then(builder.fcmp_unordered("!=", entry, scalar(0))):
                factor = builder.shuffle_vector(
                    builder.insert_element(zeros, entry, ir.IntType(32)(0)), zeros, first_lane
                )
                source = builder.load(builder.gep(sources, [column.index]), align=4)
                term = builder.fmul(factor, source, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.gep(targets, [row.index]), align=4)


def _typing(_: Any, table: Any, values: Any, result: Any) -> Any:
    """The signature and the code generator, in the form that a numba intrinsic returns."""
    import numba

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        try:
            typed = zip(signature.args, arguments, strict=True)
            arrays = [context.make_array(kind)(context, builder, argument) for kind, argument in typed]
            scalar = context.get_value_type(table.dtype)
        except (AttributeError, TypeError):  # These parts of numba may change.
            return context.get_constant(numba.boolean, False)
        _emit(builder, scalar, *arrays)
        return context.get_constant(numba.boolean, True)

    if table.dtype == values.dtype == result.dtype and table.layout == values.layout == result.layout == "C":
        return numba.boolean(table, values, result), generate
    return None


def _made() -> Any:
    from numba.extending import intrinsic

    return (lambda *_: False) if is_interpreted() else intrinsic(_typing)


#: In a kernel, write ``table @ values`` into the third argument. False means that it could not, and wrote nothing.
block_product: Callable[[FloatArray, FloatArray, FloatArray], bool] = Deferred(_made)
