"""Selection on estimates: the work of incremental_contributions.py, to a tolerance."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.estimation import Estimation
from hvdist.engine.front import Front
from hvdist.engine.least_contributor import removal_order
from hvdist.engine.method_choice import rebuilding_pays
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.estimates.arrival import admit
from hvdist.kernels.estimates.estimate_table import (
    ERROR,
    ESTIMATE,
    LAST_THRESHOLD,
    OWN_VOLUME,
    REACH,
    Arrival,
    blank_table,
    carry_over,
    settle_arrival,
)
from hvdist.kernels.estimates.race import DECIDED, TOO_FINE, RacedPoints, needs_double, race
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.kernels.estimates.workspace import WalkWorkspace, workspace_for
from hvdist.runtime.monitor import Monitor
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.jobs import NEVER_STOP
from hvdist.work.sources import ScannedLimitSets

# See `guess_uncovered`. A race's walks are too short to show their own variance, so no guess may be
# off by more than its doubt. At 0.2, races on curves lose points with 3 times the least
# contribution.
RACE_CAUTION = 1.0
_STORED_COLUMNS = {"value": ESTIMATE, "error": ERROR, "volume": OWN_VOLUME}


class RaceRunner:
    """Runs races among at most `points` points to their end. `seed` advances with each draw."""

    def __init__(self, points: int, dims: Dims, workers: Workers, rtol: float, seed: int) -> None:
        self.dims, self.workers, self.rtol, self.seed = dims, workers, rtol, seed
        self._points = points
        self._workspaces: dict[bool, WalkWorkspace] = {}

    def winner(self, raced: RacedPoints, table: Floats, rows: Ints) -> int:
        """Of `rows`, the one whose contribution is least."""
        while True:
            row, end = race(
                self._workspace(table), raced, table, rows, self.rtol, self._next_seed()
            )
            if end == DECIDED:
                return row
            if end == TOO_FINE:
                table[row, [ESTIMATE, ERROR, LAST_THRESHOLD]] = (
                    *self._long_estimate(raced, row),
                    0.0,
                )

    def admit(self, raced: RacedPoints, table: Floats, arriving: Ints) -> Arrival:
        return admit(self._workspace(table), raced, table, arriving, self.rtol, self._next_seed())

    def _workspace(self, table: Floats) -> WalkWorkspace:
        if (is_double := needs_double(table)) not in self._workspaces:
            precision = np.float64 if is_double else np.float32
            self._workspaces[is_double] = workspace_for(
                self._points, len(self.dims), precision, NEVER_STOP, RACE_CAUTION
            )
        return self._workspaces[is_double]

    def _next_seed(self) -> int:
        """Advance the seed. Every step does so, so this is also where the time limit is checked."""
        self.workers.monitor.check()
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) % 2**63
        return self.seed

    def _long_estimate(self, raced: RacedPoints, row: int) -> tuple[float, float]:
        """Estimate one contribution on all workers, because a short walk cannot reach `rtol`."""
        source = ScannedLimitSets(
            raced.points, raced.members, np.array([row]), raced.points[-1:], self.dims
        )
        effort = StoppingRule(self._next_seed(), self.rtol, 0.0)
        with self.workers.monitor.within(0, 0):
            values, errors = Estimation(WalkedBoxes(source), False, effort, self.workers).finish()
        return values.item(), min(errors.item(), self.rtol * values.item())


class RaceEstimates(NamedTuple):
    """The table and points of one race, from which the next one starts."""

    table: Floats
    points: Floats
    ref: Floats

    @classmethod
    def from_lower_bounds(cls, lower: Floats, front: Front) -> "RaceEstimates":
        """Such bounds may be far too low, so they get no reach: see `LITTLE_REACH`."""
        table = np.zeros((len(lower), REACH + len(front.dims)))
        table[:, ESTIMATE] = lower
        table[:, OWN_VOLUME] = front.boxes_of(front.points)
        return cls(table, front.points, front.ref[0])

    def stored(self) -> dict[str, Any]:
        """As plain values for a checkpoint, without the columns that matter within one race
        only."""
        parts = {name: self.table[:, column] for name, column in _STORED_COLUMNS.items()}
        parts |= {"reach": self.table[:, REACH:], "points": self.points, "ref": self.ref}
        return {name: array.tolist() for name, array in parts.items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "RaceEstimates":
        table = np.pad(np.array(stored["reach"], float), ((0, 0), (REACH, 0)))
        for name, column in _STORED_COLUMNS.items():
            table[:, column] = stored[name]
        return cls(table, np.array(stored["points"], float), np.array(stored["ref"], float))


class Race:
    """Padded points, none beyond `ref`, with the methods of `IncrementalContributions`.

    Points that are among the `known` ones start from their estimates there.
    """

    _points: Floats
    _scaled: Floats
    _table: Floats
    _arrival: Arrival | None  # of the newest point, so that its departure can undo it

    def __init__(
        self,
        points: Floats,
        ref: Floats,
        race_runner: RaceRunner,
        known: RaceEstimates | None = None,
    ) -> None:
        self._race_runner, self._ref = race_runner, ref.copy()
        self._open(points.copy(), known)

    @property
    def size(self) -> int:
        return len(self._points)

    def estimates(self) -> RaceEstimates:
        return RaceEstimates(self._table, self._points, self._ref)

    def append(self, point: Floats) -> None:
        self._open(np.vstack([self._points, point]), self.estimates())

    def remove(self, row: int) -> None:
        table, last = self._table, self.size - 1
        if self._arrival is not None:
            settle_arrival(table, self._arrival, row)
        table[:, LAST_THRESHOLD] = np.inf
        if row != last:
            for rows in (table, self._points, self._scaled):
                rows[row] = rows[last]
        self._table, self._points, self._arrival = table[:last], self._points[:last], None

    def least(self) -> Ints:
        return self.least_among(np.arange(self.size))

    def least_among(self, rows: Ints) -> Ints:
        """The least of `rows`, as an array of one. Among zeros it tends to be the first listed."""
        return np.array([self._race_runner.winner(self._raced(), self._table, rows)])

    def remove_least(self, count: int, monitor: Monitor | None = None) -> Ints:
        """The `removal_order` of `count` rows."""

        def least(originals: Ints) -> int:
            return self.least_among(originals.argsort()).item()

        return removal_order(self.size, count, least, self.remove, monitor)

    def _raced(self) -> RacedPoints:
        return RacedPoints(self._scaled, len(self._race_runner.dims), self.size)

    def _open(self, points: Floats, known: RaceEstimates | None) -> None:
        self._points = points
        self._table, self._scaled = blank_table(points, self._ref, len(self._race_runner.dims))
        self._arrival = None
        if known is None:
            return
        newcomers = carry_over(self._table, points, self._ref, *known)
        if rebuilding_pays(len(newcomers), len(points)):
            self._table[:, [ESTIMATE, ERROR]] = 0
            return
        for place in range(len(newcomers)):
            self._arrival = self._race_runner.admit(self._raced(), self._table, newcomers[place:])
