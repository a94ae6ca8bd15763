"""Jobs: a volume for each of some rows, in tasks that any worker can perform.

A box always falls into the same pieces, and the pieces are added in whole numbers. So the digits
depend neither on how the rows were shared out nor on the order in which results arrive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from hvdist.inputs.arrays import MAX_POINTS, Dims, Floats, Ints, padded
from hvdist.kernels.boxes import wfg
from hvdist.kernels.boxes.limit_sets import BATCH_ROWS
from hvdist.kernels.boxes.measure import walk_boxes
from hvdist.kernels.boxes.piles import Group, credit_on, measure_on
from hvdist.work.sources import EnclosingBox, Source
from hvdist.work.tally import SignedVolumes, Tally
from hvdist.work.tasks import (
    NO_PARTS,
    Boxes,
    Outcome,
    Rows,
    Task,
    TimeSlice,
    as_tasks,
    count_boxes,
    what_is_left,
)

NEVER_STOP = np.zeros(1, np.int64)  # for a task that nothing will interrupt
NO_NAMES = np.empty(0, np.int64)
NO_FRAMES = np.empty((0, 3), np.int64)
VALUES_PER_SECOND = 4.5e9  # of points visited in a split, on a recent core
ROWS_PER_SECOND = 4e6  # of limit sets that it makes and measures, at most


def work_in(seconds: float, dims: Dims) -> int:
    """About the work of a split in this time. Compiled code counts its work, and has no clock."""
    return math.ceil(seconds * VALUES_PER_SECOND / padded(len(dims)))


def batch_rows_in(seconds: float) -> int:
    return max(BATCH_ROWS, int(seconds * ROWS_PER_SECOND))


def most_parts_for(allowed: Floats) -> int:
    """A task that stops after so many parts takes no row far past those that it is `allowed`."""
    return int(allowed.min(initial=MAX_POINTS) / 2)


class Job(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def has_short_tasks(self) -> bool:
        """Whether `perform` returns within milliseconds. If not, it returns when `stop` is set."""

    def new_tally(self) -> Tally: ...

    def perform(self, task: Task, stop: Ints, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        """Do some of a task, for about the time `allowed`. Returns the outcome and the rest."""


@dataclass(slots=True)
class BoxJob:
    """The uncovered, or covered, volume of each box of a source. See `walk_boxes`."""

    source: Source
    covered: bool = False
    skip_below: float = 0.0
    stop_above: float = math.inf
    by_wfg: bool = False
    most_parts: int = MAX_POINTS  # of one row in a task, so that a tally can give the row up

    @property
    def count(self) -> int:
        return len(self.source.owners)

    @property
    def has_short_tasks(self) -> bool:
        return not self.by_wfg

    def new_tally(self) -> Tally:
        return Tally(self.count)

    def perform(self, task: Task, stop: Ints, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        if isinstance(task, Boxes):
            return self._perform_boxes(task, allowed)

        # An infinite `skip_below` asks for first bounds, with no box split. They need the points.
        skip_below = self.skip_below if self.skip_below < math.inf else 0.0
        batch = batch_rows_in(allowed.seconds)
        rows, offsets = (task.sets or self.source).boxes(task.start, task.stop, skip_below, batch)
        if self.by_wfg:
            bounds, leftovers = _by_wfg(task.start, rows, offsets, stop, self.source.dims)
            outcome = Outcome(task.start, bounds, len(bounds) - len(leftovers))
        else:
            bounds, parts, unfinished, work = self._split(rows, offsets, allowed)
            if len(parts):
                parts[:, 2] += task.start
            settled = len(bounds) - count_boxes(unfinished)
            outcome = Outcome(task.start, bounds, settled, parts, work)
            leftovers = as_tasks(task.start + len(bounds) - 1, unfinished, 1.0, allowed.bundles)
        if task.start + len(bounds) < task.stop:
            leftovers.append(Rows(task.start + len(bounds), task.stop, task.sets))
        return outcome, leftovers

    def _perform_boxes(self, task: Boxes, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        dims = self.source.dims
        measure = self.covered, self.skip_below, self.stop_above, work_in(allowed.seconds, dims)
        firsts, later, unfinished, work = measure_on(
            task.rows, task.offsets, task.rows, NO_FRAMES, *measure, self.most_parts, dims
        )
        parts = np.full((len(firsts) + len(later), 3), float(task.owner))
        parts[: len(firsts), :2] = firsts
        parts[len(firsts) :, :2] = later[:, :2]
        settled = len(firsts) - count_boxes(unfinished)
        outcome = Outcome(0, firsts[:0], settled, parts, work)
        return outcome, what_is_left(task, len(firsts), unfinished, allowed.bundles)

    def _split(
        self, rows: Floats, offsets: Ints, allowed: TimeSlice
    ) -> tuple[Floats, Floats, list[Group], int]:
        """As `measure_on` from the start. Brief jobs need not compile that."""
        dims = self.source.dims
        measure = self.covered, self.skip_below, self.stop_above
        budget = work_in(allowed.seconds, dims)
        bounds, work, frames, spent = walk_boxes(rows, offsets, *measure, budget, dims)
        if not len(frames):
            return bounds, NO_PARTS, [], spent
        rest = rows, offsets[len(bounds) :], work, frames
        more, parts, unfinished, more_spent = measure_on(
            *rest, *measure, budget - spent, self.most_parts, dims
        )
        parts[:, 2] += len(bounds)
        return np.concatenate([bounds, more]), parts, unfinished, spent + more_spent


@dataclass(slots=True)
class CreditJob:
    """A credit for each row of one packed box, from one pass. See `credit_boxes`."""

    source: EnclosingBox
    count: ClassVar[int] = 1
    has_short_tasks: ClassVar[bool] = True

    def new_tally(self) -> Tally:
        return SignedVolumes(len(self.source.rows))

    def perform(self, task: Task, stop: Ints, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        if isinstance(task, Rows):
            names = np.arange(len(self.source.rows))
            task = Boxes.weighed(0, *self.source.boxes(0, 1), names, 1.0)
        budget = work_in(allowed.seconds, self.source.dims)
        reached, credits, settled, unfinished, work = credit_on(
            task.rows, task.offsets, task.names, budget, self.source.dims
        )
        outcome = Outcome(0, NO_PARTS[:, :2], settled, credits, work)
        return outcome, what_is_left(task, reached, unfinished, allowed.bundles)


def _by_wfg(
    start: int, rows: Floats, offsets: Ints, stop: Ints, dims: Dims
) -> tuple[Floats, list[Task]]:
    """Measure boxes by WFG. One whose subtraction lost too many digits is left to the split."""
    bounds = np.zeros((len(offsets) - 1, 2))
    doubtful: list[Task] = []
    for index in range(len(bounds)):
        box = rows[offsets[index] : offsets[index + 1]]
        free, whole = wfg.exclusive_volume(box[:1], box[1:2], box[2:], len(dims) - 1, stop, dims)
        if free >= wfg.CANCELLATION_GUARD * whole:
            bounds[index] = free
        else:
            ends = np.array((0, len(box)))
            doubtful.append(Boxes.weighed(start + index, box.copy(), ends, NO_NAMES, 1.0))
    return bounds, doubtful


@dataclass(slots=True)
class RowJob:
    """Calls `volume(row, stop)` for each row. It returns one number or `width`, and is not
    split."""

    count: int
    volume: Callable[[int, Ints], float | Floats]
    has_short_tasks: bool = False
    width: int = 2

    def new_tally(self) -> Tally:
        return Tally(self.count, self.width)

    def perform(self, task: Task, stop: Ints, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        assert isinstance(task, Rows)
        bounds = np.zeros((task.stop - task.start, self.width))
        for row in range(task.start, task.stop):
            if not stop[0]:
                bounds[row - task.start] = self.volume(row, stop)
        return Outcome(task.start, bounds, len(bounds)), []
