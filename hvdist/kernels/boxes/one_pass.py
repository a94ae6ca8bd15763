"""All the contributions in a box from one split of it, and what no point covers as well.

In the pivot's corner only the pivot can own anything: what the other points leave uncovered there.
Each slab is the same problem again. In a leaf, a point owns the terms of inclusion-exclusion that
it takes part in. Those cancel, so each volume comes with bounds that allow for the rounding.

This shares work between the points, but cannot be shared between workers: it is for small jobs.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import boolean, int64, kernel, routine, subroutine
from hvdist.kernels.boxes.bounds import LOWER, ROUNDING, UPPER
from hvdist.kernels.boxes.leaf import LEAF_POINTS, list_terms
from hvdist.kernels.boxes.limit_sets import write_limit_set
from hvdist.kernels.boxes.split import (
    BUDGET,
    HIGH,
    LOW,
    MAX_DEPTH,
    NO_SLAB,
    POINTS,
    choose_pivot,
    count_slabs,
    room_for,
    walk,
)
from hvdist.kernels.simd.lanes import (
    coordinate,
    filled,
    load,
    product,
    smallest,
    store,
    summed,
    with_axis,
    worse,
)

VOLUME = 2  # the column of the credits after their bounds
TERM_ERROR = 4e-16  # of a leaf's largest term, for each of its subsets
WORK_LIMIT = 5 * BUDGET  # after which the pass gives up
EIGHT = (0,) * 8  # the shape of a row of terms


class Space(NamedTuple):
    work: Floats  # the points of each open box
    names: Ints  # for each of those, its row of the credits
    corner: Floats  # the workspace of `walk`
    stack: Ints  # and its stack
    terms: Floats
    credits: Floats


@routine
def _credit(credits: Floats, name: int, volume: float, error: float) -> None:
    credits[np.uint64(name), LOWER] += volume - error
    credits[np.uint64(name), UPPER] += volume + error
    credits[np.uint64(name), VOLUME] += volume


@routine
def _credit_leaf(
    space: Space, first: int, count: int, low: Point, high: Point, shape: Shape
) -> None:
    work, names, terms, credits = space.work, space.names, space.terms, space.credits
    list_terms(work, first, count, low, high, terms)
    doubt = TERM_ERROR * (1 << count)
    for point in range(count - 1, 2, -1):  # its terms are the upper half; then fold them away
        half, own = 1 << (point - 3), filled(0.0, EIGHT)
        for row in range(half):
            own = own + load(terms, half + row, EIGHT)
            store(terms, row, load(terms, row, EIGHT) + load(terms, half + row, EIGHT))
        largest = product(high - load(work, first + point, shape))
        _credit(credits, names[first + point], summed(own), doubt * largest)
    t = terms[0]
    leading = (t[1] + t[3] + t[5] + t[7], t[2] + t[3] + t[6] + t[7], t[4] + t[5] + t[6] + t[7])
    for point in range(min(count, 3)):
        largest = product(high - load(work, first + point, shape))
        _credit(credits, names[first + point], leading[point], doubt * largest)
    box = product(high - low)
    _credit(credits, len(credits) - 1, box - summed(load(terms, 0, EIGHT)), doubt * box)


@routine
def _credit_corner(
    space: Space, first: int, count: int, pivot: int, high: Point, shape: Shape
) -> int:
    """Returns the work done."""
    corner = space.corner
    size = write_limit_set(space.work, first, count, pivot, high, 0.0, corner, LOW, POINTS, shape)
    volume, unfinished, spent = product(load(corner, HIGH, shape) - load(corner, LOW, shape)), 0, 0
    if size:
        volume, _, unfinished, spent = walk(
            corner, space.stack, size, boolean(False), 0.0, np.inf, shape
        )
    _credit(space.credits, space.names[pivot], volume, 0.0)
    return WORK_LIMIT if unfinished else spent


@subroutine
def _credit_box(
    space: Space,
    first: int,
    count: int,
    low: Point,
    high: Point,
    depth: int,
    spent: int,
    shape: Shape,
) -> int:
    """Returns the work done so far: WORK_LIMIT or more if it gave up."""
    work, names, inner = space.work, space.names, first + count
    if count <= LEAF_POINTS:
        _credit_leaf(space, first, count, low, high, shape)
        return spent + 4 + (1 << count >> 2)
    if depth == MAX_DEPTH or inner + count + POINTS > len(work):
        return WORK_LIMIT
    pivot = choose_pivot(work, first, count, low, shape)
    spent += 4 * count + _credit_corner(space, first, count, pivot, high, shape)
    slabs = count_slabs(work, first, count, low, load(work, pivot, shape), shape)
    while spent < WORK_LIMIT and smallest(slabs) < NO_SLAB:
        axis, end = int64(smallest(slabs)) & 31, inner
        cut = coordinate(work, pivot, axis, shape)
        for row in range(first, inner):
            store(work, end, worse(load(work, row, shape), low))
            names[np.uint64(end)] = names[np.uint64(row)]
            end += coordinate(work, row, axis, shape) < cut
        top = with_axis(high, axis, cut)
        spent = _credit_box(space, inner, end - inner, low, top, depth + 1, spent + count, shape)
        slabs, low = with_axis(slabs, axis, NO_SLAB), with_axis(low, axis, cut)
    return spent


@kernel
def credited(box: Floats, shape: Shape) -> Floats:
    """For each point of one packed box, what it alone covers; and last, what none does.

    A row is a lower bound, an upper bound and the volume. There are no rows if it took too long.
    """
    count, width = len(box) - 2, box.shape[1]
    rows = 2 * room_for(count)
    space = Space(
        np.empty((rows, width)),
        np.empty(rows, np.int64),
        np.empty((room_for(count) + POINTS, width)),
        np.empty((MAX_DEPTH, 3), np.int64),
        np.empty((1 << LEAF_POINTS >> 3, 8)),
        np.empty((count + 1, 3)),
    )
    low, high, credits = load(box, LOW, shape), load(box, HIGH, shape), space.credits
    for row in range(count + 1):
        credits[row, LOWER] = credits[row, UPPER] = credits[row, VOLUME] = 0.0
    for row in range(count):
        store(space.work, row, worse(load(box, 2 + row, shape), low))
        space.names[row] = row
    spent = _credit_box(space, int64(0), count, low, high, int64(0), int64(0), shape)
    return credits[: count + 1 if spent < WORK_LIMIT else 0]


@kernel
def sure_volumes(credits: Floats) -> tuple[Floats, Ints]:
    """The points' volumes, and the rows of those that may be out by more than ROUNDING."""
    volumes, doubtful = np.empty(len(credits) - 1), np.empty(len(credits) - 1, np.int64)
    count = 0
    for row in range(len(volumes)):
        volumes[row], doubtful[count] = credits[row, VOLUME], row
        count += not credits[row, UPPER] - volumes[row] < ROUNDING * volumes[row]
    return volumes, doubtful[:count]
