"""Selection on estimates: what the ledger does exactly, to a tolerance and in many objectives."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.engine.estimating import Estimation
from hvdist.engine.method_choice import rebuilding_pays
from hvdist.engine.workers import Workers
from hvdist.kernels.estimates.arrival import admit
from hvdist.kernels.estimates.book import (
    ERROR,
    REACH,
    THRESHOLD,
    VALUE,
    VOLUME,
    Arrival,
    blank_book,
    carry_over,
    settle_arrival,
)
from hvdist.kernels.estimates.race import DECIDED, TOO_FINE, Field, needs_double, race
from hvdist.kernels.estimates.rounds import Effort
from hvdist.kernels.estimates.space import Space, space_for
from hvdist.watch import Watch
from hvdist.work.estimate_jobs import Roots
from hvdist.work.jobs import NEVER_STOP
from hvdist.work.sources import Scanned

CAUTION = 0.005  # far less than a stated error needs: a rare outlier costs a race little
_STORED = {"value": VALUE, "error": ERROR, "volume": VOLUME}


class Judge:
    """Sees races among at most `points` points to their end. `seed` moves on with each draw."""

    def __init__(self, points: int, shape: Shape, workers: Workers, rtol: float, seed: int) -> None:
        self.shape, self.workers, self.rtol, self.seed = shape, workers, rtol, seed
        self._points = points
        self._spaces: dict[bool, Space] = {}

    def winner(self, field: Field, book: Floats, rows: Ints) -> int:
        """Of `rows`, the one whose contribution is least."""
        while True:
            row, end = race(self._space(book), field, book, rows, self.rtol, self._next_seed())
            if end == DECIDED:
                return row
            if end == TOO_FINE:
                book[row, [VALUE, ERROR, THRESHOLD]] = *self._at_length(field, row), 0.0

    def admit(self, field: Field, book: Floats, arriving: Ints) -> Arrival:
        return admit(self._space(book), field, book, arriving, self.rtol, self._next_seed())

    def _space(self, book: Floats) -> Space:
        """Contributions that need double precision need full caution too: outliers are common."""
        if (is_double := needs_double(book)) not in self._spaces:
            made = partial(space_for, self._points, len(self.shape), stop=NEVER_STOP)
            self._spaces[is_double] = (
                made(np.float64) if is_double else made(np.float32, caution=CAUTION)
            )
        return self._spaces[is_double]

    def _next_seed(self) -> int:
        """Each step draws one, so this is also where the time is kept."""
        self.workers.watch.check()
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) % 2**63
        return self.seed

    def _at_length(self, field: Field, row: int) -> tuple[float, float]:
        source = Scanned(
            field.points, field.members, np.array([row]), field.points[-1:], self.shape
        )
        effort = Effort(self._next_seed(), self.rtol, 0.0)
        with self.workers.watch.within(0, 0):
            values, errors = Estimation(Roots(source), False, effort, self.workers).finish()
        return values.item(), min(errors.item(), self.rtol * values.item())


class Estimates(NamedTuple):
    """What a race leaves to the next one."""

    book: Floats
    points: Floats
    ref: Floats

    def stored(self) -> dict[str, Any]:
        """As plain values, without the columns that matter within one race only."""
        parts = {name: self.book[:, column] for name, column in _STORED.items()}
        parts |= {"reach": self.book[:, REACH:], "points": self.points, "ref": self.ref}
        return {name: array.tolist() for name, array in parts.items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Estimates":
        book = np.pad(np.array(stored["reach"], float), ((0, 0), (REACH, 0)))
        for name, column in _STORED.items():
            book[:, column] = stored[name]
        return cls(book, np.array(stored["points"], float), np.array(stored["ref"], float))


class Race:
    """Padded points, none beyond `ref`, with the methods of a `Ledger`.

    Those that are among the `known` points start from their estimates there.
    """

    _points: Floats
    _scaled: Floats
    _book: Floats
    _arrival: Arrival | None  # of the newest point, so that its departure can undo it

    def __init__(
        self, points: Floats, ref: Floats, judge: Judge, known: Estimates | None = None
    ) -> None:
        self._judge, self._ref = judge, ref.copy()
        self._open(points.copy(), known)

    @property
    def size(self) -> int:
        return len(self._points)

    def estimates(self) -> Estimates:
        return Estimates(self._book, self._points, self._ref)

    def append(self, point: Floats) -> None:
        self._open(np.vstack([self._points, point]), self.estimates())

    def remove(self, row: int) -> None:
        book, last = self._book, self.size - 1
        if self._arrival is not None:
            settle_arrival(book, self._arrival, row)
        book[:, THRESHOLD] = np.inf
        for rows in (book, self._points, self._scaled) if row != last else ():
            rows[row] = rows[last]
        self._book, self._points, self._arrival = book[:last], self._points[:last], None

    def least(self) -> Ints:
        return self.least_among(np.arange(self.size))

    def least_among(self, rows: Ints) -> Ints:
        """One row. Of those that contribute nothing, it tends to be the first listed."""
        return np.array([self._judge.winner(self._field(), self._book, rows)])

    def drain(self, count: int, watch: Watch | None = None) -> Ints:
        labels, removed = np.arange(self.size), np.empty(count, np.int64)
        for step in range(count):
            if watch is not None:
                watch.stage = (step / count, (step + 1) / count)
            row = self.least_among(labels[: self.size].argsort()).item()
            removed[step], labels[row] = labels[row], labels[self.size - 1]
            self.remove(row)
        return removed

    def _field(self) -> Field:
        return Field(self._scaled, len(self._judge.shape), self.size)

    def _open(self, points: Floats, known: Estimates | None) -> None:
        self._points = points
        self._book, self._scaled = blank_book(points, self._ref, len(self._judge.shape))
        self._arrival = None
        if known is None:
            return
        newcomers = carry_over(self._book, points, self._ref, *known)
        if rebuilding_pays(len(newcomers), len(points)):
            self._book[:, [VALUE, ERROR]] = 0
            return
        for place in range(len(newcomers)):
            self._arrival = self._judge.admit(self._field(), self._book, newcomers[place:])
