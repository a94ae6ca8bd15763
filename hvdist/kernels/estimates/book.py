"""The book of a race: an estimate of each point's contribution, kept as points come and go.

An entry that is not fresh may be too low, but is not too high by more than its error. So nothing
need be done when a point leaves, since the others can only gain.
"""

import math
from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import kernel, routine

# VOLUME is that of the point's own box. A fresh entry has the THRESHOLD and the WORK of its walk;
# in any other, THRESHOLD is infinite. From REACH on come the shares of the box's sides that the
# entry takes in: less than all, if the reference has moved away since.
VALUE, ERROR, VOLUME, THRESHOLD, WORK, REACH = range(6)
SHARE_NOISE = 0.12  # measured on populations in 10 and 15 objectives: from 0.03 to 0.25


@routine
def is_fresh(book: Floats, row: int) -> bool:
    return bool(book[row, THRESHOLD] < np.inf)


@routine
def share_error(share: float, threshold: float) -> float:
    """A share is a sum of rare draws, each of a size that follows the threshold."""
    return float(np.sqrt(SHARE_NOISE * threshold) * np.sqrt(share))


@kernel
def blank_book(points: Floats, ref: Floats, objectives: int) -> tuple[Floats, Floats]:
    """A book with all entries at 0, and the points and then `ref` in its units.

    In those all sides are about 1, so that no volume underflows.
    """
    book, scaled = (
        np.zeros((len(points), REACH + objectives)),
        np.zeros((len(points) + 1, len(ref))),
    )
    for row in range(len(points)):
        book[row, VOLUME], book[row, THRESHOLD] = 1.0, np.inf
    for axis in range(objectives):
        best = ref[axis]
        for row in range(len(points)):
            best = min(best, points[row, axis])
        scale = math.ldexp(1.0, -max(math.frexp(ref[axis] / 2 - best / 2)[1], -900))
        scaled[-1, axis] = ref[axis] * scale
        for row in range(len(points)):
            scaled[row, axis], book[row, REACH + axis] = points[row, axis] * scale, 1
            book[row, VOLUME] *= scaled[-1, axis] - scaled[row, axis]
    return book, scaled


@routine
def typical_of(book: Floats) -> float:
    """About the entry that a tenth lie under, apart from any that are next to nothing beside the
    greatest. It is infinite if all are 0."""
    high, known = 0.0, 0
    for row in range(len(book)):
        high = max(high, book[row, VALUE])
    least = low = 1e-11 * high
    for row in range(len(book)):
        known += book[row, VALUE] > least
    for _ in range(10):
        middle, under = np.sqrt(low) * np.sqrt(high), 0
        for row in range(len(book)):
            under += least < book[row, VALUE] < middle
        low, high = (low, middle) if 10 * under > known else (middle, high)
    return high if known else np.inf


@routine
def _row_among(points: Floats, row: int, others: Floats, taken: Ints) -> int:
    for step in range(len(others)):
        other = (row + step) % len(others)  # most rows stay where they were
        for axis in range(points.shape[1]):
            if others[other, axis] != points[row, axis] or taken[other]:
                break
        else:
            return other
    return -1


@kernel
def carry_over(
    book: Floats, points: Floats, ref: Floats, old_book: Floats, old_points: Floats, old_ref: Floats
) -> Ints:
    """Copy the entries of the points that were there before, and return the other rows.

    A contribution is densest near its point. So a reference that comes closer leaves it no smaller
    a share of its box, and one that moves away takes nothing from it. A distant
    newcomer often moves it away for one step, which thus spoils no entry.
    """
    taken, newcomers, count = (
        np.zeros(len(old_points), np.int64),
        np.empty(len(points), np.int64),
        0,
    )
    has_moved = (ref != old_ref).any()
    for row in range(len(points)):
        old = _row_among(points, row, old_points, taken)
        if old < 0:
            newcomers[count], count = row, count + 1
            continue
        taken[old], factor = 1, book[row, VOLUME] / max(old_book[old, VOLUME], 1e-300)
        for column in range(REACH, book.shape[1]):
            book[row, column] = old_book[old, column]
        for axis in range(book.shape[1] - REACH if has_moved else 0):
            half = points[row, axis] / 2  # so that no difference overflows
            shrunk = (
                (old_ref[axis] / 2 - half) / (ref[axis] / 2 - half)
                if ref[axis] != old_ref[axis]
                else 1.0
            )
            reach = old_book[old, REACH + axis] * shrunk
            book[row, REACH + axis], factor = min(1.0, reach), factor * shrunk / max(1.0, reach)
        book[row, VALUE], book[row, ERROR] = (
            old_book[old, VALUE] * factor,
            old_book[old, ERROR] * factor,
        )
    return newcomers[:count]


class Arrival(NamedTuple):
    """A newcomer's row, the book from before it came, and the shares that it was found to take."""

    row: int
    before: Floats
    shares: Floats
    threshold: float


@kernel
def settle_arrival(book: Floats, arrival: Arrival, leaver: int) -> None:
    """Give back the shares that the departure of `leaver` makes known.

    No others are handed on: that would cost more than finding them out when they matter.
    """
    newcomer, before, shares, threshold = arrival
    for row in range(len(book)):
        if leaver == newcomer or row == newcomer:
            share = shares[row if leaver == newcomer else leaver]
            book[row, VALUE] += share
            book[row, ERROR] = np.hypot(book[row, ERROR], share_error(share, threshold))
        gain = book[row, VALUE] - book[row, ERROR] - (before[row, VALUE] - before[row, ERROR])
        was_too_low = is_fresh(book, row) and gain > 0
        for column in range(book.shape[1] if leaver == newcomer and not was_too_low else 0):
            book[row, column] = before[row, column]
