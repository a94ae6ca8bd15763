"""A set of points whose contributions stay current as points are added and removed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist import checks
from hvdist.arrays import Flags, Floats, Ints
from hvdist.engine import door
from hvdist.engine.dominance import distinct, undominated
from hvdist.engine.foreign import as_floats, as_points, names_of
from hvdist.engine.labels import as_flags, either_spelling, in_order
from hvdist.engine.least_contributor import lowest_of_least
from hvdist.engine.ledger import Ledger
from hvdist.engine.method_choice import rebuilding_pays
from hvdist.engine.methods import fastest_hypervolume
from hvdist.engine.validation import signs_of
from hvdist.engine.workers import Workers
from hvdist.kernels.boxes.bounds import ROUNDING
from hvdist.matching import places_by_name
from hvdist.watch import Watch


def _words(names: list[Any] | None) -> list[Any] | None:
    """The numbers that pandas gives to unnamed columns are no names."""
    return names if names and names != list(range(len(names))) else None


class Archive:
    """Points in the order added, with their contributions kept current by pairwise updates.

    With a `capacity`, adding to a full archive removes the least contributor, which may be the
    newcomer; of tied points the oldest goes. Duplicates, dominated points and points beyond `ref`
    are held like any other, and contribute 0. With `keep_dominated=False` it holds only the front:
    a point leaves, or is turned away, if another dominates it or an older one equals it.

    Points that carry names are matched by them, and `points` has the order of the first names
    given. Other names are refused. An archive belongs to one thread at a time.

    >>> archive = Archive(6, capacity=2)
    >>> archive.add([[1, 5], [4, 2], [5, 1]])
    array([[5., 1.]])
    >>> archive.contributions, archive.hypervolume
    (array([3., 6.]), 11.0)
    """

    def __init__(
        self,
        ref: ArrayLike,
        *,
        capacity: int | None = None,
        keep_dominated: bool = True,
        maximise: Any = False,
        maximize: Any = None,
        threads: int | None = None,
    ) -> None:
        self._capacity = None if capacity is None else checks.whole("capacity", capacity, 1)
        self._keeps_dominated = checks.flag("keep_dominated", keep_dominated)
        maximise = either_spelling(maximise, maximize)
        # The objectives' order: that of `ref` or `maximise`, or else of the first named points.
        names = names_of(ref) or names_of(maximise)
        self._names = _words(names)
        ref, maximise = in_order("ref", ref, names), as_flags(maximise, names)
        self._ref, self._maximise = as_floats("ref", ref).copy(), np.array(maximise).tolist()
        self._workers = Workers(Watch("archive"), threads)
        objectives = max(self._ref.size, np.size(maximise))
        door.prepare(np.empty((0, objectives)), self._ref, self._maximise)
        known = self._ref.ndim or np.ndim(maximise)
        self._points = np.empty((0, objectives if known else 0))
        # It is taken out while it changes, so after a Ctrl-C it is missing, and is made anew.
        self._ledger: Ledger | None = None
        self._places: Ints = np.empty(0, np.int64)  # of each point in the ledger, or -1 if outside
        self._volume: float | None = 0.0

    def __len__(self) -> int:
        return len(self._points)

    @property
    def points(self) -> Floats:
        """A copy of the points, oldest first, in the caller's signs."""
        return self._points.copy()

    @property
    def contributions(self) -> Floats:
        """Of each of `points`, to a relative 1e-10."""
        if not len(self):
            return np.zeros(0)
        shares = self._shares()  # first, since it may change the front's units
        return np.asarray(self._front.unscaled(shares))

    @property
    def hypervolume(self) -> float:
        """Of all the points, computed when it is first asked for after a change."""
        if self._volume is None:
            front = self._prepared(self._points)
            volume = fastest_hypervolume(front, self._workers) if len(front.points) else 0.0
            self._volume = float(front.unscaled(volume))
        return self._volume

    def add(self, points: ArrayLike) -> Floats:
        """Add a point, or rows of points one after another. Returns those that are not kept."""
        rows = self._as_rows(points)
        if rows.shape == (0,):
            return self._points[:0].copy()
        width = self._points.shape[1]
        if rows.ndim == 2 and width and rows.shape[1] != width:
            raise ValueError(f"the archive has {width} objectives but points has {rows.shape[1]}")
        door.prepare(rows, self._ref, self._maximise)  # all are checked before any is added
        self._names = self._names or _words(names_of(points))
        self._points = self._points.reshape(len(self), rows.shape[1])
        room = len(rows) if self._capacity is None else self._capacity - len(self)
        at_once, removed = min(room, len(rows)), [self._points[:0]]
        for some in rows[:at_once], *rows[at_once:, None]:
            removed.append(self._admit(some))
            if self._capacity is not None and len(self) > self._capacity:
                removed.append(self.remove(self.least_contributor())[None])
        return np.concatenate(removed)

    def remove(self, row: int) -> Floats:
        """Remove a row of `points`, and return it. Later rows move up by one."""
        if not len(self):
            raise ValueError("the archive is empty")
        if (
            isinstance(row, bool)
            or not isinstance(row, int | np.integer)
            or not -len(self) <= row < len(self)
        ):
            raise ValueError(f"row must be from 0 to {len(self) - 1}, not {row!r}")
        ledger, self._volume = self._taken_ledger(), None
        point, place = self._points[row].copy(), int(self._places[row])
        if place >= 0:
            ledger.remove(place)
            self._places[self._places == ledger.size] = place
        self._points, self._places = np.delete(self._points, row, 0), np.delete(self._places, row)
        self._ledger = ledger
        return point

    def least_contributor(self) -> int:
        """The row that contributes least; of tied rows, the oldest."""
        if not len(self):
            raise ValueError("the archive is empty")
        shares = self._shares()
        close = np.flatnonzero(shares <= shares.min() * (1 + 50 * ROUNDING))
        if len(close) > 1 and shares.min() > 0:  # updates may have blurred a tie
            ledger = self._taken_ledger()
            shares[close], self._ledger = ledger.measure_exactly(self._places[close]), ledger
        return int(close[lowest_of_least(shares[close])])

    def _as_rows(self, points: Any) -> Floats:
        """With their columns in the archive's order, if both have names."""
        rows, names = as_points("points", points), _words(names_of(points))
        rows = rows.reshape(1, -1) if rows.ndim == 1 and rows.size else rows
        if names is None or self._names is None:
            return rows
        places = places_by_name("points", names, self._names)
        if places is None or len(places) < len(names):
            raise ValueError(
                f"the archive has the objectives {self._names}, but points has {names}"
            )
        return rows[:, places]

    def _admit(self, rows: Floats) -> Floats:
        """Add rows, whatever the capacity. Returns the points that go for being dominated."""
        members, leaving = len(self), np.empty(0, np.int64)
        gone = self._points[:0]
        if len(rows) and not self._keeps_dominated:
            points = np.concatenate((self._points, rows))
            stays = self._on_the_front(points, members)
            gone, rows, leaving = (
                points[~stays],
                rows[stays[members:]],
                (~stays[:members]).nonzero()[0],
            )
        if rebuilding_pays(len(rows) + len(leaving), members):
            self._rebuild(np.concatenate((np.delete(self._points, leaving, 0), rows)))
        else:
            for point in rows:
                self._append(point)
            for row in leaving[::-1]:
                self.remove(row)
        return gone

    def _on_the_front(self, points: Floats, members: int) -> Flags:
        """The first `members` of the points are known to be a front."""
        points = points * signs_of(self._maximise, points.shape[1])
        stays = np.zeros(len(points), bool)
        if len(points) > members + 1:
            rows = np.flatnonzero(undominated(points, self._workers.watch))
            stays[rows[distinct(points[rows])]] = True
        elif (points[:members] <= points[-1]).all(axis=1).any():
            stays[:members] = True
        else:
            stays[:members], stays[-1] = (points[:members] < points[-1]).any(axis=1), True
        return stays

    def _shares(self) -> Floats:
        ledger = self._taken_ledger()
        shares, self._ledger = ledger.contributions(), ledger
        return np.append(shares, 0.0)[self._places]

    def _taken_ledger(self) -> Ledger:
        if self._ledger is None:
            self._rebuild(self._points)
        ledger, self._ledger = self._ledger, None
        assert ledger is not None
        return ledger

    def _prepared(self, points: Floats) -> door.Front:
        return door.prepare(points, self._ref, self._maximise, quiet=True)

    def _rebuild(self, points: Floats) -> None:
        self._ledger = self._volume = None
        front = self._front = self._prepared(points)
        ledger = Ledger(front.points, front.ref, front.shape, self._workers, lazy=False)
        self._points, self._places = points, np.full(len(points), -1)
        inside = np.arange(len(front.points))
        self._places[front.rows_of(inside)] = inside
        self._ledger = ledger

    def _append(self, point: Floats) -> None:
        points, alone = np.vstack((self._points, point)), self._prepared(point[None])
        if self._ledger is None or alone.exponent or self._front.exponent:
            return self._rebuild(points)  # extreme scales: the units may have to change
        ledger, self._volume = self._taken_ledger(), None
        place = ledger.size if len(alone.points) else -1
        if place >= 0:
            ledger.append(alone.points[0])
        self._points, self._places, self._ledger = points, np.append(self._places, place), ledger
        return None
