"""Jobs: a volume for each of some rows, in tasks that any worker can perform.

A box always falls into the same pieces, and the pieces are added without rounding. So the digits
depend neither on how the rows were shared out nor on the order in which results arrive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.kernels.boxes import wfg
from hvdist.kernels.boxes.split import measure_boxes
from hvdist.work.sources import Source
from hvdist.work.tasks import Boxes, Outcome, Rows, Slabs, Task

OPENED_SLABS = 64  # at a time: some milliseconds of work, or more


class Job(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def width(self) -> int:
        """The numbers that it gives for each row."""

    @property
    def has_short_tasks(self) -> bool:
        """Whether `perform` returns within milliseconds. If not, it returns when `stop` is set."""

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]: ...


def _as_tasks(owner: int, rows: Floats, offsets: Ints, share: float) -> list[Task]:
    """The first box, which is the largest, and the rest, as tasks of their own."""
    if len(offsets) < 3:
        return [Boxes(owner, rows, offsets, share)] if len(offsets) == 2 else []
    first, rest = rows[offsets[0] : offsets[1]], rows[offsets[1] : offsets[-1]]
    return [
        Boxes(owner, first, offsets[:2] - offsets[0], 0.8 * share),
        Boxes(owner, rest, offsets[1:] - offsets[1], 0.2 * share),
    ]


@dataclass(slots=True)
class BoxJob:
    """The uncovered, or covered, volume of each box of a source. See `measure_boxes`."""

    source: Source
    covered: bool = False
    floor: float = 0.0
    enough: float = math.inf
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
            return Outcome(task.owner, np.empty((0, 2)), are_parts=True), task.opened(OPENED_SLABS)
        if isinstance(task, Boxes):
            bounds, open_rows, open_offsets = self._split(task.rows, task.offsets)
            untouched = task.offsets[len(bounds) :]
            share = task.share / 2 if len(untouched) > 1 and len(open_offsets) > 1 else task.share
            leftovers = _as_tasks(task.owner, task.rows, untouched, share)
            leftovers += _as_tasks(task.owner, open_rows, open_offsets, share)
            return Outcome(task.owner, bounds, are_parts=True), leftovers

        # An infinite floor asks for first bounds only: from each box's first pivot, and no slab.
        floor = self.floor if self.floor < math.inf else 0.0
        rows, offsets = (task.sets or self.source).boxes(task.start, task.stop, floor)
        if self.by_wfg:
            bounds, leftovers = _by_wfg(task.start, rows, offsets, stop, self.source.shape)
        else:
            bounds, open_rows, open_offsets = self._split(rows, offsets)
            leftovers = _as_tasks(task.start + len(bounds) - 1, open_rows, open_offsets, 1.0)
        if task.start + len(bounds) < task.stop:
            leftovers.insert(0, task._replace(start=task.start + len(bounds)))
        return Outcome(task.start, bounds), leftovers

    def _split(self, rows: Floats, offsets: Ints) -> tuple[Floats, Floats, Ints]:
        return measure_boxes(
            rows, offsets, self.covered, self.floor, self.enough, self.source.shape
        )


def _by_wfg(
    start: int, rows: Floats, offsets: Ints, stop: Ints, shape: Shape
) -> tuple[Floats, list[Task]]:
    """A box in which WFG's subtraction has cancelled too many digits is left to the split."""
    bounds = np.zeros((len(offsets) - 1, 2))
    doubtful: list[Task] = []
    for index in range(len(bounds)):
        box = rows[offsets[index] : offsets[index + 1]]
        free, whole = wfg.exclusive_volume(box[:1], box[1:2], box[2:], len(shape) - 1, stop, shape)
        if free >= wfg.GUARD * whole:
            bounds[index] = free
        else:
            doubtful.append(Boxes(start + index, box.copy(), np.array((0, len(box))), 1.0))
    return bounds, doubtful


@dataclass(slots=True)
class RowJob:
    """`volume(row, stop)` for each row: one number or `width`, from work that cannot be split."""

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
        return Outcome(task.start, bounds), []
