"""The pieces of work that workers are handed, and what they hand back."""

import heapq
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Words

WORK_POWER = 3  # a box's work is taken to grow as this power of its points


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
    share: float  # a guess at how much of that row's work they are, for progress only
    names: Ints | None = None  # in one pass: the row of the whole front that each of `rows` is

    @property
    def pieces(self) -> int:
        return len(self.offsets) - 1


class Slabs(NamedTuple):
    """Parts of one row's volume that a GPU left open: slabs of one packed box, too many to copy
    its points for each. `ends` has each slab's ranks, as kernels/cuda/volumes.cu describes them."""

    owner: int
    box: Floats
    ends: Words
    share: float

    @property
    def pieces(self) -> int:
        return len(self.ends)

    def corners(self) -> tuple[Floats, Floats]:
        """The lower and the upper corner of each slab."""
        objectives = self.ends.shape[1]
        low, high, points = np.split(self.box[:, :objectives], [1, 2])
        off_face = np.sort(np.where(points > low, points, high), axis=0)
        by_rank, axes = np.concatenate([low, off_face, high]), np.arange(objectives)
        return by_rank[self.ends & 0xFFFF, axes], by_rank[self.ends >> 16, axes]

    def opened(self, count: int) -> list["Task"]:
        """The rest, if any, and the first slabs as boxes."""
        first, rest = (self._replace(ends=ends) for ends in np.split(self.ends, [count]))
        lows, highs = first.corners()
        points, objectives = self.box[2:], lows.shape[1]
        kept = np.ones((len(lows), len(self.box)), bool)
        kept[:, 2:] = (points[:, :objectives] < highs[:, None]).all(axis=2)
        offsets = np.concatenate([[0], kept.sum(axis=1).cumsum()])
        rows = self.box[kept.nonzero()[1]]
        rows[offsets[:-1], :objectives], rows[offsets[:-1] + 1, :objectives] = lows, highs
        share = self.share * len(lows) / len(self.ends)
        boxes = Boxes(self.owner, rows, offsets, share)
        return [rest._replace(share=self.share - share), boxes] if len(rest.ends) else [boxes]


Task = Rows | Boxes | Slabs


class Outcome(NamedTuple):
    """What a worker measured, and its count of pieces: rows, boxes and slabs alike.

    The count comes from the kernel, not from the tasks handed back, so a lost task shows in it.
    """

    row: int
    bounds: Floats  # lower and upper: of consecutive rows from `row`, or of parts of that one row
    settled: int  # the pieces that were taken on, less the new ones that they left open
    are_parts: bool = False
    names: Ints | None = None  # in one pass, `bounds` are credits, and these are their rows


def with_sets(task: Task, sets: Any) -> Task:
    return task._replace(sets=sets) if isinstance(task, Rows) else task


def as_tasks(boxes: Boxes) -> list[Task]:
    """Cut boxes into tasks: one each for the first, which are the largest, and then groups."""
    owner, rows, offsets, share, names = boxes
    cuts = [cut for cut in (0, 1, 2, 4, 8) if cut < len(offsets) - 1] + [len(offsets) - 1]
    tasks: list[Task] = []
    for first, last in pairwise(cuts):
        ends, part = offsets[first : last + 1], 1 / (len(cuts) - 1)
        span = slice(ends[0], ends[-1])
        own_names = None if names is None else names[span]
        tasks.append(Boxes(owner, rows[span], ends - ends[0], part * share, own_names))
    return tasks


def what_is_left(task: Boxes, reached: int, *unfinished: Boxes) -> list[Task]:
    """The boxes of `task` that were not `reached`, and the `unfinished` of the last that was."""
    groups = [group for group in unfinished if len(group.offsets) > 1]
    if reached < len(task.offsets) - 1:
        groups.insert(0, task._replace(offsets=task.offsets[reached:]))
    return [
        left
        for group in groups
        for left in as_tasks(group._replace(share=task.share / len(groups)))
    ]


def size_of(task: Task) -> int:
    """The points in its first box, which is the best guess at its work."""
    if isinstance(task, Slabs):
        return 0  # CPUs then leave these to the GPUs, while they have boxes of their own
    return int(task.offsets[1] - task.offsets[0]) if isinstance(task, Boxes) else -1


def repacking(firsts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """For boxes that lie anywhere among some rows: the rows to take, and their offsets then."""
    offsets = np.concatenate([[0], sizes.cumsum()])
    return np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], sizes), offsets


def bundled(tasks: list[Task], count: int) -> list[Task]:
    """Pack each owner's boxes into at most so many tasks, of about equal work."""
    bundles: list[Task] = [task for task in tasks if not isinstance(task, Boxes)]
    boxes = [task for task in tasks if isinstance(task, Boxes)]
    for owner in dict.fromkeys(task.owner for task in boxes):
        own = [task for task in boxes if task.owner == owner]
        firsts = np.cumsum([0, *(len(task.rows) for task in own)])
        starts = np.concatenate(
            [at + task.offsets[:-1] for at, task in zip(firsts, own, strict=False)]
        )
        sizes = np.concatenate([np.diff(task.offsets) for task in own])
        rows = np.concatenate([task.rows for task in own])
        named = [task.names for task in own if task.names is not None]
        names = np.concatenate(named) if named else None
        share, dealt = sum(task.share for task in own), _balanced(sizes, count)
        for bundle in dealt:
            picks, offsets = repacking(starts[bundle], sizes[bundle])
            own_names = None if names is None else names[picks]
            bundles.append(Boxes(owner, rows[picks], offsets, share / len(dealt), own_names))
    return bundles


def _balanced(sizes: Ints, count: int) -> list[list[int]]:
    """Share boxes out, largest first, each to the bundle with the least work so far."""
    loads: list[tuple[float, list[int]]] = [(0.0, []) for _ in range(min(count, len(sizes)))]
    for box in np.argsort(-sizes, kind="stable").tolist():
        load, bundle = loads[0]
        bundle.append(box)
        heapq.heapreplace(loads, (load + float(sizes[box]) ** WORK_POWER, bundle))
    return [bundle for _, bundle in loads]
