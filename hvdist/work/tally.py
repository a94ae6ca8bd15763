"""Adding up outcomes without rounding, so that the order of their arrival changes no digit.

A tally also counts what it still waits for, apart from the scheduler. Work that was lost or done
twice is then an error, and never a number.
"""

import math
from collections.abc import Sequence

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.reproducible_sums import LIMB_BITS, LIMBS, add_to_limbs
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
    """Two sums for each of many rows, kept to over 80 bits by kernels/reproducible_sums.py.

    That is far quicker for many rows than `Tally`'s own sums, which are exact.
    """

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


def _miscount(what: str) -> RuntimeError:
    return RuntimeError(
        f"{what}, so there is no answer. This is a fault in hvdist; please report it"
    )


class Tally:
    """The lower and upper bounds of each row's volume, as far as results have arrived.

    A row that falls into more parts than it is `allowed` is given up, and has no upper bound.
    """

    def __init__(self, count: int, width: int = 2, allowed: Floats | None = None) -> None:
        self._bounds, self._answered = np.zeros((count, width)), np.zeros(count, bool)
        self._open_pieces = count
        self._parts: dict[int, list[list[float]]] = {}
        self._allowed = None if allowed is None else allowed.copy()

    def wanted(self, tasks: list[Task]) -> list[Task]:
        """The tasks without those of rows that were given up, which are no longer waited for."""
        if (allowed := self._allowed) is None:
            return tasks
        kept = [task for task in tasks if isinstance(task, Rows) or allowed[task.owner] >= 0]
        self._open_pieces -= sum(task.pieces for task in tasks) - sum(task.pieces for task in kept)
        return kept

    @property
    def parts_left(self) -> Floats:
        """How many more parts each row is allowed. It is negative for a row that was given up."""
        assert self._allowed is not None
        return self._allowed

    def add(self, outcome: Outcome) -> None:
        self._open_pieces -= outcome.settled
        self._add(outcome)

    def bounds(self, unfinished: Sequence[Task] = ()) -> Floats:
        """The totals. Raises unless every piece of the job was added once or is `unfinished`."""
        missing = self._open_pieces - sum(task.pieces for task in unfinished)
        if missing:
            fate = "never measured" if missing > 0 else "measured twice"
            raise _miscount(f"{abs(missing)} pieces of a job were {fate}")
        # With no row answered twice, this count leaves no way for another to have been missed.
        waiting = sum(task.pieces for task in unfinished if isinstance(task, Rows))
        if unanswered := len(self._answered) - np.count_nonzero(self._answered) - waiting:
            raise _miscount(f"{abs(unanswered)} rows of a job are unaccounted for")
        return self._totals()

    def answers_so_far(self) -> Floats:
        """The results of a job whose rows have no parts. Rows without an answer are NaN."""
        return np.where(self._answered[:, None], self._bounds, np.nan)

    def _add(self, outcome: Outcome) -> None:
        row, bounds = outcome.row, outcome.bounds
        if not outcome.are_parts:
            rows = slice(row, row + len(bounds))
            if np.count_nonzero(self._answered[rows]):
                raise _miscount(f"some of a job's rows from {row} on were measured twice")
            self._bounds[rows], self._answered[rows] = bounds, True
            return
        if self._allowed is not None:
            self._allowed[row] -= len(bounds)
        for parts, new in zip(
            self._parts.setdefault(row, [[], []]), bounds.T.tolist(), strict=True
        ):
            parts += new
            if len(parts) > 256:
                parts[:] = _shortened(parts)

    def _totals(self) -> Floats:
        bounds = self._bounds.copy()
        for row, sides in self._parts.items():
            bounds[row] = [exact_sum([bounds[row, side], *sides[side]]) for side in (0, 1)]
        if self._allowed is not None:
            bounds[self._allowed < 0, 1] = np.inf
        return bounds


class Credits(Tally):
    """The tally of one pass, whose single row is the whole front.

    In place of bounds it has the volume and the error of each of its `points`.
    """

    def __init__(self, points: int) -> None:
        super().__init__(1)
        self._sums = Sums(points)

    def _add(self, outcome: Outcome) -> None:
        assert outcome.names is not None
        self._answered[0] = True
        self._sums.add(outcome.names, outcome.bounds)

    def _totals(self) -> Floats:
        return self._sums.totals()
