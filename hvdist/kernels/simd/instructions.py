"""Machine instructions that Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.sub(args[0].type(63), b.ctlz(args[0], cgutils.true_bit))

    return types.int64(types.int64), emit


@intrinsic
def is_raised(_: Any, flag: Any) -> Any:
    """Whether another thread has set `flag[0]`. An ordinary read could be hoisted out of a loop."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        value = b.load_atomic(context.make_array(flag)(context, b, args[0]).data, "monotonic", 8)
        return b.icmp_signed("!=", value, value.type(0))

    return types.boolean(flag), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start fetching a row of an array into the processor's cache."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        held, byte = context.make_array(array)(context, b, args[0]), ir.IntType(8).as_pointer()
        address = b.gep(
            b.bitcast(held.data, byte), [b.mul(args[1], b.extract_value(held.strides, 0))]
        )
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        instruction = cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0")
        b.call(instruction, [address, number(0), number(3), number(1)])  # to read, and keep close

    return types.void(array, types.int64), emit
