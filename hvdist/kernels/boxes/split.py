"""The split of a box, after the quick hypervolume algorithm QHV-II (Jaszkiewicz, 2018).

A pivot point covers one corner of the box. The rest of the box falls into disjoint sub-boxes, at
most one for each objective, which we call slabs. Each slab is the same problem with fewer points.
Every term is positive, so small volumes keep their digits and a partial sum is a lower bound.

Our own choices are these:
- The pivot is the point whose slabs promise the least work, not the one that covers most. That
  takes about a third fewer splits. Counting their points exactly costs more than it saves.
- The slab with the fewest points is cut first, so that the fuller ones are cut from less.
- A box with few points is a leaf, and is measured by inclusion-exclusion (leaf.py).
- Dominated points are not dropped inside the split: that saves splits, but costs more time.

Boxes arrive packed: `rows[offsets[i]:offsets[i + 1]]` is box i's lower corner, its upper corner,
and then its points, which lie below the upper corner.

The walk through the slabs, which measure.py and one_pass.py share, keeps its own stack and so can
stop at any slab. When its budget of work or its workspace runs out, unfinished_boxes.py packs its
open frames as boxes again. Both limits depend on the box alone, so a box falls into the same pieces
wherever it is measured.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.compiling.decorators import int64, routine, subroutine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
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
FRAME_START, FRAME_POINTS, FRAME_PIVOT = 0, 1, 2

MAX_DEPTH = 128  # open frames; a deeper walk hands its boxes back
SPLIT_BUDGET = 500_000  # points visited in one call: a few milliseconds, so that Ctrl-C works
NO_SLAB = 1e18  # the key of a slab that is empty or done: above any real one


@routine
def unpack_slab_key(key: float) -> tuple[int, int]:
    """A slab's axis and its number of points, from its key in `count_slabs`."""
    return int64(key) & 31, int64(key) >> 5


@routine
def room_for(count: int) -> int:
    """The rows of workspace that a box of so many points may use."""
    return 4 * count + 1024


@routine
def leaf_points(dims: Dims) -> int:
    """The most points in a leaf. With more objectives a split costs more, so leaves are larger."""
    return LEAF_POINTS if len(dims) > 8 else LEAF_POINTS - 1


@routine
def choose_pivot(work: Floats, first: int, count: int, low: Point, dims: Dims) -> int:
    """The row whose slabs promise the least work, taken as the sum of their sizes cubed.

    A slab's size is estimated as if the points that are not on the box's lower face were spread
    evenly around their mean. Counting exactly saves only a tenth of the splits, and costs far more.
    """
    zero, one = filled(0.0, dims), filled(1.0, dims)
    off_face, heights = zero, zero
    for row in range(first, first + count):
        point = load(work, row, dims)
        off_face = off_face + where_below(low, point, one, zero)
        heights = heights + (point - low)
    on_face = filled(count, dims) - off_face
    density = off_face * off_face / (heights + heights)
    pivot, least = first, np.inf
    for row in range(first, first + count):
        point = load(work, row, dims)
        sizes = where_below(low, point, on_face + density * (point - low), zero)
        cost = summed(sizes * sizes * sizes)
        pivot = row if cost < least else pivot
        least = cost if cost < least else least
    return pivot


@routine
def count_slabs(
    work: Floats, first: int, count: int, low: Point, pivot: Point, dims: Dims
) -> Point:
    """A key for each slab: 32 times its points plus its axis. The least key is the emptiest."""
    slabs = where_below(low, pivot, axis_numbers(dims), filled(NO_SLAB, dims))
    step, zero = filled(32.0, dims), filled(0.0, dims)
    for row in range(first, first + count):
        slabs = slabs + where_below(load(work, row, dims), pivot, step, zero)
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
    dims: Dims,
) -> None:
    """Copy the points below `cut`, clipped to `low`. One row past them is overwritten.

    Every point is stored, and the end moves on only if it is inside. An `if` is mispredicted so
    often that the whole split takes about 1.4 times as long.
    """
    for row in range(first, first + count):
        inside = coordinate(work, row, axis, dims) < cut
        store(target, to, worse(load(work, row, dims), low))
        to += inside


