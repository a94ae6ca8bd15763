"""Scoring stored fronts: one reference for each problem, and then every front that lacks scores."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from hvdist.actors.shipping import shipped
from hvdist.arrays import Floats, Ints
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.engine.workers import Workers
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.folder import Cell, ExperimentFolder
from hvdist.experiments.indicators import ScoreSettings, scoring_outcome
from hvdist.experiments.run_file import DONE, Record, read_front, update_record
from hvdist.experiments.runner_actor import RunnerActor
from hvdist.experiments.runs_table import current_scores
from hvdist.watch import Watch
from hvdist.work.cores import thread_count


def settle_references(folder: ExperimentFolder) -> None:
    """Where a problem's bounds or reference are unknown, take them from all its fronts."""
    for number, instance in enumerate(folder.instances):
        if instance.ref and instance.ideal and instance.nadir:
            continue
        least, most = np.full(instance.objectives, np.inf), np.full(instance.objectives, -np.inf)
        for _, _, record in folder.records(number):
            if record and record["status"] == DONE and record["points"]:
                least, most = np.minimum(least, record["least"]), np.maximum(most, record["most"])
        least, most = np.where(least <= most, (least, most), 0.0)  # no points at all: any will do
        best, worst = np.where(instance.maximise, (most, least), (least, most))
        if instance.ideal is None or instance.nadir is None:
            best = instance.ideal = instance.ideal or best.tolist()
            worst = instance.nadir = instance.nadir or worst.tolist()
        instance.ref = instance.ref or instance.reference_for(best, worst)
    folder.save()


class Unscored:
    method = "score"

    def __init__(
        self, folder: ExperimentFolder, watch: Watch, limit_of: Callable[[Cell], float | None]
    ) -> None:
        self._watch, self._done = watch, 0
        self._fronts: list[tuple[Path, ScoreSettings, float | None]] = []
        for cell, position, record in folder.records():
            instance = folder.instances[cell.instance]
            if record and record["status"] == DONE and not current_scores(record, instance):
                assert instance.score_settings is not None
                self._fronts.append(
                    (folder.file(cell, position), instance.score_settings, limit_of(cell))
                )
        self._fronts.sort(key=lambda front: -len(front[1].ref))

    def __len__(self) -> int:
        return len(self._fronts)

    def order(self, item: int) -> tuple[Floats, ScoreSettings, float | None]:
        path, score_settings, limit = self._fronts[item]
        return read_front(path), score_settings, limit

    def time_limit(self, item: int) -> None:
        return None  # the engine keeps to its own

    def deliver(self, item: int, answer: Record) -> bool:
        update_record(self._fronts[item][0], answer)
        self._done += 1
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, {"scoring_failure": [status, f"in scoring: {error}"]})

    def tick(self) -> None:
        self._watch.show(self._done / len(self))

    def score_on(self, cluster: Cluster) -> None:
        with closing(connection_of(cluster).pool(RunnerActor, shipped([]))) as pool:
            dispatch(self, pool)

    def score_here(self, threads: int | None) -> None:
        each = max(1, thread_count(threads) // len(self))

        def one(item: int, stop: Ints) -> None:
            def unless_stopped(_: float) -> None:
                if stop[0]:
                    raise KeyboardInterrupt

            front, score_settings, limit = self.order(item)
            self.deliver(item, scoring_outcome(front, score_settings, each, limit, unless_stopped))

        Workers(self._watch, threads).each(one, len(self))
