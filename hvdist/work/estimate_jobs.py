"""The jobs of an estimate: the short first rounds of many boxes, and the parts of long rounds.

How a round falls into parts depends on the box alone, so the digits do not depend on the workers.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hvdist.arrays import Flags, Floats, Ints
from hvdist.kernels.estimates.rounds import (
    GROWTH,
    POINTS,
    ROUND,
    SHORT_WORK,
    THRESHOLD,
    Effort,
    first_rounds,
    one_part,
)
from hvdist.kernels.estimates.space import space_for
from hvdist.kernels.estimates.walk import Part
from hvdist.work.sources import Source
from hvdist.work.tasks import Outcome, Rows, Task

COMMON_SHARE = 1 / 16  # of a part's work: the splits that every part makes


@dataclass(slots=True)
class FirstRounds:
    source: Source
    covered: bool
    effort: Effort
    has_short_tasks: bool  # one round in a huge box is long
    width: ClassVar[int] = ROUND

    @property
    def count(self) -> int:
        return len(self.source.owners)

    def perform(self, task: Task, stop: Ints) -> tuple[Outcome, list[Task]]:
        assert isinstance(task, Rows)
        boxes, offsets = self.source.boxes(task.start, task.stop, 0.0)
        objectives = len(self.source.shape)
        space = space_for(int(np.diff(offsets).max()), objectives, np.float32, stop)
        rounds = first_rounds(
            space, boxes, offsets, task.start, objectives, self.covered, self.effort
        )
        rest = Rows(task.start + len(rounds), task.stop)
        return Outcome(task.start, rounds, len(rounds)), [rest] if rest.share else []


def parts_for(work: Floats, points: Floats) -> Ints:
    """More parts need more splits in common, so each must then be longer."""
    each = np.maximum(np.maximum(SHORT_WORK, 100 * points), np.sqrt(3000 * work))
    return np.ceil(work / each).astype(np.int64)


@dataclass(slots=True)
class LongRounds:
    """One more round for each box of a source. The parts of all of them are numbered in turn."""

    source: Source
    covered: bool
    seeds: Ints
    rounds: Floats  # with the new thresholds
    doubled: Flags  # whether in double precision
    starts: Ints  # each box's first part, and last the number of all

    def __call__(self, number: int, stop: Ints) -> Floats:
        box = int(np.searchsorted(self.starts, number, "right")) - 1
        start, end = self.starts[box : box + 2].tolist()
        row, objectives = self.rounds[box].copy(), len(self.source.shape)
        common = row[THRESHOLD] * ((end - start) / COMMON_SHARE) ** (1 / GROWTH)
        precision = np.float64 if self.doubled[box] else np.float32
        space = space_for(int(row[POINTS]), objectives, precision, stop)
        packed, part = (
            self.source.boxes(box, box + 1, 0.0)[0],
            Part(number - start, end - start, common, np.inf),
        )
        one_part(space, packed, objectives, self.covered, int(self.seeds[box]), part, row)
        return row
