"""A newcomer to a race: what it takes from the contribution of each member.

One walk finds all those shares, but costs as much as several looks at one entry. Most newcomers are
themselves the least contributors, which a look or two can show, and then no share is needed.
"""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel, routine
from hvdist.kernels.estimates.book import (
    ERROR,
    THRESHOLD,
    VALUE,
    VOLUME,
    Arrival,
    is_fresh,
    share_error,
    typical_of,
)
from hvdist.kernels.estimates.race import DECIDED, Field, attempt_at, race_for, refresh, sigmas_for
from hvdist.kernels.estimates.space import Space
from hvdist.kernels.estimates.walk import SHARES

SHARES_THRESHOLD = 0.25  # of a typical contribution
UNSEEN_SHARE = 0.005  # of a contribution: what a far newcomer may take, though no draw showed it
NEAR_DUPLICATE_CAP = 3.0  # new estimate <= cap * old * distance / mean distance
GREAT = 10  # typical contributions: a greater newcomer's shares cost too much to find as finely
STEEPNESS = 1.15  # of the power p below; more turns newcomers away sooner, but some wrongly


@routine
def _share_left(field: Field, row: int, newcomer: int) -> float:
    """Of a point's box, the share that a newcomer does not cover."""
    points, left = field.points, 0.0
    for axis in range(field.objectives):
        height = points[newcomer, axis] - points[row, axis]
        left += (1 - left) * height / (points[-1, axis] - points[row, axis]) if height > 0 else 0.0
    return left


@routine
def _doubt_all(field: Field, book: Floats, left: Floats, sigmas: float) -> None:
    """Widen each entry's error by what the newcomer may take from it.

    Let a contribution thin out from its point as the product of (1 - height)^(p - 1). It then fills
    p^-objectives of its box, which gives p, and a newcomer takes (1 - left)^p of it.
    """
    for row in range(field.members):
        value = book[row, VALUE]
        if value > 0:
            power = STEEPNESS * (book[row, VOLUME] / value) ** (1 / field.objectives)
            taken = value * (1 - left[row]) ** power
            book[row, ERROR] = np.hypot(book[row, ERROR], taken / sigmas)


@kernel
def admit(
    space: Space, field: Field, book: Floats, arriving: Ints, rtol: float, seed: int
) -> Arrival:
    """Allow for the first of `arriving` in each entry, before the others come.

    A share that the walk misses would leave an entry too high, and so keep a poor point for good.
    Near the newcomer, entries therefore get a wider error, and that of a near duplicate is cut down
    whatever the walk found.
    """
    row, before, usual = arriving[0], book.copy(), 1e-300
    shares, left = np.zeros(field.members), np.empty(field.members)
    for other in range(field.members):
        book[other, THRESHOLD], left[other] = np.inf, _share_left(field, other, row)
        usual += left[other] / field.members
    if len(arriving) == 1:
        _doubt_all(field, book, left, sigmas_for(rtol))
        least, end = race_for(space, field, book, np.arange(field.members), rtol, ~seed, row)
        if end == DECIDED and least == row:
            return Arrival(row, before, shares, 0.0)

    typical = typical_of(before)
    excess = book[row, VALUE] / (GREAT * typical)
    threshold = SHARES_THRESHOLD * typical * np.sqrt(max(1.0, excess))
    refresh(space, field, book, arriving, int64(SHARES), attempt_at(field, threshold, 0.5, seed))
    threshold = book[row, THRESHOLD]
    for other in range(field.members):
        shares[other] = max(0.0, space.credits[other]) * book[row, VOLUME]
        value, distance = before[other, VALUE], left[other] / usual
        unseen = min(threshold, value * UNSEEN_SHARE / max(distance**4, UNSEEN_SHARE))
        error = np.hypot(before[other, ERROR], share_error(shares[other] + unseen, threshold))
        value = max(0.0, min(value - shares[other], NEAR_DUPLICATE_CAP * distance * value))
        is_better_known = is_fresh(book, other) and book[other, ERROR] <= error
        if other != row and not is_better_known:
            book[other, VALUE], book[other, ERROR], book[other, THRESHOLD] = value, error, np.inf
    return Arrival(row, before, shares, threshold)
