"""A box scaled to the unit cube, with its points side by side: making one, and cutting its slabs.

A box lies in a flat pool, as a run of values for each objective and last a run of the points'
names. A value is the height above the box's lower face, which keeps the digits of near-duplicates.
The runs are filled up to whole packs with ones: such a point covers nothing.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import int64, routine, subroutine, uint64
from hvdist.inputs.arrays import MAX_OBJECTIVES, Floats, Ints, Pack, Reals
from hvdist.kernels.simd.instructions import count_bits, lowest_bit
from hvdist.kernels.simd.packs import (
    PACK,
    even_lanes,
    filled,
    greater,
    lanes_below,
    largest,
    lesser,
    load,
    odd_lanes,
    root,
    store,
    store_chosen,
)

SLOTS = MAX_OBJECTIVES + PACK  # room for the slabs and the pivot's corner, in whole packs
# A split is three runs of SLOTS values: each slab's cut, 1 / cut, and 1 / (1 - cut).
CUT, INSIDE, BEYOND, SPLIT = (k * SLOTS for k in range(4))
# The scratch array starts with a pack for each slab, three times over, and an unsorted split.
JOINT, MOST, SUFFIX, PIVOT = (k * SLOTS * PACK for k in range(4))
SCRATCH = PIVOT + SPLIT
# A fraction of the side; a thinner slab is split less often, and costs less in proportion.
THIN = 0.004
ALIKE = 2.5  # slabs count as alike if together they are so many times as thick as the thickest
LEAST_JOINT = 1e-18  # the least number of which two can be multiplied in single precision


class Box(NamedTuple):
    start: int  # in the pool
    size: int  # its points
    objectives: int


@routine
def stride(size: int) -> int:
    """The length of a run: a whole pack can be stored at its end."""
    return (size + 2 * PACK - 1) & -PACK


@routine
def end_of(box: Box) -> int:
    return box.start + (box.objectives + 1) * stride(box.size)


@routine
def rounding_of(pool: Reals) -> float:
    return 2.0**-24 if pool.itemsize == 4 else 2.0**-53


@routine
def tiny_in(pool: Reals) -> float:
    """The fraction of a box that counts as none, so that no quotient overflows."""
    return 1e-30 if pool.itemsize == 4 else 1e-290


@subroutine
def scale_into(pool: Reals, points: Floats, low: Floats, high: Floats, objectives: int) -> Box:
    """Put a box at the start of the pool. Its points are named by their order."""
    size = len(points)
    run, top = stride(size), 1 - rounding_of(pool)
    for axis in range(objectives):
        bottom, side = low[axis], high[axis] - low[axis]
        scale = 1 / max(side, 1e-308)
        for point in range(size):
            value = points[uint64(point), uint64(axis)]
            pool[uint64(axis * run + point)] = (value - bottom) * scale
        store(pool, axis * run + size, filled(pool, 1))
        for first in range(axis * run, axis * run + size, PACK):
            store(pool, first, lesser(greater(load(pool, first), 0), top))
        store(pool, axis * run + size, filled(pool, 1))
    for point in range(size):
        pool[uint64(objectives * run + point)] = point
    return Box(int64(0), size, objectives)


@routine
def leave_out(pool: Reals, box: Box, point: int) -> None:
    """Make a point cover nothing."""
    for axis in range(box.objectives):
        pool[uint64(box.start + axis * stride(box.size) + point)] = 1


@routine
def lanes_off_in_one_axis(pool: Reals, box: Box, first: int) -> int:
    """A bit for each of a pack of points that has at most one height above 0."""
    highest = second = filled(pool, 0)
    for axis in range(box.objectives):
        height = load(pool, box.start + axis * stride(box.size) + first)
        second = greater(second, lesser(highest, height))
        highest = greater(highest, height)
    return lanes_below(second, filled(pool, tiny_in(pool)))


@routine
def choose_covering_pivot(pool: Reals, box: Box, slab_cost: float) -> int:
    """The point that covers most, less `slab_cost` for each slab that it leaves.

    Even a thin slab can hold many points. Those that are cut late, from emptier boxes, cost less.
    """
    run, point, most = stride(box.size), 0, filled(pool, 0)
    for first in range(0, box.size, PACK):
        even = odd = filled(pool, 1)  # two products, which the processor can overlap
        for axis in range(box.objectives):
            height = load(pool, box.start + axis * run + first)
            worth = (1 - height) * (1 - lesser(height * (slab_cost / THIN), slab_cost))
            even, odd = odd, even * worth
        best = largest(even * odd)
        better = lanes_below(most, best) != 0
        point = first + lowest_bit(~lanes_below(even * odd, best)) if better else point
        most = greater(most, best)
    return point


@routine
def _axes_below(scratch: Reals, cut: float, sign: int) -> int:
    """A bit for each of the pivot's heights that is below `cut`, or with a sign of -1 above it."""
    low, high = load(scratch, PIVOT + CUT) * sign, load(scratch, PIVOT + CUT + PACK) * sign
    return int(lanes_below(low, cut * sign) | lanes_below(high, cut * sign) << PACK)


