"""Running a grid: what is missing goes to the runner actors, and each result is stored at once."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, redirect_stdout, suppress
from functools import cache, partial
from itertools import groupby

from hvdist.actors.shipping import pickled_for_workers
from hvdist.atomic import lock_folder, write_atomically
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.experiments.config import Grid, Plan
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.run_file import DONE, FAILED, Record
from hvdist.experiments.runner_actor import RunnerActor, RunReply, RunRequest, failure
from hvdist.experiments.scoring import Unscored, settle_references
from hvdist.experiments.true_front import store_true_fronts
from hvdist.io.stored import DamagedFileError, read_stored_parquet
from hvdist.moea import result as results
from hvdist.moea.problem_data import DataCheck, Fingerprints, variation_fingerprint
from hvdist.moea.resuming import Action, DataGuard, StoredResult, StoredRun
from hvdist.moea.run_state import read_checkpoint
from hvdist.monitor import Monitor, Progress

Run = tuple[int, int]  # a cell, and a position among its seeds
ERRORS_SAID = 5  # failed runs that are named as they come; `hvdist status` lists the rest


def _stored_run(grid: Grid, run: Run, record: Record | None) -> StoredRun:
    """What is stored of a run. A failed one has no result; a timeout is final for its limit."""
    number, position = run
    folder, cell, result = grid.folder, grid.folder.cells[number], None
    if record and record["status"] != FAILED:
        is_finished = record["status"] == DONE or (
            record["time_limit"] == grid.plans[number].time_limit
        )
        made = record.get("evaluations", sys.maxsize)
        result = StoredResult(record["settings"], made, is_finished, record["data"])
    states = folder.checkpoint(cell, position), grid.final_state(number, position)
    return StoredRun(_place(grid, run), result, *states, redo_damaged=True)


def _place(grid: Grid, run: Run) -> str:
    return f"{grid.folder.path} ({grid.folder.name(grid.folder.cells[run[0]], run[1])})"


def _unchecked(*_: object) -> None:
    pass


def runs_to_do(grid: Grid, guards: list[DataGuard] | None = None) -> tuple[list[Run], bool]:
    """The runs to do, and whether the others are all scored.

    With a guard for each cell, it raises if some stored work belongs to other data.
    """
    runs, folder = [], grid.folder
    for number, cell in enumerate(folder.cells):
        identity, guard = grid.identity(number, None), guards[number] if guards else _unchecked
        for position, seed in enumerate(cell.seeds):
            name, run, record = folder.file_name(cell, position), (number, position), None
            if folder.table.row(name):
                path = folder.path / "runs" / name
                about = read_stored_parquet(path, results.FORMAT, results.VERSION, [])[1]
                record = about["record"] | {"data": about.get("data")}
            stored = _stored_run(grid, run, record)
            if stored.decide(identity | {"seed": seed}, guard).action != Action.KEEP:
                runs.append(run)
    return runs, False


def _data_of(
    grid: Grid, say: Callable[[str], None], ignored: bool
) -> tuple[list[Fingerprints], list[DataGuard]]:
    """The fingerprints and the guard of each cell. One problem's cells share its `DataCheck`."""
    checks: dict[int, DataCheck] = {}
    fingerprints: list[Fingerprints] = []
    guards: list[DataGuard] = []
    for cell, plan in zip(grid.folder.cells, grid.plans, strict=True):
        if cell.instance not in checks:
            checks[cell.instance] = DataCheck(plan.problem, plan.evaluation_timeout, say, ignored)
        check, variation = checks[cell.instance], variation_fingerprint(plan.settings.variation)
        fingerprints.append(Fingerprints(check.fingerprint, variation))
        guards.append(partial(check.require_same, variation))
    return fingerprints, guards


def _demand(plan: Plan) -> tuple[bool, int]:
    return plan.device == "gpu", plan.threads


