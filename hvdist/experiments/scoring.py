"""Scoring stored fronts: one reference for each problem, and then every front that lacks scores."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hvdist.actors.shipping import pickle_for_workers
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.pareto import within_front_extremes
from hvdist.engine.workers import Workers
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.folder import ExperimentFolder, RunGroup, digest
from hvdist.experiments.indicators import ScoringRequest
from hvdist.experiments.run_file import ImportedFront, Record, RunFile, read_front
from hvdist.experiments.runner_actor import RunnerActor
from hvdist.experiments.runs_table import Row, has_front, with_scores
from hvdist.experiments.score_settings import ScoreSettings
from hvdist.inputs.arrays import Ints
from hvdist.inputs.reference import extremes, finite_points
from hvdist.io.streams import FileBytes
from hvdist.runtime.cores import thread_count
from hvdist.runtime.monitor import Monitor
from hvdist.runtime.processes import batches, map_in_processes

ImportedFronts = Mapping[str, ImportedFront]  # by the name that the file will have
NO_DRAFTS: ImportedFronts = {}
SMALL_COST = 1e7  # the `_cost` of a front that takes a few milliseconds: 600 points in 7 objectives
# So many small ones are scored in the time that a process takes to start.
FRONTS_FOR_A_PROCESS = 500
BATCH_FRONTS = 25  # for one call to a helper process: some tens of milliseconds


def _fronts_of(
    folder: ExperimentFolder, drafts: ImportedFronts, instance: int | None = None
) -> Iterator[tuple[RunGroup, str, Row]]:
    """The runs that have a front, each with its file's name and what is known of it."""
    for cell, position, row in folder.runs(instance):
        name = folder.file_name(cell, position)
        if name in drafts:
            yield cell, name, {"points": len(drafts[name].front), "hypervolume": None}
        elif row and has_front(row):
            yield cell, name, row


def settle_references(folder: ExperimentFolder, drafts: ImportedFronts = NO_DRAFTS) -> None:
    """Give each problem its bounds and its reference, by one rule for grids and others' fronts."""
    for number, instance in enumerate(folder.instances):
        if instance.ideal is None or instance.nadir is None:
            instance.extremes = _undominated_extremes(folder, drafts, number)
            instance.ideal = instance.ideal or instance.extremes["best"]
            instance.nadir = instance.nadir or instance.extremes["worst"]
        instance.ref = instance.ref or instance.reference_for(instance.ideal, instance.nadir)
    folder.save()


def _undominated_extremes(
    folder: ExperimentFolder, drafts: ImportedFronts, number: int
) -> dict[str, Any]:
    """The best and worst values among the points that nothing in the experiment dominates.

    These stand in for the true front's. So a run that is worse than others changes no score.
    """
    instance = folder.instances[number]
    # A name stands for a run's settings, or an imported front's points.
    sizes = {name: row["points"] for _, name, row in _fronts_of(folder, drafts, number)}
    runs = digest([instance.maximise, sizes])
    earlier = folder.earlier_instance(instance)
    if earlier and earlier.extremes and earlier.extremes["runs"] == runs:
        return earlier.extremes
    fronts = [np.empty((0, instance.objectives))]
    for name in filter(sizes.get, sizes):
        fronts.append(
            drafts[name].front if name in drafts else read_front(folder.path / "runs" / name)
        )
    signs = np.where(instance.maximise, -1.0, 1.0)
    points = finite_points(signs * np.concatenate(fronts))
    best, worst = extremes(points[within_front_extremes(points, Monitor(""))])
    return {
        "runs": runs,
        "best": (signs * best + 0.0).tolist(),
        "worst": (signs * worst + 0.0).tolist(),
    }


class _UnscoredFront(NamedTuple):
    cost: float
    name: str
    instance: int
    time_limit: float | None
    has_volume: bool


def _cost(points: int, objectives: int) -> float:
    """Roughly in proportion to the time of an exact hypervolume."""
    return 2.0**objectives * float(points) ** max(1.0, min(objectives, 12) / 4)


