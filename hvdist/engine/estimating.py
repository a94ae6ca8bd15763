"""Estimating many boxes: first in short rounds, then in long ones, or exactly where that pays."""

import itertools

import numpy as np

from hvdist.arrays import Flags, Floats, Ints
from hvdist.engine import method_choice
from hvdist.engine.front import Front
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.estimates.front_index import build_index
from hvdist.kernels.estimates.rounds import (
    BLOCKED,
    EXACT_WORK,
    NEXT_FACTOR,
    NEXT_WORK,
    POINT_COUNT,
    RESULT_WIDTH,
    ROUND_WIDTH,
    STDERR,
    THRESHOLD,
    UNIT_ROUNDOFF,
    VALUE,
    VOLUME,
    WORK,
    WORK_LEFT,
    Effort,
    plans_for,
)
from hvdist.work.estimate_jobs import FirstRounds, LongRounds, WalkedBoxes, parts_for
from hvdist.work.jobs import BoxJob, Job, RowJob
from hvdist.work.sources import EnclosingBox, SearchedLimitSets
from hvdist.work.tally import Tally

SHORT_TASK_POINTS = 5000  # with no more, the first rounds are over before anyone could press Ctrl-C
PART_WORK = 70_000  # one task of the exact split takes about as long as this much work of a walk
RETRY_FACTOR = 8  # the exact split is tried again only with so many times the work that it overran
_DOUBLE_ROUNDING = 2.0**-53  # the unit roundoff, by which a round in double precision is known


def estimated_hypervolume(front: Front, effort: Effort, workers: Workers) -> tuple[float, float]:
    """The value and its standard error."""
    points, objectives = len(front.points), len(front.dims)
    if not points:
        return 0.0, 0.0
    if not method_choice.estimating_hypervolume_pays(points, objectives):
        return fastest_hypervolume(front, workers), 0.0
    boxes = WalkedBoxes(EnclosingBox.around(front.box, front.dims))
    values, errors = Estimation(boxes, True, effort, workers).finish(points <= SHORT_TASK_POINTS)
    return values.item(), errors.item()


def contribution_boxes(front: Front, workers: Workers) -> tuple[WalkedBoxes, Ints]:
    """The boxes of the points that are asked for, and the point behind each of them."""
    source, order = workers.limit_sets(*front[:3], owners=front.asked)
    if not isinstance(source, SearchedLimitSets):
        return WalkedBoxes(source), order
    points, objectives = source.tree.points, len(front.dims)
    index = workers.monitor.run_interruptibly(
        len(points), build_index, points, front.ref, objectives
    )
    return WalkedBoxes(source, index), order


def estimate_contributions_into(
    values: Floats, errors: Floats, front: Front, effort: Effort, workers: Workers
) -> None:
    """Fill in each point's value and standard error. At a time limit, the finished ones are
    there."""
    points = len(front.points)
    if method_choice.estimating_contributions_pays(points, len(front.dims)):
        boxes, order = contribution_boxes(front, workers)
        estimation = Estimation(boxes, False, effort, workers)
        try:
            if method_choice.has_tiny_limit_sets(boxes.source):
                estimation.measure_easy_boxes()
            estimation.finish()
        finally:
            values[order], errors[order] = estimation.values, estimation.errors
    elif points:
        try:
            values[:], errors[:] = fastest_contributions(front, workers), 0.0
        except TimeLimitError as error:
            if error.lower is not None:
                finished = error.lower >= error.upper
                values[finished], errors[finished] = error.lower[finished], 0.0
            raise


