"""All the contributions in a box, and the volume that no point covers, from a single split.

In the pivot's corner, only the pivot can own anything: what the other points leave uncovered there.
Each slab is the same problem again. In a leaf, a point owns the terms of inclusion-exclusion that
it takes part in. Each volume found is credited to its owner. A leaf's terms cancel, so a credit
also holds a bound on its rounding error.

The walk is that of split.py, and stops and hands work back in the same way. Each point carries its
name along, which is its row in the credits.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import boolean, int64, kernel, routine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
from hvdist.kernels.boxes.bounds import LOWER, UPPER, VOLUME_ROUNDING
from hvdist.kernels.boxes.leaf import LEAF_POINTS, list_terms
from hvdist.kernels.boxes.limit_sets import write_limit_set
from hvdist.kernels.boxes.measure import walk
from hvdist.kernels.boxes.split import (
    HIGH,
    LOW,
    MAX_DEPTH,
    POINTS,
    SPLIT_BUDGET,
    copy_box,
    leaf_cost,
    leaf_points,
    room_for,
    walk_with,
)
from hvdist.kernels.simd.lanes import coordinate, filled, load, product, store, summed, worse

CREDIT, CREDIT_ERROR = 0, 1  # the columns of credits
TERM_ERROR = 4e-16  # the rounding for each subset in a leaf, as a fraction of its largest term
TERM_ROW = (0,) * 8  # the `dims` with which a row of eight terms is loaded
CURRENT_BOX, CORNER_OWNER, CORNER_DEPTH = 0, 1, 2  # the entries of `OnePassWorkspace.state`
# The budget of a tiny front, which is quicker in one piece.
TINY_FRONT_BUDGET = 4 * SPLIT_BUDGET
SPENT_ALL = 1 << 60  # more work than any budget, which makes the outer walk stop


class OnePassWorkspace(NamedTuple):
    names: Ints  # for each row of the walk's workspace, its row of the credits
    corner: Floats  # the workspace of a walk in a pivot's corner
    stack: Ints  # and its stack
    state: Ints  # the current box's row of the credits; the owner and depth of an unfinished corner
    terms: Floats
    credits: Floats


@routine
def _credit(credits: Floats, name: int, volume: float, error: float) -> None:
    credits[np.uint64(name), CREDIT] += volume
    credits[np.uint64(name), CREDIT_ERROR] += error


@routine
def _credit_leaf(
    work: Floats,
    first: int,
    count: int,
    low: Point,
    high: Point,
    _: bool,
    workspace: OnePassWorkspace,
    dims: Dims,
) -> tuple[float, float, int]:
    if count > leaf_points(dims):
        return 0.0, 0.0, 0
    names, terms, credits = workspace.names, workspace.terms, workspace.credits
    list_terms(work, first, count, low, high, terms)
    error_share = TERM_ERROR * (1 << count)
    for point in range(count - 1, 2, -1):  # its terms are the upper half; then fold them away
        half, own = 1 << (point - 3), filled(0.0, TERM_ROW)
        for row in range(half):
            own = own + load(terms, half + row, TERM_ROW)
            store(terms, row, load(terms, row, TERM_ROW) + load(terms, half + row, TERM_ROW))
        largest = product(high - load(work, first + point, dims))
        _credit(credits, names[first + point], summed(own), error_share * largest)
    t = terms[0]
    leading = (t[1] + t[3] + t[5] + t[7], t[2] + t[3] + t[6] + t[7], t[4] + t[5] + t[6] + t[7])
    for point in range(min(count, 3)):
        largest = product(high - load(work, first + point, dims))
        _credit(credits, names[first + point], leading[point], error_share * largest)
    box = product(high - low)
    credits[workspace.state[CURRENT_BOX], CREDIT_ERROR] += error_share * box
    return box - summed(load(terms, 0, TERM_ROW)), 0.0, leaf_cost(count)


@routine
def _credit_uncovered(workspace: OnePassWorkspace, name: int, count: int, dims: Dims) -> int:
    """Credit `name` with what is uncovered in the corner's workspace. Returns the work done."""
    corner = workspace.corner
    volume, depth, spent = product(load(corner, HIGH, dims) - load(corner, LOW, dims)), 0, 0
    if count:
        volume, _, depth, spent = walk(
            corner, workspace.stack, count, boolean(False), np.inf, int64(SPLIT_BUDGET), 0.0, dims
        )
    _credit(workspace.credits, name, volume, 0.0)
    if depth:
        workspace.state[CORNER_OWNER], workspace.state[CORNER_DEPTH] = name, depth
    return spent + SPENT_ALL if depth else spent


