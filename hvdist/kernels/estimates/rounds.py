"""Reaching a tolerance in rounds: walks at ever lower thresholds, each planned from the last.

Only the last walk counts. It is planned to be several times the work of the one before. Work is
counted in points visited throughout.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.unit_box import Box, rounding_of, scale_into, tiny_in
from hvdist.kernels.estimates.unread import HELD, TIE_ROUNDINGS, add_staged, read_on, take_root
from hvdist.kernels.estimates.walk import COVERED, UNCOVERED, Part, derived_seed, walk
from hvdist.kernels.estimates.workspace import WalkWorkspace

# A box's round is a row of numbers: its `WalkResult`, and then how that walk was made.
VALUE, VARIANCE, UNSEEN, DRAWS, SLABS_JUDGED, WORK, WHOLE_WORK, RESULT_WIDTH = range(8)
THRESHOLD, UNIT_ROUNDOFF, TINY, VOLUME, POINT_COUNT, SENSITIVITY, HOLDS_ALL, ROUND_WIDTH = range(
    RESULT_WIDTH, RESULT_WIDTH + 8
)
# Its plan is another row. NEXT_FACTOR multiplies the threshold, and is 1 once the goal is reached.
# BLOCKED says that rounding, not the threshold, limits the error.
STDERR, NEXT_FACTOR, NEXT_WORK, WORK_LEFT, EXACT_WORK, BLOCKED, PLAN_WIDTH = range(7)

GROWTH = 0.62  # the error goes as about this power of the threshold, and the work as its inverse
# The fraction of the allowed error to aim at; it usually falls faster than planned.
ROUND_AIM = 0.97
# The least factors on the threshold, since forecasts do not reach further: in any round, and in the
# last.
LONGEST_STEP, LAST_STEP = 1 / 60, 1 / 30
FIRST_THRESHOLD = 1 / 16  # a fraction of the box, at which the first walk makes only a few splits
# A cheap walk is made long enough for its variance to be measured. With fewer draws the error that
# it states is two or three times too large, which only a costly walk has reason to accept.
ENOUGH_DRAWS, ENOUGH_WORK = 100, 12_000
# These three plan a round, and come from replays of walks on 20 fronts. The value is taken to be at
# least LEAST_VALUE errors. One that is all error is marked down by the fraction MARKDOWN. A draw
# has a variance of at least DRAW_VARIANCE squared thresholds.
LEAST_VALUE, MARKDOWN, DRAW_VARIANCE = 0.2, 0.3, 0.0015
LEAST_SLABS = 2000  # whatever `samples` asks for, since fewer give no usable error
# The exact split's work, as a fraction of a walk that leaves nothing out. Its leaves save the rest.
EXACT_SHARE = 1 / 8
LIMIT_SET_WORK = 10  # for each point of an indexed front: the exact split needs its limit set first
# An unread point might cover all that is left of a slab. That doubt costs less than reading every
# point only in a box of more than so many points, of which more than this fraction is covered.
FEW_TO_COVER, NEARLY_COVERED = 4000, 0.85
SHORT_WORK = 300_000  # some milliseconds
LONGEST_WALK = 50_000_000  # about half a second: a contribution that needs more falls into parts


class StoppingRule(NamedTuple):
    """How hard an estimate works: to a tolerance, or for some samples. The other of the two is
    0."""

    seed: int
    rtol: float
    samples: float
    # These two serve a search for large volumes. One that is `margin` errors under `bar` needs no
    # more work, and no walk is lengthened to narrow its error.
    bar: float = 0.0
    margin: float = 0.0


@routine
def shrinkage_for(error: float, allowed: float) -> float:
    """The factor of the threshold that should bring the error within what is allowed."""
    return min(0.7, (allowed / error) ** (1 / GROWTH))


@routine
def _shrinkage_of(row: Floats, allowed: float) -> float:
    """`shrinkage_for` a whole round. The allowance for missed volume falls with the threshold."""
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
    """The next factor on the threshold. Forecasts do not reach far, so a long way takes steps."""
    if shrinkage > LONGEST_STEP:
        return shrinkage
    return min(0.25, max(shrinkage / LAST_STEP, LONGEST_STEP))


@routine
def _irreducible_error(row: Floats, covered: bool, objectives: int) -> float:
    """The error that no threshold can lower.

    Heights are rounded relatively, and what is left uncovered changes by no larger a share than
    their product does. What is covered may be far smaller, and can be more sensitive.
    """
    value = min(max(row[VALUE], 0.0), 1.0)
    moved = objectives * (1 - value if covered else value)
    if covered:
        moved = min(moved, row[SENSITIVITY] * value)
    if not row[HOLDS_ALL]:
        moved *= 2 * TIE_ROUNDINGS
    return float(row[UNIT_ROUNDOFF] * moved / 2 + 1e-12 * value + 100 * row[TINY] + row[UNSEEN])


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
def plan_round(
    row: Floats, effort: StoppingRule, covered: bool, objectives: int, plan: Floats
) -> None:
    variance = row[VARIANCE] + min(1.0, row[DRAWS])  # one large amount can always have been missed
    error, floor = row[THRESHOLD] * np.sqrt(variance), _irreducible_error(row, covered, objectives)
    plan[STDERR] = np.hypot(error, floor)
    if (max(row[VALUE], 0.0) + effort.margin * plan[STDERR]) * row[VOLUME] < effort.bar:
        plan[NEXT_FACTOR], plan[BLOCKED], plan[EXACT_WORK] = 1.0, False, 0.0
        return
    length = max(row[DRAWS] / ENOUGH_DRAWS, 0.0 if covered else row[WORK] / ENOUGH_WORK)
    trusted = length >= 1 or error <= floor or effort.bar > 0
    if effort.rtol:
        value = max(row[VALUE], LEAST_VALUE * error, 1e-300)
        allowed = effort.rtol * value / (1 + MARKDOWN * min(1.0, error / value) ** GROWTH)
        done, blocked = plan[STDERR] <= effort.rtol * row[VALUE], floor > 0.7 * allowed
        room = allowed if blocked else allowed * np.sqrt(1 - (floor / allowed) ** 2)
        shrinkage = _shrinkage_of(row, ROUND_AIM * room)
    else:
        share = (row[SLABS_JUDGED] + 1) / max(effort.samples, LEAST_SLABS)
        done, blocked, shrinkage = share > 0.7, floor >= error, share ** (1 / GROWTH)
    if not trusted:
        shrinkage = min(shrinkage, ((length + 0.01) / 1.5) ** (1 / GROWTH))
    shrinkage = 1.0 if done and trusted else max(shrinkage, 1e-200)
    plan[NEXT_FACTOR], plan[BLOCKED] = step_towards(shrinkage), blocked and trusted and not done
    plan[NEXT_WORK] = row[WORK] * plan[NEXT_FACTOR] ** -GROWTH
    plan[WORK_LEFT] = row[WORK] * shrinkage**-GROWTH
    can_forecast = row[DRAWS] >= ENOUGH_DRAWS or error <= floor
    plan[EXACT_WORK] = _exact_allowance(row, plan) if can_forecast else 0.0


@routine
def has_short_round(plan: Floats, longest: float) -> bool:
    """Whether the next step is simply another walk, of no more than the `longest` work."""
    ended = plan[NEXT_FACTOR] == 1 or plan[BLOCKED] or plan[EXACT_WORK]
    return not (ended or plan[NEXT_WORK] > longest)


@routine
def start_round(row: Floats, low: Floats, high: Floats, objectives: int, threshold: float) -> None:
    """Note a box's volume and its first threshold, which is given as a volume, or infinite."""
    row[THRESHOLD], row[VOLUME] = FIRST_THRESHOLD, 1.0
    for axis in range(objectives):
        row[VOLUME] *= high[axis] - low[axis]
    if threshold < FIRST_THRESHOLD * row[VOLUME]:
        row[THRESHOLD] = max(threshold / row[VOLUME], 1e-20)


