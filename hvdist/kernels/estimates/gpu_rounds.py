"""The host's share of a GPU's rounds. A GPU only walks, so the rules of rounds.py serve it too."""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Flags, Floats, Records
from hvdist.kernels.estimates.rounds import (
    DRAWS,
    EXACT_SHARE,
    HOLDS_ALL,
    LIMIT_SET_WORK,
    NEXT_FACTOR,
    PLAN_WIDTH,
    POINT_COUNT,
    ROUND_WIDTH,
    SENSITIVITY,
    SLABS_JUDGED,
    THRESHOLD,
    TINY,
    UNIT_ROUNDOFF,
    UNSEEN,
    VALUE,
    VARIANCE,
    VOLUME,
    WHOLE_WORK,
    WORK,
    StoppingRule,
    has_short_round,
    plan_round,
    sensitivity_of,
    start_round,
)
from hvdist.kernels.estimates.variance import variance_of
from hvdist.kernels.estimates.workspace import VARIANCE_SUMS, record

# One walk for a GPU, and what it finds. `common` is that of a `Part`, in units of the threshold.
ORDER_RECORD = record("box owner seed round part among", "threshold common")
FOUND_RECORD = record("deepest is_dominated", f"value unseen slabs work whole_work {VARIANCE_SUMS}")
GPU_ROUNDING, GPU_TINY = 2.0**-24, 1e-30  # those of single precision: see unit_box.py
# The relative error of a volume that is a product of some hundred numbers in single precision.
VOLUME_ROUNDOFF = 2.0**-20
# About how many times as quickly a GPU walks as a machine's cores, which would do an exact split.
# It is a constant so that the digits do not depend on the machine.
GPU_LEAD = 16


@kernel
def start_rounds(
    corners: Floats, points: Floats, ref: Floats, objectives: int, thresholds: Floats, covered: bool
) -> Floats:
    """A round, not yet walked, for the box between each corner and the reference."""
    rounds = np.zeros((len(corners), ROUND_WIDTH))
    for box, row in enumerate(rounds):
        threshold = thresholds[box] if len(thresholds) else np.inf
        start_round(row, corners[box], ref[0], objectives, threshold)
        row[POINT_COUNT] = len(points) if row[VOLUME] > 0 else 0
        if covered:
            row[SENSITIVITY] = sensitivity_of(points, corners[box], ref[0], objectives)
        row[UNIT_ROUNDOFF], row[TINY] = GPU_ROUNDING, GPU_TINY
        row[HOLDS_ALL] = True  # to the same effect: it rounds no tie
    return rounds


@kernel
def note_walks(orders: Records, found: Records, rounds: Floats, covered: bool) -> None:
    """Write what each walk found into its row of `rounds`."""
    for number, row in enumerate(rounds):
        walk = found[number]
        row[VALUE] = walk["value"] * row[THRESHOLD]
        row[UNSEEN] = walk["unseen"] * row[THRESHOLD] + VOLUME_ROUNDOFF * abs(row[VALUE])
        row[VARIANCE], row[DRAWS] = variance_of(walk, walk["deepest"]), walk["draws"]
        row[SLABS_JUDGED], row[WORK] = walk["slabs"], walk["work"]
        limit_set = LIMIT_SET_WORK * row[POINT_COUNT] / (EXACT_SHARE * orders[number]["among"])
        row[WHOLE_WORK] = GPU_LEAD * (walk["whole_work"] + limit_set)
        if walk["is_dominated"] and not covered:
            row[POINT_COUNT] = row[VOLUME] = 0


@kernel
def lower_thresholds(
    rounds: Floats, effort: StoppingRule, covered: bool, objectives: int, longest: float
) -> Flags:
    """Plan the next round of each box. Returns which have one of at most the `longest` work."""
    go_on, plan = np.zeros(len(rounds), np.bool_), np.empty(PLAN_WIDTH)
    for box, row in enumerate(rounds):
        if row[POINT_COUNT] > 0:
            plan_round(row, effort, covered, objectives, plan)
            go_on[box] = has_short_round(plan, longest)
        if go_on[box]:
            row[THRESHOLD] *= plan[NEXT_FACTOR]
    return go_on
