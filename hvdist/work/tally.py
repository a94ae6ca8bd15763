"""Adding up outcomes in such a way that the order of their arrival changes no digit.

A tally also counts what it still waits for, apart from the scheduler. Work that was lost or done
twice is then an error, and never a number.
"""

import math
import threading
from _thread import LockType
from collections.abc import Sequence

import numpy as np

from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.reproducible_sums import LIMBS, add_to_limbs, move_limbs, totals_of
from hvdist.work.tasks import NO_PARTS, Outcome, Rows, Task


def exact_sum(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.inf


class Sums:
    """Two sums for each of many rows, kept to over 80 bits by kernels/reproducible_sums.py.

    Threads may add at the same time. One that finds all tables in use makes another, so there are
    far fewer tables than threads.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._tables = [self._new_table()]

    def add(self, parts: Floats) -> None:
        for lock, limbs in self._tables:
            if lock.acquire(blocking=False):
                try:
                    return add_to_limbs(limbs, parts)
                finally:
                    lock.release()
        lock, limbs = self._new_table()
        add_to_limbs(limbs, parts)
        self._tables.append((lock, limbs))

    def totals(self, rows: Ints | slice = slice(None)) -> Floats:
        (first_lock, first), *others = self._tables
        with first_lock:
            for lock, limbs in others:
                with lock:
                    move_limbs(first, limbs)
            return totals_of(first[rows])

    def _new_table(self) -> tuple[LockType, Ints]:
        return threading.Lock(), np.zeros((self._count, 2 * (1 + LIMBS)), np.int64)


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
        self._sums: Sums | None = None  # of the parts beyond each row's first
        self._part_counts = np.zeros(count, np.int64)
        self._allowed = allowed
        self.work = 0

    def wanted(self, tasks: list[Task]) -> list[Task]:
        """The tasks without those of rows that were given up, which are no longer waited for."""
        if (allowed := self._allowed) is None:
            return tasks
        kept = []
        for task in tasks:
            if (
                isinstance(task, Rows)
                or self._part_counts[task.owner] + task.pieces <= allowed[task.owner]
            ):
                kept.append(task)
            else:
                self._part_counts[task.owner] += task.pieces
                self._open_pieces -= task.pieces
        return kept

    @property
    def parts_left(self) -> Floats:
        """How many more parts each row is allowed. It is negative for a row that was given up."""
        assert self._allowed is not None
        return self._allowed - self._part_counts

    def add_unlocked(self, outcome: Outcome) -> Outcome:
        """Add what needs no lock, on any thread. Returns what is left for `add`."""
        return outcome

    def add(self, outcome: Outcome) -> None:
        self._open_pieces -= outcome.settled
        self.work += outcome.work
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
        rows = slice(outcome.row, outcome.row + len(outcome.bounds))
        if len(outcome.bounds):
            if np.count_nonzero(self._answered[rows]):
                raise _miscount(f"some of a job's rows from {outcome.row} on were measured twice")
            self._bounds[rows] = outcome.bounds
            self._answered[rows] = True
        if len(outcome.parts):
            self._sums = self._sums or Sums(len(self._bounds))
            self._sums.add(outcome.parts)
            owners = outcome.parts[:, 2].astype(np.int64)
            if self._allowed is None:
                self._part_counts[owners] = 1  # quicker, and all that is needed
            else:
                np.add.at(self._part_counts, owners, 1)

    def _totals(self) -> Floats:
        bounds = self._bounds.copy()
        if self._sums is not None:
            rows = np.flatnonzero(self._part_counts)
            bounds[rows] += self._sums.totals(rows)
        if self._allowed is not None:
            bounds[self.parts_left < 0, 1] = np.inf
        return bounds


class SignedVolumes(Tally):
    """The tally of one pass, whose single row is the whole front.

    In place of bounds it has the volume and the error of each of its `points`.
    """

    def __init__(self, points: int) -> None:
        super().__init__(1)
        self._credits = Sums(points)

    def add_unlocked(self, outcome: Outcome) -> Outcome:
        """At a time limit, credits of a task that still counts as unfinished only widen bounds."""
        self._credits.add(outcome.parts)
        return outcome._replace(parts=NO_PARTS)

    def _add(self, outcome: Outcome) -> None:
        self._answered[0] = True
        if len(outcome.parts):
            self._credits.add(outcome.parts)

    def _totals(self) -> Floats:
        return self._credits.totals()