class _Runs:
    """The runs to do, costliest first, in groups that need the same resources."""

    def __init__(
        self,
        grid: Grid,
        runs: list[Run],
        monitor: Monitor,
        say: Callable[[str], None],
        fingerprints: Sequence[Fingerprints] = (),
    ) -> None:
        self._fingerprints = fingerprints  # by cell
        self._grid, self._folder, self.monitor, self._say = grid, grid.folder, monitor, say
        self._all = sorted(
            runs,
            key=lambda run: (_demand(grid.plans[run[0]]), grid.plans[run[0]].cost),
            reverse=True,
        )
        self._runs: list[Run] = []
        self._total, self._spent = sum(grid.plans[cell].cost for cell, _ in runs), 0.0
        self._finished = self._failures = 0

    def do_on(self, cluster: Cluster) -> None:
        """Do all runs. Those that no node can take yet come last, and wait for an autoscaler."""
        by_demand = groupby(self._all, lambda run: _demand(self._grid.plans[run[0]]))
        groups = {demand: list(runs) for demand, runs in by_demand}
        connection = connection_of(cluster)
        score_settings = [instance.score_settings for instance in self._folder.instances]
        setup = pickled_for_workers((self._grid.plans, score_settings))
        while groups:
            fitting = [demand for demand in groups if connection.has_room_for(*demand)]
            gpu, threads = demand = next(iter(fitting or groups))
            self._runs = groups.pop(demand)
            with closing(connection.pool(RunnerActor, setup, cpus=threads, gpus=gpu)) as pool:
                dispatch(self, pool, "run")

    def __len__(self) -> int:
        return len(self._runs)

    def request(self, item: int) -> RunRequest:
        """A run's request. Its data was checked by `runs_to_do`."""
        run, record = self._runs[item], self._record(item)
        state = _stored_run(self._grid, run, None).decide(record["settings"], _unchecked).state
        instance = self._folder.cells[run[0]].instance
        return RunRequest(
            run[0], instance, record, state, self._fingerprints[run[0]], self.time_limit(item)
        )

    def time_limit(self, item: int) -> float | None:
        return self._grid.plans[self._runs[item][0]].time_limit

    def deliver(self, item: int, answer: RunReply) -> bool:
        number, position = self._runs[item]
        cell = self._folder.cells[number]
        if answer.checkpoint is not None and answer.status != DONE:
            write_atomically(self._folder.checkpoint(cell, position), answer.checkpoint)
        if answer.file is None:
            return False
        self._folder.table.store(self._folder.file_name(cell, position), answer.file)
        self._finished += 1
        self._spent += self._grid.plans[number].cost
        if answer.status == DONE:
            with suppress(FileNotFoundError, PermissionError):
                self._folder.checkpoint(cell, position).unlink()
            if answer.checkpoint is not None and not self._was_longer(number, position):
                write_atomically(self._grid.final_state(number, position), answer.checkpoint)
        else:
            self._failures += 1
            if self._failures <= ERRORS_SAID:
                self._say(f"{self._folder.name(cell, position)}: {answer.status}: {answer.error}")
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, failure(self._record(item), status, error))

    def tick(self) -> None:
        self.monitor.note = f"{self._finished}/{len(self._all)} runs, {self._failures} failed"
        self.monitor.show(self._spent / self._total)
        self._folder.write_table_if_due()

    def _was_longer(self, number: int, position: int) -> bool:
        """Whether the run once had a larger budget, whose final state is then the one to keep."""
        with suppress(FileNotFoundError, DamagedFileError):
            told = read_checkpoint(self._grid.final_state(number, position))["told"]
            return bool(told > self._grid.plans[number].settings.evaluations)
        return False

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
    grid: Grid,
    connect: Callable[[], Cluster],
    is_local: bool,
    workers: int | None,
    progress: Progress,
    say: Callable[[str], None],
    ignore_changed_data: bool = False,
) -> Counter[str]:
    """Do what is missing or failed. Returns the counts of `write_runs_table`.

    If the cluster `is_local`, threads do the scoring that the runs leave.
    """
    folder = grid.folder
    with lock_folder(folder.path), ExitStack() as stack:
        folder.begin()
        (folder.path / "checkpoints").mkdir(exist_ok=True)
        fingerprints, guards = _data_of(grid, say, ignore_changed_data)
        with redirect_stdout(sys.stderr):  # what the problem prints is no result
            runs, scored = runs_to_do(grid, guards)
        store_true_fronts(folder)
        folder.save()
        say(f"{len(runs)} of {sum(len(cell.seeds) for cell in folder.cells)} runs to do")
        with folder.keeping_table_current():
            connected = cache(lambda: stack.enter_context(connect()))
            if runs:
                folder.write_table()  # without the rows of files that are to be made again
                with Monitor("grid", progress) as monitor:
                    _Runs(grid, runs, monitor, say, fingerprints).do_on(connected())
            settle_references(folder)
            plans = {id(cell): plan for cell, plan in zip(folder.cells, grid.plans, strict=True)}
            if runs or not scored:
                with Monitor("scoring", progress) as monitor:
                    unscored = Unscored(folder, monitor, lambda cell: plans[id(cell)].time_limit)
                    if unscored and is_local:
                        unscored.score_here(workers)
                    elif unscored:
                        unscored.score_on(connected())
            return folder.write_table()
