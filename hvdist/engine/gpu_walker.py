"""The GPUs of one call that estimates, on this machine or on a cluster."""

import math
from collections.abc import Callable

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.gpu_use import GpuUse
from hvdist.monitor import Monitor
from hvdist.work.gpu_walks import Chunk, GpuChunks, WalkedFront
from hvdist.work.sources import EnclosingBox, SearchedLimitSets, Source
from hvdist.work.tally import Tally
from hvdist.work.tasks import Rows


class GpuWalker:
    """No GPU is started before the first walk. `close` gives their memory back."""

    def __init__(self, gpus: GpuUse, monitor: Monitor) -> None:
        gpus.require()
        self._gpus = gpus
        self._monitor = monitor
        self._chunks: GpuChunks | None = None
        self._table: Floats | None = None

    def use_front_of(self, source: Source) -> tuple[WalkedFront, Floats, Ints]:
        """Have the GPUs walk among a source's points. Also returns its rows' corners and owners."""
        if isinstance(source, EnclosingBox):
            table, points, ref = source.rows, source.rows[2:], source.rows[1:2]
            corners, owners = source.rows[:1], np.array([len(points)])
        else:
            if isinstance(source, SearchedLimitSets):
                table = points = source.tree.points
            else:
                table, points = source.points, source.points[: source.members]
            ref, corners, owners = source.ref, table[source.owners], source.owners
        chunks = self._warm_chunks(len(source.dims))
        if table is not self._table:
            number = 0 if chunks.shared is None else chunks.shared.number + 1
            chunks.shared = WalkedFront(number, points, ref, len(source.dims))
            chunks.shipped = None
            self._table = table
        return chunks.shared, corners, owners

    def begin(self, count: int, chunk_of: Callable[[Rows], Chunk], longest: float) -> Tally:
        assert self._chunks is not None
        return self._chunks.begin(count, chunk_of, longest)

    def wait(self) -> None:
        """Wait until the job is done, or no GPU is left to do it."""
        assert self._chunks is not None
        self._gpus.wait_for(self._chunks)

    def close(self) -> None:
        if self._chunks is not None:
            self._gpus.release(self._chunks)

    def _warm_chunks(self, objectives: int) -> GpuChunks:
        """Starting and compiling do not count towards the time limit."""
        if self._chunks is None:
            self._chunks = GpuChunks(self._gpus.faults, objectives)
            started = self._monitor.elapsed
            with self._monitor.overtime(math.inf), self._monitor.within(0, 0):
                self.wait()
            self._monitor.leave_out(self._monitor.elapsed - started)
        return self._chunks
