"""The split of a box (after Jaszkiewicz's QHV-II). measure.py and one_pass.py share its walk.

A pivot point covers one corner of the box and leaves a slab for each objective. Each slab is the
same problem with fewer points. Every term is positive, so small volumes keep their digits and a
partial sum is a lower bound.

Boxes arrive packed: `rows[offsets[i]:offsets[i + 1]]` is box i's lower corner, its upper corner,
and then its points, which lie below the upper corner.

The walk keeps its own stack, so it can stop at any slab: when its budget of work or its workspace
runs out, remains.py packs its open frames as boxes again. Both limits depend on the box alone, so
a box falls into the same pieces wherever it is measured.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, routine, subroutine
from hvdist.kernels.boxes.leaf import LEAF_POINTS
from hvdist.kernels.simd.lanes import (
    axis_numbers,
    coordinate,
    filled,
    load,
    product,
    smallest,
    store,
    summed,
    where_below,
    with_axis,
    worse,
)

Step = Callable[..., Any]

# A frame on the workspace is these three rows and then the box's points.
LOW, HIGH, SLABS, POINTS = 0, 1, 2, 3
# A row of the stack, for each frame that still has slabs to cut.
FRAME, COUNT, PIVOT = 0, 1, 2

MAX_DEPTH = 128
BUDGET = 500_000  # in points visited: a few milliseconds
NO_SLAB = 1e18


@routine
def room_for(count: int) -> int:
    """The rows of workspace that a box of so many points may use."""
    return 4 * count + 1024


@routine
def leaf_points(shape: Shape) -> int:
    return LEAF_POINTS if len(shape) > 8 else LEAF_POINTS - 1


@routine
def choose_pivot(work: Floats, first: int, count: int, low: Point, shape: Shape) -> int:
    """The row whose slabs promise the least work, taken as the sum of their sizes cubed.

    A slab's size is estimated as if the points that are not on the box's lower face were spread
    evenly around their mean.
    """
    zero, one = filled(0.0, shape), filled(1.0, shape)
    off_face, heights = zero, zero
    for row in range(first, first + count):
        point = load(work, row, shape)
        off_face = off_face + where_below(low, point, one, zero)
        heights = heights + (point - low)
    on_face = filled(count, shape) - off_face
    density = off_face * off_face / (heights + heights)
    pivot, least = first, np.inf
    for row in range(first, first + count):
        point = load(work, row, shape)
        sizes = where_below(low, point, on_face + density * (point - low), zero)
        cost = summed(sizes * sizes * sizes)
        pivot = row if cost < least else pivot
        least = cost if cost < least else least
    return pivot


@routine
def count_slabs(
    work: Floats, first: int, count: int, low: Point, pivot: Point, shape: Shape
) -> Point:
    """For each slab, 32 times its points plus its axis, so that the least names the emptiest."""
    slabs = where_below(low, pivot, axis_numbers(shape), filled(NO_SLAB, shape))
    step, zero = filled(32.0, shape), filled(0.0, shape)
    for row in range(first, first + count):
        slabs = slabs + where_below(load(work, row, shape), pivot, step, zero)
    return slabs


@routine
def gather_slab(
    work: Floats,
    first: int,
    count: int,
    target: Floats,
    to: int,
    low: Point,
    axis: int,
    cut: float,
    shape: Shape,
) -> None:
    """Copy the points below `cut`, clipped to `low`. One row past them is overwritten."""
    for row in range(first, first + count):
        inside = coordinate(work, row, axis, shape) < cut
        store(target, to, worse(load(work, row, shape), low))
        to += inside


def walk_with(settle_leaf: Step, settle_corner: Step, gather: Step) -> Step:
    """The walk, compiled with three of its steps. It only passes `space` on to those.

    `settle_leaf` gives a box's volume, what may be missing from that, and the work done: none, if
    the box must be split. `settle_corner` gives the volume of a pivot's corner and the work done.
    """

    @subroutine
    def walk(
        work: Floats,
        stack: Ints,
        count: int,
        covered: bool,
        enough: float,
        budget: int,
        space: Any,
        shape: Shape,
    ) -> tuple[float, float, int, int]:
        """Measure the frame at row 0. Returns volume, volume skipped, open frames and work done."""
        budget, room = budget + 8 * count, room_for(count)
        volume, skipped, depth, frame, spent = 0.0, 0.0, 0, 0, 0
        low, high = load(work, LOW, shape), load(work, HIGH, shape)
        while True:
            first = frame + POINTS
            part, doubt, cost = settle_leaf(work, first, count, low, high, covered, space, shape)
            volume, skipped, spent = volume + part, skipped + doubt, spent + cost
            if not cost:
                pivot = choose_pivot(work, first, count, low, shape)
                slabs = count_slabs(work, first, count, low, load(work, pivot, shape), shape)
                store(work, frame + LOW, low)
                store(work, frame + HIGH, high)
                store(work, frame + SLABS, slabs)
                stack[depth, FRAME], stack[depth, COUNT], stack[depth, PIVOT] = frame, count, pivot
                depth, spent = depth + 1, spent + 2 * count

            while True:  # cut slabs off the deepest open frame until one needs measuring
                if depth == 0:
                    return volume, skipped, 0, spent
                if volume > enough:
                    return volume, np.inf, 0, spent
                top = np.uint64(depth - 1)
                parent, points, pivot = stack[top, FRAME], stack[top, COUNT], stack[top, PIVOT]
                if spent > budget or depth == MAX_DEPTH or parent + 2 * (POINTS + points) > room:
                    return volume, skipped, depth, spent

                slabs = load(work, parent + SLABS, shape)
                emptiest = int64(smallest(slabs))
                axis, count = emptiest & 31, emptiest >> 5
                cut = coordinate(work, pivot, axis, shape)
                low, high = load(work, parent + LOW, shape), load(work, parent + HIGH, shape)
                slabs = with_axis(slabs, axis, NO_SLAB)
                store(work, parent + SLABS, slabs)
                store(work, parent + LOW, with_axis(low, axis, cut))
                last = smallest(slabs) >= NO_SLAB
                first = parent + POINTS
                if last:  # only now, so that an open frame is always a whole problem of its own
                    part, cost = settle_corner(
                        work, first, points, pivot, high, covered, space, shape
                    )
                    volume, spent, depth = volume + part, spent + cost, depth - 1
                if emptiest >= NO_SLAB:  # the pivot covers all of the box
                    continue
                frame = parent if last else first + points  # the last slab takes its place
                high = with_axis(high, axis, cut)
                if count:
                    break
                volume += 0.0 if covered else product(high - low)
            gather(work, first, points, frame + POINTS, low, axis, cut, space, shape)
            spent += points

    return walk


@routine
def leaf_cost(count: int) -> int:
    return 4 + (1 << count >> 2)


@routine
def copy_box(
    source: Floats,
    corners: int,
    first: int,
    count: int,
    target: Floats,
    at: int,
    to: int,
    shape: Shape,
) -> None:
    low = load(source, corners + LOW, shape)
    store(target, at + LOW, low)
    store(target, at + HIGH, load(source, corners + HIGH, shape))
    for point in range(count):
        store(target, to + point, worse(load(source, first + point, shape), low))
