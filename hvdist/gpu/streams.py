"""One GPU's streams: each makes the limit sets of a batch of points, in buffers of its own."""

import queue
import threading
from typing import Any

import numpy as np

from hvdist.gpu.program import BLOCK, WARP, Program
from hvdist.kernels.boxes.tree_search import FILTER_POINTS
from hvdist.work.scheduler import GPU_CHUNK_MOST
from hvdist.work.sources import MadeSets, Searched
from hvdist.work.tasks import Rows

STREAMS = 7
BUFFER_VALUES = 2**21  # 16 MB, until one limit set needs more
LEAST_CAPACITY = 64  # rows in a point's slot


class _Front:
    """A source's arrays on the device."""

    def __init__(self, source: Searched) -> None:
        import cupy

        points, _, corners, axes, cuts, starts = source.tree
        host = (points, corners, axes, cuts, starts, source.owners, source.ref)
        self.arrays = [cupy.asarray(np.ascontiguousarray(array)) for array in host]
        self.width = int(points.shape[1])
        self.sizes = (len(axes), len(source.shape), self.width, FILTER_POINTS)
        # The streams do not wait for the one that uploads.
        cupy.cuda.get_current_stream().synchronize()


class _Stream:
    def __init__(self) -> None:
        import cupy
        import cupyx

        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._event = cupy.cuda.Event(block=True, disable_timing=True)
        self._capacity = LEAST_CAPACITY
        with self.stream:  # CuPy's memory pool is per stream
            self._sizes = cupy.empty(GPU_CHUNK_MOST, np.int64)
            self._report = cupy.empty(GPU_CHUNK_MOST + 2, np.int64)
            self._host_report = cupyx.empty_pinned(GPU_CHUNK_MOST + 2, np.int64)
            self._reserve(BUFFER_VALUES)

    def make(self, program: Program, front: _Front, start: int, stop: int) -> MadeSets:
        """The limit sets of one or more rows from `start`: as many as fit."""
        width = front.width
        while True:
            capacity = self._capacity
            if capacity * width > len(self._slots):
                self._reserve(capacity * width)
            count = min(stop - start, GPU_CHUNK_MOST, len(self._slots) // (capacity * width))
            given = (*front.arrays, *front.sizes, start, capacity)
            program.launch("limit_sets", count, WARP, *given, self._slots, self._sizes)
            program.launch("box_offsets", 1, WARP, self._sizes, count, self._report)
            program.launch(
                "pack_boxes", count, BLOCK, self._slots, self._report, capacity, width, self._packed
            )
            report = self._download(self._report, self._host_report, count + 2)
            made = int(report[0])
            if made < count:
                self._capacity *= 2
            if made:
                break
        offsets = report[1 : made + 2]
        if made == count and 8 * np.diff(offsets).max() < capacity:
            self._capacity = max(LEAST_CAPACITY, capacity // 2)
        rows = self._download(self._packed, self._host_rows, int(offsets[-1]) * width)
        return MadeSets(start, rows.reshape(-1, width), offsets)

    def _reserve(self, values: int) -> None:
        import cupy
        import cupyx

        self._slots, self._packed = cupy.empty(values, np.float64), cupy.empty(values, np.float64)
        self._host_rows = cupyx.empty_pinned(values, np.float64)

    def _download(self, device: Any, pinned: Any, size: int) -> Any:
        device[:size].get(out=pinned[:size], stream=self.stream, blocking=False)
        self._event.record(self.stream)
        self._event.synchronize()  # sleeps, while other streams and the CPUs go on
        return np.array(pinned[:size])  # a copy, since the next batch reuses the buffer


class Gpu:
    """Any thread may call `make`, and takes an idle stream. The device is first touched then."""

    def __init__(self, number: int, streams: int = STREAMS) -> None:
        self.number, self.streams = number, streams
        self._idle: queue.SimpleQueue[_Stream | None] = queue.SimpleQueue()
        for _ in range(streams):
            self._idle.put(None)
        self._lock = threading.Lock()
        self._program: Program | None = None
        self._uploaded: tuple[object, _Front] | None = None

    def make(self, key: object, source: Searched, rows: Rows) -> tuple[int, MadeSets]:
        """`key` names the source, which is uploaded only when the key changes."""
        import cupy

        with cupy.cuda.Device(self.number):
            with self._lock:
                program = self._program = self._program or Program("limit_sets.cu")
                if self._uploaded is None or self._uploaded[0] != key:
                    self._uploaded = None  # free the old front first
                    self._uploaded = key, _Front(source)
                front = self._uploaded[1]
            stream = self._idle.get()
            try:
                stream = stream or _Stream()
                with stream.stream:
                    sets = stream.make(program, front, rows.start, rows.stop)
            finally:
                self._idle.put(stream)
        return len(sets.offsets) - 1, sets
