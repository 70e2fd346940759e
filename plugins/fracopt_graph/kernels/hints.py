"""Two hints to the compiler that numba has no words for. Neither can change a result."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    """Start loading `array[row]` of a C-contiguous array. A row out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        row_length = builder.extract_value(view.shape, 1) if array.ndim == 2 else None
        offset = arguments[1] if row_length is None else builder.mul(arguments[1], row_length)
        address = builder.bitcast(builder.gep(view.data, [offset]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        hint_type = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], hint_type)
        builder.call(hint, [address, flag(0), flag(3), flag(1)])  # read, keep close, data
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@intrinsic
def keep_rolled(typing_context: Any) -> Any:
    """Stop the enclosing loop from being unrolled or vectorised.

    On a loop over a vertex's few arcs, either costs more mispredicted branches than it saves.
    Elsewhere it shortens compilation, which numba repeats in every kernel that calls this one.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.void(), generate