def walk_with(measure_leaf: Step, measure_corner: Step, gather: Step) -> Step:
    """Make the walk from three of its steps, to which it passes `context` on.

    `measure_leaf` returns a box's volume, what may be missing from that, and the work done. No work
    means that the box must be split. `measure_corner` returns the volume of a pivot's corner and
    the work done. `gather` copies the points of a slab.
    """

    @subroutine
    def walk(
        work: Floats,
        stack: Ints,
        count: int,
        covered: bool,
        stop_above: float,
        budget: int,
        context: Any,
        dims: Dims,
    ) -> tuple[float, float, int, int]:
        """Measure the frame at row 0. Returns volume, volume skipped, open frames and work done."""
        budget, room = budget + 8 * count, room_for(count)
        volume, skipped, depth, frame, spent = 0.0, 0.0, 0, 0, 0
        low, high = load(work, LOW, dims), load(work, HIGH, dims)
        while True:
            first = frame + POINTS
            part, unsure, cost = measure_leaf(work, first, count, low, high, covered, context, dims)
            volume, skipped, spent = volume + part, skipped + unsure, spent + cost
            if cost == 0:
                pivot = choose_pivot(work, first, count, low, dims)
                slabs = count_slabs(work, first, count, low, load(work, pivot, dims), dims)
                store(work, frame + LOW, low)
                store(work, frame + HIGH, high)
                store(work, frame + SLABS, slabs)
                stack[depth, FRAME_START], stack[depth, FRAME_POINTS], stack[depth, FRAME_PIVOT] = (
                    frame,
                    count,
                    pivot,
                )
                depth, spent = depth + 1, spent + 2 * count

            while True:  # cut slabs off the deepest open frame until one needs measuring
                if depth == 0:
                    return volume, skipped, 0, spent
                if volume > stop_above:
                    return volume, np.inf, 0, spent
                top = np.uint64(depth - 1)
                parent, points, pivot = (
                    stack[top, FRAME_START],
                    stack[top, FRAME_POINTS],
                    stack[top, FRAME_PIVOT],
                )
                if spent > budget or depth == MAX_DEPTH or parent + 2 * (POINTS + points) > room:
                    return volume, skipped, depth, spent

                slabs = load(work, parent + SLABS, dims)
                emptiest = smallest(slabs)
                axis, count = unpack_slab_key(emptiest)
                cut = coordinate(work, pivot, axis, dims)
                low, high = load(work, parent + LOW, dims), load(work, parent + HIGH, dims)
                slabs = with_axis(slabs, axis, NO_SLAB)
                store(work, parent + SLABS, slabs)
                store(work, parent + LOW, with_axis(low, axis, cut))
                last = smallest(slabs) >= NO_SLAB
                first = parent + POINTS
                if last:  # only now, so that an open frame is always a whole problem of its own
                    part, cost = measure_corner(
                        work, first, points, pivot, high, covered, context, dims
                    )
                    volume, spent, depth = volume + part, spent + cost, depth - 1
                if emptiest >= NO_SLAB:  # the pivot covers all of the box
                    continue
                frame = parent if last else first + points  # the last slab takes its place
                high = with_axis(high, axis, cut)
                if count:
                    break
                volume += 0.0 if covered else product(high - low)
            gather(work, first, points, frame + POINTS, low, axis, cut, context, dims)
            spent += points

    return walk


@routine
def leaf_cost(count: int) -> int:
    """The work of a leaf, in points visited."""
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
    dims: Dims,
) -> None:
    """Copy a box's two corners to row `at`, and its points, clipped to it, to row `to`."""
    low = load(source, corners + LOW, dims)
    store(target, at + LOW, low)
    store(target, at + HIGH, load(source, corners + HIGH, dims))
    for point in range(count):
        store(target, to + point, worse(load(source, first + point, dims), low))
