"""One GPU, and the work that it does for any thread, on that thread's own stream."""

import math
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hvdist.arrays import Dims, Floats, Ints, padded
from hvdist.errors import DeviceError, cause_of
from hvdist.gpu.batch import Batch
from hvdist.gpu.driver import make_context
from hvdist.gpu.front_index import IndexOnDevice
from hvdist.gpu.limit_sets import SetsOnDevice, TreeOnDevice, suits_the_kernel
from hvdist.gpu.program import Program
from hvdist.gpu.two_objectives import contributions_on_gpu
from hvdist.gpu.volumes import WAVES
from hvdist.gpu.walks import BoxesOnDevice
from hvdist.kernels.boxes.slabs import cut_into_slabs
from hvdist.kernels.estimates.gpu_rounds import start_rounds
from hvdist.kernels.estimates.rounds import VALUE, Effort
from hvdist.work.gpu_dispatch import GpuAnswer
from hvdist.work.gpu_walks import GpuBoxes, WalkedFront, WalkParts
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import EnclosingBox, MadeLimitSets, SearchedLimitSets
from hvdist.work.tasks import Boxes, Outcome, Rows, Slabs, Task


class Device:
    """One GPU, which is first touched when work comes.

    Any failure is raised as a `DeviceError`, since a cluster's driver may have no CuPy with which
    to rebuild one of CuPy's own errors.
    """

    def __init__(self, number: int) -> None:
        self._number = number
        self._compiling, self._uploading = threading.Lock(), threading.Lock()
        self._threads = threading.local()
        self._programs: dict[tuple[str, int], Program] = {}
        self._tree: tuple[int, TreeOnDevice] | None = None
        self._indexes: dict[int, IndexOnDevice] = {}  # by the key of their call

    def start(self) -> None:
        """Make its context."""
        with self._on_stream():
            pass

    def warm(self, dims: Dims | None = None, volumes: bool = False) -> int:
        """Compile all that `work` will need, and try it on a box whose volume is known.

        Without a `dims`, compile for `two_objectives`. Returns the rows of a full launch.
        """
        with self._on_stream():
            if dims is None:
                return WAVES * self._program("two_objectives.cu", 2).warps
            warps = self._program("limit_sets.cu", len(dims)).warps
        if volumes:
            box = np.zeros((3, padded(len(dims))))
            box[1:, : len(dims)] = [[3.0], [1.0]]
            cut_into_slabs(box, dims)
            job = BoxJob(EnclosingBox.around(box, dims), covered=True)
            (outcome,) = self.work(job, 0, [Rows(0, 1)], True, 0.0).outcomes
            if outcome.bounds[0, 0] != 2 ** len(dims):
                raise DeviceError("it gave a wrong volume for a single point")
        return WAVES * warps

    def work(
        self, job: BoxJob, key: int, tasks: list[Task], volumes: bool, seconds: float
    ) -> GpuAnswer:
        """Measure one range of rows, or some parts of volumes, for about so many `seconds`.

        Without `volumes`, only the rows' limit sets are made. `key` names the job.
        """
        started, first = time.perf_counter(), tasks[0]
        with self._on_stream():
            if not isinstance(first, Rows):
                outcomes, rest = self._measure_parts(job, tasks, seconds)
            elif volumes:
                outcomes, rest = self._measure_rows(job, key, first, seconds)
            else:
                outcomes, rest = [], self._with_limit_sets(job, key, first)
        return GpuAnswer(outcomes, rest, time.perf_counter() - started)

    def warm_walks(self, objectives: int) -> int:
        """Compile all that `walk` will need, and try it. Returns the walks of a full launch."""
        corner, point, ref = np.zeros((3, 1, padded(objectives)))
        point[0, 0], ref[0, :objectives] = 1.0, 4.0
        rounds = start_rounds(corner, point, ref, objectives, np.empty(0), False)
        boxes = GpuBoxes(corner, np.ones(1, np.int64), rounds, False, Effort(0, 0.1, 0.0))
        with self._on_stream():
            program = self._program("walks.cu", objectives)
            index = IndexOnDevice(program, WalkedFront(0, point, ref, objectives))
            found = BoxesOnDevice(index, boxes).walk_short_rounds()
        if not math.isclose(found[0, VALUE], 1 / 4, rel_tol=1e-5):
            raise DeviceError("it gave a wrong volume for a single point")
        return program.warps

    def walk(
        self, front: WalkedFront, key: int, boxes: GpuBoxes, parts: WalkParts | None
    ) -> Floats:
        """A round for each of the `parts`, or else the last short round of each box."""
        with self._on_stream():
            on_device = BoxesOnDevice(self._index_of(front, key), boxes)
            return on_device.walk_short_rounds() if parts is None else on_device.walk_parts(parts)

    def forget(self, key: int) -> None:
        """Give back the memory of the job `key`: CuPy would keep it, out of others' reach."""
        import cupy

        with self._on_stream():
            with self._uploading:
                if self._tree is not None and self._tree[0] == key:
                    self._tree = None
                if key in self._indexes:
                    self._indexes.pop(key).is_wanted = False
            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    def two_objectives(self, points: Floats, ref: Floats) -> Floats:
        with self._on_stream():
            return contributions_on_gpu(self._program("two_objectives.cu", 2), points, ref)

    @contextmanager
    def _on_stream(self) -> Iterator[None]:
        try:
            import cupy

            if not hasattr(self._threads, "stream"):
                make_context(self._number)
            # Not `with`: its end would make GPU 0 current again, which fails if that is taken.
            cupy.cuda.Device(self._number).use()
            if not hasattr(self._threads, "stream"):
                self._threads.stream = cupy.cuda.Stream(non_blocking=True)
            with self._threads.stream:
                yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which hold the device's memory
            raise DeviceError(cause_of(error)) from None

    def _program(self, name: str, objectives: int) -> Program:
        if (name, objectives) not in self._programs:
            with self._compiling:
                if (name, objectives) not in self._programs:
                    self._programs[name, objectives] = Program(name, objectives)
        return self._programs[name, objectives]

    def _index_of(self, front: WalkedFront, key: int) -> IndexOnDevice:
        with self._uploading:
            if key not in self._indexes or self._indexes[key].front.number != front.number:
                self._indexes.pop(key, None)  # free the old one first
                program = self._program("walks.cu", front.objectives)
                self._indexes[key] = IndexOnDevice(program, front)
            return self._indexes[key]

    def _limit_sets(self, source: SearchedLimitSets, key: int, rows: Rows) -> SetsOnDevice:
        with self._uploading:
            if (tree := self._tree) is None or tree[0] != key:
                self._tree = tree = None  # free the old one first
                program = self._program("limit_sets.cu", len(source.dims))
                self._tree = tree = key, TreeOnDevice(program, source)
        return tree[1].limit_sets(rows.start, rows.stop)

    def _batch(self, job: BoxJob, owners: Ints, shares: Floats) -> Batch:
        return Batch(self._program("volumes.cu", len(job.source.dims)), job, owners, shares)

    def _with_limit_sets(self, job: BoxJob, key: int, rows: Rows) -> list[Task]:
        """The rows that are left, and last those whose limit sets are made."""
        if suits_the_kernel(job.source):
            sets = self._limit_sets(job.source, key, rows).on_cpu()
        else:
            sets = MadeLimitSets(rows.start, *job.source.boxes(rows.start, rows.stop, 0.0))
        end = rows.start + len(sets.offsets) - 1
        return [Rows(end, rows.stop), Rows(rows.start, end, sets)]

    def _measure_rows(
        self, job: BoxJob, key: int, rows: Rows, seconds: float
    ) -> tuple[list[Outcome], list[Task]]:
        def batch_of(count: int) -> Batch:
            return self._batch(job, rows.start + np.arange(count), np.ones(count))

        if suits_the_kernel(job.source):
            sets = self._limit_sets(job.source, key, rows)
            batch = batch_of(len(sets.sizes))
            batch.add_sets(sets)
        else:
            boxes, offsets = job.source.boxes(rows.start, rows.stop, 0.0)
            batch = batch_of(len(offsets) - 1)
            batch.add_boxes(np.arange(len(offsets) - 1), boxes, offsets)
        bounds, rest = batch.measure(seconds)
        outcome = Outcome(rows.start, bounds, len(bounds) - batch.left_open)
        return [outcome], [Rows(rows.start + len(bounds), rows.stop), *rest]

    def _measure_parts(
        self, job: BoxJob, tasks: list[Any], seconds: float
    ) -> tuple[list[Outcome], list[Task]]:
        parts: list[Boxes | Slabs] = tasks
        owners, places = np.unique([part.owner for part in parts], return_inverse=True)
        shares = np.bincount(places, [part.share for part in parts]).astype(float)
        batch = self._batch(job, owners, shares)
        for place, part in zip(places, parts, strict=True):
            if isinstance(part, Slabs):
                batch.add_slabs(place, part)
            else:
                batch.add_boxes(place, part.rows, part.offsets)
        bounds, rest = batch.measure(seconds)
        found = zip(owners.tolist(), bounds, strict=True)
        first, *others = (Outcome(owner, pair[None], 0, are_parts=True) for owner, pair in found)
        settled = sum(part.pieces for part in parts) - batch.left_open  # one count for them all
        return [first._replace(settled=settled), *others], rest
