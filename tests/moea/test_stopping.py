"""Wherever a run is stopped, no evaluation is lost or made twice, and the end is the same."""

import itertools
import signal
import threading
import warnings
from contextlib import suppress

import moocore
import numpy as np
import pandas as pd
import pytest
from running import wait_until
from test_resume import same

import hvdist
from hvdist.moea import running
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.evaluation import LocalEvaluator
from hvdist.moea.native import NativeStrategy
from hvdist.moea.settings import BASELINES

pytestmark = pytest.mark.filterwarnings("ignore:.*evaluations failed")

INNER = hvdist.problem("dtlz2", 3, 5)
# Stored points are not evaluated again, so that each call is a new candidate.
SETTINGS = {"population": 10, "evaluations": 95, "seed": 3, "ignore_changed_data": True}


def recorded(vectorised=False, constrained=False):
    """A problem that fails now and then, and the rows that it was given."""
    calls = []

    def simulate(x):
        calls.extend(np.atleast_2d(x))
        return np.where(x[..., 4:] > 0.93, np.nan, INNER.evaluate(x))

    limit = (lambda x: x[..., 0] - 0.6) if constrained else None
    return hvdist.Problem(simulate, [0] * 5, 1, 3, vectorised=vectorised, constraints=limit), calls


def logged(folder, name="evaluations.parquet"):
    return pd.read_parquet(folder / name).filter(regex=r"^x\d").to_numpy()


def assert_nothing_better_was_dropped(result, calls):
    f = INNER.evaluate([x for x in calls if x[4] <= 0.93])
    assert (result.evaluations, result.failed) == (len(calls), len(calls) - len(f))
    assert np.array_equal(result.f.min(axis=0), f.min(axis=0))
    assert moocore.is_nondominated(result.f, keep_weakly=True).all()


def run_out_of_time(*_):
    raise hvdist.TimeLimitError("time")


def interrupt(*_):
    raise KeyboardInterrupt


def fail(*_):
    raise ZeroDivisionError


STOPS = {
    "callback": lambda: True,
    "Ctrl-C": lambda: signal.raise_signal(signal.SIGINT),
    "raised": interrupt,
    "time": run_out_of_time,
    "error": fail,
}


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("algorithm", BASELINES)
def test_a_baseline_resumes_exactly_and_keeps_its_log(algorithm, stop, tmp_path):
    problem, calls = recorded(constrained=algorithm != "moead")
    options, result = {"out": tmp_path, "log": True, **SETTINGS}, None
    for told in (4, 10, 17, 18, 40, 94):
        with suppress(KeyboardInterrupt, ZeroDivisionError):
            hvdist.run(
                problem,
                algorithm,
                callback=lambda run, told=told: run.evaluations == told and STOPS[stop](),
                **options,
            )
        assert np.array_equal(logged(tmp_path), calls)
        assert len(calls) == told
    result = hvdist.run(problem, algorithm, **options)
    assert np.array_equal(logged(tmp_path), calls)
    assert len(calls) == 95
    same(result, hvdist.run(problem, algorithm, **SETTINGS))


def test_a_baseline_that_stops_within_a_generation_selects_among_its_children():
    problem, calls = recorded()
    stopped = hvdist.run(problem, "nsga2", callback=lambda run: run.evaluations == 27, **SETTINGS)
    assert_nothing_better_was_dropped(stopped, calls)
    ended = hvdist.run(problem, "nsga2", **SETTINGS | {"evaluations": 27})
    assert np.array_equal(stopped.population_x, ended.population_x)


@pytest.mark.parametrize("algorithm", BASELINES)
def test_a_baseline_is_saved_with_candidates_out(algorithm, tmp_path):
    optimiser = hvdist.Optimiser(INNER, algorithm, population=10, evaluations=95, seed=3)
    while not optimiser.finished:
        optimiser.ask()
        optimiser.save(tmp_path / "state.json")
        optimiser = hvdist.Optimiser.load(tmp_path / "state.json", INNER)
        ids, x = (some[-6:] for some in optimiser.pending)
        optimiser.tell(ids, INNER.evaluate(x))
    whole = hvdist.run(INNER, algorithm, **SETTINGS)
    assert np.array_equal(optimiser.result().population_x, whole.population_x)


