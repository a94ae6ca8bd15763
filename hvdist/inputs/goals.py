"""Goals for some of the objectives, and how far a point misses them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import has_names, in_order, names_of, numbered_names

RANGE_QUANTILES = 0.1, 0.9  # so that no outlier sets a range


def checked_goals(
    given: Any, names: list[Any] | None, objectives: int
) -> list[float | None] | None:
    """A goal or None for each objective, in the user's signs; None if there is no goal at all."""
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    if names_of(given) is not None:
        known = names if has_names(names) else numbered_names("f", objectives)
        given = in_order("goals", given, known, absent=math.nan)
    if isinstance(given, str) or not np.iterable(given) or len(given := list(given)) != objectives:
        raise ValueError(
            f"goals must be a dict by the objectives' names, or a list of {objectives} numbers in "
            f"which None is no goal"
        )
    for goal in given:
        if goal is not None and (not isinstance(goal, Real) or math.isinf(goal)):
            raise ValueError(f"a goal must be a finite number, not {goal!r}")
    goals = [None if goal is None or math.isnan(goal) else float(goal) for goal in given]
    return goals if any(goal is not None for goal in goals) else None


def ranges_of(f: Floats) -> Floats:
    """Halved, as in `misses_of`, so that nothing overflows."""
    if not len(f):
        return np.ones(f.shape[1])
    low, high = np.quantile(f / 2, RANGE_QUANTILES, axis=0)
    whole = np.ptp(f / 2, axis=0)
    return np.where(high > low, high - low, np.where(whole > 0, whole, 1.0))


def misses_of(f: Floats, limits: Floats, half_ranges: Floats) -> Floats:
    """Each row's distance from the points that meet all `limits`. All is minimised."""
    with np.errstate(over="ignore"):
        return np.hypot.reduce(np.maximum(f / 2 - limits / 2, 0) / half_ranges, axis=1, initial=0)
