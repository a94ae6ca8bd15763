"""Reaching a tolerance: walks at ever lower thresholds, each planned from the one before.

Only the last walk counts. It is planned to be several times the work of the one before.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel, routine, subroutine
from hvdist.kernels.estimates.space import Space
from hvdist.kernels.estimates.unit_box import Box, rounding_of, scale_into, tiny_in
from hvdist.kernels.estimates.unread import HELD, TIE_ROUNDINGS, add_staged, read_on, take_root
from hvdist.kernels.estimates.walk import COVERED, UNCOVERED, Part, mixed, walk

# A box's round is a row of numbers: what its walk `Found`, and then how that was done.
VALUE, VARIANCE, UNSEEN, DRAWS, SLABS, WORK, WHOLE_WORK, FOUND = range(8)
THRESHOLD, ROUNDING, TINY, VOLUME, POINTS, SENSITIVITY, HOLDS_ALL, ROUND = range(FOUND, FOUND + 8)
# Its plan is another. STEP is the factor of the next threshold, and 1 once the goal is reached.
STDERR, STEP, NEXT_WORK, WORK_LEFT, EXACT_WORK, BLOCKED, PLAN = range(7)

GROWTH = 0.62  # about this power of the threshold is the error, and one over it the work
AIM = 0.97  # of the error allowed: it usually falls a little faster than planned
LONGEST_STEP, LAST_STEP = 1 / 60, 1 / 30
FIRST_THRESHOLD = 1 / 16
# A cheap walk is made long enough for its variance to be measured. With fewer draws the error that
# it states is two or three times too large, which only a costly walk has reason to accept.
ENOUGH_DRAWS, ENOUGH_WORK = 100, 12_000
# For planning, from a replay of walks on 20 fronts: the least value that is assumed, in errors; the
# share by which a value that is all error is marked down; and the least variance of a draw.
LEAST_VALUE, MARKDOWN, DRAW_VARIANCE = 0.2, 0.3, 0.0015
LEAST_SLABS = 2000
EXACT_SHARE = 1 / 8  # of a walk that leaves nothing out: the exact split has vector leaves
LIMIT_SET_WORK = 10  # for each point of an indexed front: the exact split needs its limit set first
# An unread point might cover all that is left of a slab. That doubt costs less than reading every
# point only in a box of many points that is nearly covered.
FEW_TO_COVER, NEARLY_COVERED = 4000, 0.85
SHORT_WORK = 300_000  # some milliseconds
LONGEST_WALK = 50_000_000  # about half a second: a contribution that needs more falls into parts


class Effort(NamedTuple):
    """One of `rtol` and `samples` is 0."""

    seed: int
    rtol: float
    samples: float
    # For telling which volumes are large: one that is `margin` errors under `bar` needs no more
    # work, and no walk is lengthened to narrow its error.
    bar: float = 0.0
    margin: float = 0.0


@routine
def shrinkage_for(error: float, allowed: float) -> float:
    """The factor of the threshold that should bring the error within what is allowed."""
    return min(0.7, (allowed / error) ** (1 / GROWTH))


@routine
def _shrinkage_of(row: Floats, allowed: float) -> float:
    """The same for a whole round. What it fears to have missed falls as fast as the threshold."""
    draws, allowed = row[DRAWS], allowed / row[THRESHOLD]
    missed = min(1.0, draws)
    seen = max(0.0, row[VARIANCE] - draws / (1 + draws / 3) ** 2) + DRAW_VARIANCE * draws
    shrinkage = allowed / np.sqrt(missed + row[VARIANCE] + 1e-300)
    for _ in range(6):
        spread = seen * min(max(shrinkage, 1e-200), 1.0) ** (2 * GROWTH - 2)
        shrinkage = allowed / np.sqrt(missed + spread + 1e-300)
    return float(min(0.65, shrinkage))


@routine
def step_towards(shrinkage: float) -> float:
    """A forecast does not reach far, so a long way is made in steps."""
    if shrinkage > LONGEST_STEP:
        return shrinkage
    return min(0.25, max(shrinkage / LAST_STEP, LONGEST_STEP))


@routine
def _floor(row: Floats, covered: bool, objectives: int) -> float:
    """The error that no threshold can lower.

    Heights are rounded relatively, and what is left uncovered changes by no larger a share than
    their product does. What is covered may be far smaller, and can be more sensitive.
    """
    value = min(max(row[VALUE], 0.0), 1.0)
    moved = objectives * (1 - value if covered else value)
    moved = min(moved, row[SENSITIVITY] * value) if covered else moved
    moved *= 1 if row[HOLDS_ALL] else 2 * TIE_ROUNDINGS
    return float(row[ROUNDING] * moved / 2 + 1e-12 * value + 100 * row[TINY] + row[UNSEEN])


@routine
def _exact_allowance(row: Floats, plan: Floats) -> float:
    """The work that the exact split may be tried with: none, unless it looks quicker.

    Its forecast can be a thousand times too low, so it gets only a share of what is left to do.
    """
    forecast = EXACT_SHARE * row[WHOLE_WORK]
    allowed = min(plan[WORK_LEFT] / 3, 8 * plan[NEXT_WORK])
    if forecast <= min(allowed, plan[NEXT_WORK]) and allowed > SHORT_WORK / 2:
        return float(allowed)
    return float(max(allowed, 4 * forecast)) if forecast <= row[WORK] / 2 else 0.0


@routine
def _plan(row: Floats, effort: Effort, covered: bool, objectives: int, plan: Floats) -> None:
    variance = row[VARIANCE] + min(1.0, row[DRAWS])  # one large amount can always have been missed
    error, floor = row[THRESHOLD] * np.sqrt(variance), _floor(row, covered, objectives)
    plan[STDERR] = np.hypot(error, floor)
    length = max(row[DRAWS] / ENOUGH_DRAWS, 0.0 if covered else row[WORK] / ENOUGH_WORK)
    trusted = length >= 1 or error <= floor or effort.bar > 0
    if effort.rtol:
        value = max(row[VALUE], LEAST_VALUE * error, 1e-300)
        allowed = effort.rtol * value / (1 + MARKDOWN * min(1.0, error / value) ** GROWTH)
        done, blocked = plan[STDERR] <= effort.rtol * row[VALUE], floor > 0.7 * allowed
        room = allowed if blocked else allowed * np.sqrt(1 - (floor / allowed) ** 2)
        shrinkage = _shrinkage_of(row, AIM * room)
    else:
        share = (row[SLABS] + 1) / max(effort.samples, LEAST_SLABS)
        done, blocked, shrinkage = share > 0.7, floor >= error, share ** (1 / GROWTH)
    if not trusted:
        shrinkage = min(shrinkage, ((length + 0.01) / 1.5) ** (1 / GROWTH))
    if (max(row[VALUE], 0.0) + effort.margin * plan[STDERR]) * row[VOLUME] < effort.bar:
        plan[STEP], plan[BLOCKED], plan[EXACT_WORK] = 1.0, False, 0.0
        return
    shrinkage = 1.0 if done and trusted else max(shrinkage, 1e-200)
    plan[STEP], plan[BLOCKED] = step_towards(shrinkage), blocked and trusted and not done
    plan[NEXT_WORK] = row[WORK] * plan[STEP] ** -GROWTH
    plan[WORK_LEFT] = row[WORK] * shrinkage**-GROWTH
    can_forecast = row[DRAWS] >= ENOUGH_DRAWS or error <= floor
    plan[EXACT_WORK] = _exact_allowance(row, plan) if can_forecast else 0.0


@kernel
def plans_for(rounds: Floats, effort: Effort, covered: bool, objectives: int) -> Floats:
    plans = np.zeros((len(rounds), PLAN))
    for box in range(len(rounds)):
        if rounds[box, POINTS] > 0:  # it is neither empty nor missing
            _plan(rounds[box], effort, covered, objectives, plans[box])
    return plans


@subroutine
def _walk_box(
    space: Space, packed: Floats, objectives: int, covered: bool, seed: int, part: Part, row: Floats
) -> None:
    """Unless the row `HOLDS_ALL`, `take_root` must have had the box."""
    unread, cursor, first = space.unread, space.unread.cursors[0], int64(0)
    cursor["near"] = cursor["far"] = cursor["work"] = 0
    if row[HOLDS_ALL]:
        cursor["near_end"] = 0
        root = scale_into(space.pool, packed[2:], packed[0], packed[1], objectives)
    else:
        root = Box(first, read_on(unread, first, objectives, first), objectives)
        add_staged(unread, first, space.pool, root, root.size)
    mode = COVERED if covered else UNCOVERED
    for column, number in enumerate(walk(space, root, mode, row[THRESHOLD], seed, part)):
        row[column] = number
    row[WHOLE_WORK] += LIMIT_SET_WORK * len(unread.far.rows) / (EXACT_SHARE * part.among)
    row[ROUNDING], row[TINY] = rounding_of(space.pool), tiny_in(space.pool)


@kernel
def one_part(
    space: Space,
    packed: Floats,
    objectives: int,
    covered: bool,
    seeds: tuple[int, int, int],
    part: Part,
    row: Floats,
) -> None:
    """Fill in `row`, which gives the threshold."""
    seed = mixed(mixed(mixed(~seeds[0], seeds[1]), seeds[2]), part.number)
    if not row[HOLDS_ALL]:
        take_root(space.unread, space.pool, packed, objectives)
    _walk_box(space, packed, objectives, covered, seed, part, row)


@routine
def _sensitivity(packed: Floats, objectives: int) -> float:
    """How many times a change of all heights shows in the points' volumes: thin ones suffer."""
    volumes = changes = 0.0
    for point in range(2, len(packed)):
        volume, change = 1.0, 0.0
        for axis in range(objectives):
            side = (packed[1, axis] - packed[point, axis]) / (packed[1, axis] - packed[0, axis])
            volume, change = volume * side, change + 1 / side
        volumes, changes = volumes + volume, changes + volume * change
    return changes / volumes if changes > 0 else np.inf


