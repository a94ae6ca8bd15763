"""The GPUs of one call that estimates, on this machine or on a cluster."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from hvdist.engine.gpu_use import GpuUse, WorkForecast
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.rounds import ROUND_WIDTH
from hvdist.work.gpu_chunks import ChunkedJob, GpuChunks
from hvdist.work.gpu_walks import LONGEST_UNCOVERED_WALK, Chunk, WalkedFront
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox, PackedBoxes, SearchedLimitSets, Source
from hvdist.work.tally import Tally
from hvdist.work.tasks import Rows


class GpuWalker:
    """No GPU is started before the first walk. `close` gives their memory back."""

    def __init__(self, gpus: GpuUse, is_chosen: bool) -> None:
        self.is_chosen = is_chosen
        self._gpus = gpus
        self._closing = ExitStack()
        self._chunks: GpuChunks | None = None
        self._table: Floats | None = None

    def takes(self, forecast: WorkForecast) -> bool:
        """Whether GPUs do an estimate. Once started, they do the call's later ones too."""
        self.is_chosen = self.is_chosen or self._gpus.pay(forecast, exact=False)
        return self.is_chosen

    def use_front_of(self, source: Source) -> tuple[WalkedFront, Floats, Ints]:
        """Have the GPUs walk among a source's points. Also returns its rows' corners and owners."""
        assert not isinstance(source, PackedBoxes)
        if isinstance(source, EnclosingBox):
            table, points, ref = source.rows, source.rows[2:], source.rows[1:2]
            corners, owners = source.rows[:1], np.array([len(points)])
        else:
            if isinstance(source, SearchedLimitSets):
                table = points = source.tree.points
            else:
                table, points = source.points, source.points[: source.members]
            ref, corners, owners = source.ref, table[source.owners], source.owners
        if self._chunks is None:
            warm = self._gpus.warm("warm_walks", len(source.dims))
            self._chunks = self._closing.enter_context(warm)
        chunks = self._chunks
        if table is not self._table:
            number = 0 if chunks.shared is None else chunks.shared.number + 1
            chunks.shared = WalkedFront(number, points, ref, len(source.dims))
            chunks.shipped = None
            self._table = table
        return chunks.shared, corners, owners

    def begin(self, count: int, chunk_of: Callable[[Rows], Chunk], longest: float) -> Tally:
        """Start on so many rows, of which no walk should take more than the `longest` work."""
        assert self._chunks is not None
        scheduler, tally = Scheduler([Rows(0, count)], 1, 0.0), Tally(count, ROUND_WIDTH)
        patience = max(1.0, longest / LONGEST_UNCOVERED_WALK)
        # A chunk's time is that of its longest walk, so a smaller one would end no sooner.
        job = ChunkedJob("walk", chunk_of, scheduler, tally, chunk_rows=count, patience=patience)
        self._chunks.begin(job)
        return tally

    def wait(self) -> None:
        """Wait until the job is done, or no GPU is left to do it."""
        assert self._chunks is not None
        self._gpus.wait_for(self._chunks)

    def close(self) -> None:
        self._closing.close()
