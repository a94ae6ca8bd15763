"""A point held in SIMD registers, so that kernels can treat it as one value.

Arrays of points are padded with zeros to `padded(objectives)` columns, and a point is a row of
four-lane vectors, its quads. The length of the tuple `dims` gives the number of objectives.

Indices are not checked and do not wrap around.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hvdist.inputs.arrays import padded

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
QUAD = ir.VectorType(DOUBLE, 4)


class Lanes(types.Type):
    def __init__(self, objectives: int) -> None:
        self.objectives, self.width = objectives, padded(objectives)
        super().__init__(name=f"Lanes{objectives}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        # Not one wide vector: LLVM breaks up a vector whose length is no power of two.
        super().__init__(manager, lanes, ir.ArrayType(QUAD, lanes.width // 4))


# Helpers that emit LLVM instructions; `b` is the instruction builder.


def constant(values: list[Any], element: Any = DOUBLE) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), values)


def quads(b: Any, point: Any) -> list[Any]:
    return [b.extract_value(point, index) for index in range(point.type.count)]


def each_quad(b: Any, operation: Callable[..., Any], *points: Any) -> Any:
    results = map(operation, *(quads(b, point) for point in points))
    return cgutils.pack_array(b, list(results))


def pick(b: Any, vector: Any, lanes: list[int], other: Any = None) -> Any:
    return b.shuffle_vector(vector, other or vector, constant(lanes, INT32))


def spread(b: Any, value: Any, width: int = 4) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    return pick(b, b.insert_element(empty, value, INT32(0)), [0] * width)


def smaller(b: Any, x: Any, y: Any) -> Any:
    return b.select(b.fcmp_ordered("<", x, y), x, y)


def balanced(values: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    """Combine as a tree, whose branches the processor can overlap."""
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    return combine(balanced(values[:half], combine), balanced(values[half:], combine))


def fold(b: Any, parts: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    """Combine all lanes of some quads, in an order that does not depend on the processor."""
    quad = balanced(parts, combine)
    pair = combine(pick(b, quad, [0, 1]), pick(b, quad, [2, 3]))
    return combine(*(b.extract_element(pair, INT32(k)) for k in (0, 1)))


def row_address(context: Any, b: Any, sig: Any, args: Any, lanes: Lanes) -> Any:
    """The address of row `args[1]` of the array `args[0]`."""
    data = context.make_array(sig.args[0])(context, b, args[0]).data
    row = context.cast(b, args[1], sig.args[1], types.int64)
    return b.gep(data, [b.mul(row, INT64(lanes.width))])


def _quad_addresses(b: Any, address: Any, lanes: Lanes) -> list[Any]:
    starts = range(0, lanes.width, 4)
    return [b.bitcast(b.gep(address, [INT32(k)]), QUAD.as_pointer()) for k in starts]


def read_point(b: Any, address: Any, lanes: Lanes) -> Any:
    return cgutils.pack_array(b, [b.load(at, align=8) for at in _quad_addresses(b, address, lanes)])


def write_point(b: Any, address: Any, lanes: Lanes, point: Any) -> None:
    for quad, at in zip(quads(b, point), _quad_addresses(b, address, lanes), strict=True):
        b.store(quad, at, align=8)


def _compare(b: Any, relation: str, x: Any, y: Any) -> Any:
    flags = [b.fcmp_ordered(relation, *pair) for pair in zip(quads(b, x), quads(b, y), strict=True)]
    nibbles = [b.zext(b.bitcast(flag, ir.IntType(4)), INT64) for flag in flags]
    return reduce(b.or_, (b.shl(nibble, INT64(4 * k)) for k, nibble in enumerate(nibbles)))


def _axis_numbers(b: Any, lanes: Lanes, element: Any) -> Any:
    parts = [constant([*range(k, k + 4)], element) for k in range(0, lanes.width, 4)]
    return cgutils.pack_array(b, parts)


# What kernels call.


@intrinsic
def load(_: Any, rows: Any, row: Any, dims: Any) -> Any:
    lanes = Lanes(len(dims))

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return read_point(b, row_address(context, b, sig, args, lanes), lanes)

    return lanes(rows, row, dims), emit


@intrinsic
def store(_: Any, rows: Any, row: Any, point: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        write_point(b, row_address(context, b, sig, args, point), point, args[2])

    return types.void(rows, row, point), emit


@intrinsic
def coordinate(_: Any, rows: Any, row: Any, axis: Any, dims: Any) -> Any:
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.load(b.gep(row_address(context, b, sig, args, Lanes(len(dims))), [args[2]]))

    return types.float64(rows, row, types.int64, dims), emit


@intrinsic
def filled(_: Any, value: Any, dims: Any) -> Any:
    """The point with `value` in every lane, padding included."""
    lanes = Lanes(len(dims))

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return cgutils.pack_array(b, [spread(b, args[0])] * (lanes.width // 4))

    return lanes(types.float64, dims), emit


@intrinsic
def axis_numbers(_: Any, dims: Any) -> Any:
    """The point (0, 1, 2, ...)."""
    lanes = Lanes(len(dims))
    return lanes(dims), lambda context, b, sig, args: _axis_numbers(b, lanes, DOUBLE)


@intrinsic
def worse(_: Any, p: Any, q: Any) -> Any:
    """The larger value in each objective."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return each_quad(b, lambda x, y: b.select(b.fcmp_ordered(">", x, y), x, y), *args)

    return p(p, q), emit


