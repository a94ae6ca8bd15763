"""Reaching a tolerance: walks at ever lower thresholds, each planned from the one before.

Only the last walk counts. It is planned to be some ten times the work of the one before.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel, routine, subroutine
from hvdist.kernels.estimates.space import Space
from hvdist.kernels.estimates.unit_box import rounding_of, scale_into, tiny_in
from hvdist.kernels.estimates.walk import COVERED, UNCOVERED, Part, mixed, walk

# A box's round is a row of numbers: what its walk `Found`, and then how that was done.
VALUE, VARIANCE, UNSEEN, DRAWS, SLABS, WORK, WHOLE_WORK, FOUND = range(8)
THRESHOLD, ROUNDING, TINY, VOLUME, POINTS, SENSITIVITY, ROUND = range(FOUND, FOUND + 7)
# Its plan is another. STEP is the factor of the next threshold, and 1 once the goal is reached.
STDERR, STEP, NEXT_WORK, WORK_LEFT, EXACT_WORK, BLOCKED, PLAN = range(7)

GROWTH = 0.62  # about this power of the threshold is the error, and one over it the work
AIM = 0.97  # of the error allowed: it usually falls a little faster than planned
LONGEST_STEP, LAST_STEP = 1 / 60, 1 / 30
FIRST_THRESHOLD = 1 / 16
ENOUGH_DRAWS = 100  # for the variance to be trusted
LEAST_SLABS = 2000
EXACT_SHARE = 1 / 8  # of a walk that leaves nothing out: the exact split has vector leaves
SHORT_WORK = 300_000  # some milliseconds


class Effort(NamedTuple):
    """One of `rtol` and `samples` is 0."""

    seed: int
    rtol: float
    samples: float


@routine
def shrinkage_for(error: float, allowed: float) -> float:
    """The factor of the threshold that should bring the error within what is allowed."""
    return min(0.7, (allowed / error) ** (1 / GROWTH))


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
    trusted = row[DRAWS] >= ENOUGH_DRAWS or error <= floor
    if effort.rtol:
        allowed = effort.rtol * max(row[VALUE], error)
        done, blocked = plan[STDERR] <= effort.rtol * row[VALUE], floor > 0.7 * allowed
        room = allowed if blocked else allowed * np.sqrt(1 - (floor / allowed) ** 2)
        shrinkage = shrinkage_for(error, AIM * room)
    else:
        share = (row[SLABS] + 1) / max(effort.samples, LEAST_SLABS)
        done, blocked, shrinkage = share > 0.7, floor >= error, share ** (1 / GROWTH)
    if not trusted:
        shrinkage = min(shrinkage, ((row[DRAWS] + 1) / (1.5 * ENOUGH_DRAWS)) ** (1 / GROWTH))
    shrinkage = 1.0 if done and trusted else max(shrinkage, 1e-200)
    plan[STEP], plan[BLOCKED] = step_towards(shrinkage), blocked and trusted and not done
    plan[NEXT_WORK] = row[WORK] * plan[STEP] ** -GROWTH
    plan[WORK_LEFT] = row[WORK] * shrinkage**-GROWTH
    plan[EXACT_WORK] = _exact_allowance(row, plan) if trusted else 0.0


@kernel
def plans_for(rounds: Floats, effort: Effort, covered: bool, objectives: int) -> Floats:
    plans = np.empty((len(rounds), PLAN))
    for box in range(len(rounds)):
        _plan(rounds[box], effort, covered, objectives, plans[box])
    return plans


@subroutine
def _walk_box(
    space: Space, packed: Floats, objectives: int, covered: bool, seed: int, part: Part, row: Floats
) -> None:
    root = scale_into(space.pool, packed[2:], packed[0], packed[1], objectives)
    mode = COVERED if covered else UNCOVERED
    for column, number in enumerate(walk(space, root, mode, row[THRESHOLD], seed, part)):
        row[column] = number
    row[ROUNDING], row[TINY] = rounding_of(space.pool), tiny_in(space.pool)


@kernel
def one_part(
    space: Space, packed: Floats, objectives: int, covered: bool, seed: int, part: Part, row: Floats
) -> None:
    """Fill in `row`, which gives the threshold."""
    _walk_box(space, packed, objectives, covered, mixed(seed, part.number), part, row)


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
    first: int,
    objectives: int,
    covered: bool,
    effort: Effort,
) -> Floats:
    """The last short round of each of some packed boxes, numbered from `first`.

    Like `walk_boxes`, it leaves the later boxes alone once it has worked long enough.
    """
    rounds, plan = np.zeros((len(offsets) - 1, ROUND)), np.empty(PLAN)
    done, spent, alone = 0, 0.0, Part(int64(0), int64(1), np.inf, np.inf)
    while done < len(rounds) and spent < SHORT_WORK:
        packed, row = boxes[offsets[done] : offsets[done + 1]], rounds[done]
        seed, done = mixed(effort.seed, first + done), done + 1
        row[THRESHOLD], row[POINTS], row[VOLUME] = FIRST_THRESHOLD, len(packed) - 2, 1.0
        for axis in range(objectives):
            row[VOLUME] *= packed[1, axis] - packed[0, axis]
        row[SENSITIVITY] = _sensitivity(packed, objectives) if covered else 0.0
        while row[POINTS] and not space.stop[0]:
            seed = mixed(seed, int64(0))
            _walk_box(space, packed, objectives, covered, seed, alone, row)
            _plan(row, effort, covered, objectives, plan)
            spent += row[WORK]
            ended = plan[STEP] == 1 or plan[BLOCKED] or plan[EXACT_WORK]
            if ended or plan[NEXT_WORK] > SHORT_WORK:
                break
            row[THRESHOLD] *= plan[STEP]
    return rounds[:done]
