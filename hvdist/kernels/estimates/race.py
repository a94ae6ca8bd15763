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
    is_fresh,
    typical_of,
)
from hvdist.kernels.estimates.rounds import GROWTH, LAST_STEP, SHORT_WORK, shrinkage_for
from hvdist.kernels.estimates.space import Space
from hvdist.kernels.estimates.unit_box import leave_out, scale_into, tiny_in
from hvdist.kernels.estimates.walk import UNCOVERED, Part, mixed, walk

# A race ends with its answer, for a pause, at a row that needs more than a short walk, or because
# its favourite is no longer likely to be the answer.
DECIDED, PAUSED, TOO_FINE, CONTESTED = range(4)
FINEST = 1e-5  # the least relative error of single precision
AIM = 0.88  # of the error wanted, since short walks are hard to plan
NEGLIGIBLE = 1e-9  # of the tolerance of the greatest contribution
FIRST_LOOK = 0.12  # of a typical contribution: a coarser threshold would seldom decide anything
# An entry that takes in less of its box may be thousands of times too low, and so would set far too
# fine a threshold. A look at it need only tell it from the least fresh entry.
LITTLE_REACH = 0.25
FEW_RIVALS = 8  # a look at each of more costs as much as finding a newcomer's shares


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
def attempt_at(field: Field, threshold: float, length: float, seed: int) -> Attempt:
    return Attempt(threshold, length * (SHORT_WORK + 300 * field.members), seed)


@routine
def _least_threshold(space: Space) -> float:
    """As a share of the box. It leaves room for the many slabs that a walk takes for none."""
    return 1e6 * tiny_in(space.pool)


@kernel
def needs_double(book: Floats) -> bool:
    """Whether a typical contribution nears the least share of a box that single precision sees."""
    return bool(typical_of(book) < 1e-21 * book[:, VOLUME].max())


@subroutine
def refresh(
    space: Space, field: Field, book: Floats, rows: Ints, mode: int, attempt: Attempt
) -> float:
    """Refresh the entry of the first of `rows`, in the absence of the others. Returns the work."""
    row, spent = rows[0], 0.0
    volume, part = book[row, VOLUME], Part(int64(0), int64(1), np.inf, attempt.most_work)
    threshold = attempt.threshold / volume if volume > 0 else np.inf
    threshold = min(max(threshold, _least_threshold(space)), 0.01)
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
def sigmas_for(rtol: float) -> float:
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


@routine
def _least_fresh(book: Floats) -> float:
    """What the least contribution is known to be under, if anything."""
    least = np.inf
    for row in range(len(book)):
        least = min(least, book[row, VALUE] + book[row, ERROR]) if is_fresh(book, row) else least
    return least


@routine
def _is_contested(book: Floats, favourite: int, sigmas: float) -> bool:
    value, rivals = book[favourite, VALUE], 0
    for row in range(len(book)):
        if book[row, VALUE] < value:
            return True
        rivals += book[row, VALUE] - sigmas * book[row, ERROR] < value
    return rivals > FEW_RIVALS


@kernel
def race(
    space: Space, field: Field, book: Floats, rows: Ints, rtol: float, seed: int
) -> tuple[int, int]:
    """Of `rows`, the one whose contribution is least, and how the race ended."""
    return race_for(space, field, book, rows, rtol, seed, int64(-1))


@subroutine
def race_for(
    space: Space, field: Field, book: Floats, rows: Ints, rtol: float, seed: int, favourite: int
) -> tuple[int, int]:
    """A race that matters only if the row `favourite` is its answer, unless that is -1."""
    spent, first, sigmas = 0.0, FIRST_LOOK * typical_of(book), sigmas_for(rtol)
    while True:
        place, next_lowest, rival = _leaders(book, rows, sigmas)
        row, seed, spent = rows[place], mixed(seed, place), spent + len(rows) / 8
        value, error, before = book[row, VALUE], book[row, ERROR], book[row, THRESHOLD]
        is_clear = value + sigmas * error <= next_lowest + rtol * value
        if is_fresh(book, row) and (
            is_clear or error <= rtol * value or _is_negligible(book, row, rtol)
        ):
            return row, DECIDED
        if spent > SHORT_WORK + 2 * len(book):  # or a huge race would pause before any walk
            return row, PAUSED
        if favourite >= 0 and _is_contested(book, favourite, sigmas):
            return row, CONTESTED
        gap, guess = abs(value - rival), value + error
        if is_fresh(book, row):
            wanted = max(rtol * value, min(gap / (2 * sigmas), max(value, error / 8)))
            step = max(shrinkage_for(error, AIM * wanted), LAST_STEP)
            threshold, length = step * before, 8.0
            work = book[row, WORK] * step**-GROWTH
            too_long = work > attempt_at(field, threshold, 6.0, seed).most_work
            too_small = threshold < _least_threshold(space) * book[row, VOLUME]
            if too_long or too_small or wanted < FINEST * value:
                return row, TOO_FINE
        else:
            threshold, length = max(guess / 10, min(guess, gap)) if guess else first, 1 / 3
            if book[row, REACH:].prod() < LITTLE_REACH:
                threshold = max(threshold, _least_fresh(book))
        attempt = attempt_at(field, threshold, length, seed)
        spent += refresh(space, field, book, rows[place : place + 1], int64(UNCOVERED), attempt)
        if book[row, THRESHOLD] >= before and book[row, ERROR]:
            return row, TOO_FINE
