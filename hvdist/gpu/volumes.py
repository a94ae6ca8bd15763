"""Launching volumes.cu: rounds of bounded tasks on the current stream, for a slice of time."""

import time
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints, Words
from hvdist.gpu.program import BLOCK_THREADS, WARP, Program, downloaded, uploaded
from hvdist.work.jobs import BoxJob

MOST_POINTS = 1023  # in a root, so that a point's number fits 10 bits
WAVES = 4  # times the device's warps, in one round: tasks are uneven, and each round costs the host
STACK_ROUNDS = 32  # the stack's room, in rounds: 32 MB on an A100 in 16 objectives
USUAL_SLABS = 16  # that a task pushes; a round that pushes too many is done again, smaller


def whole_roots(counts: Ints, objectives: int) -> Words:
    """A task for all of each root, which has so many points."""
    ends: Words = ((counts + 1) << 16).astype(np.uint32)
    tasks = ends.repeat(objectives + 1).reshape(-1, objectives + 1)
    tasks[:, -1] = np.arange(len(counts))
    return tasks


class _Stack:
    """Tasks on the device, as volumes.cu describes them."""

    def __init__(self, program: Program, tasks: Words) -> None:
        import cupy

        self._program, self._words, self.size = program, tasks.shape[1], len(tasks)
        capacity = len(tasks) + STACK_ROUNDS * WAVES * program.warps
        self.tasks, self.pushed = (
            cupy.empty((capacity, self._words), np.uint32),
            cupy.empty(1, np.uint32),
        )
        self._move(uploaded(tasks), 0, len(tasks))

    @property
    def room(self) -> int:
        return len(self.tasks) - self.size

    def close_gap(self, done: int, pushed: int) -> None:
        """The top tasks are `done`, and others were `pushed` above them."""
        moved, end = min(done, pushed), self.size + pushed
        self._move(self.tasks[end - max(1, moved) : end], self.size - done, moved)
        self.size = end - done

    def _move(self, tasks: Any, to: int, count: int) -> None:
        words = count * self._words
        arguments = (tasks, self.tasks[to:], words, self.pushed)
        self._program.launch("move_tasks", words // BLOCK_THREADS + 1, BLOCK_THREADS, *arguments)


def measure(
    program: Program,
    job: BoxJob,
    rows: Any,
    spans: Ints,
    owners: Ints,
    tasks: Words,
    seconds: float,
) -> tuple[Floats, Words]:
    """Do `tasks` in the roots of the device's `rows`: one round at least, and up to `seconds`.

    Root i has the first row and the points of `spans[i]`, and belongs to `owners[i]`, from 0.
    Returns each owner's bounds, as `walk_boxes` would, and the tasks that are still open.
    """
    import cupy

    deadline, objectives = time.perf_counter() + seconds, len(job.source.dims)
    ranks = cupy.empty((len(rows), -(-objectives // 8) * 8), np.uint16)
    values, on_device = cupy.empty((len(rows), objectives), np.float64), uploaded(spans)
    ranking = (rows, on_device, ranks, values)
    program.launch("rank_points", len(spans) * objectives, WARP, *ranking)
    stack, most = _Stack(program, tasks), WAVES * program.warps
    # No term is negative, and a round has some thousands, so plain sums lose under 1e-11.
    measured, skipped = np.zeros((2, owners.max() + 1))
    results, is_stopped = (
        cupy.empty((most, 3), np.float64),
        uploaded(np.zeros(len(spans), np.uint32)),
    )
    is_first = True
    while count := min(stack.size, most, stack.room // USUAL_SLABS):
        if not is_first and time.perf_counter() > deadline:
            break
        roots = (ranks, values, on_device, is_stopped, int(job.covered), float(job.skip_below))
        ends = (stack.tasks[stack.size - count :], stack.tasks[stack.size :], stack.room)
        program.launch("volumes", count, WARP, *roots, *ends, stack.pushed, results)
        found, (pushed,) = downloaded(results[:count], stack.pushed)
        if pushed > stack.room:
            stack.close_gap(0, 0)
            most = count // 2
            continue
        stack.close_gap(count, int(pushed))
        owner = owners[found[:, 2].astype(np.int64)]
        with np.errstate(over="ignore"):  # a volume that is too large is refused afterwards
            measured += np.bincount(owner, found[:, 0], len(measured))
            skipped += np.bincount(owner, found[:, 1], len(measured))
        is_first = False
        if job.stop_above < np.inf and stack.size:
            is_stopped = uploaded((measured[owners] > job.stop_above).astype(np.uint32))
    left = downloaded(stack.tasks[: stack.size])[0].copy() if stack.size else tasks[:0]
    return np.column_stack([measured, measured + skipped]), left
