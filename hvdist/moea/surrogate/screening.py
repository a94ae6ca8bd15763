"""Choosing, among many children, the one from which the models expect most hypervolume."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import Flags, Floats
from hvdist.inputs.goals import misses_of
from hvdist.kernels.rays import covered_lengths, expected_gains
from hvdist.kernels.search.matrices import squared_distances
from hvdist.moea.goals import Goals
from hvdist.moea.surrogate.models import Models

ROUNDS, PARENTS = 4, 5  # the best children of one round are the parents of the next
# The least and the most children in a round. Between those, children times modelled outputs is
# PREDICTIONS, which bounds the time.
CHILDREN, PREDICTIONS = (16, 80), 480
RAYS = 1024  # along which gains are estimated; their cost does not grow with the front's complexity
# Margins of the reference, in ranges of the front. The wide one, used for WIDE_SHARE of the
# choices, finds the front's ends. The near ones are for poor models, which would take any far point
# with one good objective for a gain.
USUAL_MARGIN, WIDE_MARGIN, WIDE_SHARE, NEAR_MARGINS = 0.3, 3.0, 0.25, (-0.5, 0.3)
# A fraction of the front's volume, added so that no gain has a logarithm of -inf.
NEGLIGIBLE_GAIN = 1e-9
# The fall in the score of a child that gains nothing, per range it is behind.
PENALTY_PER_RANGE = 30.0
# The least distances in the unit cube from a training point and from a pending candidate. A pending
# one that is far from the training points keeps others away by half that distance.
APART, APART_FROM_PENDING = 1e-4, 0.005
FEAR_OF_FAILURE = 10  # the power of the chance not to fail: a failure teaches less than a violation
GOAL_STRICTNESS = 3.0  # the power of the chance to meet the goals
FARTHEST = 1e6  # ranges, at which predictions are clipped so that nothing overflows

Breeder = Callable[[Floats | None, int], Floats]  # children of these rows, or of the population


class Expectation(NamedTuple):
    """In the problem's units: a candidate's objectives, and the ranges by which a miss counts."""

    f: Floats
    span: Floats


class Screening:
    """Ranks children by expected gain, on a scale with the front's best at 0 and its ranges 1.

    Pending candidates count as if their predictions held, and later ones keep away from them.
    """

    def __init__(
        self,
        models: Models,
        front: Floats,
        pending: Floats,
        goals: Goals | None,
        rng: np.random.Generator,
    ) -> None:
        self._models, self._rng, self._variables = models, rng, pending.shape[1]
        self._children = int(np.clip(PREDICTIONS // max(1, len(models)), *CHILDREN))
        self._goals, self._least_miss = None, 0.0
        if goals is not None:
            ranges = goals.ranges(models.f * models.units)
            self._goals = goals.limits / models.units, ranges / models.units
            misses = misses_of(front, goals.limits, ranges)
            self._least_miss = float(misses.min()) if len(front) else 0.0
            front = front[misses == 0]
        with np.errstate(over="ignore"):
            front = (front / models.units).clip(-FARTHEST, FARTHEST)
        ends = front if len(front) else models.f
        self._best, least = ends.min(axis=0), models.f.min(axis=0)
        # A front of few points says little about the ranges.
        span = np.maximum(np.ptp(ends, axis=0), (np.median(models.f, axis=0) - self._best) / 2)
        span = np.where(span > 0, span, np.ptp(models.f, axis=0))
        self._span = np.where(span > 1e-200, span, 1.0)
        self._front = self._scaled(front)
        # A least value that keeps coming up, such as no violation, is a floor. Otherwise no
        # prediction is believed to pass the best value by more than a range.
        is_floor = (models.f == least).sum(axis=0) > 2
        self._floor = np.where(is_floor, self._scaled(least), -1.0).clip(-1, 0)
        directions = np.abs(rng.standard_normal((len(span), RAYS))) + 1e-12
        self._slopes = np.sqrt((directions**2).sum(axis=0)) / directions
        self._draws = rng.standard_normal(directions.shape)
        self._pending, self._radii = models.in_cube(pending[:0]), np.empty(0)
        if len(pending):
            self.add_pending(pending)

    def ranked(self, breed: Breeder, is_wary: bool, strictness: float) -> Floats:
        """Children, the best first. The chance of being feasible counts to the power `strictness`.

        A wary choice takes each objective to be worse than predicted by its error.
        """
        margin = WIDE_MARGIN if self._rng.random() < WIDE_SHARE else USUAL_MARGIN
        ref = 1 + (self._rng.uniform(*NEAR_MARGINS) if is_wary else margin)
        covered = covered_lengths(ref - self._front, self._slopes)
        parents, x, scores = None, np.empty((0, self._variables)), np.empty(0)
        for _ in range(ROUNDS):
            children = breed(parents, self._children)
            f, errors, feasible, working, nearest = self._models.predict(children, float(is_wary))
            new = strictness * feasible + FEAR_OF_FAILURE * working
            if self._goals is not None:
                new += self._log_meeting(f, errors, *self._goals)
            if len(self._front):
                new += self._log_gains(f, 0.0 * errors if is_wary else errors, ref, covered)
            new[(nearest < APART) | self._is_near_pending(children)] = -np.inf
            x, scores = np.vstack([x, children]), np.append(scores, new)
            order = np.argsort(-scores, kind="stable")
            x, scores, parents = x[order], scores[order], x[order[:PARENTS]]
        return x[scores > -np.inf]

    def add_pending(self, x: Floats) -> Expectation:
        """Count these candidates as pending. Returns what is expected of the last."""
        f, _, log_feasible, _, nearest = self._models.predict(x)
        self._pending = np.hstack([self._pending, self._models.in_cube(x)])
        self._radii = np.append(self._radii, np.maximum(nearest / 2, APART_FROM_PENDING))
        if len(self._front):
            likely = np.maximum(self._scaled(f[log_feasible > np.log(0.5)]), self._floor)
            self._front = np.vstack([self._front, likely])
        with np.errstate(over="ignore"):
            return Expectation(f[-1] * self._models.units, self._span * self._models.units)

    def _log_meeting(self, f: Floats, errors: Floats, limits: Floats, ranges: Floats) -> Floats:
        """The logarithm of the chance to meet the goals, or while none does to come nearest yet."""
        from scipy.special import log_ndtr

        aimed = np.isfinite(limits) & (limits < FARTHEST)
        f, errors = f[:, aimed], errors[:, aimed] + 1e-12
        if not self._least_miss:
            return GOAL_STRICTNESS * log_ndtr((limits[aimed] - f) / errors).sum(axis=1)
        miss = misses_of(f, limits[aimed], ranges[aimed])
        spread = np.hypot.reduce(errors / 2 / ranges[aimed], axis=1, initial=1e-9)
        # The expected improvement is about that of a softened hinge.
        ahead = ((self._least_miss - miss) / spread).clip(-FARTHEST, FARTHEST)
        softened = np.log(np.logaddexp(0, 2 * np.maximum(ahead, -10))) + np.minimum(ahead + 10, 0)
        return np.asarray(np.log(spread) + softened)

    def _is_near_pending(self, x: Floats) -> Flags:
        squares = squared_distances(self._pending, self._models.in_cube(x))
        return np.asarray((squares < self._radii[:, None] ** 2).any(axis=0))

    def _scaled(self, f: Floats) -> Floats:
        return (f - self._best).clip(-FARTHEST * self._span, FARTHEST * self._span) / self._span

    def _log_gains(self, f: Floats, errors: Floats, ref: float, covered: Floats) -> Floats:
        """The score of each child. Among those that gain nothing, the least far behind is best."""
        depths = ref - self._scaled(f)
        errors = np.minimum(errors, FARTHEST * self._span) / self._span
        gains, leads = expected_gains(
            depths, errors, ref - self._floor, self._slopes, self._draws, covered
        )
        least = NEGLIGIBLE_GAIN * (covered ** f.shape[1]).mean() + 1e-300
        return np.log(gains + least) + PENALTY_PER_RANGE * np.minimum(leads, 0)
