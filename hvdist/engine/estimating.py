"""Estimating the boxes of a source: short rounds, then long ones, or exactly where that pays."""

import numpy as np

from hvdist.arrays import Flags, Floats, Ints
from hvdist.engine import method_choice
from hvdist.engine.door import Front
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.kernels.estimates.rounds import (
    BLOCKED,
    EXACT_WORK,
    FOUND,
    NEXT_WORK,
    POINTS,
    ROUND,
    ROUNDING,
    STDERR,
    STEP,
    THRESHOLD,
    VALUE,
    VOLUME,
    WORK_LEFT,
    Effort,
    plans_for,
)
from hvdist.work.estimate_jobs import FirstRounds, LongRounds, parts_for
from hvdist.work.jobs import BoxJob, RowJob
from hvdist.work.sources import Enclosing, Source

SHORT_TASK_POINTS = 5000  # with no more, the first rounds are over before anyone could press Ctrl-C
PART_WORK = 70_000  # a part of the exact split takes about as long as so much of a walk
RETRY = 8  # the exact split is tried again only with so many times the allowance that it overran
_DOUBLE_ROUNDING = 2.0**-53


def estimated_hypervolume(front: Front, effort: Effort, workers: Workers) -> tuple[float, float]:
    """The value and its standard error."""
    points, objectives = len(front.points), len(front.shape)
    if not points:
        return 0.0, 0.0
    if not method_choice.estimating_hypervolume_pays(points, objectives):
        return fastest_hypervolume(front, workers), 0.0
    source = Enclosing.around(front.box, front.shape)
    values, errors = Estimation(source, points, True, effort, workers).finish()
    return values.item(), errors.item()


def estimated_contributions(
    front: Front, effort: Effort, workers: Workers
) -> tuple[Floats, Floats]:
    points = len(front.points)
    values, errors = np.zeros(points), np.zeros(points)
    if method_choice.estimating_contributions_pays(points, len(front.shape)):
        source, order = workers.limit_sets(*front[:3])
        values[order], errors[order] = Estimation(source, points, False, effort, workers).finish()
    elif points:
        values = fastest_contributions(front, workers)
    return values, errors


class Estimation:
    """The last round of each box, and the results of those that are finished."""

    def __init__(
        self, source: Source, points: int, covered: bool, effort: Effort, workers: Workers
    ) -> None:
        self._source, self._covered, self._effort, self._workers = source, covered, effort, workers
        job = FirstRounds(source, covered, effort, has_short_tasks=points <= SHORT_TASK_POINTS)
        self._shown = 0.0 if covered or 0 < effort.rtol < 1e-3 else 0.9  # a guess, for progress
        with workers.watch.within(0, self._shown):
            self._rounds = workers.measure(job)
        self._values, self._errors = np.zeros(job.count), np.zeros(job.count)
        self._overrun = np.zeros(job.count)

    def finish(self) -> tuple[Floats, Floats]:
        """The values and their standard errors."""
        empty = self._rounds[:, POINTS] == 0
        self._values[empty] = self._rounds[empty, VOLUME]
        rows, random = np.flatnonzero(~empty), None
        while len(rows):
            self._workers.watch.check(self._shown)
            rounds, objectives = self._rounds[rows], len(self._source.shape)
            plans = plans_for(rounds, self._effort, self._covered, objectives)
            self._values[rows] = np.clip(rounds[:, VALUE], 0, 1) * rounds[:, VOLUME]
            self._errors[rows] = plans[:, STDERR] * rounds[:, VOLUME]
            at_floor = (plans[:, BLOCKED] > 0) & (rounds[:, ROUNDING] == _DOUBLE_ROUNDING)
            if self._effort.rtol:
                plans[at_floor, EXACT_WORK] = np.inf
            going_on = self._unless_exact(rows, plans) & (plans[:, STEP] < 1) & ~at_floor
            if len(rows := rows[going_on]):
                random = random or np.random.default_rng(self._effort.seed)
                self._long_round(rows, plans[going_on], random.integers(2**63, size=len(rows)))
        return self._values, self._errors

    def _of(self, rows: Ints) -> Source:
        return self._source._replace(owners=self._source.owners[rows])

    def _unless_exact(self, rows: Ints, plans: Floats) -> Flags:
        """Try the exact split where it looks quicker. Returns which rows are still estimates."""
        allowed = plans[:, EXACT_WORK]
        tried = allowed > RETRY * self._overrun[rows]
        estimates = ~tried
        if len(rows := rows[tried]):
            job, self._overrun[rows] = BoxJob(self._of(rows), self._covered), allowed[tried]
            with self._workers.watch.within(self._shown, self._shown):
                lower, upper = self._workers.measure(job, allowed[tried] / PART_WORK).T
            exact = lower == upper
            self._values[rows[exact]], self._errors[rows[exact]] = lower[exact], 0.0
            estimates[tried] = ~exact
        return estimates

    def _long_round(self, rows: Ints, plans: Floats, seeds: Ints) -> None:
        rounds = self._rounds[rows]
        rounds[:, THRESHOLD] *= plans[:, STEP]
        doubled = (plans[:, BLOCKED] > 0) | (rounds[:, ROUNDING] == _DOUBLE_ROUNDING)
        starts = np.append(0, parts_for(plans[:, NEXT_WORK], rounds[:, POINTS]).cumsum())
        perform = LongRounds(self._of(rows), self._covered, seeds, rounds, doubled, starts)
        share = min(0.95, plans[:, NEXT_WORK].sum() / plans[:, WORK_LEFT].sum())
        before, self._shown = self._shown, self._shown + share * (1 - self._shown)
        with self._workers.watch.within(before, self._shown):
            parts = self._workers.measure(RowJob(int(starts[-1]), perform, width=ROUND))
        self._rounds[rows] = parts[starts[:-1]]
        self._rounds[rows, :FOUND] = np.add.reduceat(parts[:, :FOUND], starts[:-1])