class ScoringQueue:
    """The fronts that lack scores, as `Items` for `dispatch`.

    The costliest come first, so that large fronts are handed out singly and small ones fill the
    gaps. Workers decode and encode the files. The driver only moves their bytes.
    """

    def __init__(
        self,
        folder: ExperimentFolder,
        monitor: Monitor,
        limit_of: Callable[[RunGroup], float | None],
        drafts: ImportedFronts = NO_DRAFTS,
    ) -> None:
        self._folder, self._drafts, self.monitor, self._done = folder, drafts, monitor, 0
        self._settings: list[Any] = [instance.score_settings for instance in folder.instances]
        self._fronts: list[_UnscoredFront] = []
        for cell, name, row in _fronts_of(folder, drafts):
            instance, has_volume = folder.instances[cell.instance], row["hypervolume"] is not None
            if not has_volume or (instance.true_front and row["igd"] is None):
                cost, limit = _cost(row["points"], instance.objectives), limit_of(cell)
                self._fronts.append(_UnscoredFront(cost, name, cell.instance, limit, has_volume))
        self._fronts.sort(key=lambda front: -front.cost)
        self._on_gpus = any(self._settings[f.instance].device == "gpu" for f in self._fronts)

    def __len__(self) -> int:
        return len(self._fronts)

    def request(self, item: int) -> ScoringRequest:
        front = self._fronts[item]
        path = self._folder.path / "runs" / front.name
        source = self._drafts.get(front.name) or FileBytes(str(path), path.read_bytes())
        return ScoringRequest(source, front.instance, front.time_limit, front.has_volume)

    def deliver(self, item: int, answer: RunFile | Record) -> bool:
        name, table = self._fronts[item].name, self._folder.table
        if isinstance(answer, RunFile):
            table.store(name, answer)
        else:
            table.replace(name, with_scores(table.row(name) or {}, answer))
        self._done += 1
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        request = self.request(item)
        self.deliver(item, request.failure(self._settings[request.instance], status, error))

    def tick(self) -> None:
        self.monitor.show(self._done / len(self))
        self._folder.write_table_if_due()

    def score_on(self, cluster: Cluster) -> None:
        setup = pickle_for_workers(([], self._settings))
        connection = connection_of(cluster)
        if self._on_gpus:
            connection.require_gpus()
        with closing(connection.pool(RunnerActor, setup, gpus=self._on_gpus)) as pool:
            dispatch(self, pool, "score")

    def score_here(self, threads: int | None) -> None:
        """Score on threads. Very many small fronts go to processes, as their time is mostly
        Python's."""
        cores, items = thread_count(threads), range(len(self))
        large = sum(front.cost > SMALL_COST for front in self._fronts)
        processes = min(1 if self._on_gpus else cores, (len(self) - large) // FRONTS_FOR_A_PROCESS)
        self._on_threads(items[:large] if processes > 1 else items, cores)
        if processes > 1:
            lots = batches(items[large:], BATCH_FRONTS)
            work = partial(_scored_batch, self._settings)
            with closing(map_in_processes(work, lots, processes, self._requests)) as done:
                for lot, files in done:
                    for item, file in zip(lot, files, strict=True):
                        self.deliver(item, file)
                    self.tick()

    def _requests(self, items: Sequence[int]) -> list[ScoringRequest]:
        return [self.request(item) for item in items]

    def _on_threads(self, items: range, cores: int) -> None:
        """Score these items. Each front gets the share of the threads that it has of the work."""
        cost_of_a_thread = sum(self._fronts[item].cost for item in items) / cores or 1.0
        writing = threading.Lock()

        def one(item: int, stop: Ints) -> None:
            def unless_stopped(_: float) -> None:
                if stop[0]:
                    raise KeyboardInterrupt

            own = max(1, round(self._fronts[item].cost / cost_of_a_thread))
            answer = self.request(item).scored(self._settings, own, unless_stopped)
            self.deliver(item, answer)
            with writing:
                self._folder.write_table_if_due()

        if items:
            Workers(self.monitor, cores).each(one, len(items), (0, len(items) / len(self)))


def _scored_batch(settings: list[ScoreSettings], requests: list[ScoringRequest]) -> list[Any]:
    return [request.scored(settings, 1) for request in requests]
