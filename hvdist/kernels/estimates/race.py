"""Finding the least contribution on estimates.

The point that could be the least is estimated again, more finely each time, until it is
clear of the next or is known to the tolerance. Only a fresh estimate decides.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel, routine, subroutine
from hvdist.kernels.estimates.book import (
    ERROR,
    REACH,
    THRESHOLD,
    VALUE,
    VOLUME,
    WORK,
    Arrival,
    is_fresh,
    share_error,
    typical_of,
)
from hvdist.kernels.estimates.rounds import GROWTH, LAST_STEP, SHORT_WORK, shrinkage_for
from hvdist.kernels.estimates.space import Space
from hvdist.kernels.estimates.unit_box import leave_out, scale_into
from hvdist.kernels.estimates.walk import SHARES, UNCOVERED, Part, mixed, walk

# A race ends with its answer, for a pause, or at a row that needs more than a short walk.
DECIDED, PAUSED, TOO_FINE = range(3)
FINEST, SMALLEST = 1e-5, 1e-24  # the least error of single precision: of a value, and of its box
AIM = 0.88  # of the error wanted, since short walks are hard to plan
NEGLIGIBLE = 1e-9  # of the tolerance of the greatest contribution
SHARES_THRESHOLD = 0.35  # of a typical contribution
UNSEEN_SHARE = 0.005  # of a contribution: what a far newcomer may take, though no draw showed it
TWIN = 3.0  # times its distance from the newcomer, over the usual one: the most that an entry keeps


class Field(NamedTuple):
    """Points, and last the reference. Contributions are to the first `members` of them."""

    points: Floats
    objectives: int
    members: int


class Attempt(NamedTuple):
    threshold: float
    most_work: float  # the threshold is raised if the walk takes more
    seed: int


@routine
def _attempt(field: Field, threshold: float, length: float, seed: int) -> Attempt:
    return Attempt(threshold, length * (SHORT_WORK + 300 * field.members), seed)


@subroutine
def _estimate(
    space: Space, field: Field, book: Floats, rows: Ints, mode: int, attempt: Attempt
) -> float:
    """Refresh the entry of the first of `rows`, in the absence of the others. Returns the work."""
    row, spent = rows[0], 0.0
    volume, part = book[row, VOLUME], Part(int64(0), int64(1), np.inf, attempt.most_work)
    threshold = min(max(attempt.threshold / volume, SMALLEST), 0.01) if volume > 0 else 0.01
    while True:
        members = field.points[: field.members]
        box = scale_into(space.pool, members, field.points[row], field.points[-1], field.objectives)
        for absent in rows:
            if absent < field.members:
                leave_out(space.pool, box, absent)
        found = walk(space, box, mode, threshold, attempt.seed, part)
        spent += found.work + field.members
        if found.work <= attempt.most_work:
            break
        threshold /= LAST_STEP
    book[row, VALUE] = volume * max(0.0, found.value)
    known_error = found.unseen + max(0.0, -found.value)
    book[row, ERROR] = volume * (threshold * np.sqrt(found.variance) + known_error)
    book[row, THRESHOLD], book[row, WORK] = volume * threshold, found.work
    for axis in range(field.objectives):
        book[row, REACH + axis] = 1
    return spent


@routine
def _share_left(field: Field, row: int, newcomer: int) -> float:
    """Of a point's box, the share that a newcomer does not cover."""
    points, left = field.points, 0.0
    for axis in range(field.objectives):
        height = points[newcomer, axis] - points[row, axis]
        left += (1 - left) * height / (points[-1, axis] - points[row, axis]) if height > 0 else 0.0
    return left