@kernel
def plans_for(rounds: Floats, effort: StoppingRule, covered: bool, objectives: int) -> Floats:
    plans = np.zeros((len(rounds), PLAN_WIDTH))
    for box in range(len(rounds)):
        if rounds[box, POINT_COUNT] > 0:  # it is neither empty nor missing
            plan_round(rounds[box], effort, covered, objectives, plans[box])
    return plans


@subroutine
def _walk_box(
    workspace: WalkWorkspace,
    packed: Floats,
    objectives: int,
    covered: bool,
    seed: int,
    part: Part,
    row: Floats,
) -> None:
    """Make one walk, and write it into `row`. Unless that HOLDS_ALL, call `take_root` first."""
    unread, cursor, first = workspace.unread, workspace.unread.cursors[0], int64(0)
    cursor["near"] = cursor["far"] = cursor["work"] = 0
    if row[HOLDS_ALL]:
        cursor["near_end"] = 0
        root = scale_into(workspace.pool, packed[2:], packed[0], packed[1], objectives)
    else:
        root = Box(first, read_on(unread, first, objectives, first), objectives)
        add_staged(unread, first, workspace.pool, root, root.size)
    mode = COVERED if covered else UNCOVERED
    for column, number in enumerate(walk(workspace, root, mode, row[THRESHOLD], seed, part)):
        row[column] = number
    row[WHOLE_WORK] += LIMIT_SET_WORK * len(unread.far.rows) / (EXACT_SHARE * part.among)
    row[UNIT_ROUNDOFF], row[TINY] = rounding_of(workspace.pool), tiny_in(workspace.pool)


