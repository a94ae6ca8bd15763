"""An `Estimation` whose walks are made by GPUs. CPUs start afresh on the rows that those leave.

They leave a row that single precision cannot settle, and any that remain when no GPU works.
"""

from collections.abc import Callable

import numpy as np

from hvdist.engine.estimation import Estimation
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.kernels.estimates.gpu_rounds import GPU_LEAD, start_rounds
from hvdist.kernels.estimates.rounds import (
    BLOCKED,
    EXACT_WORK,
    NEXT_FACTOR,
    NEXT_WORK,
    STDERR,
    VALUE,
    StoppingRule,
)
from hvdist.work.estimate_jobs import LEAN_PARTING, WIDE_PARTING, WalkedBoxes
from hvdist.work.gpu_walks import Chunk, GpuBoxes, WalkParts, longest_gpu_walk
from hvdist.work.tasks import Rows

# Without a tolerance, a row whose only error is rounding is finished if that is under this share.
ROUNDING_ENOUGH = 1e-4
GPU_FILLING_WORK = 2e10  # of one walk, whose lean parts are then about as many as a GPU's warps


class GpuEstimation(Estimation):
    def __init__(
        self, boxes: WalkedBoxes, covered: bool, effort: StoppingRule, workers: Workers
    ) -> None:
        super().__init__(boxes, covered, effort, workers)
        assert workers.gpu_walker is not None
        self._walker = workers.gpu_walker

    def finish(self, has_short_tasks: bool = False) -> tuple[Floats, Floats]:
        if np.isnan(self.values).any():
            self._front, self._corners, self._owners = self._walker.use_front_of(self._boxes.source)
            super().finish()
        if len(rows := np.flatnonzero(np.isnan(self.values))):
            boxes = self._boxes.only(rows).with_index(self._workers.monitor)
            on_cpus = Estimation(boxes, self._covered, self._effort, self._workers)
            try:
                on_cpus.finish(has_short_tasks)
            finally:
                self.values[rows], self.errors[rows] = on_cpus.values, on_cpus.errors
        return self.values, self.errors

    def _first_rounds(self, rows: Ints, has_short_tasks: bool) -> Floats:
        front, thresholds = self._front, self._boxes.only(rows).thresholds

        def chunk_of(task: Rows) -> Chunk:
            some = slice(task.start, task.stop)
            corners = self._corners[rows[some]]
            rounds = start_rounds(corners, *front[1:], thresholds[some], self._covered)
            return self._gpu_boxes(rows[some], rounds), None

        return self._walk_chunks(len(rows), chunk_of, longest_gpu_walk(self._covered))

    def _walk_parts(
        self, rows: Ints, rounds: Floats, plans: Floats, number: int
    ) -> tuple[Floats, Ints]:
        is_lone = self._covered and plans[0, NEXT_WORK] < GPU_FILLING_WORK
        parting = WIDE_PARTING if is_lone else LEAN_PARTING
        counts = parting.parts_for(plans[:, NEXT_WORK], longest_gpu_walk(self._covered) / 2)
        starts = np.append(0, counts.cumsum())

        def chunk_of(task: Rows) -> Chunk:
            parts = np.arange(task.start, task.stop)
            boxes = np.searchsorted(starts, parts, "right") - 1
            some, among = slice(boxes[0], boxes[-1] + 1), counts[boxes]
            numbers = parts - starts[boxes]
            wanted = WalkParts(number, boxes - boxes[0], numbers, among, parting.common_for(among))
            return self._gpu_boxes(rows[some], rounds[some]), wanted

        longest = (plans[:, NEXT_WORK] / counts).max()
        return self._walk_chunks(int(starts[-1]), chunk_of, longest), starts

    def _gpu_boxes(self, rows: Ints, rounds: Floats) -> GpuBoxes:
        corners, owners = self._corners[rows], self._owners[rows]
        return GpuBoxes(corners, owners, rounds, self._covered, self._effort)

    def _walk_chunks(self, count: int, chunk_of: Callable[[Rows], Chunk], longest: float) -> Floats:
        tally = self._walker.begin(count, chunk_of, longest)

        def walk() -> Floats:
            self._walker.wait()
            return tally.answers_so_far()

        return self._in_time(walk, tally)

    def _plans_for(self, rounds: Floats) -> Floats:
        rounds[np.isnan(rounds[:, VALUE])] = np.nan  # some of its parts may have been answered
        plans = super()._plans_for(rounds)
        plans[:, EXACT_WORK] /= GPU_LEAD
        if not self._effort.rtol:
            is_enough = plans[:, STDERR] < ROUNDING_ENOUGH * rounds[:, VALUE]
            plans[is_enough & (plans[:, BLOCKED] > 0), NEXT_FACTOR] = 1
        return plans

    def _take_in(self, rows: Ints, rounds: Floats, plans: Floats) -> Flags:
        unfinished = super()._take_in(rows, rounds, plans)
        return unfinished & ~np.isnan(rounds[:, VALUE]) & (plans[:, BLOCKED] == 0)
