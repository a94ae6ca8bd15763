"""Greedy subset selection: choosing k points by adding, each time, the one that gains most.

Gains only shrink, so an old gain is a bound on the new one, and only the points whose bound could
still win are measured again. This is known as lazy evaluation. Points are kept in groups, each with
the highest bound among them, so that a step need not go through all. gain_bounds.py has cheaper
ways to lower a bound than measuring.

Points are measured in batches that depend on the bounds alone, and so not on the workers.
"""

import math
import sys

import numpy as np

from hvdist.engine import method_choice
from hvdist.engine.estimating import estimation_of
from hvdist.engine.front import Front
from hvdist.engine.gain_bounds import SampledBounds, UpdatedBounds
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import TIE, VOLUME_ROUNDING
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.kernels.highest_bounds import highest_places, set_bounds
from hvdist.kernels.simd.packs import PACK
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import ScannedLimitSets

GROUP = PACK  # points in a group: one SIMD pack
FIRST_BATCH = 8, 256  # the fewest and the most points that a step starts with; later batches double
# Points; it bounds the work that a better gain in the batch would have saved.
LARGEST_BATCH = 1 << 16
CLUSTER_BATCH = 2000  # points: a smaller batch is over before a cluster or a GPU would answer
BRIEF_RTOL = 0.01  # with no finer tolerance, a walk is over before anyone could press Ctrl-C
# The threshold of a point's first walk, as a fraction of its bound. Finer or coarser is no faster.
FIRST_GAIN_THRESHOLD = 0.2
USUAL_RTOL = 0.05  # the tolerance that the margins below were tuned at
SHORT_WALK_SIGMA = 0.4  # a short walk's true standard error, as a share of the one that it states


class ExactGains:
    """What each of some candidates would add to the points chosen so far."""

    # A candidate's gain is computed anew if its bound exceeds the best gain times 1 + slack. It is
    # negative here, so that candidates that tie but for rounding are computed too.
    slack = -2 * VOLUME_ROUNDING

    def __init__(self, front: Front, workers: Workers) -> None:
        self._front, self._workers = front, workers
        self._here = Workers(workers.monitor, workers.threads)
        self.chosen = front.points[:0]

    def add(self, point: Floats, gain: float) -> None:
        self.chosen = np.concatenate([self.chosen, point[None]])

    def of(self, candidates: Floats, bounds: Floats, bar: float) -> tuple[Floats, Floats]:
        """The gains and new bounds on them. A gain may be left 0 if its bound is under `bar`."""
        gains = self._workers_for(candidates).measure(BoxJob(self._limit_sets(candidates)))[:, 0]
        return gains, gains

    def _limit_sets(self, candidates: Floats) -> ScannedLimitSets:
        points, members = np.concatenate([self.chosen, candidates]), len(self.chosen)
        owners = np.arange(members, len(points))
        return ScannedLimitSets(points, members, owners, self._front.ref, self._front.dims)

    def _workers_for(self, candidates: Floats) -> Workers:
        return self._workers if len(candidates) >= CLUSTER_BATCH else self._here


class EstimatedGains(ExactGains):
    """Gains from walks. A bound that is too low is never corrected, so each has a margin.

    The margin is one standard error at the usual tolerance, and more at a finer one.
    """

    def __init__(self, front: Front, workers: Workers, rtol: float, seed: int) -> None:
        super().__init__(front, workers)
        self.slack, self._seeds = rtol, np.random.default_rng(seed)
        self._work = 0.0  # the mean of about the last hundred walks
        sigmas = 1 + max(0.0, math.log(USUAL_RTOL / rtol))
        self._margin, self._sample = SHORT_WALK_SIGMA * sigmas, None
        if method_choice.sampled_gains_pay(len(front.points)):
            self._sample = SampledBounds(front, workers, seed, sigmas + 1)

    def add(self, point: Floats, gain: float) -> None:
        super().add(point, gain)
        if self._sample is not None and method_choice.estimating_gains_pays(len(self.chosen)):
            self._sample.note_choice(self.chosen, gain, self._work)

    def of(self, candidates: Floats, bounds: Floats, bar: float) -> tuple[Floats, Floats]:
        if not method_choice.estimating_gains_pays(len(self.chosen)):
            return super().of(candidates, bounds, bar)
        gains, bounds = np.zeros(len(bounds)), bounds.copy()
        if self._sample is not None and self._sample.can_tell:
            bounds = np.minimum(bounds, self._sample.of(candidates))
        if len(rows := np.flatnonzero(bounds >= bar)):
            gains[rows], bounds[rows] = self._walked(candidates[rows], bounds[rows], bar)
        return gains, bounds

    def _walked(self, candidates: Floats, bounds: Floats, bar: float) -> tuple[Floats, Floats]:
        seed = int(self._seeds.integers(2**63))
        effort = StoppingRule(seed, self.slack, 0.0, max(bar, sys.float_info.min), self._margin)
        workers = self._workers_for(candidates)
        boxes = WalkedBoxes(self._limit_sets(candidates), thresholds=FIRST_GAIN_THRESHOLD * bounds)
        estimation = estimation_of(boxes, False, effort, workers, suits_auto=False)
        gains, errors = estimation.finish(has_short_tasks=self.slack >= BRIEF_RTOL)
        self._work += (estimation.work - len(gains) * self._work) / max(len(gains), 100)
        bounds = gains + self._margin * errors
        is_known = (bounds >= bar) | (errors <= self.slack * gains)
        return np.where(is_known, gains, 0.0), bounds


