"""Estimating many boxes: first in short rounds, then in long ones, or exactly where that pays."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.kernels.estimates.rounds import (
    BLOCKED,
    EXACT_WORK,
    NEXT_FACTOR,
    NEXT_WORK,
    POINT_COUNT,
    RESULT_WIDTH,
    ROUND_WIDTH,
    SHORT_WORK,
    STDERR,
    THRESHOLD,
    UNIT_ROUNDOFF,
    VALUE,
    VOLUME,
    WORK,
    WORK_LEFT,
    StoppingRule,
    plans_for,
)
from hvdist.work.estimate_jobs import (
    LEAN_PARTING,
    WALKED_PER_SECOND,
    FirstRounds,
    LongRounds,
    WalkedBoxes,
)
from hvdist.work.jobs import BoxJob, Job, RowJob, most_parts_for
from hvdist.work.tally import Tally

PART_WORK = 70_000  # one task of the exact split takes about as long as this much work of a walk
RETRY_FACTOR = 8  # the exact split is tried again only with so many times the work that it overran
# A forecast samples so many boxes, if there are so many times as many. They are then done again.
FORECAST_BOXES, FORECAST_SHARE = 32, 32
_DOUBLE_ROUNDING = 2.0**-53  # the unit roundoff, by which a round in double precision is known


class Estimation:
    """Runs the rounds of some boxes. `values` and `errors` are NaN until a box is finished."""

    def __init__(
        self, boxes: WalkedBoxes, covered: bool, effort: StoppingRule, workers: Workers
    ) -> None:
        self._boxes, self._covered, self._effort, self._workers = boxes, covered, effort, workers
        count = len(boxes.source.owners)
        self.values, self.errors = np.full(count, np.nan), np.full(count, np.nan)
        self._overrun, self.work = np.zeros(count), 0.0
        self._shown = 0.0 if covered or 0 < effort.rtol < 1e-3 else 0.95  # a guess, for progress
        self._shown_before = 0.0
        self._late: TimeLimitError | None = None
        self._forecast_rounds: Floats | None = None

    def forecast_seconds(self, has_short_tasks: bool) -> float:
        """One core's time for what is left, from the first rounds of all boxes or of a sample."""
        count = len(self.values)
        rows = np.arange(count if count < FORECAST_SHARE * FORECAST_BOXES else FORECAST_BOXES)
        with self._workers.monitor.within(0, 0):
            rounds = self._first_rounds(rows * count // len(rows), has_short_tasks)
        plans = self._plans_for(rounds)
        work = plans[plans[:, NEXT_FACTOR] < 1, WORK_LEFT].sum()
        if len(rows) == count:
            self._forecast_rounds = rounds
        else:
            work += rounds[:, WORK].sum()
        return 0.0 if self._late else float(work * count / len(rows) / WALKED_PER_SECOND)

    def measure_easy_boxes(self) -> None:
        """Finish exactly each box that one task of the split gets through."""
        rows = np.arange(len(self.values))
        with self._workers.monitor.within(0, 0):
            self._measure_exactly(rows, np.zeros(len(rows)))

    def finish(self, has_short_tasks: bool = False) -> tuple[Floats, Floats]:
        """The values and their standard errors."""
        rows = np.flatnonzero(np.isnan(self.values))
        rounds = self._forecast_rounds
        if rounds is None or len(rounds) != len(rows):
            rounds = self._first_rounds(rows, has_short_tasks)
        for number in itertools.count():
            self.work += rounds[:, WORK].sum()
            plans = self._plans_for(rounds)
            unfinished = self._take_in(rows, rounds, plans)
            if self._late is not None:
                raise self._late
            going_on = self._unless_exact(rows, plans) & unfinished
            if not len(rows := rows[going_on]):
                break
            self._workers.monitor.check(self._shown)
            rounds = self._long_round(rows, rounds[going_on], plans[going_on], number)
        return self.values, self.errors

    def _first_rounds(self, rows: Ints, has_short_tasks: bool) -> Floats:
        job = FirstRounds(self._boxes.only(rows), self._covered, self._effort, has_short_tasks)
        return self._rounds_of(job)

    def _plans_for(self, rounds: Floats) -> Floats:
        return plans_for(rounds, self._effort, self._covered, len(self._boxes.source.dims))

    def _rounds_of(self, job: Job) -> Floats:
        tally = job.new_tally()
        return self._in_time(partial(self._workers.measure, job, tally), tally)

    def _in_time(self, walk: Callable[[], Floats], tally: Tally) -> Floats:
        """Make some walks. At the time limit, those that were not reached are NaN."""
        try:
            with self._workers.monitor.within(self._shown_before, self._shown):
                return walk()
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
        allowed = allowed_work / PART_WORK
        most_parts = most_parts_for(allowed)
        job = BoxJob(self._boxes.only(rows).source, self._covered, most_parts=most_parts)
        tally = Tally(len(rows), allowed=allowed)
        lower, upper = self._workers.measure(job, tally).T
        exact = lower == upper
        self.values[rows[exact]] = lower[exact]
        self.errors[rows[exact]] = 0.0
        return exact

    def _long_round(self, rows: Ints, rounds: Floats, plans: Floats, number: int) -> Floats:
        rounds[:, THRESHOLD] *= plans[:, NEXT_FACTOR]
        share = min(0.95, plans[:, NEXT_WORK].sum() / plans[:, WORK_LEFT].sum())
        self._shown_before, self._shown = self._shown, self._shown + share * (1 - self._shown)
        parts, starts = self._walk_parts(rows, rounds, plans, number)
        rounds = parts[starts[:-1]]
        rounds[:, :RESULT_WIDTH] = np.add.reduceat(parts[:, :RESULT_WIDTH], starts[:-1])
        return rounds

    def _walk_parts(
        self, rows: Ints, rounds: Floats, plans: Floats, number: int
    ) -> tuple[Floats, Ints]:
        """A round for each part, and where each row's parts start, with their number last."""
        doubled = (plans[:, BLOCKED] > 0) | (rounds[:, UNIT_ROUNDOFF] == _DOUBLE_ROUNDING)
        least = np.maximum(SHORT_WORK, 100 * rounds[:, POINT_COUNT])
        starts = np.append(0, LEAN_PARTING.parts_for(plans[:, NEXT_WORK], least).cumsum())
        boxes, seed = self._boxes.only(rows), (self._effort.seed, number)
        perform = LongRounds(boxes, self._covered, seed, rounds, doubled, starts)
        return self._rounds_of(RowJob(int(starts[-1]), perform, width=ROUND_WIDTH)), starts
