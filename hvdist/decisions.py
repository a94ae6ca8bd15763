"""Choosing one row of a front: the best compromise, or the best for some weights."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hvdist.engine.pareto import undominated, within_front_extremes
from hvdist.errors import warn
from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_floats
from hvdist.inputs.directions import as_flags, either_spelling, signs_of
from hvdist.inputs.goals import checked_goals, misses_of
from hvdist.inputs.names import in_order, names_of, numbered_names
from hvdist.inputs.points import minimised
from hvdist.inputs.reference import normalised
from hvdist.moea.result import Result, front_and_directions
from hvdist.runtime.monitor import Monitor

# Gaps within this relative difference are tied. A change of units rounds them by less, and so
# cannot change the choice.
GAP_TOLERANCE = 1e-9


class Compromise(NamedTuple):
    row: int
    best: Floats  # the ideal point, with all objectives minimised
    gaps: Floats  # the row's distances from it, as fractions of the front's ranges


def choose(
    points: ArrayLike | Result,
    weights: Any = None,
    *,
    goals: Any = None,
    maximise: Any = False,
    maximize: Any = None,
) -> int:
    """The row, from 0, that is the best compromise, or the best for `weights`.

    It is the non-dominated row with the least weighted Chebyshev distance to the ideal point:

        gap[k] = |value[k] - best[k]| / |worst[k] - best[k]|
        distance = max over k of weights[k] * gap[k]

    The best and worst values are those of the non-dominated rows. So units do not matter, and
    unlike a weighted sum this reaches concave parts of a front. Ties go to the least sum of
    weighted gaps, and then to the lowest row. Rows with an infinitely bad value are passed over.

    - `points`: as for `hypervolume`, or a `Result`, which brings its own names and directions.
    - `weights`: a number of at least 0 for each objective, in order or by name; by default all are
      equal. Twice the weight asks for half the gap.
    - `goals`: values that some objectives should reach, by name, or in order with None for no goal.
      Only the rows that meet them all count, also for the ranges. If there is none, it takes the
      nearest, and warns of each goal that is missed and by how much.

    The other parameters are those of `hypervolume`.

    >>> choose([[0, 10], [6, 6], [10, 0]]), choose([[0, 10], [6, 6], [10, 0]], [2, 1])
    (1, 0)
    """
    if isinstance(points, Result) and points.violation.any():
        remedy = "to choose among those of least violation, pass its f and maximise"
        raise ValueError(f"the result has no feasible point; {remedy}")
    points, maximise = front_and_directions(points, either_spelling(maximise, maximize))
    front = minimised(points, maximise)
    if not len(front):
        raise ValueError("there are no points to choose from")
    names = names_of(points)
    objectives = front.shape[1]
    signs = signs_of(as_flags(maximise, names), objectives)
    goals = checked_goals(goals, names, objectives)
    row = compromise(front, checked_weights(weights, names, objectives), goals, signs).row
    titles = list(map(str, names)) if names else numbered_names("f", objectives)
    if missed := missed_goals(signs * front[row], goals, signs, titles):
        warn(f"no row meets all goals; in the nearest, {'; '.join(map(str, missed))}")
    return row


class Miss(NamedTuple):
    name: str
    value: float
    goal: float

    def __str__(self) -> str:
        by = abs(self.value - self.goal)
        return (
            f"{self.name} is {self.value:.6g}, which misses its goal of {self.goal:.6g} by {by:.6g}"
        )


def missed_goals(
    values: Floats, goals: list[float | None] | None, signs: Floats, names: list[str]
) -> list[Miss]:
    each = zip(names, values.tolist(), goals or (), signs, strict=False)
    return [
        Miss(n, v, goal) for n, v, goal, sign in each if goal is not None and sign * (v - goal) > 0
    ]


def checked_weights(weights: Any, names: list[Any] | None, objectives: int) -> Floats:
    if weights is None:
        return np.ones(objectives)
    values = as_floats("weights", in_order("weights", weights, names))
    if values.shape != (objectives,):
        raise ValueError(f"weights has {values.size} values but there are {objectives} objectives")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ValueError(f"weights must be finite, at least 0 and not all 0, not {values.tolist()}")
    return values


def compromise(
    points: Floats, weights: Floats, goals: list[float | None] | None, signs: Floats
) -> Compromise:
    """The row with the least weighted Chebyshev distance to the ideal point.

    The `points` are minimised, and the `goals` in the user's `signs`.
    """
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(rows):
        raise ValueError("there are no finite points to choose from")
    nearest = None
    if goals is not None:
        limits = np.nan_to_num(signs * np.array(goals, float), nan=np.inf)
        if (meets := (points[rows] <= limits).all(axis=1)).any():
            rows = rows[meets]
        else:
            nearest = limits
    rows = rows[within_front_extremes(points[rows], Monitor(""))]
    front = points[rows]
    best, worst = front.min(axis=0), front.max(axis=0)
    gaps = normalised(front / 2, best / 2, worst / 2)  # halved, so that no range overflows
    weighted = gaps * (weights / weights.max())
    tied = np.arange(len(rows))
    # The last criterion decides among rows that differ only where the weight is 0.
    criteria = [weighted.max(axis=1), weighted.sum(axis=1), gaps.sum(axis=1)]
    if nearest is not None:
        criteria.insert(
            0, misses_of(front, nearest, np.where(worst > best, worst / 2 - best / 2, 1))
        )
    for criterion in criteria:
        tied = tied[criterion[tied] <= criterion[tied].min() * (1 + GAP_TOLERANCE)]
    # A dominated row can at best tie, and then its dominator is among the tied too.
    chosen = tied[undominated(front[tied], Monitor(""))][0]
    return Compromise(int(rows[chosen]), best, gaps[chosen])
