"""One GPU, and the work that it does for any thread, each call on a stream of its own."""

import math
import threading
import time
import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hvdist.errors import DeviceError, cause_of
from hvdist.gpu.driver import make_context
from hvdist.gpu.limit_sets import TreeOnDevice
from hvdist.gpu.program import Program, uploaded
from hvdist.gpu.two_objectives import contributions_on_gpu
from hvdist.gpu.volumes import BoxesAt, VolumeSums, spans_of
from hvdist.gpu.walks import BoxesOnDevice, IndexOnDevice
from hvdist.inputs.arrays import Dims, Floats, padded
from hvdist.kernels.estimates.gpu_rounds import start_rounds
from hvdist.kernels.estimates.rounds import VALUE, StoppingRule
from hvdist.work.gpu_walks import GpuBoxes, WalkedFront, WalkParts
from hvdist.work.gpus import Strength
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import PackedBoxes, SearchedLimitSets
from hvdist.work.tasks import Rows

SLICE_SECONDS = 0.25  # after which a call answers, to show that the GPU is alive
WAVES = 16  # the most rows of a chunk, in times the device's warps: each takes 1 KB for its sum

Measuring = Generator[None, None, Floats]


class Device:
    """One GPU, which is first touched when work comes. A `key` names the call that work is for.

    Any failure is raised as a `DeviceError`, since a cluster's driver may have no CuPy with which
    to rebuild one of CuPy's own errors.
    """

    def __init__(self, number: int) -> None:
        self._number = number
        self._has_context = False
        self._compiling = threading.Lock()
        self._uploading = threading.Lock()
        # The last in goes first, since CuPy keeps freed memory for the stream that had it.
        self._idle_streams: list[Any] = []
        self._programs: dict[tuple[str, int], Program] = {}
        self._trees: dict[int, TreeOnDevice] = {}
        self._indexes: dict[int, IndexOnDevice] = {}
        self._paused: dict[tuple[int, Rows], tuple[Any, Measuring]] = {}
        self._freeing: threading.Timer | None = None

    def strength(self) -> Strength:
        """This makes no context, and so takes none of its memory."""
        with _as_device_errors():
            import cupy

            runtime = cupy.cuda.runtime
            asked = (
                runtime.cudaDevAttrMultiProcessorCount,
                runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio,
            )
            return Strength.of(*(runtime.deviceGetAttribute(name, self._number) for name in asked))

    def start(self) -> None:
        """Make its context."""
        with self._on_stream():
            pass

    def warm_limit_sets(self, dims: Dims) -> int:
        """Each `warm_` compiles what a method will need, and returns the most rows of a chunk."""
        with self._on_stream():
            return WAVES * self._program("limit_sets.cu", len(dims)).warps

    def limit_sets(self, job: BoxJob, key: int, rows: Rows) -> Rows:
        """The first of the `rows`, as many as fit a buffer, with their limit sets."""
        with self._on_stream():
            sets = self._tree_of(job, key).limit_sets(rows.start, rows.stop)
            return Rows(rows.start, rows.start + len(sets.spans), sets.on_cpu(rows.start))

    def warm_volumes(self, dims: Dims) -> int:
        """This also tries a box whose volume is known."""
        box = np.zeros((3, padded(len(dims))))
        box[1:, : len(dims)] = [[3.0], [1.0]]
        job = BoxJob(PackedBoxes.of([box], dims), covered=True)
        while (bounds := self.measure(job, -len(dims), Rows(0, 1))) is None:
            pass
        if bounds[0, 0] != 2 ** len(dims):
            raise DeviceError("it gave a wrong volume for a single point")
        return self.warm_limit_sets(dims)

    def measure(self, job: BoxJob, key: int, rows: Rows) -> Floats | None:
        """The bounds of the `rows`. None means that the same call will go on with them."""
        deadline = time.perf_counter() + SLICE_SECONDS
        stream, measuring = self._paused.pop((key, rows), None) or (
            None,
            self._measuring(job, key, rows),
        )
        with self._on_stream(stream, keep=True) as stream:
            try:
                next(measuring)
                while time.perf_counter() < deadline:
                    next(measuring)
            except StopIteration as end:
                self._idle_streams.append(stream)
                bounds: Floats = end.value
                return bounds
        self._paused[key, rows] = stream, measuring
        return None

    def warm_two_objectives(self) -> int:
        with self._on_stream():
            self._program("two_objectives.cu", 2)
        return 1

    def two_objectives(self, points: Floats, key: int, ref: Floats) -> Floats:
        with self._on_stream():
            return contributions_on_gpu(self._program("two_objectives.cu", 2), points, ref)

    def warm_walks(self, objectives: int) -> int:
        """This also tries a box whose volume is known."""
        corner, point, ref = np.zeros((3, 1, padded(objectives)))
        point[0, 0], ref[0, :objectives] = 1.0, 4.0
        rounds = start_rounds(corner, point, ref, objectives, np.empty(0), False)
        boxes = GpuBoxes(corner, np.ones(1, np.int64), rounds, False, StoppingRule(0, 0.1, 0.0))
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

    def forget(self, key: int, delay: float = 0.0) -> None:
        """Give back the memory of a call, unless another ends within `delay`."""
        with self._uploading:
            self._trees.pop(key, None)
            if key in self._indexes:
                self._indexes.pop(key).is_wanted = False
            for paused in [paused for paused in self._paused.copy() if paused[0] == key]:
                self._paused.pop(paused, None)
            if self._freeing is not None:
                self._freeing.cancel()
            if delay:
                self._freeing = threading.Timer(delay, self._free_memory)
                self._freeing.daemon = True
                self._freeing.start()
        if not delay:
            self._free_memory()

    def _free_memory(self) -> None:
        """CuPy would keep it, out of others' reach. A GPU that fails here has failed before."""
        with suppress(DeviceError), self._on_stream():
            import cupy

            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    @contextmanager
    def _on_stream(self, stream: Any = None, keep: bool = False) -> Iterator[Any]:
        """Make a stream current. Unless the caller will `keep` it, it is then free for others."""
        with _as_device_errors():
            import cupy

            if not self._has_context:
                make_context(self._number)
            # Not `with`: its end would make GPU 0 current again, which fails if that is taken.
            cupy.cuda.Device(self._number).use()
            self._has_context = True
            try:
                stream = stream or self._idle_streams.pop()
            except IndexError:
                stream = cupy.cuda.Stream(non_blocking=True)
            with stream:
                yield stream
            if not keep:
                self._idle_streams.append(stream)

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

    def _tree_of(self, job: BoxJob, key: int) -> TreeOnDevice:
        assert isinstance(job.source, SearchedLimitSets)
        with self._uploading:
            if key not in self._trees:
                program = self._program("limit_sets.cu", len(job.source.dims))
                self._trees[key] = TreeOnDevice(program, job.source)
            return self._trees[key]

    def _measuring(self, job: BoxJob, key: int, rows: Rows) -> Measuring:
        sums = VolumeSums(self._program("volumes.cu", len(job.source.dims)), job, rows.pieces)
        if isinstance(job.source, PackedBoxes):
            packed, offsets = job.source.boxes(rows.start, rows.stop)
            spans = spans_of(offsets - offsets[0], np.arange(rows.pieces))
            yield from sums.add(BoxesAt(uploaded(packed[offsets[0] : offsets[-1]]), spans))
            return sums.bounds()
        tree, done = self._tree_of(job, key), 0
        while done < rows.pieces:
            sets = tree.limit_sets(rows.start + done, rows.stop, done)
            for boxes in sets.boxes():
                yield from sums.add(boxes)
            done += len(sets.spans)
        return sums.bounds()


@contextmanager
def _as_device_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # which hold the device's memory
        raise DeviceError(cause_of(error)) from None
