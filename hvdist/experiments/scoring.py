"""Scoring stored fronts: one reference for each problem, and then every front that lacks scores."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.cluster.shipping import shipped
from hvdist.cluster.threads import thread_count
from hvdist.engine.jobs import RowJob
from hvdist.engine.reference import reference_beyond
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.indicators import Yardstick, score
from hvdist.experiments.records import DONE, FAILED, TIMEOUT, Record, read_front, update_record
from hvdist.experiments.store import Cell, Store
from hvdist.experiments.table import current_scores
from hvdist.watch import Progress, Watch

if TYPE_CHECKING:
    from hvdist.cluster.connection import Cluster


def settle_yardsticks(store: Store) -> None:
    """Where a problem's bounds or reference are unknown, take them from all its fronts."""
    for number, instance in enumerate(store.instances):
        if instance.ref is not None and instance.ideal is not None:
            continue
        least, most = np.full(instance.objectives, np.inf), np.full(instance.objectives, -np.inf)
        for _, _, record in store.records(number):
            if record and record["status"] == DONE and record["points"]:
                least, most = np.minimum(least, record["least"]), np.maximum(most, record["most"])
        least, most = np.where(least <= most, (least, most), 0.0)  # no points at all: any will do
        best, worst = np.where(instance.maximise, (most, least), (least, most))
        if instance.ideal is None:
            instance.ideal, instance.nadir = best.tolist(), worst.tolist()
        if instance.ref is None:
            signs = np.where(instance.maximise, -1, 1)
            instance.ref = (signs * reference_beyond(signs * best, signs * worst)).tolist()
    store.save()


def scoring_outcome(
    front: Floats,
    yardstick: Yardstick,
    threads: int,
    limit: float | None,
    progress: Progress = False,
) -> Record:
    """The changes to a front's record."""
    try:
        return {
            "scores": score(front, yardstick, threads, limit, progress),
            "scoring_failure": None,
        }
    except (TimeLimitError, ValueError) as error:
        status = TIMEOUT if isinstance(error, TimeLimitError) else FAILED
        return {"scoring_failure": [status, f"in scoring: {error}"]}


class Unscored:
    method = "score"

    def __init__(
        self, store: Store, watch: Watch, limit_of: Callable[[Cell], float | None]
    ) -> None:
        self._watch, self._done = watch, 0
        self._fronts: list[tuple[Path, Yardstick, float | None]] = []
        for cell, position, record in store.records():
            instance = store.instances[cell.instance]
            if record and record["status"] == DONE and not current_scores(record, instance):
                assert instance.yardstick is not None
                self._fronts.append(
                    (store.file(cell, position), instance.yardstick, limit_of(cell))
                )
        self._fronts.sort(key=lambda front: -len(front[1].ref))

    def __len__(self) -> int:
        return len(self._fronts)

    def order(self, item: int) -> tuple[Floats, Yardstick, float | None]:
        path, yardstick, limit = self._fronts[item]
        return read_front(path), yardstick, limit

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

    def score_on(self, cluster: "Cluster") -> None:
        from hvdist.actors.runner import RunnerActor

        with closing(
            cluster._pool(RunnerActor, max(1, min(cluster.cpus, len(self))), shipped([]))
        ) as pool:
            dispatch(self, pool)

    def score_here(self, threads: int | None) -> None:
        each = max(1, thread_count(threads) // len(self))

        def one(item: int, stop: Ints) -> float:
            def unless_stopped(_: float) -> None:
                if stop[0]:
                    raise KeyboardInterrupt

            front, yardstick, limit = self.order(item)
            return self.deliver(
                item, scoring_outcome(front, yardstick, each, limit, unless_stopped)
            )

        Workers(self._watch, threads).measure(RowJob(len(self), one))
