"""The pieces of work that workers are handed, and what they hand back."""

from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.piles import Group

NO_PARTS = np.empty((0, 3))
FIRST_GROUPS_SHARE = 0.8  # about how much of what is left of a box is in its largest parts


class Rows(NamedTuple):
    """A range of a job's rows."""

    start: int
    stop: int
    sets: Any = None  # their limit sets, or a reference to them, once a GPU has made them

    @property
    def share(self) -> float:
        return self.stop - self.start

    @property
    def pieces(self) -> int:
        return self.stop - self.start


class Boxes(NamedTuple):
    """Parts of one row's volume, packed as in kernels/boxes/split.py."""

    owner: int
    rows: Floats
    offsets: Ints
    names: Ints  # in one pass: the row of the whole front that each of `rows` is
    weights: list[float]  # a guess at each box's work
    share: float  # and at how much of that row's work they all are, for progress only

    @classmethod
    def weighed(cls, owner: int, rows: Floats, offsets: Ints, names: Ints, share: float) -> "Boxes":
        power = rows.shape[1] / 4 + 0.5  # about how work grows with the points
        weights = [(stop - start) ** power for start, stop in pairwise(offsets.tolist())]
        return cls(owner, rows, offsets, names, weights, share)

    @property
    def pieces(self) -> int:
        return len(self.weights)

    def only(self, first: int, last: int) -> "Boxes":
        offsets = self.offsets[first : last + 1]
        start, stop = offsets.item(0), offsets.item(-1)
        weights = self.weights[first:last]
        share = self.share * sum(weights) / sum(self.weights)
        span = slice(start, stop)
        return Boxes(self.owner, self.rows[span], offsets - start, self.names[span], weights, share)

    def bundles(self, count: int) -> list["Task"]:
        """Cut them into at most so many tasks, of about equal work."""
        if count == 1 or self.pieces <= 1:
            return [self] if self.pieces else []
        ends = [0.0, *accumulate(self.weights)]
        middles = [(start + stop) / 2 for start, stop in pairwise(ends)]
        cuts = {bisect_left(middles, ends[-1] * part / count) for part in range(count)}
        return [self.only(*span) for span in pairwise(sorted(cuts | {self.pieces}))]


Task = Rows | Boxes


class TimeSlice(NamedTuple):
    """How long a worker goes on, and into how many bundles it cuts the boxes that it leaves."""

    seconds: float
    bundles: int


class Outcome(NamedTuple):
    """What a worker measured, and its count of pieces: rows and boxes alike.

    The count comes from the kernel, not from the tasks handed back, so a lost task shows in it.
    """

    row: int
    bounds: Floats  # lower and upper, of consecutive rows from `row`
    settled: int  # the pieces that were taken on, less the new ones that they left open
    parts: Floats = NO_PARTS  # two numbers to be added to a row's, and then that row
    work: int = 0  # of a split, in points visited


def with_sets(task: Task, sets: Any) -> Task:
    return task._replace(sets=sets) if isinstance(task, Rows) else task


def as_tasks(owner: int, groups: list[Group], share: float, bundles: int) -> list[Task]:
    """What a kernel left of one box. The first group has its largest parts."""
    tasks: list[Task] = []
    for number, group in enumerate(groups, 1):
        own_share = share if number == len(groups) else share * FIRST_GROUPS_SHARE
        tasks += Boxes.weighed(owner, *group, own_share).bundles(bundles if number == 1 else 1)
        share -= own_share
    return tasks


def what_is_left(task: Boxes, reached: int, groups: list[Group], bundles: int) -> list[Task]:
    """The boxes of `task` that were not `reached`, and the `groups` of the last that was."""
    share = task.share * task.weights[reached - 1] / sum(task.weights)
    left = as_tasks(task.owner, groups, share, bundles)
    if reached < task.pieces:
        left += task.only(reached, task.pieces).bundles(bundles)
    return left


def count_boxes(groups: list[Group]) -> int:
    return sum(len(offsets) - 1 for _, offsets, _ in groups)


def bundled(tasks: list[Task], count: int) -> list[Task]:
    """Pack each owner's boxes into at most so many tasks, of about equal work."""
    bundles: list[Task] = [task for task in tasks if isinstance(task, Rows)]
    boxes = [task for task in tasks if isinstance(task, Boxes)]
    for owner in dict.fromkeys(task.owner for task in boxes):
        own = [task for task in boxes if task.owner == owner]
        sizes = np.concatenate([[0], *(np.diff(task.offsets) for task in own)])
        rows = np.concatenate([task.rows for task in own])
        names = np.concatenate([task.names for task in own])
        share = sum(task.share for task in own)
        bundles += Boxes.weighed(owner, rows, sizes.cumsum(), names, share).bundles(count)
    return bundles
