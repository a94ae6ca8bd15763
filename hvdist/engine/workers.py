"""The workers of one call, and the choice among them: this thread, threads, GPUs or a cluster."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hvdist import checks
from hvdist.arrays import Dims, Floats, Ints
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.gpu_use import GpuUse
from hvdist.engine.gpu_walker import GpuWalker
from hvdist.engine.method_choice import is_tiny, tree_pays
from hvdist.engine.partial_answers import bounds_reached, credits_reached
from hvdist.errors import TimeLimitError, unknown
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.boxes.one_pass import FIRST_BUDGET, credit_boxes
from hvdist.monitor import Monitor
from hvdist.work.cores import thread_count
from hvdist.work.gpu_dispatch import GpuRole, SingleGpuCall
from hvdist.work.jobs import NEVER_STOP, CreditJob, Job, RowJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox, ScannedLimitSets, SearchedLimitSets
from hvdist.work.tally import Credits, Tally
from hvdist.work.tasks import Rows, Task, with_sets
from hvdist.work.threads import THREAD_CHUNK_SECONDS, JobThreads

Value = TypeVar("Value")

DEVICES = ("auto", "cpu", "gpu")
FIRST_CHUNK = 256  # rows; small jobs end within them, before any thread or scheduler is made


class Workers:
    gpu_walker: GpuWalker | None = None  # see `estimating_workers`

    def __init__(
        self,
        monitor: Monitor,
        threads: int | None = None,
        device: str = "cpu",
        cluster: Cluster | None = None,
    ) -> None:
        if device not in DEVICES:
            raise unknown("device", device, DEVICES)
        if threads is not None and (type(threads) is not int or threads < 1):
            threads = checks.whole("threads", threads, 1)
        self.monitor, self.threads, self.device = monitor, threads, device
        self.cluster = None if cluster is None else connection_of(cluster)
        self.gpus_required = False  # even for a job that a CPU would finish at once
        if device == "gpu":
            self.gpus.require()

    @cached_property
    def gpus(self) -> GpuUse:
        return GpuUse(self.monitor, self.device, self.cluster)

    def require_gpus(self, role: GpuRole) -> None:
        self.gpus_required, self.gpus.role = True, role

    def each(
        self, work: Callable[[int, Ints], Value], count: int, stage: tuple[float, float] = (0, 1)
    ) -> list[Value]:
        """Return `work(number, stop)` for each number under `count`, done on this machine's
        threads.

        `stage` is its range of the current step's progress. Long work should end when `stop[0]` is
        set.
        """
        results: list[Any] = [None] * count

        def perform(index: int, stop: Ints) -> float:
            results[index] = work(index, stop)
            return 0.0

        scheduler = Scheduler([Rows(0, count)], thread_count(self.threads), THREAD_CHUNK_SECONDS)
        tally = Tally(count)
        with self.monitor.within(*stage):
            JobThreads(RowJob(count, perform), scheduler, tally, self.monitor).run()
        tally.bounds()  # which raises unless each was done once
        return results

    def in_slices(self, work: Callable[[slice], Value], count: int, size: int) -> list[Value]:
        """Do brief `work` on each slice of `size` rows, on this machine's threads."""
        if count <= size:
            return [work(slice(count))]
        starts = range(0, count, size)
        return self.each(lambda n, _: work(slice(starts[n], starts[n] + size)), len(starts))

    def limit_sets(
        self,
        points: Floats,
        ref: Floats,
        dims: Dims,
        in_tree: bool | None = None,
        owners: Ints | None = None,
    ) -> tuple[ScannedLimitSets | SearchedLimitSets, Ints]:
        """A source of the limit sets of `owners`, or of all points, and the point behind each
        row."""
        rows = np.arange(len(points)) if owners is None else owners
        if in_tree is None:
            in_tree = self.gpus_required or tree_pays(points, len(dims))
        if in_tree:
            tree = self.monitor.run_interruptibly(len(points), build_tree, points)
            if owners is not None:
                rows = np.flatnonzero(np.isin(tree.order, owners, kind="table"))
            return SearchedLimitSets(tree, rows, ref, dims), tree.order[rows]
        return ScannedLimitSets(points, len(points), rows, ref, dims), rows

    def measure(self, job: Job, own_tally: Tally | None = None) -> Floats:
        """Do a job, and return a lower and an upper bound for each row. An exact job's are equal.

        A `TimeLimitError` carries the bounds that were reached. With an `own_tally`, the work stays
        on CPUs, and the caller reads what was reached from that.
        """
        count = job.count
        tasks: list[Task] = [Rows(0, count)]
        first = None
        if job.has_short_tasks and not self.gpus_required and count:
            first, tasks = job.perform(Rows(0, min(count, FIRST_CHUNK)), NEVER_STOP)
            if not tasks and first.settled == count:
                return first.bounds
            tasks.insert(0, Rows(FIRST_CHUNK, count))
        tally = own_tally or (
            Credits(len(job.source.rows)) if isinstance(job, CreditJob) else Tally(count, job.width)
        )
        if first is not None:
            tally.add(first)
        threads = thread_count(self.threads)
        scheduler = Scheduler(tasks, threads, THREAD_CHUNK_SECONDS)
        gpus = self.gpus if own_tally is None and self.device != "cpu" else None
        try:
            if self.cluster is not None:
                dispatcher = gpus.dispatcher(job, scheduler, tally) if gpus else None
                self.cluster.pipeline().run(job, scheduler, tally, self.monitor, dispatcher)
                rest = [with_sets(task, None) for task in scheduler.unfinished()]
                scheduler = Scheduler(rest, threads, THREAD_CHUNK_SECONDS)
            if not scheduler.finished:  # there is no cluster, or no longer
                self._on_this_machine(job, scheduler, tally, None if self.cluster else gpus)
        except TimeLimitError as error:
            if isinstance(job, CreditJob):
                error.lower, error.upper = credits_reached(job, scheduler, tally).T
            elif job.width == 2 and own_tally is None:
                error.lower, error.upper = bounds_reached(job, scheduler, tally).T
            raise
        return tally.bounds()

    def credits(self, box: Floats, dims: Dims) -> Floats:
        """Do one pass over a packed box. Each of its rows gets a volume and a bound on its
        error."""
        if is_tiny(len(box) - 2, len(dims)):
            ends, labels = np.array((0, len(box))), np.arange(len(box))
            found = credit_boxes(box, ends, labels, FIRST_BUDGET, dims)
            _, credits, (_, frames, _), (_, corner_frames, _) = found
            if not (len(frames) or len(corner_frames)):
                return credits
        return self.measure(CreditJob(EnclosingBox.around(box, dims)))

    def two_objectives_on_gpu(self, points: Floats, ref: Floats) -> Floats | None:
        """The contributions, or None if the GPU failed, which has then been said."""
        call = SingleGpuCall(self.gpus.faults, "two_objectives", points, ref)
        try:
            self.gpus.wait_for(call)
        finally:
            self.gpus.release(call)
        return call.answer

    def _on_this_machine(
        self, job: Job, scheduler: Scheduler, tally: Tally, gpus: GpuUse | None
    ) -> None:
        if gpus is None or (dispatcher := gpus.dispatcher(job, scheduler, tally)) is None:
            JobThreads(job, scheduler, tally, self.monitor).run()
            return
        with closing(dispatcher):
            JobThreads(job, scheduler, tally, self.monitor, dispatcher, gpus.local).run()
            gpus.wait_for(dispatcher)


@contextmanager
def estimating_workers(
    monitor: Monitor, threads: int | None, device: str, cluster: Cluster | None
) -> Iterator[Workers]:
    """Workers whose GPUs only walk. Exact volumes stay on CPUs, so that a seed fixes the digits."""
    workers = Workers(monitor, threads, "cpu" if device == "gpu" else device, cluster)
    if device != "gpu":
        yield workers
        return
    with closing(GpuWalker(GpuUse(monitor, device, workers.cluster), monitor)) as walker:
        workers.gpu_walker = walker
        yield workers
