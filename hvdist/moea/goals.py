"""Steering a run towards the designs that meet the user's goals, or come nearest to them."""

from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.goals import misses_of, ranges_of


class Goals:
    """`limits` are minimised, and infinite where there is no goal.

    A miss counts in ranges of the first full population, so that "nearest" keeps one meaning.
    """

    def __init__(self, goals: list[float | None], signs: Floats) -> None:
        self.limits = np.nan_to_num(signs * np.array(goals, float), nan=np.inf)
        self._ranges: Floats | None = None

    def fix_ranges(self, f: Floats) -> None:
        if self._ranges is None and len(f) > 1:
            self._ranges = ranges_of(f)

    def ranges(self, f: Floats) -> Floats:
        """Until they are fixed, those of `f`."""
        return ranges_of(f) if self._ranges is None else self._ranges

    def misses(self, f: Floats) -> Floats:
        return misses_of(f, self.limits, self.ranges(f))

    def forget_ranges(self) -> None:
        self._ranges = None

    def state(self) -> dict[str, Any]:
        return {"goal ranges": None if self._ranges is None else self._ranges.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        self._ranges = np.array(state["goal ranges"]) if state.get("goal ranges") else None
