"""What the hypervolume-based selections share: the reference point, and ledgers under it."""

from typing import Any

import numpy as np

from hvdist.arrays import Floats, padded
from hvdist.engine.ledger import Ledger
from hvdist.engine.method_choice import racing_pays
from hvdist.engine.racing import Estimates, Judge, Race
from hvdist.engine.workers import Workers
from hvdist.moea.population import Population
from hvdist.moea.selection.reference_point import farthest_beyond, follow
from hvdist.moea.settings import CLASSIC, Settings


class Selection:
    """Chooses which feasible members leave.

    `losers` may be interrupted and asked again, so it changes nothing that would alter its answer.
    """

    steady = True  # whether it is asked after each newcomer, or after each batch
    margin = 1.0  # of the default reference beyond the worst values, in ranges of the population
    _estimates: Estimates | None = None
    _judge: Judge | None = None

    def __init__(self, settings: Settings, signs: Floats, workers: Workers) -> None:
        self.settings, self.workers, self.objectives = settings, workers, len(signs)
        self.ref = np.zeros(padded(len(signs)))
        self._shape = (0,) * len(signs)
        self._fixed = isinstance(settings.selection_ref, list)
        self.ref[: len(signs)] = signs * np.array(settings.selection_ref) if self._fixed else np.nan
        self._margin = 0.0 if settings.selection_ref == CLASSIC else self.margin
        self._seen = np.outer([1, -1], np.full(len(signs), np.finfo(float).max))  # best and worst
        self.resize(settings.starting_population)

    def resize(self, members: int) -> None:
        # A point that is worst in every objective but one has a box so much smaller than a central
        # point's. Once that factor passes the population's size, extremes cannot hold their places.
        handicap = (1 + 1 / self.margin) ** self.objectives
        self._stretch = handicap / members if self._margin else 1.0

    def losers(self, population: Population, count: int, step: int) -> list[int]:
        """`count` rows to remove. `step` numbers the occasion, and seeds any randomness."""
        raise NotImplementedError

    def merit(self, population: Population) -> Floats:
        """Columns that decide tournaments between parents, lower first; none for no tournament."""
        return np.empty((population.size, 0))

    def forget(self) -> None:
        """The population has changed other than by `losers`."""

    def state(self) -> dict[str, Any]:
        ref = [None if np.isnan(v) else v for v in self.ref[: self.objectives].tolist()]
        state = {"ref": ref, "seen": self._seen.tolist()}
        if self._estimates is None:
            return state
        return state | {"estimates": self._estimates.stored()}

    def restore(self, state: dict[str, Any]) -> None:
        self.ref[: self.objectives] = np.array(state["ref"], float)
        self._seen[:] = state["seen"]
        if stored := state.get("estimates"):
            self._estimates = Estimates.restored(stored)

    def place_reference(self, population: Population) -> None:
        if self._fixed:
            return
        if follow(population.points, self._seen, self._margin, self._stretch, self.ref):
            self.forget()

    def outsider(self, points: Floats) -> int:
        """The row farthest beyond the reference, or -1. All such rows contribute nothing, and
        removing the farthest is what draws a population inside."""
        return farthest_beyond(points, self.objectives, self.ref) if self._fixed else -1

    def is_raced(self, points: int) -> bool:
        return self.settings.rtol is not None and racing_pays(points, self.objectives)

    def ledger(self, points: Floats, step: int) -> Ledger | Race:
        """Of these points alone, for one decision."""
        if self.is_raced(len(points)):
            return self._race(points, step, None)
        return self.exact_ledger(points)

    def exact_ledger(self, points: Floats) -> Ledger:
        """A ledger in which all sides are about 1, so that no choice of units can underflow."""
        exponents = np.frexp(self.ref / 2 - points.min(axis=0) / 2)[1]
        scale = np.ldexp(1.0, -np.maximum(exponents, -900))
        return Ledger(points, self.ref[None], self._shape, self.workers, lazy=True, scale=scale)

    def raced_out(self, points: Floats, count: int, step: int) -> list[int]:
        """The first `count` least contributors, on estimates that are kept for the next step."""
        race = self._race(points, step, self._estimates)
        losers: list[int] = race.drain(count).tolist()
        self._estimates = race.estimates()
        return losers

    def generator(self, step: int) -> np.random.Generator:
        return np.random.default_rng((self.settings.seed, step))

    def _race(self, points: Floats, step: int, known: Estimates | None) -> Race:
        settings = self.settings
        if self._judge is None:
            assert settings.rtol is not None
            most = settings.population + settings.batch
            self._judge = Judge(most, self._shape, self.workers, settings.rtol, 0)
        self._judge.seed = settings.seed + (step << 32)
        return Race(points, self.ref, self._judge, known)
