"""The one evolutionary loop of the native algorithms, which differ only in their selection."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from hvdist.arrays import Floats
from hvdist.engine.forecast import USUAL_EVALUATIONS, Forecast
from hvdist.engine.method_choice import racing_pays
from hvdist.engine.workers import Workers
from hvdist.moea.population import Population
from hvdist.moea.selection.app_sms_emoa import AppSmsEmoa
from hvdist.moea.selection.base import Selection
from hvdist.moea.selection.fv_moea import FvMoea
from hvdist.moea.selection.ibea import Ibea
from hvdist.moea.selection.isms_emoa import IsmsEmoa
from hvdist.moea.selection.sms_emoa import SmsEmoa
from hvdist.moea.settings import Settings, takes
from hvdist.moea.variation import DRAWS_PER_CHILD, DRAWS_PER_VARIABLE, offspring
from hvdist.problems.definition import Problem

SELECTIONS: dict[str, type[Selection]] = {
    "sms-emoa": SmsEmoa,
    "isms-emoa": IsmsEmoa,
    "fv-moea": FvMoea,
    "app-sms-emoa": AppSmsEmoa,
    "ibea": Ibea,
}


class Members(NamedTuple):
    x: Floats
    f: Floats  # to be minimised
    violation: Floats


class Strategy(Protocol):
    """An algorithm, as the optimiser sees it. Candidates are numbered in the order proposed."""

    def usual_count(self, proposed: int) -> int: ...

    def propose(self, proposed: int, count: int) -> Floats: ...

    def accept(self, ticket: int, x: Floats, f: Floats | None, violation: float) -> None:
        """Take in one result; `f` is None if the evaluation failed. This is quick."""

    def select(self, told: int) -> None:
        """Do any selection that is due. If interrupted, it can be called again."""

    def members(self, told: int | None) -> Members:
        """The population, after the selection that would end the run at `told`, if given."""


def first_candidates(
    problem: Problem, settings: Settings, rng: np.random.Generator, start: int, count: int
) -> Floats:
    """Rows `start` on of the user's starting population, continued with uniform draws."""
    given = np.array((settings.initial or [])[start : start + count]).reshape(-1, problem.variables)
    shares = rng.random((count - len(given), problem.variables))
    drawn = problem.lower + shares * (problem.upper - problem.lower + problem.integer)
    return np.vstack(
        [given, np.minimum(np.where(problem.integer, np.floor(drawn), drawn), problem.upper)]
    )


class NativeStrategy:
    def __init__(
        self, problem: Problem, settings: Settings, signs: Floats, workers: Workers
    ) -> None:
        self._problem, self._settings, self._signs, self._workers = (
            problem,
            settings,
            signs,
            workers,
        )
        self.selection = SELECTIONS[settings.algorithm](settings, signs, workers)
        self._full = settings.population + (1 if self.selection.steady else settings.batch)
        self.population = Population(self._full, problem.variables, problem.objectives)
        self._rng = np.random.default_rng(settings.seed)
        self._first = max(settings.population, len(settings.initial or ()))
        self._bounds = np.array([problem.lower, problem.upper, problem.integer], float)
        self._rates = np.array(
            [
                settings.crossover_probability,
                settings.crossover_eta,
                settings.mutation_probability,
                settings.mutation_eta,
            ]
        )
        is_exact = settings.rtol is None and takes(settings.algorithm, "rtol")
        is_slow = is_exact and racing_pays(self._full, problem.objectives)
        self._forecast = Forecast("run") if is_slow else None
        self._draws = DRAWS_PER_CHILD + DRAWS_PER_VARIABLE * problem.variables

    def usual_count(self, proposed: int) -> int:
        return self._first - proposed if proposed < self._first else self._settings.batch

    def propose(self, proposed: int, count: int) -> Floats:
        population = self.population
        if proposed < self._first or not population.size:
            fresh = min(count, self._first - proposed) if population.size else count
            x = first_candidates(self._problem, self._settings, self._rng, proposed, fresh)
            return x if fresh == count else np.vstack([x, self.propose(self._first, count - fresh)])
        draws = self._rng.random((count, self._draws))
        merit = self.selection.merit(population)
        return offspring(population.x, merit, self._bounds, self._rates, draws)

    def accept(self, ticket: int, x: Floats, f: Floats | None, violation: float) -> None:
        if f is not None:
            self.population.add(x, f, violation)

    def select(self, told: int) -> None:
        if self.population.size < self._full:
            return
        if self._forecast is None:
            self.shrink(told)
            return
        left = (
            USUAL_EVALUATIONS if (budget := self._settings.evaluations) is None else budget - told
        )
        with self._forecast.step(
            self._workers.watch, left / (self._full - self._settings.population)
        ):
            self.shrink(told)

    def members(self, told: int | None) -> Members:
        if told is not None and self.population.size > self._settings.population:
            twin = NativeStrategy(self._problem, self._settings, self._signs, self._workers)
            twin.restore(self.state())
            twin.shrink(told)
            return twin.members(None)
        population, size = self.population, self.population.size
        f = population.f[:size, : population.objectives]
        return Members(population.x[:size].copy(), f.copy(), population.violation[:size].copy())

    def state(self) -> dict[str, Any]:
        """All that the rest of the run depends on. Exact ledgers only speed it up."""
        members = {name: array.tolist() for name, array in self.members(None)._asdict().items()}
        return members | {"random": self._rng.bit_generator.state, **self.selection.state()}

    def restore(self, state: dict[str, Any]) -> None:
        for x, f, violation in zip(state["x"], state["f"], state["violation"], strict=True):
            self.population.add(x, f, violation)
        self._rng.bit_generator.state = state["random"]
        self.selection.restore(state)

    def shrink(self, told: int) -> None:
        population, wanted = self.population, self._settings.population
        while population.infeasible and population.size > wanted:
            worst = (
                population.size - 1 - int(population.violation[: population.size][::-1].argmax())
            )
            if worst != population.size - 1:
                self.selection.forget()
            population.remove(worst)
        if population.size > wanted:
            losers = self.selection.losers(population, population.size - wanted, told)
            for row in sorted(losers, reverse=True):
                population.remove(row)
