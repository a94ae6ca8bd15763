"""`auto`'s result: the best few of all the points that nothing evaluated dominates."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.distances import igd_plus
from hvdist.engine.door import Front, prepare
from hvdist.engine.method_choice import optimal_subset_pays, racing_pays
from hvdist.engine.racing import Judge
from hvdist.engine.reference import normalised, reference_beyond
from hvdist.engine.subset_selection import by_removing_others, by_swapping, optimal
from hvdist.engine.workers import Workers
from hvdist.kernels.estimates.rounds import Effort
from hvdist.moea.selection.many_objectives import MANY
from hvdist.moea.settings import Settings
from hvdist.moea.volumes import gain_between

OFFERS_PER_MEMBER = 40
# In many objectives an offer costs as much as a step of the run, so a long run makes fewer.
FEW_OFFERS, STEPS_PER_OFFER = 250, 20
ROUNDING = 1e-12  # of an objective's range, within which its values count as equally good
SAMPLES, MOST_TARGETS = 50_000, 2000
LAST_SECONDS = 0.3
LESS_EVEN = 1.3  # over 1, since many targets are near copies of members


def final_choice(
    f: Floats, members: Floats, ref: Floats | None, told: int, settings: Settings, workers: Workers
) -> Ints:
    """At most a population's worth of rows, with each objective's best, and no worse than the
    front `members`. If both cannot be had, the members are kept."""
    k, is_many = settings.population, f.shape[1] >= MANY
    if len(f) <= k:
        return np.arange(len(f))
    choice = _Choice(f, members, ref, settings, workers)
    offers, best = min(told // 2, OFFERS_PER_MEMBER * k), choice.start
    if is_many:
        offers = min(offers, max(FEW_OFFERS, told // STEPS_PER_OFFER))
    # On a curve in many objectives, the points of most volume crowd together.
    for fewer in (1, 8, 64) if is_many else (1,):
        widest = choice.widest(offers // fewer)
        with workers.watch.overtime(LAST_SECONDS):  # if time ran out, that is the best so far
            rows = choice.with_extremes(widest)
            if rows is None or choice.loses_volume(rows):
                break
        best = rows
        if not is_many or workers.watch.expired or not choice.is_less_even(rows):
            break
    return best


class _Choice:
    """The members set the reference, since older points can lie far out and yet be undominated."""

    def __init__(
        self, f: Floats, members: Floats, ref: Floats | None, settings: Settings, workers: Workers
    ) -> None:
        self._f, self._members, self._workers = f, members, workers
        self._k, self._seed, objectives = settings.population, settings.seed, f.shape[1]
        if ref is None or not (f < ref).all(axis=1).any():
            ref = reference_beyond(members.min(axis=0), members.max(axis=0))
        self._ref, self._is_inside = ref, np.asarray((f < ref).all(axis=1))
        self._judge = None
        if settings.rtol is not None and racing_pays(self._k + 1, objectives):
            shape = (0,) * objectives
            self._judge = Judge(self._k + objectives, shape, workers, settings.rtol, self._seed)
        # For each member, a row that is at least as good.
        self.start: Ints = np.unique([(f <= point).all(axis=1).argmax() for point in members])

    def widest(self, offers: int) -> Ints:
        """Rows of much hypervolume. The latest are offered, as the likeliest to add any."""
        k, inside = self._k, np.flatnonzero(self._is_inside)
        if len(inside) <= k:
            return inside
        if optimal_subset_pays(len(inside), k, len(self._ref)):
            return inside[optimal(self._front(inside), k, self._workers)]
        start = np.intersect1d(self.start, inside)
        rows = np.concatenate([start, np.setdiff1d(inside, start)[::-1]])[: k + offers]
        front, first = self._front(rows), np.arange(k)
        return rows[by_swapping(front, first, offers, self._seed, self._workers, self._judge)]

    def with_extremes(self, chosen: Ints) -> Ints | None:
        """They take the places of the least contributors. None if they are too many."""
        if len(extremes := self._extremes(chosen)) > self._k:
            return None
        if len(rows := np.union1d(chosen, extremes)) <= self._k:
            return rows
        inside, beyond = rows[self._is_inside[rows]], rows[~self._is_inside[rows]]
        kept, room = np.flatnonzero(np.isin(inside, extremes)), self._k - len(beyond)
        left = by_removing_others(self._front(inside), kept, room, self._workers, self._judge)
        return np.union1d(inside[left], beyond)

    def loses_volume(self, rows: Ints) -> bool:
        effort = Effort(self._seed, 0.0, float(SAMPLES))
        gain = gain_between(self._members, self._f[rows], self._ref, effort, self._workers)
        return gain.gained < -gain.doubt - ROUNDING * gain.before

    def is_less_even(self, rows: Ints) -> bool:
        """By IGD+, with the points inside the reference for a true front."""
        every = self._f[self._is_inside] / 2
        best, worst = every.min(axis=0), every.max(axis=0)
        targets = normalised(every[:: 1 + len(every) // MOST_TARGETS], best, worst)
        after, before = (
            igd_plus(normalised(f / 2, best, worst), targets)
            for f in (self._f[rows], self._members)
        )
        return after > LESS_EVEN * before

    def _front(self, rows: Ints) -> Front:
        return prepare(self._f[rows], self._ref, False, quiet=True)

    def _extremes(self, chosen: Ints) -> Ints:
        """A row that is best in each objective. Of equals, a chosen one, or the least in sum."""
        f, members = self._f, self._members
        best, span = f.min(axis=0), np.ptp(members / 2, axis=0)
        is_best = f <= np.minimum(best + ROUNDING * span, members.min(axis=0))
        with np.errstate(over="ignore"):
            totals = ((f / 2 - best / 2) / np.where(span > 0, span, 1)).sum(axis=1)
        order = np.lexsort((totals, ~np.isin(np.arange(len(f)), chosen)))
        return np.unique(order[is_best[order].argmax(axis=0)])