@routine
def _credit_corner(
    work: Floats,
    first: int,
    count: int,
    pivot: int,
    high: Point,
    _: bool,
    workspace: OnePassWorkspace,
    dims: Dims,
) -> tuple[float, int]:
    size = write_limit_set(
        work, first, count, pivot, high, 0.0, workspace.corner, LOW, POINTS, dims
    )
    return 0.0, 2 * count + _credit_uncovered(workspace, workspace.names[pivot], size, dims)


@routine
def _gather_with_names(
    work: Floats,
    first: int,
    count: int,
    to: int,
    low: Point,
    axis: int,
    cut: float,
    workspace: OnePassWorkspace,
    dims: Dims,
) -> None:
    """`gather_slab`, which also copies each point's name, and for the same reason has no `if`."""
    for row in range(first, first + count):
        inside = coordinate(work, row, axis, dims) < cut
        store(work, to, worse(load(work, row, dims), low))
        workspace.names[np.uint64(to)] = workspace.names[np.uint64(row)]
        to += inside


_crediting_walk = walk_with(_credit_leaf, _credit_corner, _gather_with_names)


@kernel
def credit_boxes(
    rows: Floats, offsets: Ints, labels: Ints, budget: int, dims: Dims
) -> tuple[int, Floats, tuple[Floats, Ints, Ints], tuple[Floats, Ints, int], int]:
    """Credit packed boxes, whose offsets start from 0, in order until the budget is spent.

    `labels` says which row of the whole front each row is. If a box's lower corner is labelled as a
    point, the box is part of that point's corner, and only its uncovered volume counts.

    Returns five things:
    - the number of boxes reached;
    - a credit for each row: what a point alone covers, or for a lower corner what none does;
    - the last box's workspace, its open frames and its names;
    - the workspace, the open frames and the owner of an unfinished corner in that box;
    - the work done.
    """
    boxes, largest, width = len(offsets) - 1, 0, rows.shape[1]
    for box in range(boxes):
        largest = max(largest, offsets[box + 1] - offsets[box])
    room = room_for(largest) + POINTS
    work, stack = np.empty((room, width)), np.empty((MAX_DEPTH, 3), np.int64)
    workspace = OnePassWorkspace(
        np.empty(room, np.int64),
        np.empty((room, width)),
        np.empty((MAX_DEPTH, 3), np.int64),
        np.empty(3, np.int64),
        np.empty((1 << LEAF_POINTS >> 3, 8)),
        np.empty((offsets[boxes], 2)),
    )
    names, state, credits = workspace.names, workspace.state, workspace.credits
    done = spent = depth = start = state[CORNER_OWNER] = state[CORNER_DEPTH] = int64(0)
    while done < boxes and depth == 0 and spent < budget:
        start, count = offsets[done], offsets[done + 1] - offsets[done] - 2
        is_corner = labels[start] != LOW
        target = workspace.corner if is_corner else work
        copy_box(rows, start, start + 2, count, target, int64(0), int64(POINTS), dims)
        for row in range(start, start + 2 + count):
            credits[row, CREDIT] = credits[row, CREDIT_ERROR] = 0.0
            names[row - start - 2 + POINTS] = row
        state[CURRENT_BOX] = start
        if is_corner:
            cost = _credit_uncovered(workspace, start, count, dims)
        else:
            credits[start, CREDIT], _, depth, cost = _crediting_walk(
                work, stack, count, boolean(False), np.inf, budget, workspace, dims
            )
        done, spent = done + 1, spent + cost

    names[LOW], names[HIGH] = start + LOW, start + HIGH
    corner = workspace.corner, workspace.stack[: state[CORNER_DEPTH]], state[CORNER_OWNER]
    return done, credits[: offsets[done]], (work, stack[:depth], names), corner, spent % SPENT_ALL


@kernel
def sure_volumes(credits: Floats) -> tuple[Floats, Ints]:
    """The credited volumes, and the rows whose relative error may exceed VOLUME_ROUNDING."""
    volumes, doubtful = np.empty(len(credits)), np.empty(len(credits), np.int64)
    count = 0
    for row in range(len(volumes)):
        volumes[row] = credits[row, CREDIT]
        if not credits[row, CREDIT_ERROR] <= VOLUME_ROUNDING * volumes[row]:  # or is NaN
            doubtful[count], count = row, count + 1
    return volumes, doubtful[:count]


@kernel
def as_bounds(credits: Floats) -> Floats:
    """Turn credits, in place, into the lower and upper bounds of bounds.py."""
    for row in range(len(credits)):
        volume, error = credits[row, CREDIT], credits[row, CREDIT_ERROR]
        credits[row, LOWER], credits[row, UPPER] = volume - error, volume + error
    return credits