@kernel
def first_rounds(
    space: Space,
    boxes: Floats,
    offsets: Ints,
    owners: Ints,
    thresholds: Floats,
    objectives: int,
    covered: bool,
    effort: Effort,
) -> Floats:
    """The last short round of each of some packed boxes, whose `owners` set their seeds.

    `thresholds` has the volume at which each is to start, if that is known.

    Like `walk_boxes`, it leaves the later boxes alone once it has worked long enough.
    """
    rounds, plan = np.zeros((len(offsets) - 1, ROUND)), np.empty(PLAN)
    done, spent, alone = 0, 0.0, Part(int64(0), int64(1), np.inf, np.inf)
    while done < len(rounds) and spent < SHORT_WORK:
        packed, row = boxes[offsets[done] : offsets[done + 1]], rounds[done]
        seed, done = mixed(effort.seed, owners[done]), done + 1
        row[THRESHOLD], row[POINTS], row[VOLUME] = FIRST_THRESHOLD, len(packed) - 2, 1.0
        for axis in range(objectives):
            row[VOLUME] *= packed[1, axis] - packed[0, axis]
        if len(thresholds) and row[VOLUME]:
            row[THRESHOLD] = min(max(thresholds[done - 1] / row[VOLUME], 1e-20), FIRST_THRESHOLD)
        row[SENSITIVITY] = _sensitivity(packed, objectives) if covered else 0.0
        row[POINTS] += len(space.unread.far.rows) if row[VOLUME] else 0
        row[HOLDS_ALL] = row[POINTS] <= (FEW_TO_COVER if covered else HELD)
        if not row[HOLDS_ALL]:
            take_root(space.unread, space.pool, packed, objectives)
        while row[POINTS] and not space.stop[0]:
            seed = mixed(seed, int64(0))
            _walk_box(space, packed, objectives, covered, seed, alone, row)
            if covered and not row[HOLDS_ALL] and row[VALUE] < NEARLY_COVERED:
                row[HOLDS_ALL] = True
                continue
            _plan(row, effort, covered, objectives, plan)
            spent += row[WORK]
            ended = plan[STEP] == 1 or plan[BLOCKED] or plan[EXACT_WORK]
            if ended or plan[NEXT_WORK] > (SHORT_WORK if covered else LONGEST_WALK):
                break
            row[THRESHOLD] *= plan[STEP]
    return rounds[:done]
