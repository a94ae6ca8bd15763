"""The jobs of an estimate: the short first rounds of many boxes, and the parts of long rounds.

How a round falls into parts depends on the box alone, so the digits do not depend on the workers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Flags, Floats, Ints, read_only
from hvdist.kernels.boxes.limit_sets import BATCH_ROWS
from hvdist.kernels.estimates.front_index import (
    NO_FAR_POINTS,
    FarPoints,
    FrontIndex,
    build_index,
    nearest_boxes,
)
from hvdist.kernels.estimates.rounds import (
    GROWTH,
    ROUND_WIDTH,
    THRESHOLD,
    StoppingRule,
    first_rounds,
    one_part,
)
from hvdist.kernels.estimates.walk import Part
from hvdist.kernels.estimates.workspace import WalkWorkspace, borrowed_workspace
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import batch_rows_in
from hvdist.work.sources import SearchedLimitSets, Source
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Rows, Task, TimeSlice

SMALL_LIMIT_SET = 256  # points: a larger one takes longer to make than it saves the walk
INDEXED_BATCH = 16  # boxes in a task: their nearest points then take some megabytes
WALKED_PER_SECOND = 1e8  # the work of walks on one recent core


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

    def batches(self, rows: Rows, batch: int = BATCH_ROWS) -> list["_Batch"]:
        """The packed boxes of the first few of `rows`: limit sets, and then nearest points."""
        source, index = self.source, self.front_index
        if index is None or not isinstance(source, SearchedLimitSets):
            boxes, offsets = source.boxes(rows.start, rows.stop, 0.0, batch)
            return [_Batch(np.arange(rows.start, rows.start + len(offsets) - 1), boxes, offsets)]
        stop = min(rows.stop, rows.start + INDEXED_BATCH)
        boxes, offsets = source.boxes(rows.start, stop, most=SMALL_LIMIT_SET)
        is_large = offsets[1:] == offsets[:-1]
        batches = []
        if len(small := np.flatnonzero(~is_large)):
            batches.append(_Batch(rows.start + small, boxes, np.append(0, offsets[1:][small])))
        if len(large := rows.start + np.flatnonzero(is_large)):
            near = nearest_boxes(index, source.owners[large], source.ref)
            batches.append(_Batch(large, *near, index.far))
        return batches


class _Batch(NamedTuple):
    """The packed boxes of some of a source's rows, and the far points that are not among theirs."""

    rows: Ints
    boxes: Floats
    offsets: Ints
    far_unread: Ints = np.empty((0, 0), np.int64)
    far: FarPoints = NO_FAR_POINTS

    @contextmanager
    def workspace(self, objectives: int, precision: type, stop: Ints) -> Iterator[WalkWorkspace]:
        """It is set for the first box."""
        points = int((self.offsets[1:] - self.offsets[:-1]).max())
        with borrowed_workspace(points, objectives, precision, stop) as workspace:
            if len(self.far_unread):
                first = self.far_unread[0].copy()
                workspace = workspace._replace(
                    unread=workspace.unread._replace(far=self.far, far_unread=first)
                )
            yield workspace


@dataclass(slots=True)
class FirstRounds:
    """The job of every box's first, short rounds."""

    walked: WalkedBoxes
    covered: bool
    effort: StoppingRule
    has_short_tasks: bool

    @property
    def count(self) -> int:
        return len(self.walked.source.owners)

    def new_tally(self) -> Tally:
        return Tally(self.count, ROUND_WIDTH)

    def perform(self, task: Task, stop: Ints, allowed: TimeSlice) -> tuple[Outcome, list[Task]]:
        assert isinstance(task, Rows)
        batches = self.walked.batches(task, batch_rows_in(allowed.seconds))
        if len(batches) == 1:
            budget = allowed.seconds * WALKED_PER_SECOND
            rounds = self._rounds_of(batches[0], budget, stop)
        else:
            order = np.concatenate([batch.rows for batch in batches]).argsort()
            rounds = np.concatenate([self._rounds_of(b, np.inf, stop) for b in batches])[order]
        rest = Rows(task.start + len(rounds), task.stop)
        return Outcome(task.start, rounds, len(rounds)), [rest] if rest.share else []

    def _rounds_of(self, batch: _Batch, budget: float, stop: Ints) -> Floats:
        walked = self.walked.only(batch.rows)
        objectives = len(walked.source.dims)
        boxes = read_only(batch.boxes)[0], batch.offsets, batch.far_unread
        # A copy is writeable on a cluster too, and so needs no kernel of its own.
        each = walked.source.owners, walked.thresholds.copy()
        with batch.workspace(objectives, np.float32, stop) as workspace:
            return first_rounds(
                workspace, *boxes, *each, objectives, self.covered, self.effort, budget
            )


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
        (batch,) = self.walked.batches(Rows(box, box + 1))
        (packed,) = read_only(batch.boxes[: batch.offsets[1]])
        with batch.workspace(objectives, precision, stop) as workspace:
            one_part(workspace, packed, objectives, self.covered, seeds, part, row)
        return row
