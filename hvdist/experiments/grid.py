"""Running a grid: what is missing goes to the runner actors, and each result is stored at once."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any

from hvdist.actors.runner import Delivery, Order, RunnerActor, failure
from hvdist.cluster.connection import connect
from hvdist.cluster.shipping import shipped
from hvdist.errors import ClusterError, DeviceError
from hvdist.experiments.config import Grid, Plan
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.records import DONE, TIMEOUT, Record, read_record
from hvdist.experiments.scoring import Unscored, settle_yardsticks
from hvdist.experiments.table import current_scores, write_table
from hvdist.io.atomic import write_whole
from hvdist.io.locking import owning
from hvdist.io.stored import DamagedFileError, read_stored_json
from hvdist.moea import optimiser
from hvdist.watch import Progress, Watch

if TYPE_CHECKING:
    from hvdist.cluster.connection import Cluster

Run = tuple[int, int]  # a cell, and a position among its seeds
TABLE_SECONDS = 60.0
ERRORS_SHOWN = 5


def survey(grid: Grid) -> tuple[list[Run], bool]:
    """The runs to do, and whether the others are all scored.

    A run that timed out is tried again only under another time limit.
    """
    runs, scored, store = [], True, grid.store
    for number, (cell, plan) in enumerate(zip(store.cells, grid.plans, strict=True)):
        for position in range(len(cell.seeds)):
            record = read_record(store.file(cell, position))
            if record and record["status"] == DONE:
                scored &= bool(current_scores(record, store.instances[cell.instance]))
            elif not (
                record and record["status"] == TIMEOUT and record["time_limit"] == plan.time_limit
            ):
                runs.append((number, position))
    return runs, scored


def _demand(plan: Plan) -> tuple[bool, int]:
    return plan.device == "gpu", plan.threads


class _Runs:
    """The runs to do, costliest first, in groups that need the same resources."""

    method = "run"

    def __init__(
        self, grid: Grid, runs: list[Run], watch: Watch, say: Callable[[str], None]
    ) -> None:
        self._grid, self._store, self._watch, self._say = grid, grid.store, watch, say
        self._all = sorted(
            runs,
            key=lambda run: (_demand(grid.plans[run[0]]), grid.plans[run[0]].cost),
            reverse=True,
        )
        self._runs: list[Run] = []
        self._total, self._spent = sum(grid.plans[cell].cost for cell, _ in runs), 0.0
        self._finished = self._failures = 0
        self._next_table = time.monotonic() + TABLE_SECONDS

    def do_on(self, cluster: "Cluster") -> None:
        groups = [
            (demand, list(runs))
            for demand, runs in groupby(self._all, lambda run: _demand(self._grid.plans[run[0]]))
        ]
        for (gpu, threads), _ in groups:
            if gpu and not cluster.gpus:
                raise DeviceError("some runs ask for a GPU, but the cluster has none")
            if threads > max(1, cluster.cpus):
                raise ClusterError(
                    f"some runs ask for {threads} threads, but there are {cluster.cpus} cores"
                )
        setup = shipped(self._grid.plans)
        for (gpu, threads), self._runs in groups:
            size = max(
                1, min(cluster.cpus // threads, cluster.gpus if gpu else len(self), len(self))
            )
            with closing(
                cluster._pool(RunnerActor, size, setup, num_cpus=threads, num_gpus=int(gpu))
            ) as pool:
                dispatch(self, pool)

    def __len__(self) -> int:
        return len(self._runs)

    def order(self, item: int) -> Order:
        number, position = self._runs[item]
        cell, state = self._store.cells[number], None
        with suppress(FileNotFoundError, DamagedFileError):
            state = read_stored_json(
                self._store.checkpoint(cell, position), optimiser.FORMAT, optimiser.VERSION
            )
        return Order(
            number, self._record(item), self._store.instances[cell.instance].yardstick, state
        )

    def time_limit(self, item: int) -> float | None:
        return self._grid.plans[self._runs[item][0]].time_limit

    def deliver(self, item: int, answer: Delivery) -> bool:
        number, position = self._runs[item]
        cell = self._store.cells[number]
        if answer.checkpoint is not None:
            write_whole(self._store.checkpoint(cell, position), answer.checkpoint)
        if answer.data is None:
            return False
        write_whole(self._store.file(cell, position), answer.data)
        self._finished, self._spent = (
            self._finished + 1,
            self._spent + self._grid.plans[number].cost,
        )
        if answer.status == DONE:
            self._store.checkpoint(cell, position).unlink(missing_ok=True)
        else:
            self._failures += 1
            if self._failures <= ERRORS_SHOWN:
                self._say(f"{self._store.name(cell, position)}: {answer.status}: {answer.error}")
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, failure(self._record(item), status, error))

    def tick(self) -> None:
        self._watch.note = f"{self._finished}/{len(self._all)} runs, {self._failures} failed"
        self._watch.show(self._spent / self._total)
        if (now := time.monotonic()) > self._next_table:
            write_table(self._store)
            self._next_table = time.monotonic() + max(TABLE_SECONDS, 50 * (time.monotonic() - now))

    def _record(self, item: int) -> Record:
        number, position = self._runs[item]
        cell = self._store.cells[number]
        return {
            "algorithm": cell.algorithm,
            "problem": self._store.instances[cell.instance].problem,
            "seed": cell.seeds[position],
            "settings": self._grid.identity(number, cell.seeds[position]),
            "time_limit": self.time_limit(item),
        }


def run_grid(
    grid: Grid, address: str, workers: int | None, progress: Progress, say: Callable[[str], None]
) -> Counter[str]:
    """Do what is missing or failed. Returns the counts of `write_table`."""
    store = grid.store
    with owning(store.path), ExitStack() as stack:
        store.begin()
        store.save()
        runs, scored = survey(grid)
        say(f"{len(runs)} of {sum(len(cell.seeds) for cell in store.cells)} runs to do")
        cluster: Any = None
        try:
            if runs:
                cluster = stack.enter_context(connect(address, cpus=workers))
                with Watch("grid", progress) as watch:
                    _Runs(grid, runs, watch, say).do_on(cluster)
            settle_yardsticks(store)
            limits = {
                id(cell): plan.time_limit
                for cell, plan in zip(store.cells, grid.plans, strict=True)
            }
            with Watch("scoring", progress) as watch:
                unscored = (
                    Unscored(store, watch, lambda cell: limits[id(cell)])
                    if runs or not scored
                    else None
                )
                if unscored and address == "local":
                    unscored.score_here(workers)
                elif unscored:
                    unscored.score_on(
                        cluster or stack.enter_context(connect(address, cpus=workers))
                    )
        except Exception:
            with suppress(OSError):
                write_table(store)
            raise
        return write_table(store)
