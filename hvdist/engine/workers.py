"""The workers of one call, and the choice among them: this thread, threads, GPUs or a cluster."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine import gpu_jobs
from hvdist.engine.gpu_use import GpuUse
from hvdist.engine.gpu_walker import GpuWalker
from hvdist.engine.method_choice import is_tiny, tree_pays
from hvdist.engine.partial_answers import bounds_reached, credits_reached
from hvdist.errors import TimeLimitError, unknown
from hvdist.inputs import checks
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.kd_tree import LEAF_SIZE, Tree, build_tree
from hvdist.kernels.boxes.one_pass import TINY_FRONT_BUDGET, credit_boxes
from hvdist.runtime.cores import thread_count
from hvdist.runtime.monitor import Monitor
from hvdist.work.gpu_chunks import GpuChunks
from hvdist.work.jobs import NEVER_STOP, BoxJob, CreditJob, Job, RowJob, work_in
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox, ScannedLimitSets, SearchedLimitSets
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Rows, Task, TimeSlice
from hvdist.work.threads import FIRST_CHUNK_SECONDS, JobThreads
from hvdist.work.top_boxes import TopBox, as_start, top_boxes

Value = TypeVar("Value")
Start = tuple[Outcome, list[Task]]

DEVICES = ("auto", "cpu", "gpu")
# Small jobs end within so many rows and so much time, before any thread or scheduler is made.
FIRST_CHUNK, FIRST_SLICE = 256, TimeSlice(0.001, 8)
# Of one core: a step that is shorter is over on threads before a GPU would answer.
GPU_STEP_SECONDS = 0.01
# Of the work of a call's steps so far, that is taken to be still to come.
FUTURE_SHARE = 0.25
THREADED_POINTS = 20_000  # fewer are split, or put in a tree, in the time of handing out the parts
# For CPUs, boxes of over so many points are split until there are so many, or so many times the
# rows.
CPU_TOP_BOXES, CPU_TOP_GROWTH = (10_000, 64), 8


class Workers:
    on_gpus = False  # whether they do the call's boxes. See engine/device_choice.py
    gpu_walker: GpuWalker | None = None  # see `estimating_workers`
    _step_seconds = 0.0  # of one core, in the steps that a GPU could have done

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
        self.monitor = monitor
        self.threads = threads
        self.device = device
        self.cluster = None if cluster is None else connection_of(cluster)
        if device == "gpu":
            self.gpus.require()

    @cached_property
    def gpus(self) -> GpuUse:
        return GpuUse(lambda: self.monitor, self.device, self.cluster)

    @property
    def walks_on_gpus(self) -> bool:
        return self.gpu_walker is not None and self.gpu_walker.is_chosen

    def each(
        self, work: Callable[[int, Ints], Value], count: int, stage: tuple[float, float] = (0, 1)
    ) -> list[Value]:
        """Return `work(number, stop)` for each number under `count`, done on this machine.

        `stage` is its range of the current step's progress. Long work should end when `stop[0]` is
        set.
        """
        results: list[Any] = [None] * count

        def perform(index: int, stop: Ints) -> float:
            results[index] = work(index, stop)
            return 0.0

        tally = Tally(count)
        with self.monitor.within(*stage):
            scheduler = self._scheduler([Rows(0, count)])
            JobThreads(RowJob(count, perform), scheduler, tally, self.monitor).run()
        tally.bounds()  # which raises unless each was done once
        return results

    def in_slices(self, work: Callable[[slice], Value], count: int, size: int) -> list[Value]:
        """Do brief `work` on each slice of `size` rows, on this machine's threads."""
        if count <= size:
            return [work(slice(count))]
        starts = range(0, count, size)
        return self.each(lambda n, _: work(slice(starts[n], starts[n] + size)), len(starts))

    def tree_of(self, points: Floats, leaf_size: int = LEAF_SIZE) -> Tree:
        if len(points) < THREADED_POINTS:
            return build_tree(points, leaf_size)
        return build_tree(points, leaf_size, partial(self.each, stage=(0, 0)))

    def top_boxes(self, root: EnclosingBox, with_names: bool, *limits: int) -> list[TopBox]:
        def in_turn(work: Callable[[int, Ints], Value], count: int) -> list[Value]:
            return [work(number, NEVER_STOP) for number in range(count)]

        each = partial(self.each, stage=(0, 0)) if len(root.rows) > THREADED_POINTS else in_turn
        names = np.arange(len(root.rows) if with_names else 0)
        return top_boxes(TopBox(root.rows, names), root.dims, each, *limits)

    def limit_sets(
        self,
        points: Floats,
        ref: Floats,
        dims: Dims,
        in_tree: bool | None = None,
        owners: Ints | None = None,
    ) -> tuple[ScannedLimitSets | SearchedLimitSets, Ints]:
        """A source of the limit sets of `owners`, or of all points, and each row's point."""
        rows = np.arange(len(points)) if owners is None else owners
        if in_tree is None:
            in_tree = self.on_gpus or tree_pays(points, len(dims))
        if not in_tree:
            return ScannedLimitSets(points, len(points), rows, ref, dims), rows
        tree = self.tree_of(points)
        if owners is None:
            return SearchedLimitSets(tree, rows, ref, dims), tree.order
        rows = np.flatnonzero(np.isin(tree.order, owners, kind="table"))
        return SearchedLimitSets(tree, rows, ref, dims), tree.order[rows]

    def measure(self, job: Job, own_tally: Tally | None = None) -> Floats:
        """Do a job, and return a lower and an upper bound for each row. An exact job's are equal.

        A `TimeLimitError` carries the bounds that were reached. With an `own_tally`, the work stays
        on CPUs, and the caller reads what was reached from that.
        """
        if self.on_gpus and own_tally is None and isinstance(job, BoxJob):
            return self._measure_on_gpus(job, is_step=False)
        return self._measure_on_cpus(job, self._start(job), own_tally)

    def measure_step(self, job: BoxJob) -> Floats:
        """`measure` for one of many jobs whose numbers only decide, so that their digits may vary.

        GPUs do the longer ones: with "auto", once there have been enough to pay for the start.
        """
        start = self._start(job)
        if start and start[1] and self.device != "cpu" and job.skip_below < np.inf:
            done = float(len(start[0].bounds))
            if start[0].settled < done:  # the last row is open: guess that a fifth of it is done
                done -= 0.8
            seconds = start[0].work / work_in(1.0, job.source.dims) * job.count / done
            if seconds > GPU_STEP_SECONDS:
                self._step_seconds += seconds
                if self.gpus.pay(lambda _: FUTURE_SHARE * self._step_seconds, exact=True):
                    return self._measure_on_gpus(job, is_step=True)
        return self._measure_on_cpus(job, start, None)

    def credits(self, box: Floats, dims: Dims) -> Floats:
        """Do one pass over a packed box. Each of its rows gets a volume and its error's bound."""
        if is_tiny(len(box) - 2, len(dims)):
            ends, labels = np.array((0, len(box))), np.arange(len(box))
            found = credit_boxes(box, ends, labels, TINY_FRONT_BUDGET, dims)
            _, credits, (_, frames, _), (_, corner_frames, _), _ = found
            if not (len(frames) or len(corner_frames)):
                return credits
        return self.measure(CreditJob(EnclosingBox.around(box, dims)))

    def _start(self, job: Job) -> Start | None:
        """Do the first of a job on this thread, if that is sure to be brief."""
        if not (job.has_short_tasks and job.count):
            return None
        root = job.source if isinstance(job, BoxJob | CreditJob) else None
        if isinstance(root, EnclosingBox) and len(root.rows) > THREADED_POINTS:
            limits = *CPU_TOP_BOXES, CPU_TOP_GROWTH * len(root.rows)
            return as_start(self.top_boxes(root, isinstance(job, CreditJob), *limits))
        first, tasks = job.perform(Rows(0, min(job.count, FIRST_CHUNK)), NEVER_STOP, FIRST_SLICE)
        return first, [Rows(FIRST_CHUNK, job.count), *tasks] if job.count > FIRST_CHUNK else tasks

    def _measure_on_cpus(self, job: Job, start: Start | None, own_tally: Tally | None) -> Floats:
        first, tasks = start or (None, [Rows(0, job.count)])
        if (
            first
            and first.settled == len(first.bounds) == job.count
            and not (tasks or len(first.parts))
        ):
            if own_tally is not None:
                own_tally.work += first.work
            return first.bounds
        tally = own_tally or job.new_tally()
        if first is not None:
            tally.add(first)
            tasks = tally.wanted(tasks)
        scheduler = self._scheduler(tasks, 1 if first is None else len(first.bounds))
        with _noting_bounds(job, scheduler, tally, own_tally is None):
            self._run(job, scheduler, tally)
        return tally.bounds()

    def _measure_on_gpus(self, job: BoxJob, is_step: bool) -> Floats:
        if isinstance(job.source, ScannedLimitSets):
            job = replace(job, source=job.source.searched(self.tree_of))
        tally = job.new_tally()
        if job.by_wfg:
            scheduler = self._scheduler([Rows(0, job.count)])
            with (
                _noting_bounds(job, scheduler, tally),
                gpu_jobs.making_limit_sets(self.gpus, job, scheduler, tally) as chunks,
            ):
                self._run(job, scheduler, tally, chunks)
            return tally.bounds()
        scheduler = gpu_jobs.scheduler_for(job, is_step)
        with _noting_bounds(job, scheduler, tally):
            gpu_jobs.measure_boxes(self.gpus, job, scheduler, tally, is_step)
            self._run(job, scheduler, tally)
        return tally.bounds()

    def _run(
        self, job: Job, scheduler: Scheduler, tally: Tally, chunks: GpuChunks | None = None
    ) -> None:
        """Have CPUs do what is in the scheduler. The GPUs of `chunks` make their limit sets."""
        if self.cluster is not None and not scheduler.finished:
            scheduler.restart(self.cluster.cpus, chunks is not None)
            self.cluster.pipeline().run(job, scheduler, tally, self.monitor, chunks)
            chunks = None
        if not scheduler.finished:  # there is no cluster, or no longer
            scheduler.restart(thread_count(self.threads), chunks is not None)
            threads = JobThreads(job, scheduler, tally, self.monitor)
            if chunks is None:
                threads.run()
            else:
                chunks.wake = threads.wake
                threads.run(partial(self.gpus.step, chunks))

    def _scheduler(self, tasks: list[Task], first_chunk: int = 1) -> Scheduler:
        return Scheduler(tasks, thread_count(self.threads), FIRST_CHUNK_SECONDS, first_chunk)


@contextmanager
def _noting_bounds(
    job: Job, scheduler: Scheduler, tally: Tally, is_wanted: bool = True
) -> Iterator[None]:
    """Give a `TimeLimitError` the bounds that were reached."""
    try:
        yield
    except TimeLimitError as error:
        if isinstance(job, CreditJob):
            error.lower, error.upper = credits_reached(job, scheduler, tally).T
        elif is_wanted:
            error.lower, error.upper = bounds_reached(job, scheduler, tally).T
        raise


@contextmanager
def estimating_workers(
    monitor: Monitor, threads: int | None, device: str, cluster: Cluster | None
) -> Iterator[Workers]:
    """Workers whose GPUs may walk. Those of a run do not, so that its seed fixes its digits."""
    workers = Workers(monitor, threads, device, cluster)
    if device == "cpu":
        yield workers
        return
    with closing(GpuWalker(workers.gpus, is_chosen=device == "gpu")) as walker:
        workers.gpu_walker = walker
        yield workers
