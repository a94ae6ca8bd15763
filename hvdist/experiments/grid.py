"""Running a grid: what is missing goes to the runner actors, and each result is stored at once."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from hvdist.actors.shipping import shipped
from hvdist.atomic import write_whole
from hvdist.cluster.connection import Cluster, connect, connection_of
from hvdist.errors import DeviceError, unless_refused
from hvdist.experiments.config import Grid, Plan
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.folder import ExperimentFolder
from hvdist.experiments.run_file import DONE, TIMEOUT, Record, read_record
from hvdist.experiments.runner_actor import Delivery, Order, RunnerActor, failure
from hvdist.experiments.runs_table import current_scores, write_table
from hvdist.experiments.scoring import Unscored, settle_references
from hvdist.io.locking import owning
from hvdist.io.stored import DamagedFileError
from hvdist.moea.run_state import read_checkpoint
from hvdist.moea.settings import differences_from, is_longer
from hvdist.watch import Progress, Watch

Run = tuple[int, int]  # a cell, and a position among its seeds
TABLE_SECONDS = 60.0
ERRORS_SHOWN = 5


def survey(grid: Grid) -> tuple[list[Run], bool]:
    """The runs to do, and whether the others are all scored.

    A run that timed out is tried again only under another time limit.
    """
    runs, scored, folder = [], True, grid.folder
    for number, (cell, plan) in enumerate(zip(folder.cells, grid.plans, strict=True)):
        for position in range(len(cell.seeds)):
            record = read_record(folder.file(cell, position))
            if record and record["status"] == DONE:
                scored &= bool(current_scores(record, folder.instances[cell.instance]))
            elif not (
                record and record["status"] == TIMEOUT and record["time_limit"] == plan.time_limit
            ):
                runs.append((number, position))
    return runs, scored


def without_state(grid: Grid, runs: list[Run]) -> int:
    """How many of these runs the folder has with fewer evaluations, and cannot go on from."""
    try:
        earlier = ExperimentFolder.open(grid.folder.path)
    except ValueError:
        return 0
    files = {
        earlier.name(cell, position): earlier.file(cell, position)
        for cell in earlier.cells
        for position in range(len(cell.seeds))
    }
    count = 0
    for number, position in runs:
        cell = grid.folder.cells[number]
        file = files.get(grid.folder.name(cell, position))
        record = (
            None if not file or grid.final_state(number, position).exists() else read_record(file)
        )
        if record and record["status"] == DONE and "evaluations" in record["settings"]:
            was, asked = record["settings"], grid.identity(number, cell.seeds[position])
            count += is_longer(was, 0, asked) and not differences_from(was, 0, asked)
    return count


def _stored(path: Path) -> dict[str, Any] | None:
    with suppress(FileNotFoundError, DamagedFileError):
        return read_checkpoint(path)
    return None


def _demand(plan: Plan) -> tuple[bool, int]:
    return plan.device == "gpu", plan.threads


class _Runs:
    """The runs to do, costliest first, in groups that need the same resources."""

    method = "run"

    def __init__(
        self, grid: Grid, runs: list[Run], watch: Watch, say: Callable[[str], None]
    ) -> None:
        self._grid, self._folder, self._watch, self._say = grid, grid.folder, watch, say
        self._all = sorted(
            runs,
            key=lambda run: (_demand(grid.plans[run[0]]), grid.plans[run[0]].cost),
            reverse=True,
        )
        self._runs: list[Run] = []
        self._once_longer: set[Run] = set()  # their final states are worth more than the new ones
        self._total, self._spent = sum(grid.plans[cell].cost for cell, _ in runs), 0.0
        self._finished = self._failures = 0
        self._next_table = time.monotonic() + TABLE_SECONDS

    def do_on(self, cluster: Cluster) -> None:
        groups = [
            (demand, list(runs))
            for demand, runs in groupby(self._all, lambda run: _demand(self._grid.plans[run[0]]))
        ]
        connection = connection_of(cluster)
        for (gpu, threads), _ in groups:
            if gpu and not connection.gpus:
                raise DeviceError("some runs ask for a GPU, but the cluster has none")
            connection.require_threads(threads)
        setup = shipped(self._grid.plans)
        for (gpu, threads), self._runs in groups:
            with closing(connection.pool(RunnerActor, setup, cpus=threads, gpus=gpu)) as pool:
                dispatch(self, pool)

    def __len__(self) -> int:
        return len(self._runs)

    def order(self, item: int) -> Order:
        number, position = self._runs[item]
        cell, budget = self._folder.cells[number], self._grid.plans[number].settings.evaluations
        state = _stored(self._folder.checkpoint(cell, position))
        if (final := _stored(self._grid.final_state(number, position))) is not None:
            if final["told"] > budget:
                self._once_longer.add((number, position))
            elif state is None and final["told"] < budget:
                state = final
        return Order(
            number, self._record(item), self._folder.instances[cell.instance].score_settings, state
        )

    def time_limit(self, item: int) -> float | None:
        return self._grid.plans[self._runs[item][0]].time_limit

    def deliver(self, item: int, answer: Delivery) -> bool:
        number, position = self._runs[item]
        cell = self._folder.cells[number]
        if answer.checkpoint is not None and answer.status != DONE:
            write_whole(self._folder.checkpoint(cell, position), answer.checkpoint)
        if answer.data is None:
            return False
        write_whole(self._folder.file(cell, position), answer.data)
        self._finished, self._spent = (
            self._finished + 1,
            self._spent + self._grid.plans[number].cost,
        )
        if answer.status == DONE:
            with suppress(FileNotFoundError, PermissionError):
                self._folder.checkpoint(cell, position).unlink()
            if answer.checkpoint is not None and (number, position) not in self._once_longer:
                write_whole(self._grid.final_state(number, position), answer.checkpoint)
        else:
            self._failures += 1
            if self._failures <= ERRORS_SHOWN:
                self._say(f"{self._folder.name(cell, position)}: {answer.status}: {answer.error}")
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, failure(self._record(item), status, error))

    def tick(self) -> None:
        self._watch.note = f"{self._finished}/{len(self._all)} runs, {self._failures} failed"
        self._watch.show(self._spent / self._total)
        if (now := time.monotonic()) > self._next_table:
            with unless_refused():
                write_table(self._folder)
            self._next_table = time.monotonic() + max(TABLE_SECONDS, 50 * (time.monotonic() - now))

    def _record(self, item: int) -> Record:
        number, position = self._runs[item]
        cell = self._folder.cells[number]
        return {
            "algorithm": cell.algorithm,
            "problem": self._folder.instances[cell.instance].problem,
            "seed": cell.seeds[position],
            "settings": self._grid.identity(number, cell.seeds[position]),
            "time_limit": self.time_limit(item),
        }


def run_grid(
    grid: Grid, address: str, workers: int | None, progress: Progress, say: Callable[[str], None]
) -> Counter[str]:
    """Do what is missing or failed. Returns the counts of `write_table`."""
    folder = grid.folder
    with owning(folder.path), ExitStack() as stack:
        folder.begin()
        runs, scored = survey(grid)
        if again := without_state(grid, runs):
            say(f"{again} shorter runs have no state to go on from: they stay, and are done anew")
        folder.save()
        say(f"{len(runs)} of {sum(len(cell.seeds) for cell in folder.cells)} runs to do")
        cluster: Any = None
        try:
            if runs:
                cluster = stack.enter_context(connect(address, cpus=workers))
                with Watch("grid", progress) as watch:
                    _Runs(grid, runs, watch, say).do_on(cluster)
            settle_references(folder)
            limits = {
                id(cell): plan.time_limit
                for cell, plan in zip(folder.cells, grid.plans, strict=True)
            }
            with Watch("scoring", progress) as watch:
                unscored = (
                    Unscored(folder, watch, lambda cell: limits[id(cell)])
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
                write_table(folder)
            raise
        return write_table(folder)