class Estimation:
    """Runs the rounds of some boxes. `values` and `errors` are NaN until a box is finished."""

    def __init__(self, boxes: WalkedBoxes, covered: bool, effort: Effort, workers: Workers) -> None:
        self._boxes, self._covered, self._effort, self._workers = boxes, covered, effort, workers
        count = len(boxes.source.owners)
        self.values, self.errors = np.full(count, np.nan), np.full(count, np.nan)
        self._overrun, self.work = np.zeros(count), 0.0
        self._shown = 0.0 if covered or 0 < effort.rtol < 1e-3 else 0.95  # a guess, for progress
        self._late: TimeLimitError | None = None

    def measure_easy_boxes(self) -> None:
        """Finish exactly each box that one task of the split gets through."""
        rows = np.arange(len(self.values))
        with self._workers.monitor.within(0, 0):
            self._measure_exactly(rows, np.zeros(len(rows)))

    def finish(self, has_short_tasks: bool = False) -> tuple[Floats, Floats]:
        """The values and their standard errors."""
        rows = np.flatnonzero(np.isnan(self.values))
        boxes = self._boxes if len(rows) == len(self.values) else self._boxes.only(rows)
        rounds = self._rounds_of(
            FirstRounds(boxes, self._covered, self._effort, has_short_tasks), 0
        )
        for number in itertools.count():
            self.work += rounds[:, WORK].sum()
            plans = plans_for(rounds, self._effort, self._covered, len(self._boxes.source.dims))
            unfinished = self._take_in(rows, rounds, plans)
            if self._late is not None:
                raise self._late
            going_on = self._unless_exact(rows, plans) & unfinished
            if not len(rows := rows[going_on]):
                break
            self._workers.monitor.check(self._shown)
            rounds = self._long_round(rows, rounds[going_on], plans[going_on], number)
        return self.values, self.errors

    def _rounds_of(self, job: Job, shown_before: float) -> Floats:
        """Do a job of rounds. At the time limit, those that were not reached are NaN."""
        tally = Tally(job.count, ROUND_WIDTH)
        try:
            with self._workers.monitor.within(shown_before, self._shown):
                return self._workers.measure(job, tally)
        except TimeLimitError as error:
            self._late = error
            return tally.answers_so_far()

    def _take_in(self, rows: Ints, rounds: Floats, plans: Floats) -> Flags:
        """Store the results that are final. Returns which of the rows are unfinished."""
        at_floor = (plans[:, BLOCKED] > 0) & (rounds[:, UNIT_ROUNDOFF] == _DOUBLE_ROUNDING)
        is_empty = rounds[:, POINT_COUNT] == 0
        finished = is_empty | (plans[:, NEXT_FACTOR] == 1)
        if self._effort.rtol:
            plans[at_floor, EXACT_WORK] = np.inf
        else:
            finished |= at_floor
        fractions = np.where(is_empty, 1.0, np.clip(rounds[:, VALUE], 0, 1))
        self.values[rows[finished]] = (fractions * rounds[:, VOLUME])[finished]
        self.errors[rows[finished]] = (plans[:, STDERR] * rounds[:, VOLUME])[finished]
        return ~finished

    def _unless_exact(self, rows: Ints, plans: Floats) -> Flags:
        """Try the exact split where it looks quicker. Returns which rows are still estimates."""
        allowed = plans[:, EXACT_WORK]
        tried = allowed > RETRY_FACTOR * self._overrun[rows]
        estimates = ~tried
        if len(rows := rows[tried]):
            self._overrun[rows] = allowed[tried]
            with self._workers.monitor.within(self._shown, self._shown):
                estimates[tried] = ~self._measure_exactly(rows, allowed[tried])
        return estimates

    def _measure_exactly(self, rows: Ints, allowed_work: Floats) -> Flags:
        """Split each box as far as its work allows. Returns which of them are finished."""
        job = BoxJob(self._boxes.only(rows).source, self._covered)
        tally = Tally(len(rows), allowed=allowed_work / PART_WORK)
        lower, upper = self._workers.measure(job, tally).T
        exact = lower == upper
        self.values[rows[exact]] = lower[exact]
        self.errors[rows[exact]] = 0.0
        return exact

    def _long_round(self, rows: Ints, rounds: Floats, plans: Floats, number: int) -> Floats:
        rounds[:, THRESHOLD] *= plans[:, NEXT_FACTOR]
        doubled = (plans[:, BLOCKED] > 0) | (rounds[:, UNIT_ROUNDOFF] == _DOUBLE_ROUNDING)
        starts = np.append(0, parts_for(plans[:, NEXT_WORK], rounds[:, POINT_COUNT]).cumsum())
        boxes, seed = self._boxes.only(rows), (self._effort.seed, number)
        perform = LongRounds(boxes, self._covered, seed, rounds, doubled, starts)
        share = min(0.95, plans[:, NEXT_WORK].sum() / plans[:, WORK_LEFT].sum())
        before, self._shown = self._shown, self._shown + share * (1 - self._shown)
        parts = self._rounds_of(RowJob(int(starts[-1]), perform, width=ROUND_WIDTH), before)
        rounds = parts[starts[:-1]]
        rounds[:, :RESULT_WIDTH] = np.add.reduceat(parts[:, :RESULT_WIDTH], starts[:-1])
        return rounds
