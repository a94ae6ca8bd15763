"""An unbiased estimate of a box's covered or uncovered volume: the split, with Russian roulette.

A slab's volume lies between two bounds that one pass over its points gives. Where their gap is
wide, the slab is split exactly. Where it is below a threshold, the slab counts with its lower
bound, and with a chance in proportion to the gap it is also split, to correct that at a weight of
one over the chance. So the effort goes where the doubt is, however little of the box is covered.

The chances are drawn systematically: they add up in one running total for each depth, from a
random start, and a slab is split whenever its total passes a whole number.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, kernel, routine
from hvdist.kernels.boxes.leaf import covered_by_few
from hvdist.kernels.boxes.split import (
    COUNT,
    FRAME,
    HIGH,
    LEAF_GUARD,
    LOW,
    NO_SLAB,
    PIVOT,
    POINTS,
    SLABS,
    choose_pivot,
    count_slabs,
    gather_slab,
)
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.simd.lanes import coordinate, load, product, smallest, store, with_axis, worse

FEW = 5
DEPTHS = 256  # running totals; below so many levels, nothing more is left out


@routine
def _bounds(
    work: Floats, first: int, count: int, box: float, high: Point, covered: bool, shape: Shape
) -> tuple[float, float]:
    """A lower bound on the volume, and the gap to an upper one."""
    largest, total = 0.0, 0.0
    for row in range(first, first + count):
        volume = product(high - load(work, row, shape))
        largest, total = max(largest, volume), total + volume
    most = min(box, total)
    return (largest if covered else box - most), most - largest + 1e-13 * most


@kernel
def sample_box(
    rows: Floats, covered: bool, threshold: float, starts: Floats, stop: Ints, shape: Shape
) -> tuple[float, float, int, bool]:
    """Estimate one packed box, with `starts` uniform in [0, 1).

    Also returns a control variate, which is the error of the same estimator on the gaps and so has
    mean zero; the number of slabs looked at; and whether none was left out.
    """
    count, totals = len(rows) - 2, starts.copy()
    work = np.empty((4 * count + 64, rows.shape[1]))
    stack, weights = np.empty((count + 1, 3), np.int64), np.empty(count + 1)
    low, high = load(rows, LOW, shape), load(rows, HIGH, shape)
    for row in range(count):
        store(work, POINTS + row, worse(load(rows, 2 + row, shape), low))
    estimate, control, visits, exact = 0.0, 0.0, 0, True
    frame, depth, weight = int64(0), 0, 1.0
    while not is_raised(stop):
        first, box, settled = frame + POINTS, product(high - low), False
        if count <= FEW:
            part = covered_by_few(work, first, count, low, high)
            settled = covered or count == 0 or box - part > LEAF_GUARD * (1 << count) * box
            if settled:
                estimate += weight * (part if covered else box - part)
        if not settled and depth > 0 and depth < DEPTHS:
            lower, gap = _bounds(work, first, count, box, high, covered, shape)
            if weight * gap < threshold:
                chance, exact = weight * gap / threshold, False
                totals[depth] += chance
                estimate, control = estimate + weight * lower, control + weight * gap
                settled = totals[depth] < 1
                if not settled:
                    totals[depth] -= 1
                    weight /= chance
                    estimate, control = estimate - weight * lower, control - weight * gap
        if not settled:
            pivot = choose_pivot(work, first, count, low, shape)
            estimate += weight * product(high - load(work, pivot, shape)) if covered else 0.0
            store(work, frame + LOW, low)
            store(work, frame + HIGH, high)
            store(
                work,
                frame + SLABS,
                count_slabs(work, first, count, low, load(work, pivot, shape), shape),
            )
            stack[depth, FRAME], stack[depth, COUNT], stack[depth, PIVOT] = frame, count, pivot
            weights[depth] = weight
            depth += 1

        while depth and smallest(load(work, stack[depth - 1, FRAME] + SLABS, shape)) >= NO_SLAB:
            depth -= 1
        if depth == 0:
            break
        parent, points, weight = (
            stack[depth - 1, FRAME],
            stack[depth - 1, COUNT],
            weights[depth - 1],
        )
        frame = parent + POINTS + points
        if frame + 2 * POINTS + points > len(work):
            work = np.concatenate((work, work))
        slabs = load(work, parent + SLABS, shape)
        emptiest = int64(smallest(slabs))
        axis, count = emptiest & 31, emptiest >> 5
        cut = coordinate(work, stack[depth - 1, PIVOT], axis, shape)
        low, high = (
            load(work, parent + LOW, shape),
            with_axis(load(work, parent + HIGH, shape), axis, cut),
        )
        store(work, parent + SLABS, with_axis(slabs, axis, NO_SLAB))
        store(work, parent + LOW, with_axis(low, axis, cut))
        gather_slab(work, parent + POINTS, points, frame + POINTS, low, axis, cut, shape)
        visits += 1
    return estimate, control, visits, exact
