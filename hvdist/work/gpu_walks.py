"""Sharing out the walks of an estimate among GPUs, in chunks that each finishes whole.

CPUs take no chunk, since their walks give other digits. A chunk whose GPU fails goes to another
GPU. Only what none of them will do is left unanswered, for the caller to estimate on CPUs.
"""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from hvdist.arrays import Floats, Ints
from hvdist.kernels.estimates.rounds import ROUND_WIDTH, Effort
from hvdist.work.gpu_dispatch import Gpu, GpuFaults, GpuWork
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Rows

# One chunk fills a GPU, and the others keep it full while that one's last walks end.
CHUNKS_IN_FLIGHT = 3
# The work of one warp's longest walk. A contribution's is some 40 million instructions, and runs
# beside thousands of others. A hypervolume's is alone, and so falls into parts much sooner.
LONGEST_UNCOVERED_WALK, LONGEST_COVERED_WALK = 2_000_000, 30_000
# That a GPU may hold chunks of such walks without any answer. By their count of instructions, they
# need some seconds at most.
SILENT_SECONDS = 30.0
ARRIVAL_SECONDS = 60.0  # for a cluster to start a GPU's actor, while no other GPU works


def longest_gpu_walk(covered: bool) -> float:
    return float(LONGEST_COVERED_WALK if covered else LONGEST_UNCOVERED_WALK)


class WalkedFront(NamedTuple):
    """The points that cover the boxes. Each GPU indexes them once."""

    number: int  # which tells it from the other fronts of the same call
    points: Floats
    ref: Floats
    objectives: int


class GpuBoxes(NamedTuple):
    """Boxes that reach from their corners to the reference."""

    corners: Floats
    owners: Ints  # each sets its box's seeds, and is left out of it if it is a row of the front
    rounds: Floats  # with the thresholds to walk at
    covered: bool
    effort: Effort


class WalkParts(NamedTuple):
    """Some parts of the walks of one long round. See `Part`."""

    round: int
    boxes: Ints
    numbers: Ints
    among: Ints
    common: Floats  # in units of the threshold


Chunk = tuple[GpuBoxes, WalkParts | None]  # without parts, it asks for all the short rounds


class GpuChunks(GpuWork):
    """The GPUs' work for one call: a series of jobs, each of which is begun and then awaited."""

    def __init__(self, faults: GpuFaults, objectives: int) -> None:
        super().__init__(faults, True, objectives)
        self._scheduler = Scheduler([], 1, 0.0)
        self._held: dict[Future[Floats], tuple[Gpu, Rows]] = {}
        self._last_heard: dict[Gpu, float] = {}
        self._without_since: float | None = None
        self._count = 0

    def begin(self, count: int, chunk_of: Callable[[Rows], Chunk], longest: float) -> Tally:
        """Start on so many rows, of which no walk should take more than the `longest` work."""
        self._count = count
        self._chunk_of = chunk_of
        self._patience = SILENT_SECONDS * max(1.0, longest / LONGEST_UNCOVERED_WALK)
        self._scheduler = Scheduler([Rows(0, count)], 1, 0.0)
        self._tally = Tally(count, ROUND_WIDTH)
        self.is_awaited = True
        return self._tally

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        for future, (gpu, _) in list(self._held.items()):
            if future.done():
                self._take_in(future, now)
            elif now - self._last_heard[gpu] > self._patience:
                self._give_back(future)
                gpu.cool_down(future, now)
        warm = [gpu for gpu in gpus if self.faults.allow(gpu, now) and self._is_warm(gpu, now)]
        while warm and self._feed(min(warm, key=self._chunks_on), now):
            pass
        self.share_done = 1 - self._scheduler.remaining / max(1, self._count)
        self.spare_tasks = self._scheduler.spare_tasks
        # Before the first job, it waits for one GPU to be warm.
        is_done = self._scheduler.finished and bool(warm or self._count)
        self.is_awaited = not is_done and self._may_yet_work(gpus, now, more_to_come)

    def _may_yet_work(self, gpus: list[Gpu], now: float, more_to_come: bool) -> bool:
        """A cluster's next GPU is worth a long wait, since CPUs may need hours for these rows."""
        if self._held or any(self.faults.allow(gpu, now) for gpu in gpus):
            self._without_since = None
            return True
        if self._without_since is None:
            self._without_since = now
        is_overdue = now - self._without_since > ARRIVAL_SECONDS
        if more_to_come and is_overdue:
            self.faults.add("no GPU has come to make the estimates; the CPUs do the work")
        return more_to_come and not is_overdue

    def _warm_up(self, gpu: Gpu) -> Future[Any]:
        return gpu.call_once("warm_walks", *self._kernels)

    def _chunks_on(self, gpu: Gpu) -> int:
        return sum(holder is gpu for holder, _ in self._held.values())

    def _feed(self, gpu: Gpu, now: float) -> bool:
        if (chunks := self._chunks_on(gpu)) >= CHUNKS_IN_FLIGHT:
            return False
        # Its time is that of its longest walk, so a smaller chunk would end no sooner.
        if (rows := self._scheduler.take_rows(self._warm_ups[gpu].kernels.result())) is None:
            return False
        if not chunks:
            self._last_heard[gpu] = now
        future = gpu.call("walk", self.shipped or self.shared, self._key, *self._chunk_of(rows))
        self._held[future] = gpu, rows
        self._expect(gpu, future)
        return True

    def _take_in(self, future: Future[Floats], now: float) -> None:
        gpu, rows = self._held[future]
        self._last_heard[gpu] = now
        if error := future.exception():
            self._give_back(future)
            self.faults.give_up(gpu, error)
            return
        del self._held[future]
        self._tally.add(Outcome(rows.start, future.result(), rows.pieces))
        self._scheduler.finish(rows)

    def _give_back(self, future: Future[Floats]) -> None:
        self._scheduler.give_back(self._held.pop(future)[1])
