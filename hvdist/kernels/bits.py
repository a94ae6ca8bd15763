"""Machine instructions that Numba does not offer."""

from typing import Any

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
