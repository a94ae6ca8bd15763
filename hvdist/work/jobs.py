"""Jobs: a volume for each of some rows, in tasks that any worker can perform.

A box always falls into the same pieces, and the pieces are added without rounding. So the digits
depend neither on how the rows were shared out nor on the order in which results arrive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from hvdist.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes import wfg
from hvdist.kernels.boxes.measure import walk_boxes
from hvdist.kernels.boxes.one_pass import FIRST_BUDGET, credit_boxes
from hvdist.kernels.boxes.split import SPLIT_BUDGET
from hvdist.kernels.boxes.unfinished_boxes import open_boxes
from hvdist.work.sources import EnclosingBox, Source
from hvdist.work.tasks import Boxes, Outcome, Rows, Slabs, Task, as_tasks, what_is_left

OPENED_SLABS = 64  # slabs of a GPU that a CPU turns into boxes at a time: some milliseconds of work
NEVER_STOP = np.zeros(1, np.int64)  # for a task that nothing will interrupt


class Job(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def width(self) -> int:
        """How many numbers it gives for each row."""

    @property
    def has_short_tasks(self) -> bool:
        """Whether `perform` returns within milliseconds. If not, it returns when `stop` is set."""

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]: ...


@dataclass(slots=True)
class BoxJob:
    """The uncovered, or covered, volume of each box of a source. See `walk_boxes`."""

    source: Source
    covered: bool = False
    skip_below: float = 0.0
    stop_above: float = math.inf
    by_wfg: bool = False
    width: ClassVar[int] = 2

    @property
    def count(self) -> int:
        return len(self.source.owners)

    @property
    def has_short_tasks(self) -> bool:
        return not self.by_wfg

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]:
        if isinstance(task, Slabs):
            nothing = Outcome(task.owner, np.empty((0, 2)), 0, are_parts=True)
            return nothing, task.opened(OPENED_SLABS)
        if isinstance(task, Boxes):
            bounds, open_rows, open_offsets = self._split(task.rows, task.offsets)
            left_open = Boxes(task.owner, open_rows, open_offsets, 0)
            outcome = Outcome(task.owner, bounds, len(bounds) - left_open.pieces, are_parts=True)
            return outcome, what_is_left(task, len(bounds), left_open)

        # An infinite `skip_below` asks for first bounds, with no box split. They need the points.
        skip_below = self.skip_below if self.skip_below < math.inf else 0.0
        rows, offsets = (task.sets or self.source).boxes(task.start, task.stop, skip_below)
        if self.by_wfg:
            bounds, leftovers = _by_wfg(task.start, rows, offsets, stop, self.source.dims)
            opened = len(leftovers)
        else:
            bounds, open_rows, open_offsets = self._split(rows, offsets)
            leftovers = as_tasks(Boxes(task.start + len(bounds) - 1, open_rows, open_offsets, 1.0))
            opened = len(open_offsets) - 1
        if task.start + len(bounds) < task.stop:
            leftovers.insert(0, task._replace(start=task.start + len(bounds)))
        return Outcome(task.start, bounds, len(bounds) - opened), leftovers

    def _split(self, rows: Floats, offsets: Ints) -> tuple[Floats, Floats, Ints]:
        dims = self.source.dims
        bounds, work, frames = walk_boxes(
            rows, offsets, self.covered, self.skip_below, self.stop_above, dims
        )
        if not len(frames):
            return bounds, rows[:0], offsets[:1]
        return bounds, *open_boxes(work, frames, False, dims)[:2]


@dataclass(slots=True)
class CreditJob:
    """A credit for each row of one packed box, from one pass. See `credit_boxes`."""

    source: EnclosingBox
    count: ClassVar[int] = 1
    width: ClassVar[int] = 2
    has_short_tasks: ClassVar[bool] = True

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]:
        budget = FIRST_BUDGET if isinstance(task, Rows) else SPLIT_BUDGET
        if isinstance(task, Rows):
            task = Boxes(0, *self.source.boxes(0, 1, 0.0), 1.0, np.arange(len(self.source.rows)))
        assert isinstance(task, Boxes) and task.names is not None
        labels, dims, unfinished = task.names, self.source.dims, []
        reached, credits, box, corner = credit_boxes(task.rows, task.offsets, labels, budget, dims)
        (work, frames, names), (corner_work, corner_frames, owner) = box, corner
        if len(frames):
            rows, offsets, origins = open_boxes(work, frames, True, dims)
            unfinished.append(Boxes(0, rows, offsets, 0.0, labels[names[origins]]))
        if len(corner_frames):
            rows, offsets, _ = open_boxes(corner_work, corner_frames, False, dims)
            unfinished.append(Boxes(0, rows, offsets, 0.0, np.full(len(rows), labels[owner])))
        settled = reached - sum(group.pieces for group in unfinished)
        outcome = Outcome(0, credits, settled, True, labels[: len(credits)])
        return outcome, what_is_left(task, reached, *unfinished)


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
            doubtful.append(Boxes(start + index, box.copy(), np.array((0, len(box))), 1.0))
    return bounds, doubtful


@dataclass(slots=True)
class RowJob:
    """Calls `volume(row, stop)` for each row. It returns one number or `width`, and is not
    split."""

    count: int
    volume: Callable[[int, Ints], float | Floats]
    has_short_tasks: bool = False
    width: int = 2

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]:
        assert isinstance(task, Rows)
        bounds = np.zeros((task.stop - task.start, self.width))
        for row in range(task.start, task.stop):
            if not stop[0]:
                bounds[row - task.start] = self.volume(row, stop)
        return Outcome(task.start, bounds, len(bounds)), []
