"""The workers of one call, and the choice among them: this thread, threads, GPUs or a cluster."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hvdist import checks
from hvdist.arrays import Floats, Ints, Shape
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.gpu_use import GpuUse
from hvdist.engine.method_choice import tree_pays
from hvdist.errors import TimeLimitError, unknown
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.boxes.split import floor_skipping
from hvdist.watch import Watch
from hvdist.work.cores import thread_count
from hvdist.work.crew import Errand, Role
from hvdist.work.jobs import BoxJob, Job, RowJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import Scanned, Searched
from hvdist.work.tally import Tally
from hvdist.work.tasks import Boxes, Rows, Slabs, Task, with_sets
from hvdist.work.threads import CHUNK_SECONDS, Team, attend

Value = TypeVar("Value")

DEVICES = ("auto", "cpu", "gpu")
FIRST_CHUNK = 256  # small jobs end within it, before any thread or scheduler is made
BRIEF_POINTS = 100_000  # one pass over fewer points is over before anyone could press Ctrl-C
SKIPPED = 0.05  # of a box: the slabs that a last coarse look leaves out
_NEVER = np.zeros(1, np.int64)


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

    def uninterrupted(self, points: int, work: Callable[..., Value], *arguments: Any) -> Value:
        """Do a step that takes n log n on one thread, without becoming deaf to Ctrl-C."""
        if points < BRIEF_POINTS:
            return work(*arguments)
        return self.watch.wait_for(lambda: work(*arguments))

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
        with self.watch.within(*stage):
            Team(RowJob(count, perform), scheduler, Tally(count), self.watch).run()
        return results

    def limit_sets(
        self, points: Floats, ref: Floats, shape: Shape, in_tree: bool | None = None
    ) -> tuple[Scanned | Searched, Ints]:
        """A source of every point's limit set, and the point behind each of its rows."""
        rows = np.arange(len(points))
        if in_tree is None:
            in_tree = self.insists or tree_pays(points, len(shape))
        if in_tree:
            tree = self.uninterrupted(len(points), build_tree, points)
            return Searched(tree, rows, ref, shape), tree.order
        return Scanned(points, len(points), rows, ref, shape), rows

    def measure(self, job: Job, allowed: Floats | None = None) -> Floats:
        """The lower and upper bound of each row's volume: equal, unless the job has a floor.

        `allowed` limits the parts of each row, as in `Tally`.
        On a TimeLimitError, its `lower` and `upper` are these as far as they were reached.
        """
        count = job.count
        tasks: list[Task] = [Rows(0, count)]
        first = None
        if job.has_short_tasks and not self.insists and count:
            first, tasks = job.perform(Rows(0, min(count, FIRST_CHUNK)), _NEVER)
            if not tasks and count <= FIRST_CHUNK:
                return first.bounds
            tasks.insert(0, Rows(FIRST_CHUNK, count))
        tally = Tally(count, job.width, allowed)
        if first is not None:
            tally.add(first)
        threads = thread_count(self.threads)
        scheduler = Scheduler(tasks, threads, CHUNK_SECONDS)
        gpus = self.gpus if allowed is None and self.device != "cpu" else None
        try:
            if self.cluster is not None:
                crew = gpus.crew(job, scheduler, tally) if gpus else None
                self.cluster.pipeline().run(job, scheduler, tally, self.watch, crew)
                rest = [with_sets(task, None) for task in scheduler.unfinished()]
                scheduler = Scheduler(rest, threads, CHUNK_SECONDS)
            if not scheduler.finished:  # there is no cluster, or no longer
                self._on_this_machine(job, scheduler, tally, None if self.cluster else gpus)
        except TimeLimitError as error:
            if job.width == 2 and allowed is None:
                error.lower, error.upper = _bounds_reached(job, scheduler, tally).T
            raise
        return tally.bounds()

    def two_objectives_on_gpu(self, points: Floats, ref: Floats) -> Floats | None:
        """The contributions, or None if the GPU failed, which has then been said."""
        errand = Errand(self.gpus.faults, "two_objectives", points, ref)
        if self.cluster is not None:
            self.cluster.pipeline().attend(errand, self.watch)
        else:
            attend(errand, self.gpus.local, self.watch)
        return errand.answer

    def _on_this_machine(
        self, job: Job, scheduler: Scheduler, tally: Tally, gpus: GpuUse | None
    ) -> None:
        if gpus is None or (crew := gpus.crew(job, scheduler, tally)) is None:
            Team(job, scheduler, tally, self.watch).run()
            return
        try:
            Team(job, scheduler, tally, self.watch, crew, gpus.local).run()
            attend(crew, gpus.local, self.watch)
        finally:
            crew.close()


def _bounds_reached(job: Job, scheduler: Scheduler, tally: Tally) -> Floats:
    """What was added up, and a quick coarse look into each box that was still waiting."""
    bounds = tally.bounds()
    for task in scheduler.unfinished():
        if isinstance(task, Rows):
            bounds[task.start : task.stop, 1] = np.inf
            continue
        if isinstance(task, Slabs):
            lows, highs = task.corners()
            bounds[task.owner, 1] += np.prod(highs - lows, axis=1).sum()
            continue
        assert isinstance(job, BoxJob)
        objectives = len(job.source.shape)
        for start, stop in zip(task.offsets[:-1], task.offsets[1:], strict=True):
            box = task.rows[start:stop]
            whole = float(np.prod(box[1, :objectives] - box[0, :objectives]))
            coarse = BoxJob(job.source, job.covered, floor_skipping(SKIPPED * whole, len(box)))
            found, rest = coarse.perform(Boxes(0, box, np.array((0, len(box))), 0.0), _NEVER)
            bounds[task.owner] += (found.bounds[0, 0], whole if rest else found.bounds[0, 1])
    return bounds