@routine
def take_pivot(pool: Reals, box: Box, pivot: int, split: Reals, runs: Ints, scratch: Reals) -> int:
    """Take the pivot out of the box, and put its slabs in order. Returns their number.

    Slabs that are alike go thinnest first, so that the thick, full ones are cut from less. But one
    or two that stand out go first, which leaves the many thin ones nearly covered. The wrong order
    doubles the error.

    `runs` gets the start of each slab's objective, and then of those that have no slab. The pivot's
    corner follows the slabs, as one whose cut is at the top.
    """
    run, tiny, total, thickest = stride(box.size), tiny_in(pool), 0.0, 0.0
    for axis in range(box.objectives):  # if no point covers anything, a left-out one may be it
        cut = min(pool[uint64(box.start + axis * run + pivot)], 1 - rounding_of(pool))
        scratch[uint64(PIVOT + CUT + axis)] = cut if cut > tiny else 0
        total, thickest = total + cut, max(thickest, cut)
    leave_out(pool, box, pivot)
    for first in range(PIVOT, PIVOT + box.objectives, PACK):
        store(scratch, first + INSIDE, 1 / greater(load(scratch, first + CUT), tiny))
        store(scratch, first + BEYOND, 1 / greater(1 - load(scratch, first + CUT), tiny))
    with_slab = _axes_below(scratch, 0.0, int64(-1)) & ((1 << box.objectives) - 1)
    slabs, sign, taken = count_bits(with_slab), 1 if total > ALIKE * thickest else -1, 0
    for axis in range(box.objectives):  # a sort by counting, which has no branch to mispredict
        cut = scratch[uint64(PIVOT + CUT + axis)]
        place = count_bits(_axes_below(scratch, cut, sign) & with_slab) if cut > 0 else slabs
        place += lowest_bit(~taken >> place)
        taken |= 1 << place
        for part in range(0, SPLIT, SLOTS):
            split[uint64(part + place)] = scratch[uint64(PIVOT + part + axis)]
        runs[uint64(place)] = box.start + axis * run
    split[uint64(CUT + slabs)] = split[uint64(INSIDE + slabs)] = 1
    runs[uint64(box.objectives)] = box.start
    return slabs


@routine
def _join(scratch: Reals, slab: int, share: Pack, whole: Pack) -> None:
    joint = load(scratch, JOINT + PACK * slab)
    store(scratch, JOINT + PACK * slab, joint + share * (whole - joint))
    store(scratch, MOST + PACK * slab, greater(share, load(scratch, MOST + PACK * slab)))


