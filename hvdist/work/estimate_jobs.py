"""The jobs of an estimate: the short first rounds of many boxes, and the parts of long rounds.

How a round falls into parts depends on the box alone, so the digits do not depend on the workers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hvdist.arrays import Flags, Floats, Ints, read_only
from hvdist.kernels.boxes.limit_sets import BATCH_ROWS
from hvdist.kernels.estimates.front_index import FrontIndex, build_index, nearest_box
from hvdist.kernels.estimates.rounds import (
    GROWTH,
    ROUND_WIDTH,
    THRESHOLD,
    Effort,
    first_rounds,
    one_part,
)
from hvdist.kernels.estimates.walk import Part
from hvdist.kernels.estimates.workspace import WalkWorkspace, borrowed_workspace
from hvdist.monitor import Monitor
from hvdist.work.sources import SearchedLimitSets, Source
from hvdist.work.tasks import Outcome, Rows, Task

SMALL_LIMIT_SET = 256  # points: a larger one takes longer to make than it saves the walk


class WalkedBoxes(NamedTuple):
    """The source of the boxes to be estimated. With an index, only small limit sets are made."""

    source: Source
    front_index: FrontIndex | None = None
    thresholds: Floats = np.empty(0)  # of each row's first walk, as a volume, if a guess is known

    def only(self, rows: Ints) -> "WalkedBoxes":
        source = self.source._replace(owners=self.source.owners[rows])
        thresholds = self.thresholds[rows] if len(self.thresholds) else self.thresholds
        return WalkedBoxes(source, self.front_index, thresholds)

    def with_index(self, monitor: Monitor) -> "WalkedBoxes":
        """The same, with an index if the front is large enough to have a tree."""
        if not isinstance(source := self.source, SearchedLimitSets):
            return self
        points, objectives = source.tree.points, len(source.dims)
        index = monitor.run_interruptibly(len(points), build_index, points, source.ref, objectives)
        return self._replace(front_index=index)

    @contextmanager
    def boxes(
        self, rows: Rows, precision: type, stop: Ints
    ) -> Iterator[tuple[WalkWorkspace, Floats, Ints]]:
        """A workspace, and the packed boxes of the first few of `rows`."""
        source, index, far = self.source, self.front_index, dict[str, Any]()
        if index is None or not isinstance(source, SearchedLimitSets):
            boxes, offsets = source.boxes(rows.start, rows.stop, 0.0)
        else:
            boxes, offsets = source.boxes(rows.start, rows.stop, 0.0, SMALL_LIMIT_SET)
            if not len(boxes):
                boxes, unread = nearest_box(index, source.owners[rows.start], source.ref)
                offsets, far = np.array((0, len(boxes))), {"far": index.far, "far_unread": unread}
        points = int((offsets[1:] - offsets[:-1]).max())
        with borrowed_workspace(points, len(source.dims), precision, stop) as workspace:
            yield (
                workspace._replace(unread=workspace.unread._replace(**far)),
                read_only(boxes)[0],
                offsets,
            )


@dataclass(slots=True)
class FirstRounds:
    """The job of every box's first, short rounds."""

    walked: WalkedBoxes
    covered: bool
    effort: Effort
    has_short_tasks: bool
    width: ClassVar[int] = ROUND_WIDTH

    @property
    def count(self) -> int:
        return len(self.walked.source.owners)

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]:
        assert isinstance(task, Rows)
        source = self.walked.source
        # Copies are writeable on a cluster too, and so need no kernel of their own.
        rows = slice(task.start, min(task.stop, task.start + BATCH_ROWS))
        each = source.owners[rows].copy(), self.walked.thresholds[rows].copy()
        with self.walked.boxes(task, np.float32, stop) as boxes:
            rounds = first_rounds(*boxes, *each, len(source.dims), self.covered, self.effort)
        rest = Rows(task.start + len(rounds), task.stop)
        return Outcome(task.start, rounds, len(rounds)), [rest] if rest.share else []


class Parting(NamedTuple):
    """How long walks fall into parts."""

    common_share: float  # the work of the splits that every part makes, over a part's own
    # A walk has at most sqrt(work / this) parts, so that each still gets several slabs to itself.
    pair_work: float

    def parts_for(self, work: Floats, least: Floats | float) -> Ints:
        """The number of parts for walks of this work, each with at least so much of it."""
        return np.ceil(work / np.maximum(least, np.sqrt(self.pair_work * work))).astype(np.int64)

    def common_for(self, parts: Any) -> Any:
        """The doubt, in thresholds, above which all of so many parts split a slab."""
        return np.maximum(1.0, parts / self.common_share) ** (1 / GROWTH)  # none is left to chance


LEAN_PARTING = Parting(1 / 16, 3000)
# For a walk that would leave most of a GPU idle: thrice the work, but its longest part is a fifth.
WIDE_PARTING = Parting(4, 200)


@dataclass(slots=True)
class LongRounds:
    """One more round for each box of a source. The parts of all of them are numbered in turn."""

    walked: WalkedBoxes
    covered: bool
    seed: tuple[int, int]  # that of the estimate, and the number of this round
    rounds: Floats  # with the new thresholds
    doubled: Flags  # whether in double precision
    starts: Ints  # each box's first part, and last the number of all

    def __call__(self, number: int, stop: Ints) -> Floats:
        box = int(np.searchsorted(self.starts, number, "right")) - 1
        start, end = self.starts[box : box + 2].tolist()
        row, objectives = self.rounds[box].copy(), len(self.walked.source.dims)
        common = row[THRESHOLD] * LEAN_PARTING.common_for(end - start)
        precision = np.float64 if self.doubled[box] else np.float32
        part = Part(number - start, end - start, common, np.inf)
        seeds = (*self.seed, int(self.walked.source.owners[box]))
        with self.walked.boxes(Rows(box, box + 1), precision, stop) as (workspace, packed, _):
            one_part(workspace, packed, objectives, self.covered, seeds, part, row)
        return row
