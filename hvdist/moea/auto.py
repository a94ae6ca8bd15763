"""`auto`: an SMS-EMOA whose population grows, which repeats no candidate and forgets no good
one."""

from typing import Any

import numpy as np

from hvdist.engine.pareto import distinct
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.moea.best_seen import BestSeen
from hvdist.moea.checking_settings import grown_population
from hvdist.moea.final_choice import final_choice
from hvdist.moea.native import NativeStrategy
from hvdist.moea.novelty import SeenCandidates
from hvdist.moea.population import Members
from hvdist.moea.sampling import uniform_candidates
from hvdist.moea.selection.many_objectives import ManyObjectives
from hvdist.moea.settings import OWN_VARIATION, Settings
from hvdist.problems.definition import Problem

TRIES = 20  # children, and then as many uniform draws, to replace a candidate that was seen before
NEAREST_FRACTION = 0.2  # of the members: those that count as nearest to the best values
USERS_TRIES = 1000  # children from a user's variation, since uniform draws may not be valid for it


def choices_of(settings: dict[str, Any]) -> str:
    """What `auto` does under these stored settings, in words."""
    members = f"{settings['population']} members"
    if settings.get("first_population", settings["population"]) != settings["population"]:
        members = f"a population that grows from {settings['first_population']} to {members}"
    variation = settings["variation"]
    rtol = settings.get("rtol")
    how = "your variation" if variation.startswith(OWN_VARIATION) else f"{variation} variation"
    selection = "exact selection" if rtol is None else f"selection on estimates (rtol={rtol:g})"
    models = "a surrogate, " if "surrogate" in settings else ""
    return f"auto: SMS-EMOA with {models}{how}, {selection} and {members}"


class AutoStrategy(NativeStrategy):
    front_is_from_population = False

    def __init__(
        self, problem: Problem, settings: Settings, signs: Floats, workers: Workers
    ) -> None:
        super().__init__(problem, settings, signs, workers)
        self.seen = SeenCandidates(problem)
        self._best = BestSeen(problem.variables, problem.objectives)
        self._users_tries = USERS_TRIES

    def propose(self, proposed: int, count: int) -> Floats:
        x = super().propose(proposed, count)
        for row in range(count):
            if not self.seen.admit(x[row]) and not self.seen.is_complete:
                x[row] = self._new_candidate(proposed + row)
        return x

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        super().accept(candidate_id, x, f, violation, constraints)
        if candidate_id < 0:  # a known result, which was never proposed
            self.seen.admit(x)
        if f is not None and not violation:
            self._best.add(x, f)

    def discard(self, limits: Floats) -> None:
        super().discard(limits)
        self._best.discard(limits)

    def select(self, told: int) -> None:
        self._grow(told)
        super().select(told)
        self._best.tidy(self._workers)

    def front(self, members: Members, told: int | None) -> Members:
        if self._settings.surrogate or self._goals:  # each was costly, or is not to be discarded
            front = self._best.members().joined(members).front()
            return front.only(distinct(front.f))
        front = members.front()
        fixed = self._settings.selection_ref
        if told is None or not len(front.feasible):
            return front.only(distinct(front.f)[: self._settings.population])
        ref = self._signs * fixed if isinstance(fixed, list) else None
        every = self._best.front(self._workers)
        return every.only(final_choice(every.f, front.f, ref, told, self._settings, self._workers))

    def remembered(self) -> Floats:
        return np.vstack([super().remembered(), self._best.members().x])

    def recall_members(self, told: int) -> None:
        """After a change of goals, offer the population the best designs that it has let go."""
        every = self._best.front(self._workers)
        members = {x.tobytes() for x in super().remembered()}
        rows = np.random.default_rng(0).permutation(len(every.x))
        if self._goals is not None:
            rows = rows[self._goals.misses(every.f[rows]).argsort(kind="stable")]
        for row in rows[: self._wanted]:
            if every.x[row].tobytes() not in members:
                self.population.add(-1, every.x[row], every.f[row], 0.0)
                self.selection.forget()
                self.shrink(told)

    def state(self) -> dict[str, Any]:
        own = {"candidates": self.seen.stored(), "best": self._best.stored()}
        return super().state() | own | {"tries": self._users_tries}

    def restore(self, state: dict[str, Any], told: int) -> None:
        super().restore(state, told)
        problem = self._problem
        self._users_tries = state["tries"]
        self.seen = SeenCandidates(problem, state["candidates"])
        self._best = BestSeen(problem.variables, problem.objectives, state["best"])
        self._grow(told)

    def _children(self, candidate_ids: range) -> Floats:
        """In many objectives, some children come from the members nearest to the best values.

        Crowding alone would favour outliers, since hardly any member is dominated.
        """
        population = self.population
        selection = self.selection
        rng = self._rng
        if (
            not isinstance(selection, ManyObjectives)
            or population.infeasible
            or self._goals is not None
            or not population.size
        ):
            return super()._children(candidate_ids)
        order, share = selection.nearest_first(population)
        if not (count := rng.binomial(len(candidate_ids), share)):
            return super()._children(candidate_ids)
        nearest = max(min(3, len(order)), int(NEAREST_FRACTION * len(order)))
        first = self._variation.children_of_few(
            population.x[order], nearest, candidate_ids[:count], rng
        )
        if count == len(candidate_ids):
            return first
        return np.vstack([first, super()._children(candidate_ids[count:])])

    def _grow(self, told: int) -> None:
        if (first := self._settings.first_population) is None:
            return
        if (wanted := max(first, grown_population(self._problem, told))) != self._wanted:
            self._wanted = wanted
            self.selection.resize(wanted)
            self.selection.forget()

    def _new_candidate(self, candidate_id: int) -> Floats:
        is_users = callable(self._settings.variation)
        for _ in range(self._users_tries if is_users else TRIES):
            if self.seen.admit(x := super().propose(candidate_id, 1)[0]):
                self._users_tries = USERS_TRIES
                return x
        if is_users:
            self._users_tries = TRIES  # it seems to have no new ones, so do not slow every step
            return x
        for x in uniform_candidates(self._problem, self._rng, TRIES):
            if self.seen.admit(x):
                return x
        last = self.seen.admit_first_new()
        return np.array(x) if last is None else last