@routine
def judge_slabs(
    pool: Reals, box: Box, split: Reals, runs: Ints, slabs: int, covered: bool, scratch: Reals
) -> None:
    """Find each point's share of each slab, by products over the objectives before and after.

    For each slab, and last for the pivot's corner, `scratch` gets two numbers. One is the largest
    share. The other is what the points would cover if they were independent, or unless `covered`
    the eighth root of what they would leave.
    """
    zero, one = filled(pool, 0), filled(pool, 1)
    whole = filled(pool, covered)
    for slab in range(slabs + 1):
        store(scratch, JOINT + PACK * slab, one - whole)
        store(scratch, MOST + PACK * slab, zero)
    for first in range(0, box.size, PACK):
        prefix = suffix = one
        for uncut in range(slabs, box.objectives):
            prefix = prefix * (one - load(pool, runs[uint64(uncut)] + first))
        for slab in range(slabs - 1, -1, -1):
            store(scratch, SUFFIX + PACK * slab, suffix)
            suffix = suffix * (one - load(pool, runs[uint64(slab)] + first))
        for slab in range(slabs):
            height = load(pool, runs[uint64(slab)] + first)
            side = greater(split[uint64(CUT + slab)] - height, zero) * split[uint64(INSIDE + slab)]
            _join(scratch, slab, prefix * (side * load(scratch, SUFFIX + PACK * slab)), whole)
            prefix = prefix * lesser((one - height) * split[uint64(BEYOND + slab)], one)
        _join(scratch, slabs, prefix, whole)
    _over_lanes(scratch, slabs + 1, covered)


@routine
def _halves(scratch: Reals, at: int) -> tuple[Pack, Pack]:
    """The even and the odd lanes of two consecutive packs."""
    first, second = load(scratch, at), load(scratch, at + PACK)
    return even_lanes(first, second), odd_lanes(first, second)


@routine
def _over_lanes(scratch: Reals, slabs: int, covered: bool) -> None:
    """Fold a pack for each slab into a lane for each, by halving them four times."""
    for stage in range(4):
        slabs = (slabs + 1) >> 1
        for pair in range(slabs):
            x, y = _halves(scratch, MOST + 2 * PACK * pair)
            store(scratch, MOST + PACK * pair, greater(x, y))
            x, y = _halves(scratch, JOINT + 2 * PACK * pair)
            if covered:
                joint = x + y - x * y
            elif stage == 0:
                joint = x * y
            else:  # three square roots make the eighth root
                joint = root(greater(x, LEAST_JOINT) * greater(y, LEAST_JOINT))
            store(scratch, JOINT + PACK * pair, joint)


@routine
def mark_slab(pool: Reals, box: Box, run: int, cut: float, marks: Ints) -> int:
    """Mark the points that lie below `cut` in a run, a word for each pack, and count them."""
    size = 0
    for first in range(0, box.size, PACK):
        marks[uint64(first >> 4)] = lanes = lanes_below(load(pool, run + first), cut)
        size += count_bits(lanes)
    return size


@routine
def _copy_run(
    pool: Reals, run: int, size: int, marks: Ints, to: int, shift: Pack, scale: Pack, top: Pack
) -> None:
    for first in range(0, size, PACK):
        values = lesser(greater(load(pool, run + first) - shift, filled(pool, 0)) * scale, top)
        store_chosen(pool, to, values, marks[uint64(first >> 4)])
        to += count_bits(marks[uint64(first >> 4)])
    store(pool, to, filled(pool, 1))


@routine
def rescale_slab(
    pool: Reals, box: Box, split: Reals, runs: Ints, slab: int, marks: Ints, to: Box
) -> None:
    """Make the marked points into a unit box of their own."""
    zero, one, top = filled(pool, 0), filled(pool, 1), filled(pool, 1 - rounding_of(pool))
    for place in range(box.objectives):
        beyond, inside = place < slab, place == slab
        shift = filled(pool, split[uint64(CUT + place)]) if beyond else zero
        scale = filled(pool, split[uint64((BEYOND if beyond else INSIDE) + place)])
        scale = scale if beyond or inside else one
        start = to.start + place * stride(to.size)
        _copy_run(pool, runs[uint64(place)], box.size, marks, start, shift, scale, top)


@routine
def start_of_names(box: Box) -> int:
    return box.start + box.objectives * stride(box.size)


@routine
def gather_names(pool: Reals, box: Box, marks: Ints, to: Box) -> None:
    zero, one, top = filled(pool, 0), filled(pool, 1), filled(pool, np.inf)
    _copy_run(pool, start_of_names(box), box.size, marks, start_of_names(to), zero, one, top)