@intrinsic
def better(_: Any, p: Any, q: Any) -> Any:
    """The smaller value in each objective."""
    return p(p, q), lambda context, b, sig, args: each_quad(b, lambda *v: smaller(b, *v), *args)


@intrinsic
def axes_above(_: Any, p: Any, q: Any) -> Any:
    """Bit k is set where p[k] > q[k]. With no bit set, p weakly dominates q."""
    return types.int64(p, q), lambda context, b, sig, args: _compare(b, ">", *args)


@intrinsic
def strictly_below(_: Any, p: Any, q: Any) -> Any:
    """Whether p < q in every objective."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return b.icmp_signed("==", _compare(b, "<", *args), INT64(2**p.objectives - 1))

    return types.boolean(p, q), emit


@intrinsic
def where_below(_: Any, p: Any, q: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the objectives where p < q, and `otherwise` in the rest."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return each_quad(b, lambda x, y, *v: b.select(b.fcmp_ordered("<", x, y), *v), *args)

    return p(p, q, then, otherwise), emit


@intrinsic
def with_axis(_: Any, point: Any, axis: Any, value: Any) -> Any:
    """A copy of `point` with one objective replaced."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        axes, values = spread(b, args[1]), spread(b, args[2])

        def replace(numbers: Any, quad: Any) -> Any:
            return b.select(b.icmp_signed("==", numbers, axes), values, quad)

        return each_quad(b, replace, _axis_numbers(b, point, INT64), args[0])

    return point(point, types.int64, types.float64), emit


@intrinsic
def product(_: Any, point: Any) -> Any:
    """The product of the objectives."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        *full, last = quads(b, args[0])
        real = [k if 4 * len(full) + k < point.objectives else 4 + k for k in range(4)]
        return fold(b, [*full, pick(b, last, real, constant([1.0] * 4))], b.fmul)

    return types.float64(point), emit


@intrinsic
def summed(_: Any, point: Any) -> Any:
    """The sum of all lanes, padding included."""
    return types.float64(point), lambda context, b, sig, args: fold(b, quads(b, args[0]), b.fadd)


@intrinsic
def smallest(_: Any, point: Any) -> Any:
    """The least value of any lane, padding included."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return fold(b, quads(b, args[0]), lambda x, y: smaller(b, x, y))

    return types.float64(point), emit


def _define(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def typed(_: Any) -> Any:
        return lambda p, q: p if isinstance(p, Lanes) and p == q else None

    @lower_builtin(symbol, Lanes, Lanes)
    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        return each_quad(b, getattr(b, instruction), *args)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
