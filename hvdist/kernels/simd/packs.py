"""Packs: one objective of sixteen points in a SIMD value, in single or double precision.

Where lanes.py lays a point along the lanes, this lays points side by side, which suits work that
runs through the objectives in turn. A pack has the precision of the flat array that it came from,
and a number that meets a pack is spread over its lanes. Indices are not checked, and no lane
that is used may be NaN.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hvdist.inputs.arrays import Floats
from hvdist.kernels.simd.lanes import INT32, INT64, constant, pick, spread

PACK, HALF = 16, 8  # points in a pack: one AVX-512 register in single precision, or two of AVX2
# For each subset of the lanes of half a pack, given as bits: an order with those lanes first.
_LANES_FIRST = np.argsort(~np.arange(256)[:, None] >> np.arange(HALF) & 1, kind="stable")


def aligned(size: int, kind: type) -> Any:
    """An array for packs. One that straddles two lines of the cache takes twice as long to load."""
    values: Any = np.empty(size + PACK, kind)
    first = -values.ctypes.data % 64 // values.itemsize
    return values[first : first + size]


def in_packs(rows: Floats, precision: type, spare: float | Floats = 0.0) -> Any:
    """The rows as an array by pack, column and lane. Unused lanes of the last pack get `spare`."""
    (whole, rest), columns = divmod(len(rows), PACK), rows.shape[1]
    count = whole + 1 if rest else whole
    packs = aligned(count * PACK * columns, precision).reshape(-1, columns, PACK)
    by_row = packs.transpose(0, 2, 1)
    by_row[:whole] = rows[: whole * PACK].reshape(whole, PACK, columns)
    by_row[whole:, :rest], by_row[whole:, rest:] = rows[whole * PACK :], spare
    return packs


class PackType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Pack({dtype})")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        element = manager.lookup(pack.dtype).get_value_type()
        super().__init__(manager, pack, ir.VectorType(element, PACK))


# Helpers that emit LLVM instructions; `b` is the instruction builder.


def _address(context: Any, b: Any, sig: Any, args: Any) -> Any:
    """The address of the pack at index `args[1]` of the array `args[0]`."""
    data = context.make_array(sig.args[0])(context, b, args[0]).data
    kind = context.get_value_type(PackType(sig.args[0].dtype))
    return b.bitcast(b.gep(data, [args[1]]), kind.as_pointer())


def _as_packs(context: Any, b: Any, sig: Any, args: Any) -> list[Any]:
    dtype = next(kind.dtype for kind in sig.args if isinstance(kind, PackType))
    return [
        value
        if isinstance(kind, PackType)
        else spread(b, context.cast(b, value, kind, dtype), PACK)
        for kind, value in zip(sig.args, args, strict=True)
    ]


def _call(b: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return b.call(cgutils.get_or_insert_function(b.module, kind, name), args, fastmath=("nnan",))


def _standard(name: str) -> Callable[..., Any]:
    """One of LLVM's own functions. A comparison and a choice would become a slow, masked store."""

    def emit(b: Any, *packs: Any) -> Any:
        bits = 32 if packs[0].type.element == ir.FloatType() else 64
        return _call(b, f"llvm.{name}.v{PACK}f{bits}", *packs)

    return emit


_smaller, _larger, _root = map(_standard, ("minnum", "maxnum", "sqrt"))


def _lanewise(operation: Callable[..., Any], result: Any = None) -> Any:
    @intrinsic
    def applied(_: Any, x: Any, y: Any) -> Any:
        def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
            return operation(b, *_as_packs(context, b, sig, args))

        return (result or (x if isinstance(x, PackType) else y))(x, y), emit

    return applied


def _bits_where_less(b: Any, x: Any, y: Any) -> Any:
    return b.zext(b.bitcast(b.fcmp_ordered("<", x, y), ir.IntType(PACK)), INT64)


