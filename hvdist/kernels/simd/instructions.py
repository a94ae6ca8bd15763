"""Machine instructions that Numba does not offer."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set. There must be one."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.sub(args[0].type(63), b.ctlz(args[0], cgutils.true_bit))

    return types.int64(types.int64), emit


@intrinsic
def without_lowest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.and_(args[0], b.sub(args[0], args[0].type(1)))

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, b, sig, args: b.ctpop(args[0])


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


def _control_register(context: Any, b: Any, change: Callable[[Any], Any]) -> Any:
    """Change x86's floating-point mode, and return the old one. Other processors are left alone."""
    number = ir.IntType(32)
    if not context.codegen().magic_tuple()[0].startswith("x86_64"):
        return number(0)
    slot = cgutils.alloca_once(b, number)
    kind = ir.FunctionType(ir.VoidType(), [slot.type])
    b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.x86.sse.stmxcsr"), [slot])
    old = b.load(slot)
    b.store(change(old), slot)
    b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.x86.sse.ldmxcsr"), [slot])
    return old


@intrinsic
def flush_subnormals(_: Any) -> Any:
    """Make results that are too small for a normal float 0: x86 takes 100 times as long on them.

    Returns the earlier mode, for `restore_mode`.
    """

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return _control_register(context, b, lambda mode: b.or_(mode, mode.type(0x8040)))

    return types.int32(), emit


@intrinsic
def restore_mode(_: Any, mode: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        _control_register(context, b, lambda _: args[0])

    return types.void(types.int32), emit
