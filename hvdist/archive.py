"""A set of points whose contributions stay current as points are added and removed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.engine.front import Front, prepare_front
from hvdist.engine.incremental_contributions import IncrementalContributions
from hvdist.engine.least_contributor import lowest_of_least
from hvdist.engine.method_choice import rebuilding_pays
from hvdist.engine.methods import fastest_hypervolume
from hvdist.engine.pareto import distinct, undominated
from hvdist.engine.workers import Workers
from hvdist.inputs import checks
from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.inputs.conversion import as_floats, as_points
from hvdist.inputs.directions import as_flags, either_spelling, signs_of
from hvdist.inputs.names import has_names, in_order, match_names, names_of
from hvdist.kernels.boxes.bounds import VOLUME_ROUNDING
from hvdist.runtime.monitor import Monitor


class Archive:
    """Points in the order added, with their contributions kept current as points come and go.

    Duplicates, dominated points and points beyond `ref` are held like any other, and contribute 0.
    Points that carry names are matched by them, and other names are refused. An archive belongs to
    one thread at a time.

    - `capacity`: the most points to hold; by default there is no limit. Adding to a full archive
      removes the least contributor, which may be the newcomer. Of tied points, the oldest goes.
    - `keep_dominated`: if False, it holds only the front. A point then leaves, or is turned away,
      if another dominates it or an older one equals it.

    The other parameters are those of `hypervolume`.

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
        self._names = names if has_names(names) else None
        ref = in_order("ref", ref, names)
        maximise = as_flags(maximise, names)
        self._ref = as_floats("ref", ref).copy()
        self._maximise = np.array(maximise).tolist()
        self._workers = Workers(Monitor("archive"), threads)
        objectives = max(self._ref.size, np.size(maximise))
        prepare_front(np.empty((0, objectives)), self._ref, self._maximise)
        is_width_known = self._ref.ndim > 0 or np.ndim(maximise) > 0
        self._points = np.empty((0, objectives if is_width_known else 0))
        # This is set to None while it is being changed. After a Ctrl-C it is therefore missing, and
        # not half changed, and is made anew.
        self._incremental: IncrementalContributions | None = None
        # Each point's row in `_incremental`, or -1 if it is beyond the reference.
        self._incremental_rows: Ints = np.empty(0, np.int64)
        self._volume: float | None = 0.0

    def __len__(self) -> int:
        return len(self._points)

    @property
    def points(self) -> Floats:
        """A copy of the points, oldest first. Named columns are in the order first given."""
        return self._points.copy()

    @property
    def contributions(self) -> Floats:
        """The contribution of each of `points`, right to a relative 1e-10."""
        if not len(self):
            return np.zeros(0)
        values = self._scaled_contributions()  # first, since it may change the front's units
        return np.asarray(self._front.unscaled(values))

    @property
    def hypervolume(self) -> float:
        """The hypervolume of all the points, computed when it is first asked for after a change."""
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
        prepare_front(rows, self._ref, self._maximise)  # all are checked before any is added
        if self._names is None and has_names(names_of(points)):
            self._names = names_of(points)
        self._points = self._points.reshape(len(self), rows.shape[1])
        room = len(rows) if self._capacity is None else self._capacity - len(self)
        at_once = min(room, len(rows))
        removed = [self._points[:0]]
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
        incremental = self._take_incremental()
        self._volume = None
        point = self._points[row].copy()
        place = int(self._incremental_rows[row])
        if place >= 0:
            incremental.remove(place)
            self._incremental_rows[self._incremental_rows == incremental.size] = place
        self._points = np.delete(self._points, row, 0)
        self._incremental_rows = np.delete(self._incremental_rows, row)
        self._incremental = incremental
        return point

    def least_contributor(self) -> int:
        """The row that contributes least; of tied rows, the oldest."""
        if not len(self):
            raise ValueError("the archive is empty")
        values = self._scaled_contributions()
        close = np.flatnonzero(values <= values.min() * (1 + 50 * VOLUME_ROUNDING))
        if len(close) > 1 and values.min() > 0:  # updates may have blurred a tie
            incremental = self._take_incremental()
            values[close] = incremental.measure_exactly(self._incremental_rows[close])
            self._incremental = incremental
        return int(close[lowest_of_least(values[close])])

    def _as_rows(self, points: Any) -> Floats:
        """The points as rows, with their columns in the archive's order if both have names."""
        rows = as_points("points", points)
        names = names_of(points)
        rows = rows.reshape(1, -1) if rows.ndim == 1 and rows.size else rows
        if names is None or self._names is None:
            return rows
        return rows[:, match_names("points", names, self._names)]

    def _admit(self, rows: Floats) -> Floats:
        """Add rows without regard to the capacity. Returns the points dropped as dominated."""
        members = len(self)
        leaving = np.empty(0, np.int64)
        gone = self._points[:0]
        if len(rows) and not self._keeps_dominated:
            points = np.concatenate((self._points, rows))
            stays = self._on_the_front(points, members)
            gone, rows = points[~stays], rows[stays[members:]]
            leaving = np.flatnonzero(~stays[:members])
        if rebuilding_pays(len(rows) + len(leaving), members):
            self._rebuild(np.concatenate((np.delete(self._points, leaving, 0), rows)))
        else:
            for point in rows:
                self._append(point)
            for row in leaving[::-1]:
                self.remove(row)
        return gone

    def _on_the_front(self, points: Floats, members: int) -> Flags:
        """Which points are not dominated or repeated. The first `members` are known to be a
        front."""
        points = points * signs_of(self._maximise, points.shape[1])
        stays = np.zeros(len(points), bool)
        if len(points) > members + 1:
            rows = np.flatnonzero(undominated(points, self._workers.monitor))
            stays[rows[distinct(points[rows])]] = True
        elif (points[:members] <= points[-1]).all(axis=1).any():
            stays[:members] = True
        else:
            stays[:members] = (points[:members] < points[-1]).any(axis=1)
            stays[-1] = True
        return stays

    def _scaled_contributions(self) -> Floats:
        incremental = self._take_incremental()
        values = incremental.contributions()
        self._incremental = incremental
        return np.append(values, 0.0)[self._incremental_rows]

    def _take_incremental(self) -> IncrementalContributions:
        if self._incremental is None:
            self._rebuild(self._points)
        incremental = self._incremental
        self._incremental = None
        assert incremental is not None
        return incremental

    def _prepared(self, points: Floats) -> Front:
        return prepare_front(points, self._ref, self._maximise, quiet=True)

    def _rebuild(self, points: Floats) -> None:
        self._incremental = self._volume = None
        front = self._front = self._prepared(points)
        incremental = IncrementalContributions(
            front.points, front.ref, front.dims, self._workers, lazy=False
        )
        self._points = points
        self._incremental_rows = np.full(len(points), -1)
        inside = np.arange(len(front.points))
        self._incremental_rows[front.rows_of(inside)] = inside
        self._incremental = incremental

    def _append(self, point: Floats) -> None:
        points = np.vstack((self._points, point))
        alone = self._prepared(point[None])
        if self._incremental is None or alone.exponent or self._front.exponent:
            return self._rebuild(points)  # extreme scales: the units may have to change
        incremental = self._take_incremental()
        self._volume = None
        place = incremental.size if len(alone.points) else -1
        if place >= 0:
            incremental.append(alone.points[0])
        self._points = points
        self._incremental_rows = np.append(self._incremental_rows, place)
        self._incremental = incremental
        return None
