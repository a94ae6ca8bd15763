"""A newcomer to a race, and the volume that it takes from each member's contribution.

One walk finds all those shared volumes, but it costs as much as several estimates of one entry.
Most newcomers are themselves the least contributors. An estimate or two can show that, and then the
shared volumes are not needed. Otherwise the walk is made: a model of those volumes would save work,
but it makes too many poor decisions.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.estimate_table import (
    ERROR,
    ESTIMATE,
    LAST_THRESHOLD,
    OWN_VOLUME,
    Arrival,
    is_fresh,
    share_error,
    typical_of,
)
from hvdist.kernels.estimates.race import (
    DECIDED,
    RacedPoints,
    race_for,
    refresh,
    sigmas_for,
    walk_plan,
)
from hvdist.kernels.estimates.walk import SHARES
from hvdist.kernels.estimates.workspace import WalkWorkspace

SHARES_THRESHOLD = 0.25  # the threshold of that walk, as a fraction of a typical contribution
# The fraction of a contribution that a distant newcomer may take, although no draw showed it.
UNSEEN_SHARE = 0.005
NEAR_DUPLICATE_CAP = 3.0  # new estimate <= cap * old * distance / mean distance
# In typical contributions. For a larger newcomer the threshold is raised, to bound the cost.
LARGE_NEWCOMER = 10
# This multiplies the power p in `_doubt_all`. More rejects newcomers sooner, but some wrongly.
DECAY_FACTOR = 1.15


@routine
def _share_left(raced: RacedPoints, row: int, newcomer: int) -> float:
    """The fraction of a point's box that a newcomer does not cover."""
    points, left = raced.points, 0.0
    for axis in range(raced.objectives):
        height = points[newcomer, axis] - points[row, axis]
        left += (1 - left) * height / (points[-1, axis] - points[row, axis]) if height > 0 else 0.0
    return left


@routine
def _doubt_all(raced: RacedPoints, table: Floats, left: Floats, sigmas: float) -> None:
    """Widen each entry's error by what the newcomer may take from it.

    Let a contribution thin out from its point as the product of (1 - height)^(p - 1). It then fills
    p^-objectives of its box, which gives p, and a newcomer takes (1 - left)^p of it.
    """
    for row in range(raced.members):
        value = table[row, ESTIMATE]
        if value > 0:
            power = DECAY_FACTOR * (table[row, OWN_VOLUME] / value) ** (1 / raced.objectives)
            taken = value * (1 - left[row]) ** power
            table[row, ERROR] = np.hypot(table[row, ERROR], taken / sigmas)


@kernel
def admit(
    workspace: WalkWorkspace,
    raced: RacedPoints,
    table: Floats,
    arriving: Ints,
    rtol: float,
    seed: int,
) -> Arrival:
    """Allow for the first of the `arriving` rows in every entry, as if the others were not there.

    A shared volume that the walk misses would leave an entry too high, and so keep a poor point for
    good. Entries near the newcomer therefore get a wider error, and that of a near duplicate is cut
    down whatever the walk found. Modelling these volumes in place of a walk spoils too many
    decisions.
    """
    row, before, usual = arriving[0], table.copy(), 1e-300
    shares, left = np.zeros(raced.members), np.empty(raced.members)
    for other in range(raced.members):
        table[other, LAST_THRESHOLD], left[other] = np.inf, _share_left(raced, other, row)
        usual += left[other] / raced.members
    if len(arriving) == 1:
        _doubt_all(raced, table, left, sigmas_for(rtol))
        least, end = race_for(workspace, raced, table, np.arange(raced.members), rtol, ~seed, row)
        if end == DECIDED and least == row:
            return Arrival(row, before, shares, 0.0)

    typical = typical_of(before)
    excess = table[row, ESTIMATE] / (LARGE_NEWCOMER * typical)
    threshold = SHARES_THRESHOLD * typical * np.sqrt(max(1.0, excess))
    refresh(
        workspace, raced, table, arriving, int64(SHARES), walk_plan(raced, threshold, 0.5, seed)
    )
    threshold = table[row, LAST_THRESHOLD]
    for other in range(raced.members):
        shares[other] = max(0.0, workspace.credits[other]) * table[row, OWN_VOLUME]
        value, distance = before[other, ESTIMATE], left[other] / usual
        unseen = min(threshold, value * UNSEEN_SHARE / max(distance**4, UNSEEN_SHARE))
        error = np.hypot(before[other, ERROR], share_error(shares[other] + unseen, threshold))
        value = max(0.0, min(value - shares[other], NEAR_DUPLICATE_CAP * distance * value))
        is_better_known = is_fresh(table, other) and table[other, ERROR] <= error
        if other != row and not is_better_known:
            table[other, ESTIMATE], table[other, ERROR], table[other, LAST_THRESHOLD] = (
                value,
                error,
                np.inf,
            )
    return Arrival(row, before, shares, threshold)
