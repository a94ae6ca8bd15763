"""The command `compile`: small jobs that reach every kernel, and so fill the cache."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import hvdist
from hvdist.compiling.code_cache import cache_folder, can_store_code, storing_errors
from hvdist.engine import racing, ranking
from hvdist.engine.front import prepare_front
from hvdist.engine.method_choice import LAYERED_POINTS, SWEEP_OBJECTIVES, racing_pays
from hvdist.engine.workers import Workers
from hvdist.inputs import checks
from hvdist.inputs.arrays import MAX_OBJECTIVES, Floats
from hvdist.kernels.boxes.kd_tree import build_tree, earliest_rows
from hvdist.kernels.boxes.piles import measure_on
from hvdist.kernels.estimates import gpu_rounds
from hvdist.kernels.estimates.rounds import FIRST_THRESHOLD, ROUND_WIDTH, THRESHOLD, StoppingRule
from hvdist.kernels.reproducible_sums import move_limbs
from hvdist.runtime.cores import thread_count
from hvdist.runtime.monitor import Monitor
from hvdist.runtime.notes import logger
from hvdist.runtime.processes import map_in_processes
from hvdist.work.estimate_jobs import LongRounds, WalkedBoxes
from hvdist.work.jobs import NEVER_STOP, CreditJob
from hvdist.work.sources import EnclosingBox, SearchedLimitSets

Exercise = Callable[[], object]
REF = 1.1  # beyond all of the sample fronts, which lie in the unit cube
SERIAL_AND_QUIET: dict[str, Any] = {"threads": 1, "progress": False}
RACED_MEMBERS = 250  # a population this large is selected on estimates from 7 objectives on


def _front(points: int, objectives: int) -> Floats:
    return hvdist.sample_front("spherical", points, objectives, seed=0)


def _optimise(problem: str, objectives: int, algorithm: str, population: int, **more: Any) -> None:
    settings = {"population": population, "evaluations": 3 * population, "seed": 0} | more
    hvdist.run(hvdist.problem(problem, objectives), algorithm, **settings, **SERIAL_AND_QUIET)


def _volumes(objectives: int) -> None:
    few = _front(12, objectives)
    for method in ("auto", "wfg"):
        hvdist.hypervolume(few, REF, method=method, **SERIAL_AND_QUIET)
        hvdist.contributions(few, REF, method=method, **SERIAL_AND_QUIET)
    hvdist.improvements(few[:6], few[6:], REF, **SERIAL_AND_QUIET)
    if objectives <= 6:  # large fronts have methods of their own
        large = _front(LAYERED_POINTS if objectives <= SWEEP_OBJECTIVES else 3000, objectives)
        hvdist.hypervolume(large, REF, **SERIAL_AND_QUIET)
        hvdist.contributions(large, REF, **SERIAL_AND_QUIET)
        hvdist.hypervolume(large[:100], REF, **SERIAL_AND_QUIET)
        for size in (3, 2998):
            hvdist.select(large[:3000], REF, size, **SERIAL_AND_QUIET)


def _parts_of_long_jobs(objectives: int) -> None:
    """Call these kernels directly, since a job that needed them could take hours."""
    front = prepare_front(_front(12, objectives), REF, False)
    tree = build_tree(front.points)
    for earliest in (None, earliest_rows(tree)):
        SearchedLimitSets(tree, np.arange(1), front.ref, front.dims, earliest).boxes(0, 1)
    whole = np.array((0, len(front.box)))
    no_frames = np.empty((0, 3), np.int64)
    measure_on(front.box, whole, front.box, no_frames, False, 0.0, np.inf, 0, 0, front.dims)
    Workers(Monitor("")).measure(CreditJob(EnclosingBox.around(front.box, front.dims)))
    Workers(Monitor("")).top_boxes(EnclosingBox.around(front.box, front.dims), True, 0, 2, 10**6)


def _selections(objectives: int) -> None:
    few = _front(12, objectives)
    hvdist.least_contributor(few, REF, **SERIAL_AND_QUIET)
    for size in (2, 10):
        hvdist.select(few, REF, size, **SERIAL_AND_QUIET)
    for algorithm in ("sms-emoa", "isms-emoa", "app-sms-emoa", "fv-moea", "ibea", "auto"):
        _optimise("dtlz2", objectives, algorithm, 8, evaluations=100)


def _estimates(objectives: int) -> None:
    points = _front(600, objectives)
    hvdist.estimate_hypervolume(points, REF, rtol=1e-3, seed=0, **SERIAL_AND_QUIET)
    hvdist.estimate_hypervolume(points, REF, samples=1, seed=0, **SERIAL_AND_QUIET)
    if racing_pays(RACED_MEMBERS, objectives):
        many = _front(6000, objectives)
        hvdist.estimate_contributions(
            many, REF, rows=range(300), rtol=0.2, seed=0, **SERIAL_AND_QUIET
        )
        hvdist.select(many, REF, 30, rtol=0.2, **SERIAL_AND_QUIET)


def _estimates_in_double(objectives: int) -> None:
    """Ask for one walk in double precision, which a call needs only with certain draws."""
    front = prepare_front(_front(12, objectives), REF, False)
    roots = WalkedBoxes(EnclosingBox.around(front.box, front.dims))
    rounds = np.zeros((1, ROUND_WIDTH))
    rounds[:, THRESHOLD] = FIRST_THRESHOLD
    LongRounds(roots, True, (0, 0), rounds, np.ones(1, bool), np.arange(2))(0, NEVER_STOP)


def _rounds_for_gpus() -> None:
    corner = np.zeros((1, 4))
    ref = np.ones((1, 4))
    rounds = gpu_rounds.start_rounds(corner, corner, ref, 4, np.empty(0), False)
    orders = np.ones(1, gpu_rounds.ORDER_RECORD)
    found = np.zeros(1, gpu_rounds.FOUND_RECORD)
    gpu_rounds.note_walks(orders, found, rounds, False)
    gpu_rounds.lower_thresholds(rounds, StoppingRule(0, 0.1, 0.0), False, 4, 1.0)


def _races(objectives: int, in_double: bool) -> None:
    """Run races. Double precision has to be forced, since few problems ever need it."""
    with patch.object(racing, "needs_double", lambda _: True) if in_double else nullcontext():
        for algorithm in ("sms-emoa", "auto"):
            _optimise("dtlz2", objectives, algorithm, RACED_MEMBERS, rtol=0.1)


def _measures() -> None:
    move_limbs(*np.zeros((2, 0, 0), np.int64))  # only threads that happen to meet need it
    for objectives in (2, 3, 4):
        cloud = np.random.default_rng(0).random((1000, objectives))
        ranking.compiled_undominated(cloud, Monitor(""))
        ranking.compiled_ranks(cloud, Monitor(""), len(cloud))
    hvdist.igd_plus(cloud, cloud[:10])
    hvdist.epsilon(cloud, cloud[:10])
    cloud.flags.writeable = False  # as pandas gives it
    prepare_front(cloud, REF, False)


def _problems(objectives: int) -> None:
    for name in ("zdt1", "wfg4", "maf1"):
        problem = hvdist.problem(name)
        problem.evaluate(problem.lower)
    _optimise("dtlz2", objectives, "sms-emoa", 8, selection_ref=1.0)
    _optimise("dtlz2", objectives, "auto", 20, surrogate=True, evaluations=40)


def _published_methods(objectives: int) -> None:
    few = _front(8, objectives)
    for method in ("hso", "iihso"):
        hvdist.hypervolume(few, REF, method=method, **SERIAL_AND_QUIET)
    hvdist.contributions(few, REF, method="ihso", **SERIAL_AND_QUIET)


def exercises_for(counts: list[int]) -> list[Exercise]:
    """The jobs for these numbers of objectives, the longest first.

    Most kernels serve every number of objectives, and so need only one job.
    """
    most = max(counts)
    precisions = (False, True) if racing_pays(RACED_MEMBERS, most) else ()
    exercises: list[Exercise] = [partial(_races, most, in_double) for in_double in precisions]
    if most > SWEEP_OBJECTIVES:
        exercises += [partial(_estimates, most), partial(_estimates_in_double, most)]
        exercises.append(_rounds_for_gpus)
    for exercise in (_selections, _volumes, _parts_of_long_jobs):
        exercises += [partial(exercise, objectives) for objectives in counts]
    return [*exercises, partial(_problems, most), partial(_published_methods, most), _measures]


def _do(exercise: Exercise) -> None:
    storing_errors.clear()
    with warnings.catch_warnings(action="ignore"):
        exercise()
    if storing_errors:
        remedy = "make room there, or name another folder in HVDIST_CACHE_DIR"
        raise OSError(f"a kernel could not be stored ({storing_errors[0]}); {remedy}")


def compile_kernels(args: Namespace) -> None:
    ends = (end for some in args.objectives for end in (some[0], some[-1]))
    for end in ends:
        checks.whole("--objectives", end, 2, MAX_OBJECTIVES)
    exercises = exercises_for(sorted(set().union(*args.objectives), reverse=True))
    processes = thread_count(args.threads)
    folder = cache_folder()
    if not can_store_code():
        raise OSError(f"{folder} cannot be written; name another in HVDIST_CACHE_DIR")
    before = set(folder.glob("*.bin"))
    started = time.monotonic()
    with (
        Monitor("compiling", args.progress) as monitor,
        closing(map_in_processes(_do, exercises, processes)) as done,
    ):
        for number, _ in enumerate(done, 1):
            monitor.show(number / len(exercises))
    added = len(set(folder.glob("*.bin")) - before)
    logger.info(f"compiled {added} kernels in {time.monotonic() - started:.0f} s, into {folder}")
