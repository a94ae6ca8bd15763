"""No answer depends on where a thread is paused."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from oracle import assert_exact
from pausing import pausing
from samples import converged, sphere

import hvdist
from hvdist.engine import method_choice

pytestmark = pytest.mark.slow

WIDE, DEEP, FLAT = sphere(1500, 4), sphere(110, 9), sphere(12_000, 3)
SEEDS = range(4)


def archived(threads):
    archive = hvdist.Archive(1.1, threads=threads)
    archive.add(DEEP[:70])
    return archive.contributions


def asked_and_told(threads):
    problem, start = hvdist.problem("dtlz2", 4), converged(2701, 4)
    optimiser = hvdist.Optimiser(
        problem, "sms-emoa", population=2700, initial=start, threads=threads, seed=1
    )
    ids, x = optimiser.ask()
    optimiser.tell(ids, problem.evaluate(x))
    return optimiser.result().x


def optimised(threads):
    settings = {"population": 2700, "evaluations": 2701, "initial": converged(2701, 4), "seed": 1}
    return hvdist.run(hvdist.problem("dtlz2", 4), "sms-emoa", threads=threads, **settings).x


def survived(threads):
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem

    members = Population.new(F=sphere(700, 5))
    survival = hvdist.pymoo_survival(threads=threads)
    return survival.do(Problem(n_obj=5), members, n_survive=699).get("F")


def of(function, *arguments, **options):
    return function.__name__, partial(function, *arguments, **options)


CALLS = [
    of(hvdist.contributions, WIDE, 1.1, method="split"),
    of(hvdist.contributions, DEEP[:70], 1.1),
    of(hvdist.contributions, WIDE[:60], 1.1, method="wfg"),
    of(hvdist.contributions, FLAT, 1.1),
    of(hvdist.hypervolume, DEEP, 1.1),
    of(hvdist.hypervolume, WIDE[:60], 1.1, method="wfg"),
    of(hvdist.hypervolume, FLAT, 1.1),
    of(hvdist.least_contributor, sphere(3000, 4), 1.1),
    of(hvdist.improvements, WIDE[:700], WIDE[700:], 1.1),
    of(hvdist.running_hypervolume, WIDE, 1.1),
    of(hvdist.select, sphere(3000, 4), 1.1, 2999),
    of(hvdist.estimate_hypervolume, DEEP, 1.1, rtol=3e-5, seed=1),
    of(hvdist.estimate_contributions, sphere(300, 9), 1.1, rtol=0.3, seed=1),
    of(hvdist.estimate_contributions, sphere(2100, 9), 1.1, rows=range(30), rtol=0.3, seed=1),
    of(hvdist.select, sphere(1200, 12), 1.1, 24, rtol=0.3),
    ("Archive", archived),
    ("Optimiser", asked_and_told),
    ("run", optimised),
    ("pymoo_survival", survived),
]


def test_every_public_call_that_takes_threads_is_here():
    things = {name: getattr(hvdist, name) for name in hvdist.__all__ if "Error" not in name}
    del things["HvdistWarning"]
    threaded = {
        n for n, thing in things.items() if "threads" in inspect.signature(thing).parameters
    }
    assert threaded == {name for name, _ in CALLS}


@pytest.mark.parametrize(("name", "call"), CALLS, ids=[name for name, _ in CALLS])
def test_pauses_change_no_digit(name, call, monkeypatch):
    monkeypatch.setattr(method_choice, "LAYERED_POINTS", len(FLAT))
    expected = call(threads=1)
    for seed in SEEDS:
        with pausing(seed) as pauses:
            found = call(threads=2 + seed % 2)
        np.testing.assert_equal(found, expected, f"seed {seed}")
        assert any(file.endswith("scheduler.py") for file, _ in pauses)


def test_calls_on_several_threads_at_once():
    calls = [partial(call, threads=2) for _, call in CALLS[:3] + CALLS[8:10]]
    expected = [call() for call in calls]
    with pausing(0), ThreadPoolExecutor(len(calls)) as callers:
        np.testing.assert_equal(list(callers.map(lambda call: call(), calls)), expected)


def test_the_bounds_at_a_time_limit_hold():
    points = sphere(250, 9)
    exact = hvdist.contributions(points, 1.1, method="split")
    for seed in SEEDS:
        with pausing(seed), pytest.raises(hvdist.TimeLimitError) as caught:
            hvdist.contributions(
                points, 1.1, method="split", threads=3, time_limit=0.01 + 0.02 * seed
            )
        assert np.all(caught.value.lower <= exact * (1 + 1e-10))
        assert np.all(exact <= caught.value.upper * (1 + 1e-10))


def test_calls_that_share_gpus(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    fronts = [sphere(150, 4), sphere(140, 4, seed=1), sphere(50, 2)]
    hvdist.contributions(sphere(9, 4), 1.1)
    with pausing(0), ThreadPoolExecutor(len(fronts)) as callers:
        found = list(callers.map(partial(hvdist.contributions, ref=1.1, device="gpu"), fronts))
    for shares, points in zip(found, fronts, strict=True):
        assert_exact(shares, hvdist.contributions(points, 1.1))


def test_estimates_that_share_gpus(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setattr("hvdist.gpu.program.WARPS_PER_MULTIPROCESSOR", 2)
    fronts = [sphere(50, 9), sphere(55, 9, seed=1)]
    options = {"ref": 1.1, "rows": range(10), "samples": 1, "seed": 1, "device": "gpu"}
    estimate = partial(hvdist.estimate_contributions, **options)
    expected = [estimate(points).value for points in fronts]
    with pausing(0), ThreadPoolExecutor(len(fronts)) as callers:
        found = [each.value for each in callers.map(estimate, fronts)]
    assert np.array_equal(found, expected)


def test_scoring_on_threads(fronts, evaluate):
    fronts("a.txt", *([[1, 1 + seed / 8]] for seed in range(8)))
    with pausing(0):
        assert evaluate("-r", 3).runs.hypervolume.tolist() == [4 - seed / 4 for seed in range(8)]
