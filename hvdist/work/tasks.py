"""The pieces of work that workers are handed, and what they hand back."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints


class Rows(NamedTuple):
    start: int
    stop: int
    sets: Any = None  # their limit sets, or a reference to them, once a GPU has made them

    @property
    def share(self) -> float:
        return self.stop - self.start


class Boxes(NamedTuple):
    """Parts of one row's volume, packed as in kernels/boxes/split.py."""

    owner: int
    rows: Floats
    offsets: Ints
    share: float  # a guess at how much of that row's work they are, for progress only


Task = Rows | Boxes


class Outcome(NamedTuple):
    row: int
    bounds: Floats  # lower and upper: of consecutive rows from `row`, or of parts of that one row
    are_parts: bool = False


def with_sets(task: Task, sets: Any) -> Task:
    return task._replace(sets=sets) if isinstance(task, Rows) else task


def size_of(task: Task) -> int:
    """The points in its first box, which is the best guess at its work."""
    return int(task.offsets[1] - task.offsets[0]) if isinstance(task, Boxes) else -1


def bundled(tasks: list[Task], hands: int) -> list[Task]:
    """With each owner's boxes dealt, largest first, into at most so many tasks."""
    bundles: list[Task] = [task for task in tasks if isinstance(task, Rows)]
    boxes = sorted((task for task in tasks if isinstance(task, Boxes)), key=size_of, reverse=True)
    for owner in dict.fromkeys(task.owner for task in boxes):
        own = [task for task in boxes if task.owner == owner]
        for hand in (own[first::hands] for first in range(min(hands, len(own)))):
            rows = np.concatenate([task.rows[task.offsets[0] : task.offsets[-1]] for task in hand])
            offsets = np.concatenate([[0], *(np.diff(task.offsets) for task in hand)]).cumsum()
            bundles.append(Boxes(owner, rows, offsets, sum(task.share for task in hand)))
    return bundles
