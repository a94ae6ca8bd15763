"""The scheduler that threads, GPU streams and Ray actors all pull work from.

Work starts as a range of numbered rows. An idle worker takes the next chunk. What it does not
finish within its slice of time comes back as new tasks: the rest of its rows, or the sub-boxes of
one costly volume. A GPU finishes its rows, or else hands them back with their limit sets attached,
ready for a CPU.

It holds no lock and reads no clock: whoever drives it supplies both, and holds the lock for every
read too.
"""

from bisect import insort
from collections.abc import Iterable
from operator import itemgetter

from hvdist.work.tasks import Boxes, Rows, Task, TimeSlice, with_sets

# A fraction of a full chunk: smaller ones cost more to hand out than they balance.
LEAST_CHUNK = 1 / 8
SLICE_SHARE = 0.15  # of the time that the job has taken: about what is lost at its end
CHUNK_GROWTH = 8  # the most from one chunk to the next, since a few rows say little of the others


class Scheduler:
    def __init__(
        self, tasks: Iterable[Task], workers: int, chunk_seconds: float, first_chunk: float = 1.0
    ) -> None:
        self.workers = workers
        self.chunk_seconds = chunk_seconds
        self.worked = 0.0  # the seconds of all workers
        self.left_to_gpus = False  # CPUs take only rows whose limit sets are made
        self._raw: list[Rows] = []  # ranges of rows whose limit sets are not made yet
        self._made: list[Rows] = []
        self._boxes: list[tuple[float, Boxes]] = []  # in order of their weights
        self._running: dict[int, Task] = {}
        self._waiting_rows = 0
        self._chunk = first_chunk
        self._add(tasks)
        self.remaining = sum(task.share for task in self.unfinished())

    @property
    def finished(self) -> bool:
        return not (self._raw or self._made or self._boxes or self._running)

    @property
    def spare_tasks(self) -> int:
        """How many more workers could be given something now."""
        return self._waiting_rows + len(self._boxes)

    @property
    def has_task(self) -> bool:
        """Whether a CPU could take one now."""
        return bool(self._boxes or self._made or (self._raw and not self.left_to_gpus))

    @property
    def made_chunks(self) -> int:
        """How many wait for CPUs with their limit sets."""
        return len(self._made)

    def restart(self, workers: int, left_to_gpus: bool) -> None:
        """Hand the job to other workers. What earlier ones held, or made, is lost."""
        for task in list(self._running.values()):
            self.give_back(task)
        self._raw += [Rows(rows.start, rows.stop) for rows in self._made]
        self._made.clear()
        self.workers = workers
        self.left_to_gpus = left_to_gpus

    def start_with_large_chunks(self) -> None:
        """For workers that hand back what outlasts their time slice, so no chunk is too large."""
        self._chunk = max(self._chunk, self._waiting_rows / (8 * self.workers))

    def unfinished(self) -> list[Task]:
        boxes = (task for _, task in self._boxes)
        return [*self._raw, *self._made, *boxes, *self._running.values()]

    def take(self) -> Task | None:
        """The next task for a CPU, or None if there is none just now."""
        if self._boxes:
            # The heaviest spreads a job soonest. The lightest keeps the waiting ones few.
            _, task = self._boxes.pop(-1 if len(self._boxes) < 4 * max(self.workers, 8) else 0)
            self._running[id(task)] = task
            return task
        return self._cut(self._made if self._made or self.left_to_gpus else self._raw, self.chunk)

    def take_rows(self, count: int) -> Rows | None:
        """The next rows whose limit sets are not made, for a GPU."""
        return self._cut(self._raw, count)

    @property
    def chunk(self) -> int:
        """The next chunk's rows. Chunks shrink towards the end, so all workers finish together."""
        fair = self._waiting_rows // (2 * self.workers) if self.workers > 1 else self._waiting_rows
        return int(min(self._chunk, max(fair, self._chunk * LEAST_CHUNK)))

    def next_slice(self, task: Task, call_seconds: float) -> TimeSlice:
        """The time slice of a task just taken. This also sizes later chunks.

        Each call keeps whoever drives the scheduler busy for `call_seconds`, so long slices and few
        bundles spare it. But other workers wait for what a slice leaves: at the start, and again at
        the end. The end may come at any time, since the work in a box is unknown. So slices grow
        with the work done so far.
        """
        workers, tasks = self.workers, self.spare_tasks + len(self._running)
        longest = call_seconds * max(500, 8 * workers)
        self.chunk_seconds = longest / 2
        seconds = min(longest, max(2 * call_seconds * workers, SLICE_SHARE * self.worked / workers))
        if tasks < workers:
            seconds = min(seconds, 2 * call_seconds * tasks)
        elif isinstance(task, Rows) or workers == 1:  # a chunk is sized by its time already
            seconds = longest
        is_stocked = self.spare_tasks >= workers - 1
        return TimeSlice(seconds, 1 if is_stocked else min(8, max(2, -(-workers // tasks))))

    def finish(self, task: Task, leftovers: Iterable[Task] = (), seconds: float = 0.0) -> None:
        """`task` is done but for `leftovers`. `seconds` sets the size of later chunks."""
        del self._running[id(task)]
        self.worked += seconds
        progress = task.share - self._add(leftovers)
        self.remaining -= progress
        if isinstance(task, Rows) and seconds > 0:
            timed = progress * self.chunk_seconds / seconds
            self._chunk = max(1.0, min(CHUNK_GROWTH * self._chunk, timed))

    def give_back(self, task: Task) -> None:
        """The worker, or the limit sets, of `task` were lost: it starts again from nothing."""
        self.finish(task, [with_sets(task, None)])

    def _cut(self, queue: list[Rows], size: int) -> Rows | None:
        if not queue:
            return None
        start, stop, sets = queue.pop()
        middle = min(stop, start + max(1, size))
        if middle < stop:
            queue.append(Rows(middle, stop, sets))
        self._waiting_rows -= middle - start
        chunk = Rows(start, middle, sets)
        self._running[id(chunk)] = chunk
        return chunk

    def _add(self, tasks: Iterable[Task]) -> float:
        """Returns their share of the job."""
        share = 0.0
        for task in tasks:
            share += task.share
            if isinstance(task, Boxes):
                insort(self._boxes, (sum(task.weights), task), key=itemgetter(0))
            elif task.start < task.stop:
                self._waiting_rows += task.stop - task.start
                (self._raw if task.sets is None else self._made).append(task)
        return share
