"""Choosing k points by adding, each time, the one that gains most.

Gains only shrink, so an old one is a bound on the new one, and only the points whose bound could
still win are measured again, which is called lazy evaluation. Points are kept in groups, each with
the highest bound among them, so that a step need not go through all. In few objectives the bounds
are also lowered with each choice, which leaves hardly any point to be measured.

Points are measured in batches that depend on the bounds alone, and so not on the workers.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.door import Front
from hvdist.engine.estimating import Estimation
from hvdist.engine.method_choice import current_gains_pay, estimating_gains_pays
from hvdist.engine.workers import Workers
from hvdist.kernels.boxes.bounds import ROUNDING, TIE
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.estimates.rounds import BAR_ERRORS, Effort
from hvdist.kernels.gain_bounds import NARROWING, in_packs, take_boxes_away, uncovered_boxes
from hvdist.kernels.simd.packs import PACK
from hvdist.work.estimate_jobs import Roots
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import Scanned

GROUP = PACK  # points
FIRST_GROUPS, FIRST_POINTS, LARGEST_BATCH = 32, 4, 1 << 16  # each batch is four times the last
PAIRS_AT_A_TIME = 1_000_000  # of a group and a box: a few milliseconds
SKIPPED = 3e-5  # of a choice's gain: a smaller box is not worth taking off the bounds
CLUSTER_BATCH = 2000  # points: a smaller batch is over before a cluster would answer
BRIEF_RTOL = 0.01  # with no finer tolerance, a walk is over before anyone could press Ctrl-C
FIRST_LOOK = 0.2  # of a point's bound: the threshold of the first walk for its gain


class ExactGains:
    """What each of some candidates would add to the points chosen so far."""

    slack = -2 * ROUNDING  # a bound must exceed the best gain by this share to be looked into

    def __init__(self, front: Front, workers: Workers) -> None:
        self._front, self._workers = front, workers
        self._here = Workers(workers.watch, workers.threads)
        self.chosen = front.points[:0]

    def of(self, candidates: Floats, bounds: Floats, bar: float) -> tuple[Floats, Floats]:
        """The gains and new bounds on them. A gain whose bound falls under `bar` may be rough."""
        gains = self._workers_for(candidates).measure(BoxJob(self._limit_sets(candidates)))[:, 0]
        return gains, gains

    def _limit_sets(self, candidates: Floats) -> Scanned:
        points, members = np.concatenate([self.chosen, candidates]), len(self.chosen)
        owners = np.arange(members, len(points))
        return Scanned(points, members, owners, self._front.ref, self._front.shape)

    def _workers_for(self, candidates: Floats) -> Workers:
        return self._workers if len(candidates) >= CLUSTER_BATCH else self._here


class EstimatedGains(ExactGains):
    """A bound that is too low is never corrected, so each allows for its error."""

    def __init__(self, front: Front, workers: Workers, rtol: float, seed: int) -> None:
        super().__init__(front, workers)
        self.slack, self._seeds = rtol, np.random.default_rng(seed)

    def of(self, candidates: Floats, bounds: Floats, bar: float) -> tuple[Floats, Floats]:
        if not estimating_gains_pays(len(self.chosen)):
            return super().of(candidates, bounds, bar)
        effort = Effort(
            int(self._seeds.integers(2**63)), self.slack, 0.0, max(bar, sys.float_info.min)
        )
        roots = Roots(self._limit_sets(candidates), thresholds=FIRST_LOOK * bounds)
        estimation = Estimation(roots, False, effort, self._workers_for(candidates))
        gains, errors = estimation.finish(has_short_tasks=self.slack >= BRIEF_RTOL)
        return gains, gains + BAR_ERRORS * errors


def _highest_first(bounds: Floats, bar: Callable[[], float], size: int) -> Iterator[Ints]:
    """The places of the bounds that reach the bar, in batches. The bar may rise meanwhile."""
    waiting = np.flatnonzero(bounds > 0)
    while len(waiting := waiting[bounds[waiting] >= bar()]):
        if len(waiting) <= 2 * size:
            yield waiting
            return
        waiting = waiting[np.argpartition(-bounds[waiting], size)]
        yield np.sort(waiting[:size])
        waiting, size = waiting[size:], min(4 * size, LARGEST_BATCH)


class _CurrentBounds:
    """Lowers the bounds of groups of near points with each choice: see kernels/gain_bounds.py."""

    def __init__(self, front: Front, rows: Ints, workers: Workers) -> None:
        self._front, self._workers, objectives = front, workers, len(front.shape)
        self._origin = front.points[:, :objectives].min(axis=0)
        self._sides = np.maximum(front.ref[0, :objectives] - self._origin, sys.float_info.min)
        self._groups = in_packs(self._in_cube(front.points[rows.ravel(), :objectives]))
        self._corners = self._groups.min(axis=2)

    def lower(
        self, bounds: Floats, highest: Floats, point: Floats, gain: float, earlier: Floats
    ) -> None:
        shape, clipped = self._front.shape, np.maximum(earlier, point)
        clipped = clipped[np.argsort(-self._front.boxes_of(clipped)), : len(shape)].copy()
        boxes = self._in_cube(
            uncovered_boxes(point[: len(shape)], clipped, self._front.ref[0], SKIPPED * gain)
        )
        lows, highs = in_packs(boxes[:, 0] + NARROWING), in_packs(boxes[:, 1] - NARROWING)
        unit, size = self._sides.prod(), PAIRS_AT_A_TIME // (len(boxes) + PACK)

        def lower_part(part: int, _: object = None) -> None:
            some = slice(part * size, (part + 1) * size)
            groups, corners = self._groups[some], self._corners[some]
            take_boxes_away(lows, highs, unit, groups, corners, bounds[some], highest[some], shape)

        if (parts := -(-len(highest) // size)) == 1:
            lower_part(0)
        else:
            self._workers.each(lower_part, parts, (0, 0))

    def _in_cube(self, points: Floats) -> Floats:
        return (points - self._origin) / self._sides


class _Candidates:
    """`_rows` and `_bounds` have a row for each group. Spare places in it have a bound of 0."""

    def __init__(self, front: Front, gains: ExactGains, workers: Workers) -> None:
        self._front, self._gains, self._workers = front, gains, workers
        count = len(front.points)
        order, starts = np.arange(count), np.append(np.arange(0, count, GROUP), count)
        if keeps_current := current_gains_pay(count, len(front.shape)):
            tree = workers.watch.attending(count, build_tree, front.points, GROUP)
            order, starts = tree.order, tree.starts
        places = starts[:-1, None] + np.arange(GROUP)
        self._rows = order[np.minimum(places, starts[1:, None] - 1)]
        self._bounds = front.boxes_of(front.points)[self._rows] * (places < starts[1:, None])
        self._highest, self._best = self._bounds.max(axis=1), 0.0
        self._current = _CurrentBounds(front, self._rows, workers) if keeps_current else None

    def take_best(self) -> int | None:
        """The lowest row of those that gain most; None if none gains anything."""
        self._best, places, gains = 0.0, list[Ints](), list[Floats]()
        rows, bounds = self._rows.reshape(-1), self._bounds.reshape(-1)
        for groups in _highest_first(self._highest, self._bar, FIRST_GROUPS):
            members = (groups[:, None] * GROUP + np.arange(GROUP)).ravel()
            first = len(members) if self._best else FIRST_POINTS
            for some in _highest_first(bounds[members], self._bar, min(first, LARGEST_BATCH)):
                places.append(some := members[some])
                found, bounds[some] = self._look(self._front.points[rows[some]], bounds[some])
                gains.append(found)
                self._best = max(self._best, found.max())
            self._highest[groups] = self._bounds[groups].max(axis=1)
        if self._best == 0:
            return None
        tied = np.concatenate(places)[np.concatenate(gains) >= self._best * (1 - TIE)]
        place = tied[rows[tied].argmin()]
        bounds[place] = 0.0
        if self._current is not None:
            point = self._front.points[rows[place]]
            self._current.lower(self._bounds, self._highest, point, self._best, self._gains.chosen)
        return int(rows[place])

    def _bar(self) -> float:
        return self._best * (1 + self._gains.slack)

    def _look(self, points: Floats, bounds: Floats) -> tuple[Floats, Floats]:
        self._workers.watch.check()
        with self._workers.watch.within(0, 0):
            return self._gains.of(points, bounds, self._bar())


def greatest_in_turn(front: Front, k: int, gains: ExactGains, workers: Workers) -> Ints:
    """Up to `k` rows, each the one that adds most to those before it, while any adds something."""
    candidates, chosen = _Candidates(front, gains, workers), list[int]()
    while len(chosen) < k:
        workers.watch.stage = (len(chosen) / k, (len(chosen) + 1) / k)
        if (row := candidates.take_best()) is None:
            break
        chosen.append(row)
        gains.chosen = front.points[chosen]
    return np.array(chosen, np.int64)