def test_pymoo_may_go_on_selecting_after_time_is_up(monkeypatch, tmp_path):
    """A large population is selected on another thread, which cannot be stopped."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    whole, tell, turns = hvdist.run(INNER, "nsga2", **SETTINGS), NSGA2.tell, itertools.count()
    may_go_on, watches = threading.Event(), []

    def slow(algorithm, brood):
        if next(turns) == 3:
            watches[0].limit = 0
            algorithm.pop = algorithm.pop[:2]  # half way
            may_go_on.wait(60)
        return tell(algorithm, brood)

    monkeypatch.setattr("hvdist.runtime.monitor.INTERRUPTIBLE_POINTS", 0)
    monkeypatch.setattr(NSGA2, "tell", slow)
    note = lambda run: watches.append(run.workers.monitor)  # noqa: E731
    stopped = hvdist.run(INNER, "nsga2", out=tmp_path, callback=note, **SETTINGS)
    may_go_on.set()
    wait_until(lambda: all(thread.name != "hvdist" for thread in threading.enumerate()))
    assert (stopped.stop_reason, stopped.evaluations) == ("time", 40)
    assert len(stopped.population_x) >= 10
    same(hvdist.run(INNER, "nsga2", out=tmp_path, **SETTINGS), whole)


def test_nsga3_leaves_the_warnings_on():
    before = list(warnings.filters)
    hvdist.run(INNER, "nsga3", **SETTINGS)
    assert warnings.filters == before


@pytest.mark.parametrize("algorithm", ["sms-emoa", "auto"])
def test_time_runs_out_while_a_batch_is_told(algorithm, tmp_path, monkeypatch):
    (problem, calls), shrink = recorded(vectorised=True), NativeStrategy.shrink
    settings, stops = SETTINGS | {"batch": 20}, [13, 14, 35, 93, 95]

    def now_and_then(strategy, told):
        if stops and told >= stops[0]:
            del stops[0]
            run_out_of_time()
        shrink(strategy, told)

    monkeypatch.setattr(NativeStrategy, "shrink", now_and_then)
    options = {"out": tmp_path, "log": True, **settings}
    first = hvdist.run(problem, algorithm, **options)
    assert (first.stop_reason, len(calls)) == ("time", 30)
    assert_nothing_better_was_dropped(first, calls)
    while (result := hvdist.run(problem, algorithm, **options)).stop_reason == "time":
        assert np.array_equal(logged(tmp_path), calls)
        assert result.evaluations == len(calls)
    assert (len(calls), stops) == (95, [])
    assert np.array_equal(logged(tmp_path), calls)
    same(result, hvdist.run(problem, algorithm, **settings))


@pytest.mark.parametrize("stop", ["Ctrl-C", "raised"])
def test_a_stop_while_a_failed_batch_is_tried_row_by_row(stop, tmp_path):
    calls, stops = [], [14]

    def simulate(x):
        if len(x) > 1:
            raise MemoryError
        if len(calls) in stops:
            stops.clear()
            STOPS[stop]()
        calls.append(x[0])
        return INNER.evaluate(x)

    problem = hvdist.Problem(simulate, [0] * 5, 1, 3, vectorised=True)
    options = {"out": tmp_path, "log": True, **SETTINGS}
    with pytest.raises(KeyboardInterrupt):
        hvdist.run(problem, "nsga2", **options)
    assert len(logged(tmp_path)) == 14
    result = hvdist.run(problem, "nsga2", **options)
    assert np.array_equal(logged(tmp_path), calls)
    same(result, hvdist.run(problem, "nsga2", **SETTINGS))


class LastFirst(LocalEvaluator):
    """As workers are when the first candidate of a batch is the slowest."""

    def collect(self):
        ids, x = self.waiting.pop()
        return ids, self._function.attempt(x)


@pytest.mark.parametrize("algorithm", ["sms-emoa", "nsga2"])
@pytest.mark.parametrize("budget", [95, None])
def test_results_that_wait_for_an_earlier_one_are_kept(algorithm, budget, tmp_path, monkeypatch):
    (problem, calls), stops = recorded(), [7, 25]
    settings = SETTINGS | ({"batch": 10} if algorithm == "sms-emoa" else {})

    class Stopping(LastFirst):
        def collect(self):
            if stops and len(calls) == stops[0]:
                del stops[0]
                run_out_of_time()
            return super().collect()

    monkeypatch.setattr(running, "LocalEvaluator", Stopping)
    options = settings | {"out": tmp_path, "log": True}
    first = hvdist.run(problem, algorithm, **options | {"evaluations": budget, "time_limit": 1000})
    assert_nothing_better_was_dropped(first, calls)
    assert hvdist.run(problem, algorithm, **options).evaluations == len(logged(tmp_path)) == 25
    result = hvdist.run(problem, algorithm, **options)
    assert sorted(map(tuple, calls)) == sorted(map(tuple, logged(tmp_path)))
    assert len(calls) == 95
    same(result, hvdist.run(problem, algorithm, **settings))


def test_a_budget_that_ends_within_the_batch_that_is_out(tmp_path):
    settings = {"population": 10, "batch": 10, "seed": 1}
    hvdist.run(
        recorded()[0],
        "sms-emoa",
        out=tmp_path,
        callback=lambda run: run.evaluations == 12,
        **settings,
    )
    for budget in (15, 33):
        result = hvdist.run(recorded()[0], "sms-emoa", out=tmp_path, evaluations=budget, **settings)
        same(result, hvdist.run(recorded()[0], "sms-emoa", evaluations=budget, **settings))


def test_a_final_choice_that_ran_out_of_time_is_not_passed_off_as_finished(tmp_path, monkeypatch):
    front = AutoStrategy.front
    with monkeypatch.context() as patch:
        patch.setattr(
            AutoStrategy,
            "front",
            lambda s, m, told: run_out_of_time() if told else front(s, m, told),
        )
        assert hvdist.run(INNER, "auto", out=tmp_path, **SETTINGS).stop_reason == "time"
    same(hvdist.run(INNER, "auto", out=tmp_path, **SETTINGS), hvdist.run(INNER, "auto", **SETTINGS))


@pytest.mark.parametrize("log", [False, True])
def test_a_fresh_start_moves_earlier_work_aside(log, tmp_path, capsys):
    stop = {"callback": lambda run: run.evaluations == 20, "out": tmp_path, "log": True}
    for number in (1, 2):
        hvdist.run(INNER, "sms-emoa", **stop, **SETTINGS)
        earlier = logged(tmp_path)
        (tmp_path / "checkpoint.json").unlink()
        hvdist.run(INNER, "sms-emoa", **stop | {"log": log}, **SETTINGS)
        assert f"front-{number}.parquet and evaluations-{number}" in capsys.readouterr().err
        assert np.array_equal(logged(tmp_path, f"evaluations-{number}.parquet"), earlier)
        assert hvdist.read_result(tmp_path / f"front-{number}.parquet").evaluations == 20
        assert (tmp_path / "evaluations.parquet").exists() == log
        for name in ("checkpoint.json", "front.parquet", "evaluations.parquet"):
            (tmp_path / name).unlink(missing_ok=True)
