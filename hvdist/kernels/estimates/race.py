"""A race: finding the least contribution on estimates.

The point that could be the least is estimated again, more finely each time, until it is clear of
the next or is known to the tolerance. Only a fresh estimate can decide a race.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.estimate_table import (
    ERROR,
    ESTIMATE,
    LAST_THRESHOLD,
    LAST_WORK,
    OWN_VOLUME,
    REACH,
    is_fresh,
    typical_of,
)
from hvdist.kernels.estimates.rounds import GROWTH, LAST_STEP, SHORT_WORK, shrinkage_for
from hvdist.kernels.estimates.unit_box import (
    Box,
    lanes_off_in_one_axis,
    leave_out,
    scale_into,
    tiny_in,
)
from hvdist.kernels.estimates.walk import UNCOVERED, Part, derived_seed, walk
from hvdist.kernels.estimates.workspace import WalkWorkspace
from hvdist.kernels.simd.instructions import lowest_bit
from hvdist.kernels.simd.packs import PACK

# A race ends with its answer, for a pause, at a row that needs more than a short walk, or because
# its favourite is no longer likely to be the answer.
DECIDED, PAUSED, TOO_FINE, CONTESTED = range(4)
FINEST_RTOL = 1e-5  # the least relative error that single precision can reach
RACE_AIM = 0.88  # a walk aims at this fraction of the error wanted, as short ones are hard to plan
NEGLIGIBLE = 1e-9  # times rtol times the greatest contribution: smaller ones all count as tied
# For a point with no estimate, as a fraction of a typical contribution. A coarser threshold would
# seldom decide anything.
FIRST_RACE_THRESHOLD = 0.12
# An entry that accounts for less than this fraction of its box may be thousands of times too low,
# and so would set far too fine a threshold. Its next walk need only tell it from the least fresh
# entry.
LITTLE_REACH = 0.25
FEW_RIVALS = 8  # estimating more than these costs as much as finding a newcomer's shared volumes


class RacedPoints(NamedTuple):
    """The points, followed by the reference. Contributions are to the first `members` of them."""

    points: Floats
    objectives: int
    members: int


class WalkPlan(NamedTuple):
    threshold: float
    most_work: float  # the threshold is raised if the walk takes more
    seed: int


@routine
def walk_plan(raced: RacedPoints, threshold: float, length: float, seed: int) -> WalkPlan:
    """A walk that may take `length` times the work of a short one."""
    return WalkPlan(threshold, length * (SHORT_WORK + 300 * raced.members), seed)


@routine
def _least_threshold(workspace: WalkWorkspace) -> float:
    """As a fraction of the box. It is well above the volumes that a walk takes for none."""
    return 1e6 * tiny_in(workspace.pool)


@kernel
def needs_double(table: Floats) -> bool:
    """Whether a typical contribution is so small a part of its box that it needs doubles."""
    return bool(typical_of(table) < 1e-21 * table[:, OWN_VOLUME].max())


@routine
def _fill_box(workspace: WalkWorkspace, raced: RacedPoints, rows: Ints) -> Box:
    """Put the box from the first of `rows` to the workspace's top in the pool, without `rows`."""
    members = raced.points[: raced.members]
    low = raced.points[rows[0]]
    box = scale_into(workspace.pool, members, low, workspace.top, raced.objectives)
    for absent in rows:
        if absent < raced.members:
            leave_out(workspace.pool, box, absent)
    return box


@routine
def _lower_top(workspace: WalkWorkspace, raced: RacedPoints, box: Box, row: int) -> bool:
    """Cut off each end of a box that one point covers whole. Returns whether there was any.

    On a curve or in a cluster, what is left is a tiny part of the box, and mostly uncovered.
    """
    points, top, is_lowered = raced.points, workspace.top, False
    for first in range(0, box.size, PACK):
        lanes = lanes_off_in_one_axis(workspace.pool, box, first)
        while lanes:
            other = first + lowest_bit(lanes)
            lanes &= lanes - 1
            worse, worse_axis = 0, 0
            for axis in range(raced.objectives):  # again, since a height may have underflowed
                if points[other, axis] > points[row, axis]:
                    worse, worse_axis = worse + 1, axis
            if worse <= 1:
                end = max(points[other, worse_axis], points[row, worse_axis])
                top[worse_axis] = min(top[worse_axis], end)
                is_lowered = True
    return is_lowered


@subroutine
def refresh(
    workspace: WalkWorkspace,
    raced: RacedPoints,
    table: Floats,
    rows: Ints,
    mode: int,
    plan: WalkPlan,
) -> float:
    """Estimate the first of `rows` afresh, in the absence of the others. Returns the work done."""
    row, spent, volume = rows[0], 0.0, 1.0
    part = Part(int64(0), int64(1), np.inf, plan.most_work)
    for axis in range(raced.objectives):
        workspace.top[axis] = raced.points[-1, axis]
    box = _fill_box(workspace, raced, rows)
    is_filled = mode != UNCOVERED or not _lower_top(workspace, raced, box, row)
    for axis in range(raced.objectives):
        volume *= workspace.top[axis] - raced.points[row, axis]
    threshold = plan.threshold / volume if volume > 0 else np.inf
    threshold = min(max(threshold, _least_threshold(workspace)), 0.01)
    while True:
        if not is_filled:
            box = _fill_box(workspace, raced, rows)
        result = walk(workspace, box, mode, threshold, plan.seed, part)
        spent += result.work + raced.members
        if result.work <= plan.most_work:
            break
        threshold /= LAST_STEP
        is_filled = False  # a walk overwrites its box
    table[row, ESTIMATE] = volume * max(0.0, result.value)
    known_error = result.unseen + max(0.0, -result.value)
    table[row, ERROR] = volume * (threshold * np.sqrt(result.variance) + known_error)
    table[row, LAST_THRESHOLD], table[row, LAST_WORK] = volume * threshold, result.work
    for axis in range(raced.objectives):
        table[row, REACH + axis] = 1
    return spent


