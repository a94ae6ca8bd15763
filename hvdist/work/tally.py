"""Adding up outcomes without rounding, so that the order of their arrival changes no digit."""

import math

import numpy as np

from hvdist.arrays import Floats
from hvdist.work.tasks import Outcome


def exact_sum(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.inf


def _shortened(values: list[float]) -> list[float]:
    """A few numbers with exactly the same sum."""
    parts: list[float] = []
    while part := exact_sum(values):
        if not math.isfinite(part):
            return [part]
        parts.append(part)
        values.append(-part)
    return parts


class Tally:
    """The lower and upper bounds of each row's volume, as far as results have arrived."""

    def __init__(self, count: int) -> None:
        self._bounds = np.zeros((count, 2))
        self._parts: dict[int, list[list[float]]] = {}

    def add(self, outcome: Outcome) -> None:
        row, bounds, are_parts = outcome
        if not are_parts:
            self._bounds[row : row + len(bounds)] = bounds
            return
        for parts, new in zip(
            self._parts.setdefault(row, [[], []]), bounds.T.tolist(), strict=True
        ):
            parts += new
            if len(parts) > 256:
                parts[:] = _shortened(parts)

    def bounds(self) -> Floats:
        bounds = self._bounds.copy()
        for row, sides in self._parts.items():
            bounds[row] = [exact_sum([bounds[row, side], *sides[side]]) for side in (0, 1)]
        return bounds
