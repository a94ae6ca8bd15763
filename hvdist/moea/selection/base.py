"""What the hypervolume-based selections share: the reference point, and contributions under it."""

from typing import Any

import numpy as np

from hvdist.engine.incremental_contributions import IncrementalContributions
from hvdist.engine.method_choice import racing_pays
from hvdist.engine.racing import Race, RaceEstimates, RaceRunner
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, padded
from hvdist.kernels.search.reference_point import farthest_beyond, follow
from hvdist.moea.population import Population
from hvdist.moea.settings import WORST_PLUS_ONE, Settings


class Selection:
    """Chooses which feasible members leave.

    `losers` may be interrupted and asked again, so it changes nothing that would alter its answer.
    """

    steady = True  # steady-state: it is asked after each newcomer, and not after each batch
    margin = 1.0  # how far the default reference lies beyond the worst values, in population ranges
    _estimates: RaceEstimates | None = None
    _race_runner: RaceRunner | None = None

    def __init__(self, settings: Settings, signs: Floats, workers: Workers) -> None:
        self.settings, self.workers, self.objectives = settings, workers, len(signs)
        self.ref = np.zeros(padded(len(signs)))
        self._dims = (0,) * len(signs)
        self._fixed = isinstance(settings.selection_ref, list)
        if self._fixed:
            self.ref[: len(signs)] = signs * np.array(settings.selection_ref)
        self._margin = 0.0 if settings.selection_ref == WORST_PLUS_ONE else self.margin
        self.forget_scale()
        self.resize(settings.starting_population)

    def forget_scale(self) -> None:
        self._seen = np.outer([1, -1], np.full(self.objectives, np.finfo(float).max))  # best, worst
        if not self._fixed:
            self.ref[: self.objectives] = np.nan
        self._estimates = None
        self.forget()

    def resize(self, members: int) -> None:
        # An extreme point's box is smaller than a central point's by this factor. Once that passes
        # the population's size, extremes are lost unless the reference is stretched: see `extent`.
        handicap = (1 + 1 / self.margin) ** self.objectives
        self._stretch = handicap / members if self._margin else 1.0

    def losers(self, population: Population, count: int, step: int) -> list[int]:
        """`count` rows to remove. `step` numbers the occasion, and seeds any randomness."""
        raise NotImplementedError

    def merit(self, population: Population) -> Floats:
        """Columns that decide tournaments between parents, lower first; none for no tournament."""
        return np.empty((population.size, 0))

    def forget(self) -> None:
        """Drop whatever was kept, because the population has changed other than by `losers`."""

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
            self._estimates = RaceEstimates.restored(stored)

    def place_reference(self, population: Population) -> None:
        if self._fixed:
            return
        if follow(population.points, self._seen, self._margin, self._stretch, self.ref):
            self.forget()

    def outsider(self, points: Floats) -> int:
        """The row farthest beyond a fixed reference, or -1.

        All such rows contribute nothing, and removing the farthest is what draws a population
        inside.
        """
        return farthest_beyond(points, self.objectives, self.ref) if self._fixed else -1

    def is_raced(self, points: int) -> bool:
        return self.settings.rtol is not None and racing_pays(points, self.objectives)

    def incremental(self, points: Floats, step: int) -> IncrementalContributions | Race:
        """The contributions among these points alone, for one decision."""
        if self.is_raced(len(points)):
            return self._race(points, step, None)
        return self.exact_contributions(points)

    def exact_contributions(self, points: Floats) -> IncrementalContributions:
        """Exact contributions, scaled so that all sides are about 1 and no units can underflow."""
        exponents = np.frexp(self.ref / 2 - points.min(axis=0) / 2)[1]
        scale = np.ldexp(1.0, -np.maximum(exponents, -900))
        return IncrementalContributions(
            points, self.ref[None], self._dims, self.workers, lazy=True, scale=scale
        )

    def raced_out(self, points: Floats, count: int, step: int) -> list[int]:
        """The first `count` least contributors, on estimates that are kept for the next step."""
        race = self._race(points, step, self._estimates)
        losers: list[int] = race.remove_least(count).tolist()
        self._estimates = race.estimates()
        return losers

    def generator(self, step: int) -> np.random.Generator:
        return np.random.default_rng((self.settings.seed, step))

    def _race(self, points: Floats, step: int, known: RaceEstimates | None) -> Race:
        settings = self.settings
        if self._race_runner is None:
            assert settings.rtol is not None
            most = settings.population + settings.batch
            self._race_runner = RaceRunner(most, self._dims, self.workers, settings.rtol, 0)
        self._race_runner.seed = settings.seed + (step << 32)
        return Race(points, self.ref, self._race_runner, known)
