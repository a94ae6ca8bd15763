"""`auto`'s result: the best few of all the points that nothing evaluated dominates."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.distances import igd_plus
from hvdist.engine.door import prepare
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
# In many objectives an offer costs as much as a step of the run; in few, far less.
STEPS_PER_OFFER, STEPS_PER_CHEAP_OFFER = 20, 2
ROUNDING = 1e-12  # of an objective's range, within which its values count as equally good
SAMPLES, MOST_TARGETS = 50_000, 2000
LESS_EVEN = 1.3  # over 1, since many targets are near copies of members


def final_choice(
    f: Floats, members: Floats, ref: Floats | None, told: int, settings: Settings, workers: Workers
) -> Ints:
    """At most a population's worth of rows, which are no worse than the front `members`.

    The members set the reference, since older points can lie far out and yet be undominated.
    """
    k, objectives = settings.population, f.shape[1]
    if len(f) <= k:
        return np.arange(len(f))
    if ref is None or not (f < ref).all(axis=1).any():
        ref = reference_beyond(members.min(axis=0), members.max(axis=0))
    judge = None
    if settings.rtol is not None and racing_pays(k + 1, objectives):
        judge = Judge(k + objectives, (0,) * objectives, workers, settings.rtol, settings.seed)
    is_inside = (f < ref).all(axis=1)
    start = np.unique([(f <= point).all(axis=1).argmax() for point in members])
    chosen = np.flatnonzero(is_inside)
    if len(chosen) > k:
        chosen = _widest(f, chosen, start[is_inside[start]], ref, told, settings, workers, judge)
        if objectives >= MANY and _is_less_even(f[chosen], f[start], f[is_inside]):
            chosen = start
    extremes = _extremes(f, chosen, members)
    if len(extremes) > k:
        return start
    rows = np.union1d(chosen, extremes)
    if len(rows) > k:
        inside, beyond = rows[is_inside[rows]], rows[~is_inside[rows]]
        front, kept = prepare(f[inside], ref, False, quiet=True), np.isin(inside, extremes)
        left = by_removing_others(front, np.flatnonzero(kept), k - len(beyond), workers, judge)
        rows = np.union1d(inside[left], beyond)
    gain = gain_between(f[start], f[rows], ref, Effort(settings.seed, 0.0, float(SAMPLES)), workers)
    return start if gain.gained < -gain.doubt - ROUNDING * gain.before else rows


def _widest(
    f: Floats,
    inside: Ints,
    start: Ints,
    ref: Floats,
    told: int,
    settings: Settings,
    workers: Workers,
    judge: Judge | None,
) -> Ints:
    """Of the rows `inside`, those of most hypervolume. The latest are likeliest to add any."""
    k = settings.population
    if optimal_subset_pays(len(inside), k, len(ref)):
        return inside[optimal(prepare(f[inside], ref, False, quiet=True), k, workers)]
    steps = STEPS_PER_OFFER if len(ref) >= MANY else STEPS_PER_CHEAP_OFFER
    offers = min(told // steps, OFFERS_PER_MEMBER * k)
    rows = np.concatenate([start, np.setdiff1d(inside, start)[::-1]])[: k + offers]
    front = prepare(f[rows], ref, False, quiet=True)
    return rows[by_swapping(front, np.arange(k), offers, settings.seed, workers, judge)]


def _is_less_even(chosen: Floats, members: Floats, every: Floats) -> bool:
    """By IGD+. On a curve in many objectives, the points of most volume crowd together."""
    targets = every[:: 1 + len(every) // MOST_TARGETS]
    best, worst = every.min(axis=0) / 2, every.max(axis=0) / 2
    chosen, members, targets = (normalised(f / 2, best, worst) for f in (chosen, members, targets))
    return igd_plus(chosen, targets) > LESS_EVEN * igd_plus(members, targets)


def _extremes(f: Floats, chosen: Ints, members: Floats) -> Ints:
    """A row that is best in each objective. Of equals, a chosen one, or else the least in sum."""
    best, span = f.min(axis=0), np.ptp(members / 2, axis=0)
    is_best = f <= np.minimum(best + ROUNDING * span, members.min(axis=0))
    with np.errstate(over="ignore"):
        totals = ((f / 2 - best / 2) / np.where(span > 0, span, 1)).sum(axis=1)
    order = np.lexsort((totals, ~np.isin(np.arange(len(f)), chosen)))
    return np.unique(order[is_best[order].argmax(axis=0)])
