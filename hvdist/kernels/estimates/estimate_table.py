"""The table of a race: an estimate of each point's contribution, kept as points come and go.

An entry is fresh if it comes from a walk among the current points. Any other entry may be too low,
but is not too high by more than its error. When a point is removed, the others' contributions can
only grow, so their entries stay valid and nothing needs to be done. Adding estimates of what they
gain would be no faster, and its noise would hide poor members.
"""

import math
from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Ints

# The columns. OWN_VOLUME is that of the point's box. A fresh entry has the LAST_THRESHOLD and the
# LAST_WORK of its walk; in any other, the threshold is infinite. From REACH on, each objective has
# the fraction of the box's side that the entry accounts for. That is less than 1 if the reference
# has moved away since.
ESTIMATE, ERROR, OWN_VOLUME, LAST_THRESHOLD, LAST_WORK, REACH = range(6)
# A shared volume's variance, over the volume times the threshold. On populations in 10 and 15
# objectives it was measured at 0.03 to 0.25.
SHARE_NOISE = 0.12


@routine
def is_fresh(table: Floats, row: int) -> bool:
    return bool(table[row, LAST_THRESHOLD] < np.inf)


@routine
def share_error(share: float, threshold: float) -> float:
    """The standard error of a shared volume: a sum of rare draws of about the threshold's size."""
    return float(np.sqrt(SHARE_NOISE * threshold) * np.sqrt(share))


@kernel
def blank_table(points: Floats, ref: Floats, objectives: int) -> tuple[Floats, Floats]:
    """A table with all estimates at 0, and the points followed by `ref` in the table's units.

    In those units all sides are about 1, so that no volume underflows.
    """
    table = np.zeros((len(points), REACH + objectives))
    scaled = np.zeros((len(points) + 1, len(ref)))
    for row in range(len(points)):
        table[row, OWN_VOLUME], table[row, LAST_THRESHOLD] = 1.0, np.inf
    for axis in range(objectives):
        best = ref[axis]
        for row in range(len(points)):
            best = min(best, points[row, axis])
        scale = math.ldexp(1.0, -max(math.frexp(ref[axis] / 2 - best / 2)[1], -900))
        scaled[-1, axis] = ref[axis] * scale
        for row in range(len(points)):
            scaled[row, axis], table[row, REACH + axis] = points[row, axis] * scale, 1
            table[row, OWN_VOLUME] *= scaled[-1, axis] - scaled[row, axis]
    return table, scaled


@routine
def typical_of(table: Floats) -> float:
    """A typical small contribution: about the 10th percentile, found by bisection.

    Entries that are negligible beside the greatest are ignored. It is infinite if all are 0.
    """
    high, known = 0.0, 0
    for row in range(len(table)):
        high = max(high, table[row, ESTIMATE])
    least = low = 1e-11 * high
    for row in range(len(table)):
        if table[row, ESTIMATE] > least:
            known += 1
    for _ in range(10):
        middle, under = np.sqrt(low) * np.sqrt(high), 0
        for row in range(len(table)):
            if least < table[row, ESTIMATE] < middle:
                under += 1
        low, high = (low, middle) if 10 * under > known else (middle, high)
    return high if known else np.inf


@routine
def _row_among(points: Floats, row: int, others: Floats, taken: Ints) -> int:
    """The row of `others` that equals this point and is not yet taken, or -1."""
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
    table: Floats,
    points: Floats,
    ref: Floats,
    old_table: Floats,
    old_points: Floats,
    old_ref: Floats,
) -> Ints:
    """Copy the entries of the points that were there before, and return the rows of the others.

    A contribution is densest near its point. So when the reference comes closer, the contribution
    keeps at least the same fraction of its box, and when it moves away nothing is lost. A distant
    newcomer often moves the reference away for one step, and this way that spoils no entry.
    """
    taken = np.zeros(len(old_points), np.int64)
    newcomers, count = np.empty(len(points), np.int64), 0
    has_moved = (ref != old_ref).any()
    for row in range(len(points)):
        old = _row_among(points, row, old_points, taken)
        if old < 0:
            newcomers[count], count = row, count + 1
            continue
        taken[old], factor = 1, table[row, OWN_VOLUME] / max(old_table[old, OWN_VOLUME], 1e-300)
        for column in range(REACH, table.shape[1]):
            table[row, column] = old_table[old, column]
        if has_moved:
            for axis in range(table.shape[1] - REACH):
                half, shrunk = points[row, axis] / 2, 1.0  # halved, so that no difference overflows
                if ref[axis] != old_ref[axis]:
                    shrunk = (old_ref[axis] / 2 - half) / (ref[axis] / 2 - half)
                reach = old_table[old, REACH + axis] * shrunk
                table[row, REACH + axis] = min(1.0, reach)
                factor = factor * shrunk / max(1.0, reach)
        table[row, ESTIMATE] = old_table[old, ESTIMATE] * factor
        table[row, ERROR] = old_table[old, ERROR] * factor
    return newcomers[:count]


class Arrival(NamedTuple):
    """A newcomer's row, the table from before it came, and the volume it took from each point."""

    row: int
    before: Floats
    shares: Floats
    threshold: float


@kernel
def settle_arrival(table: Floats, arrival: Arrival, removed: int) -> None:
    """Update the table for the removal of a point, as far as the last arrival makes that known.

    The other entries are not raised. That is no quicker than finding them out when they matter, and
    its noise hides poor members.
    """
    newcomer, before, shares, threshold = arrival
    for row in range(len(table)):
        if removed == newcomer or row == newcomer:
            share = shares[row if removed == newcomer else removed]
            table[row, ESTIMATE] += share
            table[row, ERROR] = np.hypot(table[row, ERROR], share_error(share, threshold))
        gain = (
            table[row, ESTIMATE] - table[row, ERROR] - (before[row, ESTIMATE] - before[row, ERROR])
        )
        was_too_low = is_fresh(table, row) and gain > 0
        if removed == newcomer and not was_too_low:
            for column in range(table.shape[1]):
                table[row, column] = before[row, column]
