"""The first splits of a whole front, whose slabs several threads can copy at once.

A walk would make them one after another, while all other workers wait. The boxes depend on the
front alone.
"""

from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.kd_tree import Each
from hvdist.kernels.boxes.slabs import copy_slab, plan_slabs
from hvdist.kernels.boxes.split import HIGH
from hvdist.work.sources import ScannedLimitSets
from hvdist.work.tasks import Boxes, Outcome, Task


class TopBox(NamedTuple):
    """A packed box. In one pass its rows have `names`, as the labels of `credit_boxes`."""

    rows: Floats
    names: Ints
    # If it is to be split: its pivot's row, and the corners and the points of each slab.
    plan: tuple[int, Floats, Ints] | None = None


def top_boxes(
    root: TopBox, dims: Dims, each: Each, fewest_points: int, most_boxes: int, most_rows: int
) -> list[TopBox]:
    """Split boxes of over `fewest_points`, a level at a time, until one of the limits is near."""

    def planned(box: TopBox) -> TopBox:
        is_large = len(box.rows) - 2 > fewest_points
        return box._replace(plan=plan_slabs(box.rows, dims) if is_large else None)

    def part(box: TopBox, slab: int) -> TopBox:
        assert box.plan is not None
        pivot, corners, sizes = box.plan
        if slab == len(sizes):
            return _corner(box, pivot, dims)
        rows = np.empty((sizes[slab] + 3, box.rows.shape[1]))  # one is overwritten
        names = np.empty(len(rows) if len(box.names) else 0, np.int64)
        copy_slab(box.rows, box.names, corners[slab], rows, names, dims)
        return planned(TopBox(rows[:-1], names[:-1]))

    boxes = [planned(root)]
    while len(boxes) < most_boxes:
        kept, parts = [], []
        spare_rows = most_rows - sum(len(box.rows) for box in boxes)
        for box in sorted(boxes, key=lambda box: -len(box.rows)):
            if box.plan is None or (more := box.plan[2].sum() - len(box.rows)) > spare_rows:
                kept.append(box)
            else:
                parts += [(box, slab) for slab in range(len(box.plan[2]) + 1)]
                spare_rows -= more
        if not parts:
            break
        boxes = kept + each(lambda number, _: part(*parts[number]), len(parts))  # noqa: B023
    return sorted(boxes, key=lambda box: -len(box.rows))


def as_start(boxes: list[TopBox]) -> tuple[Outcome, list[Task]]:
    """As the outcome and the leftovers of a job's only row."""
    rows = sum(len(box.rows) for box in boxes)
    tasks: list[Task] = [
        Boxes.weighed(0, box.rows, np.array((0, len(box.rows))), box.names, len(box.rows) / rows)
        for box in boxes
    ]
    return Outcome(0, np.zeros((1, 2)), 1 - len(boxes)), tasks


def _corner(box: TopBox, pivot: int, dims: Dims) -> TopBox:
    """What the pivot covers: with the pivot alone, or in one pass with its limit set."""
    if not len(box.names):
        return TopBox(box.rows[[pivot, HIGH, pivot]], box.names)
    points, top = box.rows[2:], box.rows[HIGH : HIGH + 1]
    rows, _ = ScannedLimitSets(points, len(points), np.array([pivot - 2]), top, dims).boxes(0, 1)
    return TopBox(rows, np.full(len(rows), box.names[pivot]))
