"""The result of `auto`: a population's worth of the best points that nothing evaluated
dominates."""

import numpy as np

from hvdist.distances import igd_plus
from hvdist.engine.front import Front, prepare_front
from hvdist.engine.method_choice import optimal_subset_pays, racing_pays
from hvdist.engine.racing import RaceRunner
from hvdist.engine.subset_selection import by_removing_others, by_swapping, optimal
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.inputs.reference import normalised, reference_beyond
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.moea.front_volumes import gain_between
from hvdist.moea.selection.many_objectives import MANY
from hvdist.moea.settings import Settings

OFFERS_PER_MEMBER = 40  # swaps that the local search tries, for each point of the result
# In many objectives an offer costs as much as a step of the run. So there are FEW_OFFERS, or in a
# long run one for every STEPS_PER_OFFER evaluations.
FEW_OFFERS, STEPS_PER_OFFER = 250, 20
# A fraction of an objective's range, within which values count as equally good.
EQUAL_WITHIN = 1e-12
CHOICE_SAMPLES = 50_000  # sub-boxes, where the volumes before and after have to be estimated
MOST_TARGETS = 2000  # points that stand for the true front in IGD+, which bounds its cost
LAST_SECONDS = 0.3  # granted beyond a time limit, to finish the choice among the best so far
LESS_EVEN = 1.3  # the factor by which IGD+ may grow; over 1, since many targets are near members


def final_choice(
    f: Floats, members: Floats, ref: Floats | None, told: int, settings: Settings, workers: Workers
) -> Ints:
    """At most a population's worth of rows of `f`, no worse in volume than the front `members`.

    They include each objective's best point. If both cannot be had, the members are kept.
    """
    k, is_many = settings.population, f.shape[1] >= MANY
    if len(f) <= k:
        return np.arange(len(f))
    choice = _FinalChoice(f, members, ref, settings, workers)
    offers, best = min(told // 2, OFFERS_PER_MEMBER * k), choice.start
    if is_many:
        offers = min(offers, max(FEW_OFFERS, told // STEPS_PER_OFFER))
    # On a curve in many objectives, the points of most volume crowd together.
    for fewer in (1, 8, 64) if is_many else (1,):
        widest = choice.widest(offers // fewer)
        with workers.monitor.overtime(LAST_SECONDS):  # if time ran out, that is the best so far
            rows = choice.with_extremes(widest)
            if rows is None or choice.loses_volume(rows):
                break
        best = rows
        if not is_many or workers.monitor.expired or not choice.is_less_even(rows):
            break
    return best


class _FinalChoice:
    """The steps of the choice. The members set the reference, since older points can lie far
    out."""

    def __init__(
        self, f: Floats, members: Floats, ref: Floats | None, settings: Settings, workers: Workers
    ) -> None:
        self._f, self._members, self._workers = f, members, workers
        self._k, self._seed, objectives = settings.population, settings.seed, f.shape[1]
        if ref is None or not (f < ref).all(axis=1).any():
            ref = reference_beyond(members.min(axis=0), members.max(axis=0))
        self._ref, self._is_inside = ref, np.asarray((f < ref).all(axis=1))
        self._race_runner = None
        if settings.rtol is not None and racing_pays(self._k + 1, objectives):
            dims = (0,) * objectives
            self._race_runner = RaceRunner(
                self._k + objectives, dims, workers, settings.rtol, self._seed
            )
        # For each member, a row that is at least as good.
        self.start: Ints = np.unique([(f <= point).all(axis=1).argmax() for point in members])

    def widest(self, offers: int) -> Ints:
        """Rows with much hypervolume. The latest points are offered, as the likeliest to add
        any."""
        k, inside = self._k, np.flatnonzero(self._is_inside)
        if len(inside) <= k:
            return inside
        if optimal_subset_pays(len(inside), k, len(self._ref)):
            return inside[optimal(self._front(inside), k, self._workers)]
        start = np.intersect1d(self.start, inside)
        rows = np.concatenate([start, np.setdiff1d(inside, start)[::-1]])[: k + offers]
        front, first = self._front(rows), np.arange(k)
        return rows[by_swapping(front, first, offers, self._seed, self._workers, self._race_runner)]

    def with_extremes(self, chosen: Ints) -> Ints | None:
        """Put each objective's best in place of least contributors. None if they are too many."""
        if len(extremes := self._extremes(chosen)) > self._k:
            return None
        if len(rows := np.union1d(chosen, extremes)) <= self._k:
            return rows
        inside, beyond = rows[self._is_inside[rows]], rows[~self._is_inside[rows]]
        kept, room = np.flatnonzero(np.isin(inside, extremes)), self._k - len(beyond)
        left = by_removing_others(self._front(inside), kept, room, self._workers, self._race_runner)
        return np.union1d(inside[left], beyond)

    def loses_volume(self, rows: Ints) -> bool:
        effort = StoppingRule(self._seed, 0.0, float(CHOICE_SAMPLES))
        gain = gain_between(self._members, self._f[rows], self._ref, effort, self._workers)
        return gain.gained < -gain.doubt - EQUAL_WITHIN * gain.before

    def is_less_even(self, rows: Ints) -> bool:
        """Whether `rows` have a much worse IGD+ than the members, against all points inside
        `ref`."""
        every = self._f[self._is_inside] / 2
        best, worst = every.min(axis=0), every.max(axis=0)
        targets = normalised(every[:: 1 + len(every) // MOST_TARGETS], best, worst)
        after, before = (
            igd_plus(normalised(f / 2, best, worst), targets)
            for f in (self._f[rows], self._members)
        )
        return after > LESS_EVEN * before

    def _front(self, rows: Ints) -> Front:
        return prepare_front(self._f[rows], self._ref, False, quiet=True)

    def _extremes(self, chosen: Ints) -> Ints:
        """A row that is best in each objective. Of equals, a chosen one, or the least in sum."""
        f, members = self._f, self._members
        best, span = f.min(axis=0), np.ptp(members / 2, axis=0)
        is_best = f <= np.minimum(best + EQUAL_WITHIN * span, members.min(axis=0))
        with np.errstate(over="ignore"):
            totals = ((f / 2 - best / 2) / np.where(span > 0, span, 1)).sum(axis=1)
        order = np.lexsort((totals, ~np.isin(np.arange(len(f)), chosen)))
        return np.unique(order[is_best[order].argmax(axis=0)])
