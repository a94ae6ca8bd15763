"""The leaf of the split: the volume that a few points cover in a box, by inclusion-exclusion.

The volume common to a subset of the points is the product, over the objectives, of the shortest
side that any of them has. The eight subsets of the first three points lie along the lanes of a SIMD
vector, and a loop runs over the subsets of the other points.
"""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from hvdist.kernels.simd.lanes import (
    DOUBLE,
    INT32,
    INT64,
    balanced,
    constant,
    each_quad,
    fold,
    pick,
    quads,
    read_point,
    row_address,
    smaller,
    spread,
    write_point,
)

LEAF_POINTS = 8  # the most in a leaf; its cost doubles with each, and other sizes were no faster
_ACROSS = 3  # the leading points, whose subsets lie across the lanes of one vector
_SUBSETS = 2**_ACROSS  # the lanes of that vector
_ZEROS = constant([0.0] * _SUBSETS)
_SIGNS = constant([1.0 if subset.bit_count() % 2 else -1.0 for subset in range(_SUBSETS)])


def _shorter(b: Any, sides: Any, other: Any) -> Any:
    return each_quad(b, lambda x, y: smaller(b, x, y), sides, other)


def _leading_subsets(b: Any, box: Any, leading: list[Any], objectives: int) -> list[Any]:
    """For each objective, a vector of the shortest side in each subset of the leading points."""
    shortest = [box]
    for sides in leading:
        shortest += [sides] + [_shorter(b, row, sides) for row in shortest[1:]]
    rows = [quads(b, row) for row in shortest]
    columns = []
    for axis in range(objectives):
        column = _ZEROS
        for subset, row in enumerate(rows):
            side = b.extract_element(row[axis // 4], INT32(axis % 4))
            column = b.insert_element(column, side, INT32(subset))
        columns.append(column)
    return columns


def _negated_if_odd(b: Any, volumes: Any, subset: Any) -> Any:
    sign_bits = spread(b, b.shl(b.ctpop(subset), INT64(63)), _SUBSETS)
    return b.bitcast(b.xor(b.bitcast(volumes, sign_bits.type), sign_bits), volumes.type)


def _each_subset(
    context: Any, b: Any, sig: Any, args: Any, visit: Callable[[Any, Any], None]
) -> None:
    """Emit `visit(subset, terms)` for each subset of the later points, the empty one first.

    The terms are the volumes common to it and each subset of the leading points, negated if it has
    an odd number of points. The term of no points at all is 0.
    """
    lanes, (count, low, high) = sig.args[3], args[2:5]
    points = row_address(context, b, sig, args, lanes)

    def row(start: Any, index: Any) -> Any:
        return b.gep(start, [b.mul(index, INT64(lanes.width))])

    def sides_of(point: Any) -> Any:
        return each_quad(b, b.fsub, high, read_point(b, row(points, point), lanes))

    def sides_or_zero(point: Any) -> Any:
        present = b.icmp_signed("<", point, count)
        return each_quad(b, lambda v: b.select(present, v, v.type(None)), sides_of(point))

    box = each_quad(b, b.fsub, high, low)
    leading = [sides_or_zero(INT64(point)) for point in range(_ACROSS)]
    columns = _leading_subsets(b, box, leading, lanes.objectives)
    # The empty subset is left out, not subtracted later: the box may dwarf what is covered.
    without_empty = [_SUBSETS, *range(1, _SUBSETS)]
    visit(INT64(0), pick(b, balanced(columns, b.fmul), without_empty, _ZEROS))

    table = cgutils.alloca_once(b, DOUBLE, size=lanes.width << (LEAF_POINTS - _ACROSS))
    write_point(b, table, lanes, box)
    end = b.lshr(b.shl(INT64(1), count), INT64(_ACROSS))
    with cgutils.for_range(b, end, start=INT64(1)) as loop:
        subset = loop.index
        newest = b.add(b.cttz(subset, cgutils.true_bit), INT64(_ACROSS))
        others = read_point(b, row(table, b.and_(subset, b.sub(subset, INT64(1)))), lanes)
        entry = row(table, subset)
        write_point(b, entry, lanes, _shorter(b, others, sides_of(newest)))
        common = []
        for axis, column in enumerate(columns):
            # Atomic only to make LLVM read it back from memory, where a broadcast is free.
            side = b.load_atomic(b.gep(entry, [INT32(axis)]), "monotonic", 8)
            common.append(smaller(b, spread(b, side, _SUBSETS), column))
        visit(subset, _negated_if_odd(b, balanced(common, b.fmul), subset))


@intrinsic
def covered_by_few(_: Any, rows: Any, first: Any, count: Any, low: Any, high: Any) -> Any:
    """The volume in [low, high] that `count` rows from `first` cover, for 0 to LEAF_POINTS rows.

    The rows are already clipped into the box. Three rows are read even if there are fewer.
    """

    def emit(context: Any, b: Any, sig: Any, args: Any) -> Any:
        total = cgutils.alloca_once_value(b, constant([-0.0] * _SUBSETS))
        _each_subset(
            context, b, sig, args, lambda _, terms: b.store(b.fadd(b.load(total), terms), total)
        )
        signed = b.fmul(b.load(total), _SIGNS)
        return fold(b, [pick(b, signed, [0, 1, 2, 3]), pick(b, signed, [4, 5, 6, 7])], b.fadd)

    return types.float64(rows, first, types.int64, low, high), emit


@intrinsic
def list_terms(_: Any, rows: Any, first: Any, count: Any, low: Any, high: Any, terms: Any) -> Any:
    """Write the terms that `covered_by_few` adds up. The bits of a term's index are its subset."""

    def emit(context: Any, b: Any, sig: Any, args: Any) -> None:
        data = context.make_array(terms)(context, b, args[5]).data
        vectors = b.bitcast(data, _ZEROS.type.as_pointer())

        def write(subset: Any, volumes: Any) -> None:
            b.store(b.fmul(volumes, _SIGNS), b.gep(vectors, [subset]), align=8)

        _each_subset(context, b, sig, args, write)

    return types.void(rows, first, types.int64, low, high, terms), emit
