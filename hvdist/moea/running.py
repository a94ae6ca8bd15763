"""`run`: an optimiser, an evaluator and a folder, put together."""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from hvdist import checks
from hvdist.atomic import lock_folder
from hvdist.cluster.connection import Cluster, connect, connection_of
from hvdist.errors import warn
from hvdist.moea.auto import choices_of
from hvdist.moea.evaluation import (
    Evaluator,
    LocalEvaluator,
    RemoteEvaluator,
    SwitchingEvaluator,
)
from hvdist.moea.folder import RunFolder
from hvdist.moea.loop import Loop
from hvdist.moea.optimiser import Optimiser, state_of
from hvdist.moea.problem_data import DataCheck, Fingerprints, variation_fingerprint
from hvdist.moea.result import Result
from hvdist.moea.resuming import Action
from hvdist.moea.run_state import RunState
from hvdist.moea.settings import AUTO, BASELINES, known_algorithm
from hvdist.moea.strategy import selection_of
from hvdist.moea.timed_function import calling
from hvdist.monitor import Monitor, Progress
from hvdist.problems.catalogue import as_problem
from hvdist.problems.definition import as_stored
from hvdist.problems.function import ProblemFunction
from hvdist.problems.suites import SuiteProblem

SURROGATE_ADVICE = (
    "an evaluation takes over a second; the algorithm 'auto' with surrogate=True (--surrogate) "
    "often needs a third as many, or fewer"
)


