"""`auto` with `surrogate`: a small first design, and then children that models have screened."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.engine.workers import Workers
from hvdist.io.stored import packed, unpacked
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.settings import Settings
from hvdist.moea.strategy import candidates_at, uniform_candidates
from hvdist.moea.surrogate.models import Models, Tuning
from hvdist.moea.surrogate.records import Records
from hvdist.moea.surrogate.screening import Expectation, Screening
from hvdist.moea.surrogate.trust import Trust
from hvdist.problems.definition import Problem

DESIGN = 10, 30  # the least and the most points; between them, two more than the variables
FEWEST_RECORDS = 5
MOST_OUT = 512  # candidates that are remembered, since some may never be told

Pick = tuple[Floats, Expectation | None]


class SurrogateStrategy(AutoStrategy):
    def __init__(
        self, problem: Problem, settings: Settings, signs: Floats, workers: Workers
    ) -> None:
        super().__init__(problem, settings, signs, workers)
        self._given = len(settings.initial or ())
        points = max(self._given, int(np.clip(problem.variables + 2, *DESIGN)))
        self._first = self._given if self._is_encoded else points + -points % settings.batch
        self._records, self._trust = Records(problem), Trust()
        self._tuning = Tuning.first(self._records)
        self._out: dict[int, Pick] = {}

    def propose(self, proposed: int, count: int) -> Floats:
        """The slow part changes nothing, and has its own random numbers: it may be interrupted."""
        tickets = range(proposed, proposed + count)
        picks, self._tuning = self._picks(tickets)
        x = np.empty((count, self._problem.variables))
        for row, ticket in enumerate(tickets):
            if ticket not in picks or not self.seen.admit(picks[ticket][0]):
                picks[ticket] = super().propose(ticket, 1)[0], None
            x[row], self._out[ticket] = picks[ticket][0], picks[ticket]
        for ticket in list(self._out)[:-MOST_OUT]:
            del self._out[ticket]
        return x

    def learn(self, ticket: int, x: Floats, f: Floats | None, constraints: Floats) -> None:
        """Before `accept`, which gets the constraints only as one violation."""
        is_progress = self._records.add(ticket, x, f, constraints)
        self._records.trim(self.population.tickets[: self.population.size])
        if (expected := self._out.pop(ticket, (x, None))[1]) is not None:
            self._trust.note(expected, f, is_progress)

    def state(self) -> dict[str, Any]:
        out = [
            [ticket, packed(x, "<f8"), expected and packed(np.array(expected), "<f8")]
            for ticket, (x, expected) in self._out.items()
        ]
        own = {"records": self._records.state(), "tuning": self._tuning.state(), "out": out}
        return super().state() | {"surrogate": own | asdict(self._trust)}

    def restore(self, state: dict[str, Any], told: int) -> None:
        super().restore(state, told)
        own = state["surrogate"]
        self._records.restore(own["records"])
        self._tuning = self._tuning.restored(own["tuning"])
        self._trust = Trust(own["miss"], own["success"])
        for ticket, x, stored in own["out"]:
            expected = Expectation(*unpacked(stored, "<f8").reshape(2, -1)) if stored else None
            self._out[ticket] = unpacked(x, "<f8"), expected

    def _picks(self, tickets: range) -> tuple[dict[int, Pick], Tuning]:
        """The tickets that are left out get what `auto` proposes."""
        rng, trust = self._generator(tickets.start), self._trust
        designed = range(max(tickets.start, self._given), min(tickets.stop, self._first))
        picks: dict[int, Pick] = {}
        if designed:
            design = _latin_hypercube(self._problem, self._first - self._given, self._generator(-1))
            picks |= {ticket: (design[ticket - self._given], None) for ticket in designed}
        later = range(max(tickets.start, self._first), tickets.stop)
        if self._records.worked < FEWEST_RECORDS:  # children of so few would all be alike
            drawn = uniform_candidates(self._problem, rng, 0 if self._is_encoded else len(later))
            return picks | {t: (x, None) for t, x in zip(later, drawn, strict=False)}, self._tuning
        screened = [ticket for ticket in later if rng.random() >= trust.plain_share]
        if not screened or self.seen.is_complete:
            return picks, self._tuning

        models = Models(self._problem, self._records, self._tuning, len(screened))
        out = np.array([x for x, _ in (self._out | picks).values()])
        front = np.vstack([self._records.front, self.population.members().front().feasible])
        screening = Screening(models, front, out.reshape(-1, self._problem.variables), rng)
        breed = partial(self._breed, *self._stock(), rng)
        for ticket in screened:
            self._workers.watch.check()
            ranked = screening.ranked(breed, rng.random() < trust.wary_share, trust.strictness)
            if (x := next((x for x in ranked if x not in self.seen), None)) is not None:
                picks[ticket] = x.copy(), screening.send_out(x[None])
        return picks, models.tuning

    def _breed(
        self, x: Floats, merit: Floats, rng: np.random.Generator, parents: Floats | None, count: int
    ) -> Floats:
        if parents is not None:
            x, merit = np.vstack([parents, x]), np.empty((len(parents), 0))
        return self._variation.trials(x, merit, count, rng)

    def _generator(self, ticket: int) -> np.random.Generator:
        return np.random.default_rng((self._settings.seed, ticket + 1, 1))


def _latin_hypercube(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    strata = rng.permuted(np.tile(np.arange(count)[:, None], problem.variables), axis=0)
    return candidates_at(problem, (strata + rng.random(strata.shape)) / count)
