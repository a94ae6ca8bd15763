"""The one evolutionary loop of the native algorithms, which differ only in their selection."""

from copy import deepcopy
from typing import Any

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.kernels.search.operators import crowding
from hvdist.moea.goals import Goals
from hvdist.moea.population import Members, Population
from hvdist.moea.sampling import first_candidates, initial_rows
from hvdist.moea.selection.app_sms_emoa import AppSmsEmoa
from hvdist.moea.selection.base import Selection
from hvdist.moea.selection.fv_moea import FvMoea
from hvdist.moea.selection.ibea import Ibea
from hvdist.moea.selection.isms_emoa import IsmsEmoa
from hvdist.moea.selection.many_objectives import MANY, ManyObjectives
from hvdist.moea.selection.sms_emoa import SmsEmoa
from hvdist.moea.settings import AUTO, Settings
from hvdist.moea.variation import variation_for
from hvdist.problems.definition import Problem

SELECTIONS: dict[str, type[Selection]] = {
    "sms-emoa": SmsEmoa,
    "isms-emoa": IsmsEmoa,
    "fv-moea": FvMoea,
    "app-sms-emoa": AppSmsEmoa,
    "ibea": Ibea,
}


def selection_of(algorithm: str, objectives: int) -> type[Selection]:
    if algorithm == AUTO:
        return ManyObjectives if objectives >= MANY else SmsEmoa
    return SELECTIONS[algorithm]


class NativeStrategy:
    front_is_from_population = True

    def __init__(
        self, problem: Problem, settings: Settings, signs: Floats, workers: Workers
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._signs = signs
        self._workers = workers
        self._rng = np.random.default_rng(settings.seed)
        self.selection = selection_of(settings.algorithm, len(signs))(settings, signs, workers)
        self._variation = variation_for(problem, settings)
        self._goals = Goals(settings.goals, signs) if settings.goals else None
        self._wanted = settings.starting_population
        self._surplus = 1 if self.selection.steady else settings.batch
        capacity = settings.population + self._surplus
        self.population = Population(capacity, problem.variables, problem.objectives)
        self._awaiting_selection: list[int] = []  # the candidates told since the last selection
        self._crowded = b"", np.empty(0)
        # Uniform draws would not respect a user's encoding, so children fill up its first members.
        given = len(settings.initial or ())
        known = settings.known_results
        self._is_encoded = callable(settings.variation) and bool(given or known)
        self._first = max(0 if self._is_encoded else self._wanted - known, given)

    def usual_count(self, proposed: int) -> int:
        return self._first - proposed if proposed < self._first else self._settings.batch

    def propose(self, proposed: int, count: int) -> Floats:
        can_breed = self.population.size or self._is_encoded
        fresh = min(count, max(0, self._first - proposed)) if can_breed else count
        if fresh == count:
            return first_candidates(self._problem, self._settings, self._rng, proposed, count)
        candidate_ids = range(proposed + fresh, proposed + count)
        if not fresh:
            return self._children(candidate_ids)
        first = first_candidates(self._problem, self._settings, self._rng, proposed, fresh)
        return np.vstack([first, self._children(candidate_ids)])

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        self._awaiting_selection.append(candidate_id)
        if f is not None:
            self.population.add(candidate_id, x, f, violation)

    def discard(self, limits: Floats) -> None:
        old = self.population
        members = self.population.members()
        self.population = Population(len(old.x), self._problem.variables, old.objectives)
        for row in np.flatnonzero(members.rows_within(limits)):
            self.population.add(old.candidate_ids[row], *(part[row] for part in members))
        self.selection.forget_scale()
        if self._goals is not None:
            self._goals.forget_ranges()

    def select(self, told: int) -> None:
        if self.population.size < self._wanted + self._surplus:
            return
        self.shrink(told)
        self._variation.note_survivors(
            self._awaiting_selection, self.population.candidate_ids[: self.population.size]
        )
        self._awaiting_selection = []

    def members(self, told: int | None) -> Members:
        if told is None or self.population.size <= self._wanted:
            return self.population.members()
        trial = NativeStrategy(self._problem, self._settings, self._signs, self._workers)
        trial.population = deepcopy(self.population)
        trial._wanted = self._wanted
        trial._goals = deepcopy(self._goals)
        trial.selection.restore(self.selection.state())
        trial.selection.resize(self._wanted)
        trial.shrink(told)
        return trial.population.members()

    def front(self, members: Members, told: int | None) -> Members:
        return members.front()

    def remembered(self) -> Floats:
        return self.population.x[: self.population.size]

    def state(self) -> dict[str, Any]:
        """All that the rest of the run depends on. Exact contributions are made again."""
        population = self.population
        return {
            **population.members().stored(),
            "tickets": population.candidate_ids[: population.size].tolist(),
            "unjudged": list(self._awaiting_selection),
            "random": self._rng.bit_generator.state,
            **self.selection.state(),
            **self._variation.state(),
            **(self._goals.state() if self._goals else {}),
        }

    def restore(self, state: dict[str, Any], told: int) -> None:
        members = Members.restored(state, self._problem.variables, self._problem.objectives)
        for member in zip(state["tickets"], *members, strict=True):
            self.population.add(*member)
        self._awaiting_selection = list(state["unjudged"])
        self._rng.bit_generator.state = state["random"]
        self.selection.restore(state)
        self._variation.restore(state)
        if self._goals is not None:
            self._goals.restore(state)

    def shrink(self, told: int) -> None:
        population = self.population
        wanted = self._wanted
        population.compare(self._workers.monitor)
        while population.infeasible and population.size > wanted:
            self._remove_worst(population.violation[: population.size])
        while self._goals is not None and population.size > wanted:
            self._goals.fix_ranges(f := population.points[:, : population.objectives])
            if not (misses := self._goals.misses(f)).any():
                break
            self._remove_worst(misses)
        if population.size > wanted:
            losers = self.selection.losers(population, population.size - wanted, told)
            for row in sorted(losers, reverse=True):
                population.remove(row)

    def _remove_worst(self, faults: Floats) -> None:
        """Of equals, the newest."""
        last = self.population.size - 1
        if (worst := last - int(faults[::-1].argmax())) != last:
            self.selection.forget()
        self.population.remove(worst)

    def _crowding(self) -> Floats:
        """The crowding, kept while the members stay the same: in many objectives most newcomers
        go."""
        points = self.population.points
        if (members := points.tobytes()) != self._crowded[0]:
            self._crowded = members, crowding(points, self.population.objectives)
        return self._crowded[1]

    def _children(self, candidate_ids: range) -> Floats:
        return self._variation.children(*self._parent_pool(), candidate_ids, self._rng)

    def _parent_pool(self) -> tuple[Floats, Floats]:
        """The variables of the possible parents, and the columns that decide their tournaments."""
        population = self.population
        size = self.population.size
        if not size:
            x = initial_rows(self._problem, self._settings.initial or [])
            return x, np.empty((len(x), 0))
        population.compare(self._workers.monitor)
        merit = self.selection.merit(population)
        if not merit.shape[1] and self._variation.wants_tournaments:
            merit = np.empty((size, 3))
            merit[:, 2] = self._crowding()
            merit[:, 0] = population.violation[:size]
            merit[:, 1] = population.dominators[:size]
        if self._goals is not None:
            misses = self._goals.misses(population.points[:, : population.objectives])
            if misses.any():
                merit = np.column_stack([population.violation[:size], misses, merit])
        return population.x[:size], merit
