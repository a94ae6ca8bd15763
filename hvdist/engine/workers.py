"""The workers of one call, and the choice among them: this thread, threads, GPUs or a cluster."""

from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hvdist import checks
from hvdist.arrays import Floats, Ints, Shape
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.gpu_use import GpuUse
from hvdist.engine.method_choice import is_tiny, tree_pays
from hvdist.engine.partial_answers import bounds_reached, credits_reached
from hvdist.errors import TimeLimitError, unknown
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.boxes.one_pass import FIRST_BUDGET, credit_boxes
from hvdist.watch import Watch
from hvdist.work.cores import thread_count
from hvdist.work.crew import Errand, Role
from hvdist.work.jobs import NEVER_STOP, CreditJob, Job, RowJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import Enclosing, Scanned, Searched
from hvdist.work.tally import Credits, Tally
from hvdist.work.tasks import Rows, Task, with_sets
from hvdist.work.threads import CHUNK_SECONDS, Team, attend

Value = TypeVar("Value")

DEVICES = ("auto", "cpu", "gpu")
FIRST_CHUNK = 256  # small jobs end within it, before any thread or scheduler is made


class Workers:
    def __init__(
        self,
        watch: Watch,
        threads: int | None = None,
        device: str = "cpu",
        cluster: Cluster | None = None,
    ) -> None:
        if device not in DEVICES:
            raise unknown("device", device, DEVICES)
        if threads is not None and (type(threads) is not int or threads < 1):
            threads = checks.whole("threads", threads, 1)
        self.watch, self.threads, self.device = watch, threads, device
        self.cluster = None if cluster is None else connection_of(cluster)
        self.insists = False  # on GPUs, even for a job that a CPU would finish at once
        if device == "gpu":
            self.gpus.require()

    @cached_property
    def gpus(self) -> GpuUse:
        return GpuUse(self.watch, self.device, self.cluster)

    def insist(self, role: Role) -> None:
        self.insists, self.gpus.role = True, role

    def each(
        self, work: Callable[[int, Ints], Value], count: int, stage: tuple[float, float] = (0, 1)
    ) -> list[Value]:
        """`work(number, stop)` for each number, on this machine's threads, as a stage of this step.

        Long work should end when `stop[0]` is set.
        """
        results: list[Any] = [None] * count

        def perform(index: int, stop: Ints) -> float:
            results[index] = work(index, stop)
            return 0.0

        scheduler = Scheduler([Rows(0, count)], thread_count(self.threads), CHUNK_SECONDS)
        tally = Tally(count)
        with self.watch.within(*stage):
            Team(RowJob(count, perform), scheduler, tally, self.watch).run()
        tally.bounds()  # which raises unless each was done once
        return results

    def in_slices(self, work: Callable[[slice], Value], count: int, size: int) -> list[Value]:
        """Brief `work` on each slice of so many rows, on this machine's threads."""
        if count <= size:
            return [work(slice(count))]
        starts = range(0, count, size)
        return self.each(lambda n, _: work(slice(starts[n], starts[n] + size)), len(starts))

    def limit_sets(
        self,
        points: Floats,
        ref: Floats,
        shape: Shape,
        in_tree: bool | None = None,
        owners: Ints | None = None,
    ) -> tuple[Scanned | Searched, Ints]:
        """A source of the limit sets of `owners`, or of all, and the point behind each row."""
        rows = np.arange(len(points)) if owners is None else owners
        if in_tree is None:
            in_tree = self.insists or tree_pays(points, len(shape))
        if in_tree:
            tree = self.watch.attending(len(points), build_tree, points)
            if owners is not None:
                rows = np.flatnonzero(np.isin(tree.order, owners, kind="table"))
            return Searched(tree, rows, ref, shape), tree.order[rows]
        return Scanned(points, len(points), rows, ref, shape), rows

    def measure(self, job: Job, own_tally: Tally | None = None) -> Floats:
        """The lower and upper bound of each row's volume: equal, unless the job has a floor.

        On a TimeLimitError, its `lower` and `upper` are these as far as they were reached. With an
        `own_tally`, the work stays on CPUs, and the caller reads what was reached there.
        """
        count = job.count
        tasks: list[Task] = [Rows(0, count)]
        first = None
        if job.has_short_tasks and not self.insists and count:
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
        scheduler = Scheduler(tasks, threads, CHUNK_SECONDS)
        gpus = self.gpus if own_tally is None and self.device != "cpu" else None
        try:
            if self.cluster is not None:
                crew = gpus.crew(job, scheduler, tally) if gpus else None
                self.cluster.pipeline().run(job, scheduler, tally, self.watch, crew)
                rest = [with_sets(task, None) for task in scheduler.unfinished()]
                scheduler = Scheduler(rest, threads, CHUNK_SECONDS)
            if not scheduler.finished:  # there is no cluster, or no longer
                self._on_this_machine(job, scheduler, tally, None if self.cluster else gpus)
        except TimeLimitError as error:
            if isinstance(job, CreditJob):
                error.lower, error.upper = credits_reached(job, scheduler, tally).T
            elif job.width == 2 and own_tally is None:
                error.lower, error.upper = bounds_reached(job, scheduler, tally).T
            raise
        return tally.bounds()

    def credits(self, box: Floats, shape: Shape) -> Floats:
        """From one pass, for each row of a packed box: a volume, and the most that it is out by."""
        if is_tiny(len(box) - 2, len(shape)):
            ends, labels = np.array((0, len(box))), np.arange(len(box))
            _, credits, left, corner = credit_boxes(box, ends, labels, FIRST_BUDGET, shape)
            if not (len(left[1]) or len(corner[1])):
                return credits
        return self.measure(CreditJob(Enclosing.around(box, shape)))

    def two_objectives_on_gpu(self, points: Floats, ref: Floats) -> Floats | None:
        """The contributions, or None if the GPU failed, which has then been said."""
        errand = Errand(self.gpus.faults, "two_objectives", points, ref)
        if self.cluster is not None:
            self.cluster.pipeline().attend(errand, self.watch)
        else:
            with closing(errand):
                attend(errand, self.gpus.local, self.watch)
        return errand.answer

    def _on_this_machine(
        self, job: Job, scheduler: Scheduler, tally: Tally, gpus: GpuUse | None
    ) -> None:
        if gpus is None or (crew := gpus.crew(job, scheduler, tally)) is None:
            Team(job, scheduler, tally, self.watch).run()
            return
        with closing(crew):
            Team(job, scheduler, tally, self.watch, crew, gpus.local).run()
            attend(crew, gpus.local, self.watch)
