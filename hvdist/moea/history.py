"""Hypervolume against evaluations, in bounded memory."""

from typing import Any

from hvdist.arrays import Floats
from hvdist.engine.door import prepare
from hvdist.engine.method_choice import hypervolume_is_quick
from hvdist.engine.methods import fastest_hypervolume
from hvdist.engine.reference import reference_beyond
from hvdist.engine.workers import Workers
from hvdist.moea.settings import Settings
from hvdist.problems.definition import Problem

MOST_RECORDS = 64


class History:
    """Records at even intervals. When full, every other one goes and the interval doubles."""

    def __init__(self, problem: Problem, settings: Settings, signs: Floats) -> None:
        self._problem, self._signs = problem, signs
        affordable = hypervolume_is_quick(settings.population, problem.objectives)
        self._wanted = affordable or settings.history_ref is not None
        self.interval = settings.population
        self.records: list[tuple[int, float]] = []
        self.ref = settings.history_ref  # in the user's signs
        if self.ref is None and isinstance(settings.selection_ref, list):
            self.ref = settings.selection_ref
        if self.ref is None and problem.ideal is not None and problem.nadir is not None:
            self.ref = self._beyond(signs * [problem.ideal, problem.nadir])

    def is_due(self, told: int) -> bool:
        return self._wanted and told % self.interval == 0 and not self._has(told)

    def record(self, told: int, feasible: Floats, workers: Workers) -> None:
        if self.ref is None and len(feasible):
            self.ref = self._beyond(feasible)
        self.records = self.ending_at(told, feasible, workers)
        if len(self.records) > MOST_RECORDS:
            self.interval *= 2
            self.records = [record for record in self.records if record[0] % self.interval == 0]

    def ending_at(self, told: int, feasible: Floats, workers: Workers) -> list[tuple[int, float]]:
        if not self._wanted or self._has(told):
            return self.records
        volume = 0.0
        if self.ref is not None:
            front = prepare(feasible, self._signs * self.ref, False, sweeps=True, quiet=True)
            if len(front.points):
                volume = front.saturated(fastest_hypervolume(front, workers))
        return [*self.records, (told, float(volume))]

    def state(self) -> dict[str, Any]:
        return {"interval": self.interval, "records": self.records, "ref": self.ref}

    def restore(self, state: dict[str, Any]) -> None:
        self.interval, self.ref = state["interval"], state["ref"]
        self.records = [tuple(record) for record in state["records"]]

    def _has(self, told: int) -> bool:
        return bool(self.records) and self.records[-1][0] == told

    def _beyond(self, minimised: Floats) -> list[float]:
        return (self._signs * reference_beyond(minimised.min(0), minimised.max(0))).tolist()
