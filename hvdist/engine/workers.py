"""The workers of one call, and the choice among them: this thread, threads, GPUs or a cluster."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from hvdist import checks
from hvdist.arrays import Floats, Ints, Shape
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.method_choice import gpu_pays, tree_pays
from hvdist.errors import DeviceError, TimeLimitError, unknown
from hvdist.gpu.devices import Devices
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.boxes.split import floor_skipping
from hvdist.watch import Watch
from hvdist.work.cores import thread_count
from hvdist.work.jobs import BoxJob, Job, RowJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import Scanned, Searched
from hvdist.work.tally import Tally
from hvdist.work.tasks import Boxes, Rows, Task
from hvdist.work.threads import CHUNK_SECONDS, Stream, Team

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
        self.devices: Devices | None = None
        if device == "gpu" and self.cluster is not None:
            self.cluster.require_gpus()
        elif device == "gpu":
            self.devices = Devices()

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
            in_tree = self.device == "gpu" or tree_pays(points, len(shape))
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
        if job.has_short_tasks and self.device != "gpu" and count:
            first, tasks = job.perform(Rows(0, min(count, FIRST_CHUNK)), _NEVER)
            if not tasks and count <= FIRST_CHUNK:
                return first.bounds
            tasks.insert(0, Rows(FIRST_CHUNK, count))
        tally = Tally(count, job.width, allowed)
        if first is not None:
            tally.add(first)
        scheduler = Scheduler(tasks, thread_count(self.threads), CHUNK_SECONDS)
        try:
            if self.cluster is not None:
                self.cluster.pipeline().run(
                    job, scheduler, tally, self.watch, self._device_for(job)
                )
            if not scheduler.finished:  # there is no cluster, or no longer
                team = Team(job, scheduler, tally, self.watch)
                team.run(self._streams(job, scheduler))
                if team.gpu_errors and self.devices:
                    self.devices.give_up(team.gpu_errors[0])
        except TimeLimitError as error:
            if job.width == 2 and allowed is None:
                error.lower, error.upper = _bounds_reached(job, scheduler, tally).T
            raise
        return tally.bounds()

    def two_objectives_on_gpu(self, points: Floats, ref: Floats) -> Floats | None:
        """The contributions, or None if the GPU failed, which has then been said."""
        if self.cluster is not None:
            return self.cluster.pipeline().two_objectives(points, ref, self.watch)
        devices = self.devices
        assert devices is not None
        try:
            return self.watch.wait_for(lambda: devices.two_objectives(points, ref))
        except TimeLimitError:
            raise
        except Exception as error:
            devices.give_up(error)
            return None

    def _device_for(self, job: Job) -> str:
        """Who makes its limit sets: "cpu", "gpu", or "both" for CPUs joined by any GPUs."""
        if not (isinstance(job, BoxJob) and isinstance(job.source, Searched)):
            return "cpu"
        if self.device == "auto":
            return "both" if gpu_pays(job.count, len(job.source.shape)) else "cpu"
        return self.device

    def _streams(self, job: Job, scheduler: Scheduler) -> list[Stream]:
        scheduler.workers, scheduler.chunk_seconds = thread_count(self.threads), CHUNK_SECONDS
        scheduler.cpus_make_sets = True
        if not (isinstance(job, BoxJob) and isinstance(job.source, Searched)):
            return []
        if self._device_for(job) == "both":
            with suppress(DeviceError):
                self.devices = self.devices or Devices()
        streams = self.devices.streams(job.source) if self.devices else []
        scheduler.streams = len(streams)
        scheduler.cpus_make_sets = self.device != "gpu" or not streams
        return streams


def _bounds_reached(job: Job, scheduler: Scheduler, tally: Tally) -> Floats:
    """What was added up, and a quick coarse look into each box that was still waiting."""
    bounds = tally.bounds()
    for task in scheduler.unfinished():
        if isinstance(task, Rows):
            bounds[task.start : task.stop, 1] = np.inf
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
