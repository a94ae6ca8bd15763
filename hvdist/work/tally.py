"""Adding up outcomes without rounding, so that the order of their arrival changes no digit."""

import math

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.limbs import LIMB_BITS, LIMBS, add_to_limbs
from hvdist.work.tasks import Outcome, Rows, Task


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


class Sums:
    """Two sums for each of many rows, kept to over 80 bits: see kernels/limbs.py."""

    def __init__(self, count: int) -> None:
        self._limbs = np.zeros((count, 2, 1 + LIMBS), np.int64)

    def add(self, rows: Ints, values: Floats) -> None:
        add_to_limbs(self._limbs, rows, values)

    def totals(self) -> Floats:
        place, total = self._limbs[..., 0], np.zeros(self._limbs.shape[:2])
        for limb in range(1, 1 + LIMBS):
            total = total * 2.0**LIMB_BITS + self._limbs[..., limb]
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(total, (LIMB_BITS * (place - 1) - 1075).astype(np.int32))


class Tally:
    """The lower and upper bounds of each row's volume, as far as results have arrived.

    A row that falls into more parts than it is `allowed` is given up, and has no upper bound.
    """

    def __init__(self, count: int, width: int = 2, allowed: Floats | None = None) -> None:
        self._bounds = np.zeros((count, width))
        self._parts: dict[int, list[list[float]]] = {}
        self._allowed = None if allowed is None else allowed.copy()

    def wanted(self, tasks: list[Task]) -> list[Task]:
        if (allowed := self._allowed) is None:
            return tasks
        return [task for task in tasks if isinstance(task, Rows) or allowed[task.owner] >= 0]

    def add(self, outcome: Outcome) -> None:
        row, bounds, are_parts, _ = outcome
        if not are_parts:
            self._bounds[row : row + len(bounds)] = bounds
            return
        if self._allowed is not None:
            self._allowed[row] -= len(bounds)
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
        if self._allowed is not None:
            bounds[self._allowed < 0, 1] = np.inf
        return bounds


class Credits(Tally):
    """For a job of one pass. Its "bounds" are each row's volume and error."""

    def __init__(self, count: int) -> None:
        super().__init__(0)
        self._sums = Sums(count)

    def add(self, outcome: Outcome) -> None:
        assert outcome.names is not None
        self._sums.add(outcome.names, outcome.bounds)

    def bounds(self) -> Floats:
        return self._sums.totals()
