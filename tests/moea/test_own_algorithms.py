"""Algorithms of the user's own, and any of pymoo's."""

import itertools
import time

import moocore
import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.moo.age2 import AGEMOEA2
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from test_resume import same

import hvdist

ZDT = hvdist.problem("zdt1", variables=4)
SETTINGS = {"population": 10, "evaluations": 200, "seed": 1}


def climbing(problem, population, seed, step=0.1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(problem.lower, problem.upper, (population, problem.variables))
    f = problem.evaluate(x)
    while True:
        yield x, f
        children = (x + rng.normal(0, step, x.shape)).clip(problem.lower, problem.upper)
        values = problem.evaluate(children)
        is_nearer = problem.violation(children) < problem.violation(x)
        is_better = (values <= f).all(axis=1) & (problem.violation(children) == 0)
        x[is_better | is_nearer], f[is_better | is_nearer] = (
            a[is_better | is_nearer] for a in (children, values)
        )


def sampling(problem, evaluations):
    x = np.random.random((evaluations, problem.variables))
    return x, problem.evaluate(x)


def test_its_population_is_the_result_and_its_history():
    yielded = []

    def watched(problem, population, seed, step):
        for x, f in climbing(problem, population, seed, step):
            yielded.append(f.copy())
            yield x, f

    result = hvdist.run(ZDT, watched, step=0.2, **SETTINGS)
    assert (result.evaluations, len(yielded), result.settings["keywords"]) == (
        200,
        20,
        {"step": 0.2},
    )
    assert np.array_equal(result.population_f, yielded[-1])
    volumes = [moocore.hypervolume(f, ref=result.history_ref) for f in yielded]
    assert result.history[:, 1] == pytest.approx(volumes)


def test_one_that_returns_once_and_draws_from_the_global_generator():
    one, again = (hvdist.run(ZDT, sampling, **SETTINGS) for _ in range(2))
    same(one, again)
    assert (len(one.history), np.diff(one.history[:, 1]).min() >= 0) == (20, True)


def test_the_budget_ends_even_one_that_swallows_errors():
    calls = []

    def greedy(problem):
        while True:
            try:
                problem.evaluate(np.random.random((7, 2)))
            except Exception:
                continue

    problem = hvdist.Problem(lambda x: calls.append(x) or (x[0], -x[0]), [0, 0], 1, 2)
    with pytest.warns(hvdist.HvdistWarning, match="gave no population"):
        result = hvdist.run(problem, greedy, **SETTINGS)
    assert (len(calls), result.evaluations, len(result.f)) == (200, 200, 10)


@pytest.mark.slow
def test_the_time_limit_ends_one_that_hangs():
    def hanging(problem):
        yield sampling(problem, 10)
        time.sleep(600)

    result = hvdist.run(ZDT, hanging, time_limit=0.2, **SETTINGS)
    assert (result.stop_reason, result.evaluations) == ("time", 10)


def test_it_minimises_whatever_the_directions_and_sees_violations():
    options = {"maximise": [False, True], "constraints": lambda x: 0.3 - x[0]}
    problem = hvdist.Problem(lambda x: (x[0], -x[1] - x[0]), [0, 0], 1, 2, **options)
    result = hvdist.run(problem, climbing, **SETTINGS | {"evaluations": 1000})
    assert (result.x[:, 0].min() >= 0.3, result.x[:, 1].min() < 0.05) == (True, True)
    assert np.array_equal(result.f, problem.evaluate(result.x))


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (lambda problem: (np.zeros((1, 4)), [[0, 1]]), "never evaluated"),
        (
            lambda problem: ((x := np.ones((2, 4))), problem.evaluate(x) / 2),
            "for a design that had",
        ),
        (lambda problem: ((x := np.ones((2, 4))), problem.evaluate(x)[:1]), "f of shape"),
        (lambda problem: problem.evaluate(np.ones((3, 4))), r"as \(x, f\)"),
        (lambda problem: problem.evaluate([2, 0, 0, 0]), "cannot take"),
        (lambda problem: None, "without giving a population"),
        (lambda problem, size: None, "missing a required argument: 'size'"),
    ],
)
def test_what_it_gives_is_checked(algorithm, message):
    with pytest.raises(ValueError, match=message):
        hvdist.run(ZDT, algorithm, **SETTINGS)


def test_a_misspelt_key_and_ask_and_tell_are_refused():
    with pytest.raises(ValueError, match="'stpe'; did you mean 'step'"):
        hvdist.run(ZDT, climbing, stpe=1, **SETTINGS)
    with pytest.raises(ValueError, match="use run"):
        hvdist.Optimiser(ZDT, "rvea", **SETTINGS)


@pytest.mark.parametrize("algorithm", [climbing, "rvea", SMSEMOA])
def test_it_resumes_without_paying_twice_also_after_an_outage(algorithm, tmp_path):
    count, worked = itertools.count(1), []

    def simulate(x):
        if 85 <= next(count) <= 90:
            raise ConnectionError
        worked.append(x)
        return ZDT.evaluate(x)

    problem = hvdist.Problem(simulate, [0] * 4, 1, 2)
    options = {"out": tmp_path, "ignore_changed_data": True, **SETTINGS}
    hvdist.run(problem, algorithm, callback=lambda run: run.evaluations == 43, **options)
    with pytest.warns(hvdist.HvdistWarning, match="outage"):
        assert hvdist.run(problem, algorithm, **options).evaluations == 84
    resumed = hvdist.run(problem, algorithm, **options)
    assert np.array_equal(
        pd.read_parquet(tmp_path / "evaluations.parquet").filter(like="x"), worked
    )
    same(resumed, hvdist.run(problem, algorithm, **SETTINGS))


def test_one_that_depends_on_its_budget_is_not_extended(tmp_path):
    hvdist.run(ZDT, "rvea", out=tmp_path, **SETTINGS)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="does not repeat"):
        hvdist.run(ZDT, "rvea", out=tmp_path, **SETTINGS | {"evaluations": 900})
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


WEIGHTS = get_reference_directions("das-dennis", 2, n_partitions=9)


@pytest.mark.parametrize(
    "make", [lambda: NSGA2(10), lambda: MOEAD(WEIGHTS, 5), lambda: SMSEMOA(pop_size=10)]
)
def test_any_of_pymoos_gives_what_its_minimize_gives(make):
    theirs = minimize(
        get_problem("zdt1", n_var=4), make(), ("n_eval", 200), seed=1, copy_algorithm=True
    )
    ours = hvdist.run(get_problem("zdt1", n_var=4), make, **SETTINGS)
    assert np.array_equal(ours.population_f, theirs.pop.get("F"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rvea", "age-moea2", lambda population: AGEMOEA2(population)])
def test_the_built_in_ones_converge_and_keep_to_the_budget(name):
    result = hvdist.run(
        hvdist.problem("dtlz2", 3, 5), name, population=28, evaluations=2005, seed=1
    )
    assert result.evaluations == 2005
    assert moocore.hypervolume(result.f, ref=1.1) > 0.66