class _GainQueue:
    """The candidates by their bounds. `_rows` and `_bounds` have a row for each group.

    Unused places in a group have a bound of 0.
    """

    def __init__(self, front: Front, k: int, gains: ExactGains, workers: Workers) -> None:
        self._front, self._gains, self._monitor = front, gains, workers.monitor
        count = len(front.points)
        order, starts = np.arange(count), np.append(np.arange(0, count, GROUP), count)
        if updates_bounds := method_choice.current_gains_pay(count, k, len(front.dims)):
            tree = workers.tree_of(front.points, GROUP)
            order, starts = tree.order, tree.starts
        places = starts[:-1, None] + np.arange(GROUP)
        self._rows = order[np.minimum(places, starts[1:, None] - 1)]
        is_used = places < starts[1:, None]
        self._bounds = np.where(is_used, front.boxes_of(front.points)[self._rows], 0.0)
        self._highest, self._first_batch = self._bounds.max(axis=1), FIRST_BATCH[0]
        self._updated = UpdatedBounds(front, self._rows, workers) if updates_bounds else None

    def take_best(self) -> int | None:
        """The lowest row of those that gain most; None if none gains anything."""
        places, gains, bounds = self._measure_leaders()
        if (best := gains.max(initial=0)) == 0:
            return None
        tied = np.flatnonzero(gains >= best * (1 - TIE))
        winner = tied[self._rows.take(places[tied]).argmin()]
        bounds[winner], row = 0.0, int(self._rows.take(places[winner]))
        set_bounds(self._bounds, self._highest, places, bounds)
        point = self._front.points[row]
        if self._updated is not None:
            self._updated.lower(self._bounds, self._highest, point, best, self._gains.chosen)
        self._gains.add(point, best)
        return row

    def _measure_leaders(self) -> tuple[Ints, Floats, Floats]:
        """Measure all that could be best. Returns the indices, gains and bounds of those that gain.

        Their stored bounds are left at 0, and the caller restores them.
        """
        found = [(np.empty(0, np.int64), np.empty(0), np.empty(0))]
        bar, size, looks = 0.0, self._first_batch, 0
        while len(places := highest_places(self._bounds, self._highest, bar, size)):
            self._monitor.check()
            points, bounds = self._front.points[self._rows.take(places)], self._bounds.take(places)
            # One that falls behind the rest of its batch is not worth a finer look just yet.
            level = max(bar, bounds.min()) if bar else math.inf
            gains, bounds = self._gains.of(points, bounds, level)
            if not bar:
                self._find_a_gain(points, gains, bounds)
            known = gains > 0
            found.append((places[known], gains[known], bounds[known]))
            set_bounds(self._bounds, self._highest, places, np.where(known, 0.0, bounds))
            bar = max(bar, gains.max() * (1 + self._gains.slack))
            size, looks = min(2 * size, LARGEST_BATCH), looks + len(places)
        self._first_batch = min(max(looks // 3, FIRST_BATCH[0]), FIRST_BATCH[1])
        places, gains, bounds = map(np.concatenate, zip(*found, strict=True))
        return places, gains, bounds

    def _find_a_gain(self, points: Floats, gains: Floats, bounds: Floats) -> None:
        """Measure the likeliest point to set a bar, and if it gains nothing then all the others."""
        order = np.argsort(-bounds, kind="stable")
        for rows in (order[:1], order[1:]):
            rows = rows[bounds[rows] > 0]
            if len(rows) and not gains.any():
                gains[rows], found = self._gains.of(points[rows], bounds[rows], 0.0)
                # A gain too small to tell from 0 must not come back.
                bounds[rows] = np.where(gains[rows] > 0, found, 0.0)


def greatest_in_turn(front: Front, k: int, gains: ExactGains, workers: Workers) -> Ints:
    """Up to `k` rows, each the one that adds most to those before it, while any adds something."""
    candidates, chosen, monitor = _GainQueue(front, k, gains, workers), list[int](), workers.monitor
    while len(chosen) < k:
        monitor.stage = (len(chosen) / k, len(chosen) / k)
        if (row := candidates.take_best()) is None:
            break
        chosen.append(row)
    return np.array(chosen, np.int64)
