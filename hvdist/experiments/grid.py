"""Running a grid: what is missing goes to the runner actors, and each result is stored at once."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, redirect_stdout
from functools import cache
from itertools import groupby

from hvdist.actors.shipping import pickle_for_workers
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.experiments.config import Grid, RunSpec
from hvdist.experiments.definitions import definition_by_values
from hvdist.experiments.dispatch import dispatch
from hvdist.experiments.run_file import DONE, TIMEOUT, Record
from hvdist.experiments.runner_actor import RunnerActor, RunReply, RunRequest, failure
from hvdist.experiments.runs_table import has_front
from hvdist.experiments.scoring import ScoringQueue, settle_references
from hvdist.experiments.true_front import store_true_fronts
from hvdist.moea.evaluation import Evaluator, LocalEvaluator, RemoteEvaluator
from hvdist.moea.store import RunStore
from hvdist.moea.timed_function import open_function
from hvdist.moea.value_check import ValueCheck
from hvdist.runtime.atomic import lock_folder
from hvdist.runtime.monitor import Monitor, Progress
from hvdist.runtime.notes import logger

Run = tuple[int, int]  # a cell, and a position among its seeds
ERRORS_SAID = 5  # failed runs that are named as they come; `hvdist status` lists the rest


def runs_to_do(grid: Grid) -> list[Run]:
    """A file's name stands for all its run's settings. A timeout is final for its limit."""
    numbers = {id(cell): number for number, cell in enumerate(grid.folder.cells)}
    runs = []
    for cell, position, row in grid.folder.runs():
        limit = grid.plans[numbers[id(cell)]].time_limit
        if not (row and (has_front(row) or (row["status"], row["time_limit"]) == (TIMEOUT, limit))):
            runs.append((numbers[id(cell)], position))
    return runs


def _checked_by_values(grid: Grid, connected: Callable[[], Cluster] | None) -> Grid:
    """The grid with only those stored runs whose values its problems still give."""
    definitions = dict(grid.definitions)
    monitor = Monitor("")
    plans = {cell.instance: plan for cell, plan in zip(grid.folder.cells, grid.plans, strict=True)}
    for number, problem in grid.own_problems.items():
        if not (stored := grid.stored.of(problem)):
            continue
        with ExitStack() as stack:
            timeout = plans[number].evaluation_timeout
            function = stack.enter_context(open_function(problem, timeout, monitor))
            evaluator: Evaluator = LocalEvaluator(function)
            if connected is not None:  # the simulator may be only on its nodes
                remote = RemoteEvaluator(function, connection_of(connected()), 1, False, monitor)
                evaluator = stack.enter_context(closing(remote))
            check = ValueCheck(problem, evaluator, math.inf)
            definitions[number] = definition_by_values(problem, stored, check)
    return grid if definitions == grid.definitions else grid.with_definitions(definitions)


def _demand(plan: RunSpec) -> tuple[bool, int]:
    return plan.device == "gpu", plan.threads


class _Runs:
    """The runs to do, costliest first, in groups that need the same resources."""

    def __init__(self, grid: Grid, runs: list[Run], monitor: Monitor) -> None:
        self._stores: dict[Run, RunStore] = {}  # of those that are under way
        self._grid = grid
        self._folder = grid.folder
        self.monitor = monitor
        self._all = sorted(
            runs,
            key=lambda run: (_demand(grid.plans[run[0]]), grid.plans[run[0]].cost),
            reverse=True,
        )
        self._runs: list[Run] = []
        self._total = sum(grid.plans[cell].cost for cell, _ in runs)
        self._spent = 0.0
        self._finished = self._failures = 0

    def do_on(self, cluster: Cluster) -> None:
        """Do all runs. Those that no node can take yet come last, and wait for an autoscaler."""
        by_demand = groupby(self._all, lambda run: _demand(self._grid.plans[run[0]]))
        groups = {demand: list(runs) for demand, runs in by_demand}
        connection = connection_of(cluster)
        score_settings = [instance.score_settings for instance in self._folder.instances]
        setup = pickle_for_workers((self._grid.plans, score_settings))
        while groups:
            fitting = [demand for demand in groups if connection.has_room_for(*demand)]
            gpu, threads = demand = next(iter(fitting or groups))
            self._runs = groups.pop(demand)
            with closing(connection.pool(RunnerActor, setup, cpus=threads, gpus=gpu)) as pool:
                dispatch(self, pool, "run")

    def __len__(self) -> int:
        return len(self._runs)

    def request(self, item: int) -> RunRequest:
        run = self._runs[item]
        record = self._record(item)
        self._stores[run] = store = self._grid.store(*run)
        instance = self._folder.cells[run[0]].instance
        return RunRequest(run[0], instance, record, store.take_state_for(record["settings"]))

    def deliver(self, item: int, answer: RunReply) -> bool:
        number, position = run = self._runs[item]
        cell = self._folder.cells[number]
        store = self._stores.pop(run)
        if answer.checkpoint is not None:
            store.save(answer.checkpoint)
        if answer.file is None:
            return False
        self._folder.table.store(self._folder.file_name(cell, position), answer.file)
        self._finished += 1
        self._spent += self._grid.plans[number].cost
        if answer.status != DONE:
            self._failures += 1
            if self._failures <= ERRORS_SAID:
                logger.info(f"{self._folder.name(cell, position)}: {answer.status}: {answer.error}")
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, failure(self._record(item), status, error))

    def tick(self) -> None:
        self.monitor.note = f"{self._finished}/{len(self._all)} runs, {self._failures} failed"
        self.monitor.show(self._spent / self._total)
        self._folder.write_table_if_due()

    def _record(self, item: int) -> Record:
        number, position = self._runs[item]
        cell = self._folder.cells[number]
        return {
            "algorithm": cell.algorithm,
            "problem": self._folder.instances[cell.instance].problem,
            "seed": cell.seeds[position],
            "settings": self._grid.identity(number, cell.seeds[position]),
            "time_limit": self._grid.plans[number].time_limit,
        }


def run_grid(
    grid: Grid,
    connect: Callable[[], Cluster],
    is_local: bool,
    workers: int | None,
    progress: Progress,
    ignore_changed_data: bool = False,
) -> Counter[str]:
    """Do what is missing or failed. Returns the counts of `write_table`.

    If the cluster `is_local`, threads do the scoring that the runs leave.
    """
    with lock_folder(grid.folder.path), ExitStack() as stack:
        connected = cache(lambda: stack.enter_context(connect()))
        if not ignore_changed_data:
            with redirect_stdout(sys.stderr):  # what the problem prints is no result
                grid = _checked_by_values(grid, None if is_local else connected)
        folder = grid.folder
        folder.begin()
        runs = runs_to_do(grid)
        logger.info(f"{len(runs)} of {sum(len(cell.seeds) for cell in folder.cells)} runs to do")
        limits = {id(c): plan.time_limit for c, plan in zip(folder.cells, grid.plans, strict=True)}
        folder.keep_imported()
        store_true_fronts(folder)
        folder.save()
        with folder.keeping_table_current():
            if runs:
                folder.write_table()  # without the rows of files that are to be made again
                with Monitor("grid", progress) as monitor:
                    _Runs(grid, runs, monitor).do_on(connected())
            settle_references(folder)
            with Monitor("scoring", progress) as monitor:
                unscored = ScoringQueue(folder, monitor, lambda cell: limits.get(id(cell)))
                if unscored and is_local:
                    unscored.score_here(workers)
                elif unscored:
                    unscored.score_on(connected())
            return folder.write_table()