def _bits_where_set(b: Any, x: Any, y: Any) -> Any:
    is_set = b.icmp_unsigned("!=", b.and_(x, y), ir.Constant(x.type, None))
    return b.zext(b.bitcast(is_set, ir.IntType(PACK)), INT64)


def _shuffle(lanes: list[int]) -> Any:
    return _lanewise(lambda b, x, y: pick(b, x, lanes, y))


# What kernels call.

lesser, greater = _lanewise(_smaller), _lanewise(_larger)
lanes_below = _lanewise(_bits_where_less, types.int64)  # bit k is set where x[k] < y[k]
lanes_set = _lanewise(_bits_where_set, types.int64)  # of words: where x[k] & y[k] is not 0
even_lanes, odd_lanes = (_shuffle(list(range(k, 2 * PACK, 2))) for k in (0, 1))  # of two packs


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.load(_address(context, b, sig, args), align=4)

    return PackType(array.dtype)(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, pack: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        b.store(args[2], _address(context, b, sig, args), align=4)

    return types.void(array, types.int64, pack), emit


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of `array`."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return spread(b, context.cast(b, args[1], value, array.dtype), PACK)

    return PackType(array.dtype)(array, value), emit


@intrinsic
def root(_: Any, pack: Any) -> Any:
    return pack(pack), lambda context, b, sig, args: _root(b, *args)


@intrinsic
def largest(_: Any, pack: Any) -> Any:
    """The largest value of any lane, in all of them."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        (values,) = args
        for distance in (8, 4, 2, 1):
            values = _larger(b, values, pick(b, values, [k ^ distance for k in range(PACK)]))
        return values

    return pack(pack), emit


def _chosen_first(b: Any, half: Any, lanes: Any, by_avx2: bool) -> Any:
    rows = [constant(row, INT32) for row in _LANES_FIRST.tolist()]
    orders = ir.Constant(ir.ArrayType(rows[0].type, len(rows)), rows)
    table = b.module.globals.get("lanes_first")
    table = table or cgutils.global_constant(b.module, "lanes_first", orders)
    order, result = b.load(b.gep(table, [INT64(0), lanes])), half
    if by_avx2:
        return _call(b, "llvm.x86.avx2.permps", half, order)
    for k in map(INT32, range(HALF)):
        result = b.insert_element(result, b.extract_element(half, b.extract_element(order, k)), k)
    return result


@intrinsic
def store_chosen(_: Any, array: Any, at: Any, pack: Any, lanes: Any) -> Any:
    """Store the lanes whose bits are set, side by side. A whole pack's room is overwritten."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        features = context.codegen().magic_tuple()[2] if pack.dtype == types.float32 else ""
        to, values, bits = _address(context, b, sig, args), args[2], args[3]
        if "+avx512f" in features:
            mask = b.bitcast(b.trunc(bits, ir.IntType(PACK)), ir.VectorType(ir.IntType(1), PACK))
            chosen = _call(b, "llvm.x86.avx512.mask.compress.v16f32", values, values, mask)
            b.store(chosen, to, align=4)
            return
        to = b.bitcast(to, values.type.element.as_pointer())
        for first in (0, HALF):
            half = pick(b, values, list(range(first, first + HALF)))
            own = b.and_(b.lshr(bits, INT64(first)), INT64(255))
            chosen = _chosen_first(b, half, own, "+avx2" in features)
            b.store(chosen, b.bitcast(to, half.type.as_pointer()), align=4)
            to = b.gep(to, [b.ctpop(own)])

    return types.void(array, types.int64, pack, types.int64), emit


def _define(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def typed(_: Any) -> Any:
        return lambda x, y: next((kind for kind in (x, y) if isinstance(kind, PackType)), None)

    @lower_builtin(symbol, PackType, PackType)
    @lower_builtin(symbol, PackType, types.Number)
    @lower_builtin(symbol, types.Number, PackType)
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return getattr(b, instruction)(*_as_packs(context, b, sig, args))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
_define(operator.and_, "and_")