@kernel
def take_shares(space: Space, field: Field, book: Floats, arriving: Ints, seed: int) -> Arrival:
    """Lower each entry by what the first of `arriving` takes from it, before the others come.

    One walk gives all those shares, and the newcomer's own contribution. A share that it misses
    would leave an entry too high, and so keep a poor point for good. Near the newcomer, entries
    therefore get a wider error, and that of a near twin is cut down whatever the walk found.
    """
    row, before = arriving[0], book.copy()
    attempt = _attempt(field, SHARES_THRESHOLD * typical_of(book), 1.0, seed)
    _estimate(space, field, book, arriving, int64(SHARES), attempt)
    shares, threshold, usual = np.empty(field.members), book[row, THRESHOLD], 1e-300
    left = np.empty(field.members)
    for other in range(field.members):
        left[other] = _share_left(field, other, row)
        usual += left[other] / field.members
    for other in range(field.members):
        shares[other] = max(0.0, space.credits[other]) * book[row, VOLUME]
        if other != row:
            value, distance = book[other, VALUE], left[other] / usual
            unseen = min(threshold, value * UNSEEN_SHARE / max(distance**4, UNSEEN_SHARE))
            error = np.hypot(book[other, ERROR], share_error(shares[other] + unseen, threshold))
            book[other, VALUE] = max(0.0, min(value - shares[other], TWIN * distance * value))
            book[other, ERROR], book[other, THRESHOLD] = error, np.inf
    return Arrival(row, before, shares, threshold)


@routine
def _sigmas_for(rtol: float) -> float:
    """The errors by which estimates must differ to count as different."""
    return float(min(8.0, (0.05 / rtol) ** 0.45))


@routine
def _leaders(book: Floats, rows: Ints, sigmas: float) -> tuple[int, float, float]:
    """The place of the row that could be least; what the next could be, and is estimated to be."""
    first, lowest, next_lowest, rival = 0, np.inf, np.inf, np.inf
    for place, row in enumerate(rows):
        low = book[row, VALUE] - sigmas * book[row, ERROR]
        if low < lowest:
            first, lowest, next_lowest = place, low, lowest
        else:
            next_lowest = min(next_lowest, low)
    for place, row in enumerate(rows):
        if place != first and book[row, VALUE] > 0:
            rival = min(rival, book[row, VALUE])
    return first, next_lowest, rival


@routine
def _is_negligible(book: Floats, row: int, rtol: float) -> bool:
    """Such points are tied. On DTLZ4, ranking contributions of 1e-80 would take seconds each."""
    greatest = 0.0
    for other in range(len(book)):
        greatest = max(greatest, book[other, VALUE] - book[other, ERROR])
    return bool(book[row, VALUE] + book[row, ERROR] < NEGLIGIBLE * rtol * greatest)


@kernel
def race(
    space: Space, field: Field, book: Floats, rows: Ints, rtol: float, seed: int
) -> tuple[int, int]:
    """Of `rows`, the one whose contribution is least, and how the race ended."""
    spent, typical, sigmas = 0.0, typical_of(book), _sigmas_for(rtol)
    while True:
        place, next_lowest, rival = _leaders(book, rows, sigmas)
        row, seed, spent = rows[place], mixed(seed, place), spent + len(rows) / 8
        value, error, before = book[row, VALUE], book[row, ERROR], book[row, THRESHOLD]
        is_clear = value + sigmas * error <= next_lowest + rtol * value
        if is_fresh(book, row) and (is_clear or error <= rtol * value):
            return row, DECIDED
        if spent > SHORT_WORK + 2 * len(book):  # or a huge race would pause before any walk
            return row, PAUSED
        gap, guess = abs(value - rival), value + error
        if is_fresh(book, row):
            wanted = max(rtol * value, min(gap / (2 * sigmas), max(value, error / 8)))
            step = max(shrinkage_for(error, AIM * wanted), LAST_STEP)
            threshold, length = step * before, 8.0
            work = book[row, WORK] * step**-GROWTH
            too_long = work > _attempt(field, threshold, 2.0, seed).most_work
            if too_long or wanted < FINEST * value or threshold < SMALLEST * book[row, VOLUME]:
                return row, DECIDED if _is_negligible(book, row, rtol) else TOO_FINE
        else:
            threshold, length = max(guess / 10, min(guess, gap)) if guess else typical, 1 / 3
        attempt = _attempt(field, threshold, length, seed)
        spent += _estimate(space, field, book, rows[place : place + 1], int64(UNCOVERED), attempt)
        if book[row, THRESHOLD] >= before and book[row, ERROR]:
            return row, TOO_FINE
