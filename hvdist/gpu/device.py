"""One GPU, and the work that it does for any thread, on that thread's own stream."""

import ctypes
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints, Shape, padded
from hvdist.errors import DeviceError, cause_of
from hvdist.gpu.batch import Batch
from hvdist.gpu.limit_sets import TreeOnDevice
from hvdist.gpu.program import Program
from hvdist.gpu.two_objectives import contributions_on_gpu
from hvdist.kernels.boxes.slabs import cut_into_slabs
from hvdist.work.crew import Done
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import Enclosing, MadeSets, Searched
from hvdist.work.tasks import Boxes, Outcome, Rows, Slabs, Task


def _make_context(number: int) -> None:
    """CuPy would hold the GIL for this, and so stop the CPU threads. It then finds the context."""
    with suppress(OSError, AttributeError):
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        device, context = ctypes.c_int(), ctypes.c_void_p()
        if not (driver.cuInit(0) or driver.cuDeviceGet(ctypes.byref(device), number)):
            driver.cuDevicePrimaryCtxRetain(ctypes.byref(context), device)


class Device:
    """It is first touched when work comes. Whatever fails is raised as a DeviceError, since a
    cluster's driver may have no CuPy with which to rebuild one of CuPy's errors."""

    def __init__(self, number: int) -> None:
        self._number, self._has_context = number, False
        self._compiling, self._uploading = threading.Lock(), threading.Lock()
        self._threads = threading.local()
        self._programs: dict[tuple[str, int], Program] = {}
        self._tree: tuple[int, TreeOnDevice] | None = None

    def warm(self, shape: Shape, volumes: bool) -> None:
        """Compile all that `work` will need, and try it on a box whose volume is known."""
        with self._on_stream():
            self._program("limit_sets.cu", len(shape))
        if volumes:
            box = np.zeros((3, padded(len(shape))))
            box[1:, : len(shape)] = [[3.0], [1.0]]
            cut_into_slabs(box, shape)
            job = BoxJob(Enclosing.around(box, shape), covered=True)
            (outcome,) = self.work(job, 0, [Rows(0, 1)], True, 0.0).outcomes
            if outcome.bounds[0, 0] != 2 ** len(shape):
                raise DeviceError("it gave a wrong volume for a single point")

    def work(self, job: BoxJob, key: int, tasks: list[Task], volumes: bool, seconds: float) -> Done:
        """Measure one range of rows, or some parts of volumes, for about so many `seconds`.

        Without `volumes`, only the rows' limit sets are made. `key` names the job.
        """
        started, first = time.perf_counter(), tasks[0]
        with self._on_stream():
            if not isinstance(first, Rows):
                return Done(
                    *self._measure_parts(job, tasks, seconds), time.perf_counter() - started
                )
            sets = self._limit_sets(job, key, first)
            made = Rows(first.start, first.start + len(sets.offsets) - 1, sets)
            outcomes, rest = self._measure_rows(job, sets, seconds) if volumes else ([], [made])
        return Done(outcomes, [Rows(made.stop, first.stop), *rest], time.perf_counter() - started)

    def forget(self, key: int) -> None:
        if (tree := self._tree) is not None and tree[0] == key:
            self._tree = None

    def two_objectives(self, points: Floats, ref: Floats) -> Floats:
        with self._on_stream():
            return contributions_on_gpu(self._program("two_objectives.cu", 2), points, ref)

    @contextmanager
    def _on_stream(self) -> Iterator[None]:
        try:
            import cupy

            if not self._has_context:
                _make_context(self._number)
                self._has_context = True
            with cupy.cuda.Device(self._number):
                if not hasattr(self._threads, "stream"):
                    self._threads.stream = cupy.cuda.Stream(non_blocking=True)
                with self._threads.stream:
                    yield
        except Exception as error:
            raise DeviceError(cause_of(error)) from None

    def _program(self, name: str, objectives: int) -> Program:
        if (name, objectives) not in self._programs:
            with self._compiling:
                if (name, objectives) not in self._programs:
                    self._programs[name, objectives] = Program(name, objectives)
        return self._programs[name, objectives]

    def _limit_sets(self, job: BoxJob, key: int, rows: Rows) -> MadeSets:
        source = job.source
        if not isinstance(source, Searched):
            return MadeSets(rows.start, *source.boxes(rows.start, rows.stop, 0.0))
        with self._uploading:
            if (tree := self._tree) is None or tree[0] != key:
                self._tree = tree = None  # free the old one first
                program = self._program("limit_sets.cu", len(source.shape))
                self._tree = tree = key, TreeOnDevice(program, source)
        return tree[1].limit_sets(rows.start, rows.stop)

    def _batch(self, job: BoxJob, owners: Ints, shares: Floats) -> Batch:
        return Batch(self._program("volumes.cu", len(job.source.shape)), job, owners, shares)

    def _measure_rows(
        self, job: BoxJob, sets: MadeSets, seconds: float
    ) -> tuple[list[Outcome], list[Task]]:
        places = np.arange(len(sets.offsets) - 1)
        batch = self._batch(job, sets.first + places, np.ones(len(places)))
        batch.add_boxes(places, sets.rows, sets.offsets)
        bounds, rest = batch.measure(seconds)
        return [Outcome(sets.first, bounds)], rest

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
        return [Outcome(owner, pair[None], are_parts=True) for owner, pair in found], rest
