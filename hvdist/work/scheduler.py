"""The scheduler that threads, GPU streams and Ray actors all pull work from.

Work starts as a range of numbered rows. An idle worker takes the next chunk. What it does not
finish comes back as new tasks: the rest of its rows, or the sub-boxes of one costly volume. A GPU
hands its rows back with their limit sets attached, ready for a CPU.

It holds no lock and reads no clock: whoever drives it supplies both.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from hvdist.work.tasks import Boxes, Rows, Task, size_of, with_sets

LEAST_CHUNK = 1 / 8  # of a full one: smaller chunks cost more to hand out than they balance
GPU_CHUNK_LEAST, GPU_CHUNK_MOST = 256, 2048


class Scheduler:
    def __init__(
        self, tasks: Iterable[Task], workers: int, chunk_seconds: float, streams: int = 0
    ) -> None:
        self.workers, self.streams, self.chunk_seconds = workers, streams, chunk_seconds
        self.cpus_make_sets = True
        self.spreading = workers > 1  # while few sub-boxes wait, the largest goes first
        self._raw: list[Rows] = []
        # Otherwise last in, first out: the smallest go first, so that few are ever waiting.
        self._ready: list[Task] = []
        self._running: dict[int, Task] = {}
        self._waiting_rows = self._gpu_chunks = 0
        self._chunk = 1.0
        self._add(tasks)
        self.remaining = sum(task.share for task in self.unfinished())

    @property
    def finished(self) -> bool:
        return not (self._raw or self._ready or self._running)

    @property
    def spare_tasks(self) -> int:
        """How many more workers could be given something now."""
        return self._waiting_rows + len(self._ready)

    def unfinished(self) -> list[Task]:
        return [*self._raw, *self._ready, *self._running.values()]

    def take(self) -> Task | None:
        """The next task for a CPU, or None if there is none just now."""
        if self._ready and isinstance(self._ready[-1], Boxes):
            place = -1
            if self.spreading and len(self._ready) < 4 * max(self.workers, 8):
                place = max(range(len(self._ready)), key=lambda place: size_of(self._ready[place]))
            return self._start(self._ready.pop(place))
        queue: list[Any] = self._ready or (self._raw if self.cpus_make_sets else [])
        if not queue:
            return None
        # Chunks shrink towards the end, so that all workers finish together.
        fair = self._waiting_rows // (2 * self.workers) if self.workers > 1 else self._waiting_rows
        return self._cut(queue, int(min(self._chunk, max(fair, self._chunk * LEAST_CHUNK))))

    def take_for_gpu(self) -> Rows | None:
        """The next rows for a stream, or None if there are none or the CPUs have fallen behind."""
        backlog = self._gpu_chunks + sum(isinstance(task, Rows) for task in self._ready)
        if not self._raw or backlog >= 2 * self.streams + self.workers:
            return None
        self._gpu_chunks += 1
        fair = self._waiting_rows // (2 * self.streams)
        return self._cut(self._raw, min(GPU_CHUNK_MOST, max(GPU_CHUNK_LEAST, fair)))

    def finish(self, task: Task, leftovers: Iterable[Task] = (), seconds: float = 0.0) -> None:
        """A CPU has done `task` but for `leftovers`. `seconds` sets the size of later chunks."""
        leftovers = list(leftovers)
        del self._running[id(task)]
        self.remaining -= task.share - sum(left.share for left in leftovers)
        if isinstance(task, Rows) and seconds > 0:
            rows = task.share - sum(left.share for left in leftovers if isinstance(left, Rows))
            self._chunk = max(1.0, min(8 * self._chunk, rows * self.chunk_seconds / seconds))
        self._add(leftovers)

    def finish_on_gpu(self, task: Rows, made: int, sets: Any) -> None:
        """A stream has made the limit sets of the first `made` rows of `task`."""
        self._gpu_chunks -= 1
        middle = task.start + made
        self.finish(task, [Rows(middle, task.stop), Rows(task.start, middle, sets)])

    def give_back(self, task: Task) -> None:
        """The worker, or the limit sets, of `task` were lost: it starts again from nothing."""
        self.finish(task, [with_sets(task, None)])

    def start_afresh(self) -> None:
        """All workers and all limit sets are gone, and others will do what is left."""
        tasks = [with_sets(task, None) for task in self.unfinished()]
        self._raw, self._ready, self._running = [], [], {}
        self._waiting_rows = self._gpu_chunks = 0
        self._chunk = 1.0
        self._add(tasks)

    def _start(self, task: Any) -> Any:
        self._running[id(task)] = task
        return task

    def _cut(self, queue: list[Any], size: int) -> Rows:
        start, stop, sets = queue.pop()
        middle = min(stop, start + max(1, size))
        if middle < stop:
            queue.append(Rows(middle, stop, sets))
        self._waiting_rows -= middle - start
        chunk: Rows = self._start(Rows(start, middle, sets))
        return chunk

    def _add(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            if isinstance(task, Boxes):
                self._ready.append(task)
            elif task.start < task.stop:
                self._waiting_rows += task.stop - task.start
                (self._raw if task.sets is None else self._ready).append(task)


class Slice(NamedTuple):
    """How long a remote worker goes on, and whether others are waiting for what it leaves."""

    seconds: float
    spreading: bool


def next_slice(scheduler: Scheduler) -> Slice:
    """Also sizes the chunks. A long slice spares the driver, which needs about half a millisecond
    a call. But while there are too few tasks to go round, a short one breaks the big ones up."""
    long = max(0.25, 0.004 * scheduler.workers)
    scheduler.chunk_seconds, scheduler.spreading = long / 2, True
    scarce = 2 * scheduler.spare_tasks < scheduler.workers
    return Slice(long / 16 if scarce else long, scarce)
