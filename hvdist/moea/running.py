"""`run`: an optimiser, an evaluator and a folder, put together."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache, partial
from pathlib import Path
from typing import Any

from hvdist.cluster.connection import Cluster, connect, connection_of
from hvdist.errors import warn
from hvdist.inputs import checks
from hvdist.moea.auto import choices_of
from hvdist.moea.checking_settings import advise_on_run, known_algorithm
from hvdist.moea.evaluation import (
    Evaluator,
    LocalEvaluator,
    RemoteEvaluator,
    SwitchingEvaluator,
)
from hvdist.moea.known import Known, read_known
from hvdist.moea.loop import Loop
from hvdist.moea.native import selection_of
from hvdist.moea.optimiser import Optimiser, RunningOptimiser
from hvdist.moea.own_algorithm import OwnAlgorithm, is_own
from hvdist.moea.own_loop import OwnLoop
from hvdist.moea.result import Result
from hvdist.moea.run_folder import RunFolder
from hvdist.moea.settings import AUTO, NATIVE, RULES
from hvdist.moea.signals import alarm
from hvdist.moea.timed_function import open_function
from hvdist.moea.value_check import ValueCheck, refusal
from hvdist.moea.witnesses import Witnesses
from hvdist.problems.catalogue import as_problem
from hvdist.problems.definition import Problem, function_of, is_built_in
from hvdist.problems.function import ProblemFunction
from hvdist.problems.suites import SuiteProblem
from hvdist.runtime.atomic import lock_folder
from hvdist.runtime.monitor import Monitor, Progress

CHECKING_SHARE = 0.1  # of a time limit: the most that checking a stored run may add to it
CAUSES_SAID = 3  # of failures, in a warning


def run(
    problem: Any,
    algorithm: str | Callable[..., Any] | None = None,
    *,
    population: int | None = None,
    evaluations: int | None = None,
    stall: int | None = None,
    surrogate: bool = False,
    known: Any = None,
    goals: Any = None,
    seed: int | None = None,
    rtol: float | None = None,
    variation: str | Callable[..., Any] | None = None,
    selection_ref: Any = None,
    crossover_eta: float | None = None,
    mutation_eta: float | None = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    workers: int | None = None,
    asynchronous: bool = False,
    time_limit: float | None = None,
    evaluation_timeout: float | None = None,
    callback: Callable[[Optimiser], object] | None = None,
    progress: Progress = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 60,
    log: bool | None = None,
    ignore_changed_data: bool = False,
    **settings: Any,
) -> Result:
    """Optimise a problem, and return its `Result`.

    At least one of `evaluations`, `time_limit`, `stall` and `callback` must be given, to end the
    run. A seed and a batch size fix the result, whatever `threads`, `workers` and `cluster` are,
    unless the run is `asynchronous`.

    - `problem`: a `Problem`, a pymoo problem, or a name that `problem` knows.
    - `algorithm`: by default that of the run in `out`, or else "auto", which has the best settings
      that we know. The published algorithms are "sms-emoa", "isms-emoa", "fv-moea", "app-sms-emoa"
      and "ibea", and through pymoo "nsga2", "spea2", "moead", "nsga3", "rvea" and "age-moea2".
      One of your own is a function, or "file.py:name"; further `settings` are its keywords.
    - `population`: the number of members. By default "auto" lets it grow, and others have 100.
    - `evaluations`: the budget of evaluations.
    - `stall`: end the run once it has gained nothing real in so many evaluations.
    - `surrogate`: whether "auto" chooses each candidate by models of those evaluated so far. That
      takes milliseconds, and saves most evaluations of a smooth problem.
    - `known`: results that exist already, and cost no budget: a table, a file, a run's folder, a
      `Result`, a list of those, or a pair of arrays `(x, f)`.
    - `goals`: values that some objectives should reach, by name, or in order with None for no goal.
      They steer the search, and may change when a run is resumed.
    - `seed`: the seed of the run; by default a new one, which the result records.
    - `rtol`: a relative tolerance such as 0.05, for "sms-emoa", "isms-emoa" and "fv-moea" to decide
      on estimates. Without it they are exact. "auto" sets it itself in many objectives.
    - `variation`: "classic", "adaptive", or a function `(one, other, rng)` that returns a child of
      two parents.
    - `selection_ref`: the reference point of the selection. It is a fixed point, "worst+1", or by
      default one that follows the population.
    - `crossover_eta`: the distribution index of simulated binary crossover; by default 20.
    - `mutation_eta`: the distribution index of polynomial mutation; by default 20.
    - `threads`: how many CPU threads the selection uses; by default all cores.
    - `device`: "cpu", "gpu" or "auto", for the selection.
    - `cluster`: a `Cluster` from `connect`. It does the evaluations if those are costly, and
      otherwise the selection.
    - `workers`: evaluate on so many Ray actors, of `cluster` or of this machine.
    - `asynchronous`: whether to give each worker a new candidate as soon as it is free. Such a run
      cannot be repeated exactly.
    - `time_limit`: the seconds after which the run ends, with the result so far.
    - `evaluation_timeout`: the seconds after which a call of the problem is ended, and counts as
      failed.
    - `callback`: a function that is given the `Optimiser` after each step. The run ends when it
      returns true.
    - `progress`: None for a bar on a terminal, True or False, or a function that is given the
      fraction done.
    - `out`: a folder for checkpoints and the result. The same call then resumes, or with more
      `evaluations` goes further.
    - `checkpoint_seconds`: the time between checkpoints.
    - `log`: whether to keep every evaluation in `out`, as evaluations.parquet. By default that is
      done for a problem of your own.
    - `ignore_changed_data`: whether to go on from a run in `out` without evaluating some of its
      points again. By default it is refused if their values have changed.
    - `settings`: any of these keywords. An algorithm refuses one that it does not have.
      - `batch`: how many candidates are evaluated together.
      - `initial`: designs that are evaluated first, as members of the first population.
      - `crossover_probability`: the chance that two parents are crossed; by default 0.9.
      - `mutation_probability`: the chance that a variable is mutated; by default 1 / variables.
      - `history_ref`: the reference point of the result's `history`.
      - `dominance_count`: whether SMS-EMOA removes the most dominated member of a last front that
        is dominated, in place of its least contributor; by default False.
      - `random_members`: how many random members "isms-emoa" compares with a child; by default 1.
      - `samples`: how many uniform samples "app-sms-emoa" counts; by default 10,000.
      - `kappa`: the scaling factor of "ibea"'s fitness; by default 0.05.

    >>> run("dtlz2", population=20, evaluations=2000, seed=1).f.shape
    (20, 3)
    """
    settings |= {name: value for name, value in locals().items() if name in RULES}
    if surrogate is False:  # which is its default, and no keyword for an algorithm of one's own
        del settings["surrogate"]
    problem = as_problem(problem)
    if algorithm is not None and not is_own(algorithm):
        algorithm = known_algorithm(algorithm)
    if evaluations is None and time_limit is None and stall is None and callback is None:
        raise ValueError("the run would never end: give evaluations, time_limit, stall or callback")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r}")
    checks.number("checkpoint_seconds", checkpoint_seconds)
    if log is not None and checks.flag("log", log) and out is None:
        raise ValueError("log needs a folder for evaluations.parquet: give out")
    checks.flag("ignore_changed_data", ignore_changed_data)
    if evaluation_timeout is not None:
        evaluation_timeout = checks.positive("evaluation_timeout", evaluation_timeout)
    if workers is not None:
        workers = checks.whole("workers", workers, 1)
    if checks.flag("asynchronous", asynchronous) and workers is None and cluster is None:
        raise ValueError("an asynchronous run needs a native algorithm, and workers or a cluster")
    settings["known"] = read_known(known, problem)
    may_be_sent = cluster is not None and not isinstance(problem, SuiteProblem) and device != "gpu"
    is_remote = bool(workers) or asynchronous
    selecting = None if is_remote else cluster  # its cores serve the evaluations or the selection

    batch = (
        None if asynchronous else _evaluations_at_once(workers, cluster if may_be_sent else None)
    )
    is_users = not is_built_in(function_of(problem).digest())
    with ExitStack() as stack:
        if out is not None and Path(out).is_dir():
            stack.enter_context(lock_folder(Path(out)))
        folder = RunFolder(Path(out)) if out is not None and Path(out).is_dir() else None
        algorithm = algorithm or (folder and folder.settings.get("algorithm")) or AUTO
        if asynchronous and algorithm not in NATIVE:
            raise ValueError("an asynchronous run needs a native algorithm")
        settings = _complete_settings(settings, problem, algorithm, batch, folder)
        optimiser = RunningOptimiser(
            problem, algorithm, threads=threads, device=device, cluster=selecting, **settings
        )
        if out is not None and folder is None:  # made only once the settings have passed
            stack.enter_context(lock_folder(Path(out)))
            folder = RunFolder(Path(out))
        is_finished = folder is not None and folder.is_finished_as(optimiser.identity)
        monitor = stack.enter_context(Monitor(optimiser.settings.algorithm, progress, time_limit))
        optimiser.workers.monitor = monitor
        function = stack.enter_context(open_function(problem, evaluation_timeout, monitor))
        evaluating = cluster if is_remote or may_be_sent else None
        how = stack, optimiser, function, evaluating, workers, asynchronous
        evaluator = cache(partial(_evaluator, *how))
        if folder is not None:
            if is_users and not ignore_changed_data:
                _require_same_values(folder, problem, evaluator, monitor)
            if is_finished:
                return _warn_of_faults(folder.finished_result(problem, bool(log)))
            folder.begin(optimiser, is_users if log is None else log, monitor.say)
            if optimiser.log and (missing := optimiser.told - optimiser.log.rows):
                tell = warn if log else monitor.say
                tell(f"the log lacks {missing} evaluations that were made without it")
            if optimiser.log is not None:
                stack.callback(optimiser.log.close)
            if ignore_changed_data and optimiser.told:
                optimiser.witnesses = Witnesses()
                optimiser.witnesses.front_is_foreign = True
        if algorithm == AUTO:
            monitor.say(choices_of(optimiser.identity))
        advise_on_run(optimiser.settings, problem.objectives)
        if optimiser.settings.evaluates_itself:
            stack.enter_context(alarm(monitor))
        loop = (OwnLoop if optimiser.settings.evaluates_itself else Loop)(
            optimiser,
            evaluator(),
            monitor,
            in_flight=evaluator().capacity if asynchronous else None,
            callback=callback and partial(callback, optimiser),
            checkpoint=partial(folder.save_checkpoint, optimiser) if folder else None,
            checkpoint_seconds=checkpoint_seconds,
        )
        result = loop.run()
        if folder is not None:
            folder.store(result, optimiser)
    if loop.outage:
        remedy = "repeat the call" if folder else "give its result as known, and out next time"
        warn(f"the run has stopped for {loop.outage}. Those cost no budget; to go on, {remedy}")
    return _warn_of_faults(result)


def _complete_settings(
    given: dict[str, Any],
    problem: Problem,
    algorithm: Any,
    batch: int | None,
    folder: RunFolder | None,
) -> dict[str, Any]:
    """The settings. Those that were left open are as a stored run had them."""
    name = OwnAlgorithm.find(algorithm).name if is_own(algorithm) else algorithm
    stored = folder.settings if folder and folder.settings.get("algorithm") == name else {}
    found = {"seed": stored.get("seed")}
    if algorithm in NATIVE and selection_of(algorithm, problem.objectives).steady:
        found["batch"] = stored.get("batch", batch)
    settings = given | {name: value for name, value in found.items() if given.get(name) is None}
    summary = given["known"].summary if given["known"] else stored.get("known")
    if folder and summary and (folder.state or not given["known"]):  # the state has the results
        settings["known"] = Known(summary, [])
    return settings


def _require_same_values(
    folder: RunFolder, problem: Problem, evaluator: Callable[[], Evaluator], monitor: Monitor
) -> None:
    if (stored := folder.latest()) is None:
        return
    started = monitor.elapsed
    most_seconds = CHECKING_SHARE * monitor.limit
    with monitor.overtime(math.inf):
        change = ValueCheck(problem, evaluator(), most_seconds).change_since(*stored)
    if change:
        raise refusal(folder.path, problem, change)
    monitor.leave_out(monitor.elapsed - started)


def _warn_of_faults(result: Result) -> Result:
    if result.failed:
        causes = list(result.failure_causes.items())[:CAUSES_SAID]
        listed = "; ".join(f"{cause} ({count})" for cause, count in causes)
        warn(f"{result.failed} of {result.evaluations} evaluations failed: {listed}")
    if result.violation.any():
        warn("no feasible point was found; the result holds those of least violation")
    return result


def _evaluations_at_once(workers: int | None, cluster: Cluster | None) -> int | None:
    """The batch that keeps all evaluators of a steady-state run busy, or None for its default."""
    if workers is not None:
        return workers
    return None if cluster is None else cluster.cpus or None


def _evaluator(
    stack: ExitStack,
    optimiser: Optimiser,
    function: ProblemFunction,
    cluster: Cluster | None,
    workers: int | None,
    asynchronous: bool,
) -> Evaluator:
    monitor = optimiser.workers.monitor
    if workers is None and not asynchronous:
        if cluster is None:
            return LocalEvaluator(function)
        return stack.enter_context(
            closing(SwitchingEvaluator(function, optimiser.workers, monitor))
        )
    if cluster is None:
        cluster = stack.enter_context(connect("local", cpus=workers, gpus=0))
    remote = RemoteEvaluator(function, connection_of(cluster), workers, asynchronous, monitor)
    return stack.enter_context(closing(remote))
