"""`auto` with `surrogate`: a small first design, and then children that models have screened."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.sampling import candidates_at, uniform_candidates
from hvdist.moea.settings import Settings
from hvdist.moea.surrogate.models import Cube, Models, Tuning
from hvdist.moea.surrogate.records import TrainingSet
from hvdist.moea.surrogate.screening import Expectation, Screening
from hvdist.problems.definition import Problem, space_of

TRUST_MEMORY = 10  # recent screened candidates, over which misses and successes are averaged
WORST_MISS = 0.5  # in ranges of the front; a miss counts as no more, so that one is soon forgotten
# As the mean miss goes between these two values, in ranges of the front, the share of wary choices
# and the least share of unscreened candidates go between theirs.
MISSES, WARY_SHARES, LEAST_PLAIN_SHARES = (0.03, 0.1), (0.0, 0.9), (0.0, 0.15)
# As the rate of progress goes between these two values, the share of unscreened candidates and the
# strictness about constraints go between theirs.
SUCCESSES, PLAIN_SHARES, STRICTNESS = (0.0, 0.4), (0.8, 0.0), (10.0, 1.0)


@dataclass
class Trust:
    """How well the models have done of late: running means over the screened candidates.

    They are judged by predictions from before they ran.
    """

    miss: float = 0.08
    success: float = 0.5

    def note(self, expected: Expectation, f: Floats | None, is_progress: bool) -> None:
        self.success += (is_progress - self.success) / TRUST_MEMORY
        if f is not None:
            with np.errstate(all="ignore"):
                miss = np.sqrt(np.mean(((f - expected.f) / expected.span) ** 2))
            self.miss += (float(np.fmin(miss, WORST_MISS)) - self.miss) / TRUST_MEMORY

    @property
    def wary_share(self) -> float:
        return float(np.interp(self.miss, MISSES, WARY_SHARES))

    @property
    def plain_share(self) -> float:
        """The share of candidates that are not screened. With the rest, trust can be won back."""
        least = np.interp(self.miss, MISSES, LEAST_PLAIN_SHARES)
        return float(max(least, np.interp(self.success, SUCCESSES, PLAIN_SHARES)))

    @property
    def strictness(self) -> float:
        """The power of the chance to be feasible. A poor model keeps betting on infeasible
        gains."""
        return float(np.interp(self.success, SUCCESSES, STRICTNESS))


# The fewest and most points of the first design; between them, the variables plus 2, or
# plus the options of all choices.
DESIGN = 10, 30
FEWEST_RECORDS = 5  # evaluations that did not fail, before there is anything worth modelling
WARY_WITH_CHOICES = 0.6  # a factor, since a wary choice never tries an option that is little known
MOST_PENDING = 512  # candidates whose predictions are remembered, since some may never be told

Pick = tuple[Floats, Expectation | None]


class SurrogateStrategy(AutoStrategy):
    def __init__(
        self, problem: Problem, settings: Settings, signs: Floats, workers: Workers
    ) -> None:
        super().__init__(problem, settings, signs, workers)
        self._given = len(settings.initial or ())
        options = [len(each) for each in space_of(problem).labels.values()]
        design = problem.variables + max(2, sum(options))
        points = max(self._given, int(np.clip(design, *DESIGN)) - settings.known_results)
        self._first = self._given if self._is_encoded else points + -points % settings.batch
        self._records, self._trust = TrainingSet(problem), Trust()
        self._tuning = Tuning.first(Cube(problem), self._records)
        self._pending: dict[int, Pick] = {}

    def propose(self, proposed: int, count: int) -> Floats:
        """The slow part may be interrupted, so it changes nothing and has its own random
        numbers."""
        candidate_ids = range(proposed, proposed + count)
        picks, self._tuning = self._picks(candidate_ids)
        x = np.empty((count, self._problem.variables))
        for row, candidate_id in enumerate(candidate_ids):
            if candidate_id not in picks or not self.seen.admit(picks[candidate_id][0]):
                picks[candidate_id] = super().propose(candidate_id, 1)[0], None
            x[row], self._pending[candidate_id] = picks[candidate_id][0], picks[candidate_id]
        for candidate_id in list(self._pending)[:-MOST_PENDING]:
            del self._pending[candidate_id]
        return x

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        is_progress = self._records.add(candidate_id, x, f, violation, constraints)
        self._records.trim(self.population.candidate_ids[: self.population.size])
        if (expected := self._pending.pop(candidate_id, (x, None))[1]) is not None:
            self._trust.note(expected, f, is_progress)
        super().accept(candidate_id, x, f, violation, constraints)

    def discard(self, limits: Floats) -> None:
        super().discard(limits)
        self._records.discard(limits)

    def propose_apart(self, candidate_id: int) -> Floats:
        """A candidate that differs from those of any twin of this run, whose ids are others."""
        self._rng = np.random.default_rng((self._settings.seed, candidate_id, 2))
        return self.propose(candidate_id, 1)[0]

    def forget_pending(self, candidate_id: int, x: Floats | None) -> None:
        """Unless it was evaluated as it was proposed, so that its prediction can be judged."""
        if x is None or not np.array_equal(self._pending[candidate_id][0], x):
            self._pending.pop(candidate_id, None)

    def note_pending(self, candidate_id: int, x: Floats) -> None:
        """Keep away from a candidate that somebody else is evaluating."""
        self._pending.setdefault(candidate_id, (x, None))
        self.seen.admit(x)

    def state(self) -> dict[str, Any]:
        out = [
            [candidate_id, packed(x, "<f8"), expected and packed(np.array(expected), "<f8")]
            for candidate_id, (x, expected) in self._pending.items()
        ]
        own = {"records": self._records.state(), "tuning": self._tuning.state(), "out": out}
        return super().state() | {"surrogate": own | asdict(self._trust)}

    def restore(self, state: dict[str, Any], told: int) -> None:
        super().restore(state, told)
        own = state["surrogate"]
        self._records.restore(own["records"])
        self._tuning = self._tuning.restored(own["tuning"])
        self._trust = Trust(own["miss"], own["success"])
        for candidate_id, x, stored in own["out"]:
            expected = Expectation(*unpacked(stored, "<f8").reshape(2, -1)) if stored else None
            self._pending[candidate_id] = unpacked(x, "<f8"), expected

    def _picks(self, candidate_ids: range) -> tuple[dict[int, Pick], Tuning]:
        """The screened candidates by id, and the new tuning. Other ids get what `auto` proposes."""
        rng, trust = self._generator(candidate_ids.start), self._trust
        designed = range(
            max(candidate_ids.start, self._given), min(candidate_ids.stop, self._first)
        )
        picks: dict[int, Pick] = {}
        if designed:
            design = _latin_hypercube(self._problem, self._first - self._given, self._generator(-1))
            picks |= {
                candidate_id: (design[candidate_id - self._given], None)
                for candidate_id in designed
            }
        later = range(max(candidate_ids.start, self._first), candidate_ids.stop)
        if self._records.worked < FEWEST_RECORDS:  # children of so few would all be alike
            drawn = uniform_candidates(self._problem, rng, 0 if self._is_encoded else len(later))
            return picks | {t: (x, None) for t, x in zip(later, drawn, strict=False)}, self._tuning
        screened = [candidate_id for candidate_id in later if rng.random() >= trust.plain_share]
        if not screened or self.seen.is_complete:
            return picks, self._tuning

        models = Models(self._problem, self._records, self._tuning, len(screened))
        out = np.array([x for x, _ in (self._pending | picks).values()])
        front = np.vstack([self._records.front, self.population.members().front().feasible])
        out = out.reshape(-1, self._problem.variables)
        screening = Screening(models, front, out, self._goals, rng)
        breed = partial(self._breed, *self._parent_pool(), rng)
        wary_share = trust.wary_share * (WARY_WITH_CHOICES if space_of(self._problem).labels else 1)
        for candidate_id in screened:
            self._workers.monitor.check()
            ranked = screening.ranked(breed, rng.random() < wary_share, trust.strictness)
            if (x := next((x for x in ranked if x not in self.seen), None)) is not None:
                picks[candidate_id] = x.copy(), screening.add_pending(x[None])
        return picks, models.tuning

    def _breed(
        self, x: Floats, merit: Floats, rng: np.random.Generator, parents: Floats | None, count: int
    ) -> Floats:
        if parents is not None:
            x, merit = np.vstack([parents, x]), np.empty((len(parents), 0))
        return self._variation.trials(x, merit, count, rng)

    def _generator(self, candidate_id: int) -> np.random.Generator:
        return np.random.default_rng((self._settings.seed, candidate_id + 1, 1))


def _latin_hypercube(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    strata = rng.permuted(np.tile(np.arange(count)[:, None], problem.variables), axis=0)
    return candidates_at(problem, (strata + rng.random(strata.shape)) / count)