@routine
def sigmas_for(rtol: float) -> float:
    """By how many standard errors two estimates must differ to count as different."""
    return float(min(8.0, (0.05 / rtol) ** 0.45))


@routine
def _leaders(table: Floats, rows: Ints, sigmas: float) -> tuple[int, float, float]:
    """The index of the row with the least lower bound, the next such bound, and the least rival."""
    first, lowest, next_lowest, rival = 0, np.inf, np.inf, np.inf
    for place, row in enumerate(rows):
        low = table[row, ESTIMATE] - sigmas * table[row, ERROR]
        if low < lowest:
            first, lowest, next_lowest = place, low, lowest
        else:
            next_lowest = min(next_lowest, low)
    for place, row in enumerate(rows):
        if place != first and table[row, ESTIMATE] > 0:
            rival = min(rival, table[row, ESTIMATE])
    return first, next_lowest, rival


@routine
def _is_negligible(table: Floats, row: int, rtol: float) -> bool:
    """Whether a point is too small to rank. On DTLZ4, those of 1e-80 would take seconds each."""
    greatest = 0.0
    for other in range(len(table)):
        greatest = max(greatest, table[other, ESTIMATE] - table[other, ERROR])
    return bool(table[row, ESTIMATE] + table[row, ERROR] < NEGLIGIBLE * rtol * greatest)


@routine
def _least_fresh(table: Floats) -> float:
    """The least upper bound among the fresh entries, or infinity if there are none."""
    least = np.inf
    for row in range(len(table)):
        if is_fresh(table, row):
            least = min(least, table[row, ESTIMATE] + table[row, ERROR])
    return least


@routine
def _is_contested(table: Floats, favourite: int, sigmas: float) -> bool:
    """Whether the favourite has a lower rival, or too many close ones, to be a likely loser."""
    value, rivals = table[favourite, ESTIMATE], 0
    for row in range(len(table)):
        if table[row, ESTIMATE] < value:
            return True
        if table[row, ESTIMATE] - sigmas * table[row, ERROR] < value:
            rivals += 1
    return rivals > FEW_RIVALS


@kernel
def race(
    workspace: WalkWorkspace, raced: RacedPoints, table: Floats, rows: Ints, rtol: float, seed: int
) -> tuple[int, int]:
    """Of `rows`, the one whose contribution is least, and how the race ended."""
    return race_for(workspace, raced, table, rows, rtol, seed, int64(-1))


@subroutine
def race_for(
    workspace: WalkWorkspace,
    raced: RacedPoints,
    table: Floats,
    rows: Ints,
    rtol: float,
    seed: int,
    favourite: int,
) -> tuple[int, int]:
    """A race that may be given up once the row `favourite` is unlikely to be least. -1 means
    none."""
    spent, first, sigmas = 0.0, FIRST_RACE_THRESHOLD * typical_of(table), sigmas_for(rtol)
    while True:
        place, next_lowest, rival = _leaders(table, rows, sigmas)
        row, seed, spent = rows[place], derived_seed(seed, place), spent + len(rows) / 8
        value, error, before = table[row, ESTIMATE], table[row, ERROR], table[row, LAST_THRESHOLD]
        is_clear = value + sigmas * error <= next_lowest + rtol * value
        if is_fresh(table, row) and (
            is_clear or error <= rtol * value or _is_negligible(table, row, rtol)
        ):
            return row, DECIDED
        if spent > SHORT_WORK + 2 * len(table):  # or a huge race would pause before any walk
            return row, PAUSED
        if favourite >= 0 and _is_contested(table, favourite, sigmas):
            return row, CONTESTED
        gap, guess = abs(value - rival), value + error
        if is_fresh(table, row):
            wanted = max(rtol * value, min(gap / (2 * sigmas), max(value, error / 8)))
            step = max(shrinkage_for(error, RACE_AIM * wanted), LAST_STEP)
            threshold, length = step * before, 8.0
            work = table[row, LAST_WORK] * step**-GROWTH
            too_long = work > walk_plan(raced, threshold, 6.0, seed).most_work
            too_small = threshold < _least_threshold(workspace) * table[row, OWN_VOLUME]
            if too_long or too_small or wanted < FINEST_RTOL * value:
                return row, TOO_FINE
        else:
            threshold, length = max(guess / 10, min(guess, gap)) if guess else first, 1 / 3
            if table[row, REACH:].prod() < LITTLE_REACH:
                threshold = max(threshold, _least_fresh(table))
        plan = walk_plan(raced, threshold, length, seed)
        spent += refresh(workspace, raced, table, rows[place : place + 1], int64(UNCOVERED), plan)
        if table[row, LAST_THRESHOLD] >= before and table[row, ERROR]:
            return row, TOO_FINE