def run(
    problem: Any,
    algorithm: str = "sms-emoa",
    *,
    population: int | None = None,
    evaluations: int | None = None,
    stall: int | None = None,
    surrogate: bool = False,
    seed: int | None = None,
    rtol: float | None = None,
    variation: str | Callable[..., Any] | None = None,
    selection_ref: Any = None,
    crossover_eta: float = 20,
    mutation_eta: float = 20,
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
    log: bool = False,
    ignore_changed_data: bool = False,
    **settings: Any,
) -> Result:
    """Optimise a problem, and return its `Result`.

    At least one of `evaluations`, `time_limit`, `stall` and `callback` must be given, to end the
    run. A seed and a batch size fix the result, whatever `threads`, `workers` and `cluster` are,
    unless the run is `asynchronous`.

    - `problem`: a `Problem`, a pymoo problem, or a name that `problem` knows.
    - `algorithm`: "auto" has the best settings that we know. The published algorithms are
      "sms-emoa", "isms-emoa", "fv-moea", "app-sms-emoa" and "ibea", and through pymoo "nsga2",
      "spea2", "moead" and "nsga3".
    - `population`: the number of members; by default 100, and "auto" lets it grow.
    - `evaluations`: the budget of evaluations.
    - `stall`: end the run once it has gained nothing real in so many evaluations.
    - `surrogate`: whether "auto" chooses each candidate by models of those evaluated so far. That
      takes milliseconds, and saves most evaluations of a smooth problem.
    - `seed`: the seed of the run; by default a new one, which the result records.
    - `rtol`: a relative tolerance such as 0.05, for "sms-emoa", "isms-emoa" and "fv-moea" to decide
      on estimates. Without it they are exact. "auto" sets it itself in many objectives.
    - `variation`: "classic", "adaptive", or a function `(one, other, rng)` that returns a child of
      two parents.
    - `selection_ref`: the reference point of the selection. It is a fixed point, "worst+1", or by
      default one that follows the population.
    - `crossover_eta`: the distribution index of simulated binary crossover.
    - `mutation_eta`: the distribution index of polynomial mutation.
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
    - `log`: whether to keep every evaluation in `out`, as evaluations.parquet.
    - `ignore_changed_data`: whether to go on from a run of the same function on other data, which
      is otherwise refused.
    - `settings`: any of these keywords. An algorithm refuses one that it does not have.
      - `batch`: how many candidates are evaluated together.
      - `initial`: rows of variables that are evaluated first, as members of the first population.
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
    problem, algorithm = as_problem(problem), known_algorithm(algorithm)
    if evaluations is None and time_limit is None and stall is None and callback is None:
        raise ValueError("the run would never end: give evaluations, time_limit, stall or callback")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r}")
    checks.number("checkpoint_seconds", checkpoint_seconds)
    if checks.flag("log", log) and out is None:
        raise ValueError("log needs a folder for evaluations.parquet: give out")
    checks.flag("ignore_changed_data", ignore_changed_data)
    if evaluation_timeout is not None:
        evaluation_timeout = checks.positive("evaluation_timeout", evaluation_timeout)
    if workers is not None:
        workers = checks.whole("workers", workers, 1)
    can_spread = algorithm not in BASELINES and (workers is not None or cluster is not None)
    if checks.flag("asynchronous", asynchronous) and not can_spread:
        raise ValueError("an asynchronous run needs a native algorithm, and workers or a cluster")
    settings |= {
        "population": population,
        "evaluations": evaluations,
        "stall": stall,
        "surrogate": surrogate,
        "seed": seed,
        "rtol": rtol,
        "variation": variation,
        "selection_ref": selection_ref,
        "crossover_eta": crossover_eta,
        "mutation_eta": mutation_eta,
    }
    may_be_sent = cluster is not None and not isinstance(problem, SuiteProblem) and device != "gpu"
    is_remote = bool(workers) or asynchronous
    selecting = None if is_remote else cluster  # its cores serve the evaluations or the selection

    def made(**found: Any) -> Optimiser:
        chosen = settings | {k: v for k, v in found.items() if settings.get(k) is None}
        return Optimiser(
            problem, algorithm, threads=threads, device=device, cluster=selecting, **chosen
        )

    steady = algorithm not in BASELINES and not asynchronous
    steady = steady and selection_of(algorithm, problem.objectives).steady
    batch = _evaluations_at_once(workers, cluster if may_be_sent else None) if steady else None
    optimiser = made(batch=batch)
    with ExitStack() as stack:
        monitor = stack.enter_context(Monitor(algorithm, progress, time_limit))
        folder = None
        if out is not None:
            stack.enter_context(lock_folder(Path(out)))
            folder = RunFolder(Path(out))
            stored = folder.stored.settings
            problem = as_stored(problem, stored)
            if stored.get("algorithm") == algorithm:  # what was left open is as it was
                optimiser = made(seed=stored["seed"], batch=stored.get("batch") if steady else None)
            check = DataCheck(problem, evaluation_timeout, monitor.say, ignore_changed_data)
            if not _resume_from(folder, state_of(optimiser), check, log, monitor, stack):
                return _warn_of_faults(folder.finished_result(problem, log))
        state, evaluating = state_of(optimiser), cluster if is_remote or may_be_sent else None
        state.workers.monitor = monitor
        if algorithm == AUTO:
            monitor.say(choices_of(state.identity))
        function = stack.enter_context(calling(problem, evaluation_timeout, monitor))
        evaluator = _evaluator(stack, state, function, evaluating, workers, asynchronous)
        loop = Loop(state, evaluator, monitor)
        if not surrogate:
            loop.advice = SURROGATE_ADVICE
        if asynchronous and isinstance(evaluator, RemoteEvaluator):
            loop.in_flight = evaluator.capacity
        if callback is not None:
            loop.callback = partial(callback, optimiser)
        if folder is not None:
            loop.checkpoint = partial(folder.save_checkpoint, state)
            loop.checkpoint_seconds = checkpoint_seconds
        result = loop.run()
        if folder is not None:
            folder.store(result, state)
    return _warn_of_faults(result)


def _warn_of_faults(result: Result) -> Result:
    if result.failed:
        first = result.failures[0].message
        warn(f"{result.failed} of {result.evaluations} evaluations failed; the first: {first}")
    if result.violation.any():
        warn("no feasible point was found; the result holds those of least violation")
    return result


def _evaluations_at_once(workers: int | None, cluster: Cluster | None) -> int | None:
    """The batch that keeps all evaluators of a steady-state run busy, or None for its default."""
    if workers is not None:
        return workers
    return None if cluster is None else cluster.cpus or None


def _resume_from(
    folder: RunFolder,
    state: RunState,
    check: DataCheck,
    log: bool,
    monitor: Monitor,
    stack: ExitStack,
) -> bool:
    """Put what the folder has into `state`. Returns whether there is anything left to do."""
    variation = variation_fingerprint(state.settings.variation)
    decision = folder.stored.decide(state.identity, partial(check.require_same, variation))
    if decision.action == Action.KEEP:
        return False
    folder.begin(decision, state, log, monitor.say)
    if state.log is not None:
        stack.callback(state.log.close)
    state.data.note(Fingerprints(check.fingerprint, variation))
    return True


def _evaluator(
    stack: ExitStack,
    state: RunState,
    function: ProblemFunction,
    cluster: Cluster | None,
    workers: int | None,
    asynchronous: bool,
) -> Evaluator:
    monitor = state.workers.monitor
    if workers is None and not asynchronous:
        if cluster is None:
            return LocalEvaluator(function)
        return stack.enter_context(closing(SwitchingEvaluator(function, state.workers, monitor)))
    if cluster is None:
        cluster = stack.enter_context(connect("local", cpus=workers, gpus=0))
    remote = RemoteEvaluator(function, connection_of(cluster), workers, asynchronous, monitor)
    return stack.enter_context(closing(remote))
