"""All the contributions in a box from one split of it, and what no point covers as well.

In the pivot's corner only the pivot can own anything: what the other points leave uncovered there.
Each slab is the same problem again. In a leaf, a point owns the terms of inclusion-exclusion that
it takes part in. Those cancel, so each volume comes with a bound on its rounding error.

The walk is the split's, and stops and hands back as that does. Each point carries its name along.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import boolean, int64, kernel, routine
from hvdist.kernels.boxes.bounds import LOWER, ROUNDING, UPPER
from hvdist.kernels.boxes.leaf import LEAF_POINTS, list_terms
from hvdist.kernels.boxes.limit_sets import write_limit_set
from hvdist.kernels.boxes.measure import walk
from hvdist.kernels.boxes.split import (
    BUDGET,
    HIGH,
    LOW,
    MAX_DEPTH,
    POINTS,
    copy_box,
    leaf_cost,
    leaf_points,
    room_for,
    walk_with,
)
from hvdist.kernels.simd.lanes import coordinate, filled, load, product, store, summed, worse

VOLUME, ERROR = 0, 1  # the columns of credits
TERM_ERROR = 4e-16  # of a leaf's largest term, for each of its subsets
EIGHT = (0,) * 8  # the shape of a row of terms
BOX, OWNER, DEPTH = 0, 1, 2
FIRST_BUDGET = 4 * BUDGET  # for a whole front: a brief job is quicker in one piece
SPENT_ALL = 1 << 60


class Space(NamedTuple):
    names: Ints  # for each row of the walk's workspace, its row of the credits
    corner: Floats  # the workspace of a walk in a pivot's corner
    stack: Ints  # and its stack
    state: Ints  # the credits' row of the BOX; the OWNER and the DEPTH of an unfinished corner
    terms: Floats
    credits: Floats


@routine
def _credit(credits: Floats, name: int, volume: float, error: float) -> None:
    credits[np.uint64(name), VOLUME] += volume
    credits[np.uint64(name), ERROR] += error


@routine
def _credit_leaf(
    work: Floats,
    first: int,
    count: int,
    low: Point,
    high: Point,
    _: bool,
    space: Space,
    shape: Shape,
) -> tuple[float, float, int]:
    if count > leaf_points(shape):
        return 0.0, 0.0, 0
    names, terms, credits = space.names, space.terms, space.credits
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
    credits[space.state[BOX], ERROR] += doubt * box
    return box - summed(load(terms, 0, EIGHT)), 0.0, leaf_cost(count)


@routine
def _credit_uncovered(space: Space, name: int, count: int, shape: Shape) -> int:
    """Of the box on the corner's workspace. Returns the work done."""
    corner = space.corner
    volume, depth, spent = product(load(corner, HIGH, shape) - load(corner, LOW, shape)), 0, 0
    if count:
        volume, _, depth, spent = walk(
            corner, space.stack, count, boolean(False), np.inf, int64(BUDGET), 0.0, shape
        )
    _credit(space.credits, name, volume, 0.0)
    if depth:
        space.state[OWNER], space.state[DEPTH] = name, depth
    return SPENT_ALL if depth else spent


@routine
def _credit_corner(
    work: Floats,
    first: int,
    count: int,
    pivot: int,
    high: Point,
    _: bool,
    space: Space,
    shape: Shape,
) -> tuple[float, int]:
    size = write_limit_set(work, first, count, pivot, high, 0.0, space.corner, LOW, POINTS, shape)
    return 0.0, 2 * count + _credit_uncovered(space, space.names[pivot], size, shape)


@routine
def _gather_named(
    work: Floats,
    first: int,
    count: int,
    to: int,
    low: Point,
    axis: int,
    cut: float,
    space: Space,
    shape: Shape,
) -> None:
    for row in range(first, first + count):
        inside = coordinate(work, row, axis, shape) < cut
        store(work, to, worse(load(work, row, shape), low))
        space.names[np.uint64(to)] = space.names[np.uint64(row)]
        to += inside


_crediting_walk = walk_with(_credit_leaf, _credit_corner, _gather_named)


@kernel
def credit_boxes(
    rows: Floats, offsets: Ints, labels: Ints, budget: int, shape: Shape
) -> tuple[int, Floats, tuple[Floats, Ints, Ints], tuple[Floats, Ints, int]]:
    """Credit packed boxes, whose offsets start from 0, in order until the budget is spent.

    `labels` says which row of the whole front each row is. A box whose lower corner is labelled as
    a point is part of that point's corner, and nothing but its uncovered volume counts.

    Returns the number reached, and a credit for each of their rows: for a point what it alone
    covers, and for a lower corner what no point does. Then the last box's workspace, its open
    frames and its names; and the same for a corner in it, with its owner for the names.
    """
    boxes, largest, width = len(offsets) - 1, 0, rows.shape[1]
    for box in range(boxes):
        largest = max(largest, offsets[box + 1] - offsets[box])
    room = room_for(largest) + POINTS
    work, stack = np.empty((room, width)), np.empty((MAX_DEPTH, 3), np.int64)
    space = Space(
        np.empty(room, np.int64),
        np.empty((room, width)),
        np.empty((MAX_DEPTH, 3), np.int64),
        np.empty(3, np.int64),
        np.empty((1 << LEAF_POINTS >> 3, 8)),
        np.empty((offsets[boxes], 2)),
    )
    names, state, credits = space.names, space.state, space.credits
    done = spent = depth = start = state[OWNER] = state[DEPTH] = int64(0)
    while done < boxes and depth == 0 and spent < budget:
        start, count = offsets[done], offsets[done + 1] - offsets[done] - 2
        is_corner = labels[start] != LOW
        target = space.corner if is_corner else work
        copy_box(rows, start, start + 2, count, target, int64(0), int64(POINTS), shape)
        for row in range(start, start + 2 + count):
            credits[row, VOLUME] = credits[row, ERROR] = 0.0
            names[row - start - 2 + POINTS] = row
        state[BOX] = start
        if is_corner:
            cost = _credit_uncovered(space, start, count, shape)
        else:
            credits[start, VOLUME], _, depth, cost = _crediting_walk(
                work, stack, count, boolean(False), np.inf, budget, space, shape
            )
        done, spent = done + 1, spent + cost

    names[LOW], names[HIGH] = start + LOW, start + HIGH
    corner = space.corner, space.stack[: state[DEPTH]], state[OWNER]
    return done, credits[: offsets[done]], (work, stack[:depth], names), corner


@kernel
def sure_volumes(credits: Floats) -> tuple[Floats, Ints]:
    """The volumes, and the rows of those that may be out by more than ROUNDING."""
    volumes, doubtful = np.empty(len(credits)), np.empty(len(credits), np.int64)
    count = 0
    for row in range(len(volumes)):
        volumes[row], doubtful[count] = credits[row, VOLUME], row
        count += not credits[row, ERROR] <= ROUNDING * volumes[row]
    return volumes, doubtful[:count]


@kernel
def as_bounds(credits: Floats) -> Floats:
    """In place, as the lower and upper bounds of kernels/boxes/bounds.py."""
    for row in range(len(credits)):
        volume, error = credits[row, VOLUME], credits[row, ERROR]
        credits[row, LOWER], credits[row, UPPER] = volume - error, volume + error
    return credits