@kernel
def one_part(
    workspace: WalkWorkspace,
    packed: Floats,
    objectives: int,
    covered: bool,
    seeds: tuple[int, int, int],
    part: Part,
    row: Floats,
) -> None:
    """Make one part of a long walk at the threshold in `row`, and write its result there."""
    seed = derived_seed(derived_seed(derived_seed(~seeds[0], seeds[1]), seeds[2]), part.number)
    if not row[HOLDS_ALL]:
        take_root(workspace.unread, workspace.pool, packed, objectives)
    _walk_box(workspace, packed, objectives, covered, seed, part, row)


@routine
def sensitivity_of(points: Floats, low: Floats, high: Floats, objectives: int) -> float:
    """By what factor a relative change of all heights shows in the points' volumes."""
    volumes = changes = 0.0
    for point in range(len(points)):
        volume, change = 1.0, 0.0
        for axis in range(objectives):
            side = (high[axis] - points[point, axis]) / (high[axis] - low[axis])
            volume, change = volume * side, change + 1 / side
        volumes, changes = volumes + volume, changes + volume * change
    return changes / volumes if changes > 0 else np.inf


@kernel
def first_rounds(
    workspace: WalkWorkspace,
    boxes: Floats,
    offsets: Ints,
    far_unread: Ints,
    owners: Ints,
    thresholds: Floats,
    objectives: int,
    covered: bool,
    effort: StoppingRule,
    budget: float,
) -> Floats:
    """The last short round of each of some packed boxes, whose `owners` set their seeds.

    `far_unread` has a row for each, as long as the workspace's. `thresholds` has the volume at
    which each is to start, or is empty. The later boxes are left alone once the budget is spent.
    """
    rounds, plan = np.zeros((len(offsets) - 1, ROUND_WIDTH)), np.empty(PLAN_WIDTH)
    done, spent, alone = 0, 0.0, Part(int64(0), int64(1), np.inf, np.inf)
    while done < len(rounds) and spent < budget:
        for word in range(far_unread.shape[1]):
            workspace.unread.far_unread[word] = far_unread[done, word]
        packed, row = boxes[offsets[done] : offsets[done + 1]], rounds[done]
        seed, done = derived_seed(effort.seed, owners[done]), done + 1
        threshold = thresholds[done - 1] if len(thresholds) else np.inf
        start_round(row, packed[0], packed[1], objectives, threshold)
        row[POINT_COUNT] = len(packed) - 2
        if covered:
            row[SENSITIVITY] = sensitivity_of(packed[2:], packed[0], packed[1], objectives)
        if row[VOLUME] > 0:
            row[POINT_COUNT] += len(workspace.unread.far.rows)
        row[HOLDS_ALL] = row[POINT_COUNT] <= (FEW_TO_COVER if covered else HELD)
        if not row[HOLDS_ALL]:
            take_root(workspace.unread, workspace.pool, packed, objectives)
        while row[POINT_COUNT] and not workspace.stop[0]:
            seed = derived_seed(seed, int64(0))
            _walk_box(workspace, packed, objectives, covered, seed, alone, row)
            if covered and not row[HOLDS_ALL] and row[VALUE] < NEARLY_COVERED:
                row[HOLDS_ALL] = True
                continue
            plan_round(row, effort, covered, objectives, plan)
            spent += row[WORK]
            if not has_short_round(plan, SHORT_WORK if covered else LONGEST_WALK):
                break
            row[THRESHOLD] *= plan[NEXT_FACTOR]
    return rounds[:done]
