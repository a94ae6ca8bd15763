"""The scheduler that threads, GPU streams and Ray actors all pull work from.

Work starts as a range of numbered rows. An idle worker takes the next chunk. What it does not
finish comes back as new tasks: the rest of its rows, or the sub-boxes of one costly volume. A GPU
is such a worker too, or else hands its rows back with their limit sets attached, ready for a CPU.

It holds no lock and reads no clock: whoever drives it supplies both, and holds the lock for every
read too.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from hvdist.work.tasks import Rows, Task, size_of, with_sets

# A fraction of a full chunk: smaller ones cost more to hand out than they balance.
LEAST_CHUNK = 1 / 8
LEAST_LAUNCH = 64  # rows for one launch, however small the GPU, to be worth its fixed cost
GPU_PARTS = 32  # unfinished parts of volumes that a stream takes at once, to share one launch


class Scheduler:
    def __init__(self, tasks: Iterable[Task], workers: int, chunk_seconds: float) -> None:
        self.workers, self.chunk_seconds, self.streams = workers, chunk_seconds, 0
        self.worked = 0.0  # the seconds of all CPUs
        self.gpus_measure = False  # if not, they only make limit sets
        self.left_to_gpus = False  # CPUs take nothing that the GPUs could
        self.full_launch = LEAST_LAUNCH  # rows that fill a GPU: fewer cost the host as much
        self.spreading = workers > 1  # while few sub-boxes wait, the largest goes first
        self._raw: list[Rows] = []  # ranges of rows whose limit sets are not made yet
        # All other tasks. Unless `spreading`, the last in goes first. That is the smallest, so few
        # are ever waiting.
        self._ready: list[Task] = []
        self._running: dict[int, Task] = {}
        self._waiting_rows = self._on_gpus = 0
        self._chunk, self._gpu_chunk = 1.0, 0.0
        self._add(tasks)
        self.remaining = sum(task.share for task in self.unfinished())

    @property
    def finished(self) -> bool:
        return not (self._raw or self._ready or self._running)

    @property
    def spare_tasks(self) -> int:
        """How many more workers could be given something now."""
        return self._waiting_rows + len(self._ready)

    @property
    def open_tasks(self) -> int:
        return self.spare_tasks + len(self._running)

    @property
    def cpus_are_idle(self) -> bool:
        return len(self._running) == self._on_gpus and not self._queue_for_cpus()

    def start_with_large_chunks(self) -> None:
        """For workers that hand back what outlasts their time slice, so no chunk is too large."""
        self._chunk = max(self._chunk, self._waiting_rows / (8 * self.workers))

    def unfinished(self) -> list[Task]:
        return [*self._raw, *self._ready, *self._running.values()]

    def take(self) -> Task | None:
        """The next task for a CPU, or None if there is none just now."""
        if not (queue := self._queue_for_cpus()):
            return None
        if not isinstance(queue[-1], Rows):
            place = -1
            if self.spreading and len(queue) < 4 * max(self.workers, 8):
                place = max(range(len(queue)), key=lambda place: size_of(queue[place]))
            return self._start(queue.pop(place))
        # Chunks shrink towards the end, so that all workers finish together.
        fair = self._waiting_rows // (2 * self.workers) if self.workers > 1 else self._waiting_rows
        return self._cut(queue, int(min(self._chunk, max(fair, self._chunk * LEAST_CHUNK))))

    def take_rows(self, count: int) -> Rows | None:
        """The next rows, for a worker whose chunks have a fixed size."""
        return self._cut(self._raw, count) if self._raw else None

    def take_for_gpu(self) -> list[Task]:
        """The next work for a stream: one range of rows, some parts of volumes, or nothing."""
        tasks: list[Task] = []
        waiting = len(self._ready)
        if self.gpus_measure and (not self._raw or waiting > 8 * (self.workers + self.streams)):
            count = min(GPU_PARTS, -(-waiting // self.streams))
            tasks = [self._start(self._ready.pop()) for _ in range(count)]
        elif self._raw and not self._cpus_are_behind():
            self._gpu_chunk = self._gpu_chunk or self.full_launch
            least = max(self.full_launch, self._gpu_chunk * LEAST_CHUNK)
            fair = max(least, self._waiting_rows // self.streams)
            tasks = [self._cut(self._raw, int(min(self._gpu_chunk, fair)))]
        self._on_gpus += len(tasks)
        return tasks

    def finish(self, task: Task, leftovers: Iterable[Task] = (), seconds: float = 0.0) -> None:
        """A CPU has done `task` but for `leftovers`. `seconds` sets the size of later chunks."""
        rows, self.worked = self._replace([task], list(leftovers)), self.worked + seconds
        if rows and seconds > 0:
            self._chunk = max(1.0, min(8 * self._chunk, rows * self.chunk_seconds / seconds))

    def finish_on_gpu(self, tasks: list[Task], leftovers: list[Task], took: float = 0.0) -> None:
        """`finish` for a stream, which `took` so many times as long as a chunk should."""
        self._on_gpus -= len(tasks)
        rows = self._replace(tasks, leftovers)
        if rows and took > 0:
            # A small chunk's time is mostly the cost of a call, so only a late one lowers the size.
            least = self._gpu_chunk if took < 1 else 1.0
            self._gpu_chunk = max(least, min(8 * self._gpu_chunk, rows / took))

    def give_back(self, task: Task) -> None:
        """The worker, or the limit sets, of `task` were lost: it starts again from nothing."""
        self.finish(task, [with_sets(task, None)])

    def _queue_for_cpus(self) -> list[Any]:
        if self.left_to_gpus:
            return [] if self.gpus_measure else self._ready
        return self._ready or self._raw

    def _cpus_are_behind(self) -> bool:
        """Whether so many limit sets wait for CPUs that more would only fill the memory."""
        made = sum(isinstance(task, Rows) for task in self._ready)
        return self._on_gpus + made >= 2 * self.streams and not self.gpus_measure

    def _replace(self, tasks: list[Task], leftovers: list[Task]) -> float:
        """Replace running tasks by their leftovers. Returns how many rows got a step further."""
        for task in tasks:
            del self._running[id(task)]
        self.remaining -= sum(task.share for task in tasks) - sum(left.share for left in leftovers)
        self._add(leftovers)
        if not isinstance(task := tasks[0], Rows):
            return 0
        same = (t for t in leftovers if isinstance(t, Rows) and t.sets is task.sets)
        return task.share - sum(left.share for left in same)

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
            if not isinstance(task, Rows):
                self._ready.append(task)
            elif task.start < task.stop:
                self._waiting_rows += task.stop - task.start
                (self._raw if task.sets is None else self._ready).append(task)


class TimeSlice(NamedTuple):
    """How long a remote worker goes on, and into how many bundles it packs what it leaves."""

    seconds: float
    bundles: int


def next_slice(scheduler: Scheduler, task: Task) -> TimeSlice:
    """The time slice for a task on an actor. This also sizes the scheduler's chunks.

    The driver needs about half a millisecond for a call, so long slices and few bundles spare it.
    But other workers wait for what a slice leaves: at the start, and again at the end. The end may
    come at any time, since the work in a box is unknown. So slices grow with the work done so far.
    """
    workers, tasks = scheduler.workers, scheduler.open_tasks
    long = max(0.25, 0.004 * workers)
    scheduler.chunk_seconds, scheduler.spreading = long / 2, True
    seconds = min(long, max(0.001 * workers, 0.25 * scheduler.worked / workers))
    if tasks < workers:
        seconds = min(seconds, 0.001 * tasks)
    elif isinstance(task, Rows):  # a chunk is sized by its time already
        seconds = long
    return TimeSlice(seconds, min(8, max(2, -(-workers // tasks))))
