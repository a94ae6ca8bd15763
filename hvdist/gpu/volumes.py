"""Launching volumes.cu on the current stream. The tasks and the sums stay on the device.

What is long is a generator, which yields between launches so that its caller can pause it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hvdist.gpu.program import WARP, Program, downloaded, uploaded
from hvdist.inputs.arrays import Floats, Ints
from hvdist.work.jobs import BoxJob

# As in the CUDA sources: the points of a root, the frames of a task, and the limbs of a sum.
MOST_POINTS, MOST_DEPTH, SUM_LIMBS = 1023, 12, 132
SPAN_FIRST, SPAN_POINTS, SPAN_OWNER = 0, 1, 2  # the columns of spans
# For each warp of the device: the room for the tasks that one round pushes, and for the slabs of
# one launch of cuts. A round then has six tasks for each warp in 10 objectives.
PUSHED_BYTES, CUT_BYTES = 32_768, 16_384


class BoxesAt(NamedTuple):
    """Packed boxes anywhere among some rows on the device."""

    rows: Any
    spans: Ints


class VolumeSums:
    """The volumes of the boxes of so many `owners`, as `walk_boxes` would give them."""

    def __init__(self, program: Program, job: BoxJob, owners: int) -> None:
        import cupy

        self._program = program
        self._job = job
        self._objectives = len(job.source.dims)
        self._sums = cupy.zeros((owners, SUM_LIMBS), np.int64)
        self._skipped = cupy.zeros(owners, np.float64)
        self._rough = cupy.zeros(owners, np.float64)  # for `stop_above`

    def add(self, boxes: BoxesAt) -> Iterator[None]:
        waiting = [boxes]
        while waiting:
            rows, spans = waiting.pop()
            is_large = spans[:, SPAN_POINTS] > MOST_POINTS
            if not is_large.all():
                yield from self._measure(BoxesAt(rows, spans[~is_large]))
            if len(large := spans[is_large]):
                slabs, count = self._cut(BoxesAt(rows, large))
                waiting += [BoxesAt(rows, large[count:]), slabs] if count < len(large) else [slabs]
                yield

    def bounds(self) -> Floats:
        import cupy

        bounds = cupy.empty((len(self._sums), 2), np.float64)
        self._program.launch("total_sums", len(bounds), WARP, self._sums, self._skipped, bounds)
        return downloaded(bounds)[0].copy()

    def _cut(self, boxes: BoxesAt) -> tuple[BoxesAt, int]:
        """The slabs of as many of the first boxes as fit, and the number of those."""
        import cupy

        width = boxes.rows.shape[1]
        most_rows = ((boxes.spans[:, SPAN_POINTS] + 2) * self._objectives).cumsum()
        count = max(1, int(most_rows.searchsorted(CUT_BYTES * self._program.warps / (8 * width))))
        slabs = cupy.empty((int(most_rows[count - 1]), width), np.float64)
        spans = cupy.empty((count * self._objectives, 3), np.int64)
        used = cupy.zeros(1, np.uint32)
        given = boxes.rows, uploaded(boxes.spans[:count]), int(self._job.covered)
        self._program.launch("cut_boxes", len(spans), WARP, *given, used, slabs, spans, self._sums)
        spans, (end,) = downloaded(spans, used)
        return BoxesAt(slabs[: int(end)], spans[spans[:, SPAN_POINTS] >= 0]), count

    def _measure(self, roots: BoxesAt) -> Iterator[None]:
        """Do rounds of tasks from the top of a stack, reading back only how many each pushed."""
        import cupy

        objectives, size = self._objectives, len(roots.spans)
        words, most_slabs = objectives + 1, MOST_DEPTH * objectives
        spans = uploaded(roots.spans)
        ranks = cupy.empty((len(roots.rows), -(-objectives // 8) * 8), np.uint16)
        values = cupy.empty((len(roots.rows), objectives), np.float64)
        stack = cupy.empty((size, words), np.uint32)
        self._program.launch(
            "rank_points", size * objectives, WARP, roots.rows, spans, ranks, values, stack
        )
        job = self._job
        measure = int(job.covered), float(job.skip_below), float(job.stop_above)
        sums = self._sums, self._skipped, self._rough
        most = max(1, PUSHED_BYTES * self._program.warps // (4 * words * most_slabs))
        new_tasks = cupy.empty((most * most_slabs, words), np.uint32)
        while size:
            kept = max(0, size - most)
            tasks, counter = stack[kept:size], cupy.zeros(1, np.uint32)
            arguments = ranks, values, spans, *measure, tasks, new_tasks, counter, *sums
            self._program.launch("volumes", len(tasks), WARP, *arguments)
            size = kept + downloaded(counter)[0].item()
            if size > len(stack):
                full, stack = stack, cupy.empty((2 * size, words), np.uint32)
                cupy.copyto(stack[:kept], full[:kept])
            cupy.copyto(stack[kept:size], new_tasks[: size - kept])
            yield


def spans_of(offsets: Ints, owners: Ints) -> Ints:
    return np.column_stack([offsets[:-1], np.diff(offsets) - 2, owners])
