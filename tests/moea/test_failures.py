"""Outages, penalties, and the causes of failures."""

import itertools
import subprocess
import sys

import moocore
import numpy as np
import pandas as pd
import pytest
from test_resume import same

import hvdist
from hvdist.moea import outages

pytestmark = pytest.mark.filterwarnings("ignore:.* evaluations failed")
ALGORITHMS = {
    "auto": {},
    "surrogate": {"algorithm": "auto", "surrogate": True},
    "batches": {"algorithm": "sms-emoa", "population": 12, "batch": 7},
    "ibea": {"algorithm": "ibea", "population": 12},
    "nsga2": {"algorithm": "nsga2", "population": 12},
    "moead": {"algorithm": "moead", "population": 12},
}


def curve(x):
    return x[0], (1 + x[1:].sum()) * (1 - x[0] ** 0.5)


def of(function, **options):
    return hvdist.Problem(function, [0, 0, 0], 1, 2, **options)


def licensed(calls, when_down=None):
    """It works for so many calls, apart from a region where it never does."""
    count = itertools.count(1)

    def simulate(x):
        if next(count) > calls:
            if when_down is None:
                raise ConnectionError("no licence")
            return when_down
        return np.nan if x[2] > 0.9 else curve(x)

    return of(simulate)


def log_of(folder):
    return pd.read_parquet(folder / "evaluations.parquet")


@pytest.mark.parametrize("rewind_seconds", [0, 100])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_outage_costs_nothing(name, rewind_seconds, tmp_path, monkeypatch):
    monkeypatch.setattr(outages, "REWIND_SECONDS", rewind_seconds)
    monkeypatch.setattr(outages, "REWIND_SHARE", 1e9)
    options = {"evaluations": 80, "seed": 1, **ALGORITHMS[name]}
    with pytest.warns(hvdist.HvdistWarning, match="outage.*no licence"):
        stopped = hvdist.run(licensed(40), out=tmp_path / "broken", **options)
    assert stopped.stop_reason == "outage"
    assert 38 <= stopped.evaluations == len(log_of(tmp_path / "broken")) <= 40
    assert "no licence" not in str(stopped.failure_causes)
    with pytest.raises(ValueError, match=r"now fails.*no licence"):
        hvdist.run(licensed(0), out=tmp_path / "broken", **options)
    resumed = hvdist.run(licensed(999), out=tmp_path / "broken", **options)
    same(resumed, hvdist.run(licensed(999), out=tmp_path / "whole", **options))
    assert log_of(tmp_path / "broken").equals(log_of(tmp_path / "whole"))


@pytest.mark.parametrize("when_down", [np.nan, (1e12, 1e12)])
def test_an_outage_without_errors_or_a_folder(when_down):
    with pytest.warns(hvdist.HvdistWarning, match="outage"):
        result = hvdist.run(licensed(40, when_down), evaluations=200, seed=1)
    assert (result.stop_reason, result.evaluations, result.f.max() < 3) == ("outage", 40, True)


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_outage_on_workers(tmp_path, asynchronous):
    def simulate(x):
        (tmp_path / "licence").read_text()
        return curve(x)

    def end_licence(optimiser):
        if optimiser.evaluations >= 40:
            (tmp_path / "licence").unlink(missing_ok=True)

    options = {"evaluations": 99, "workers": 2, "asynchronous": asynchronous, "out": tmp_path}
    (tmp_path / "licence").touch()
    with hvdist.connect("local", cpus=2) as cluster:
        with pytest.warns(hvdist.HvdistWarning, match="outage"):
            hvdist.run(of(simulate), cluster=cluster, callback=end_licence, **options)
        (tmp_path / "licence").touch()
        result = hvdist.run(of(simulate), cluster=cluster, **options)
    assert (result.evaluations, result.failed) == (99, 0)
    assert log_of(tmp_path).id.sort_values().tolist() == list(range(99))


def test_candidates_that_fail_in_a_row_are_no_outage():
    initial = [[k / 100, 0, 0.95 * (k >= 30)] for k in range(45)]
    result = hvdist.run(licensed(999), evaluations=60, initial=initial, seed=1)
    assert (result.stop_reason, result.failed >= 15) == ("evaluations", True)


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_a_steady_rate_of_failures_is_no_outage(rate):
    rng = np.random.default_rng(1)
    problem = of(lambda x: np.nan if rng.random() < rate else curve(x))
    assert hvdist.run(problem, "sms-emoa", evaluations=5000, seed=1).evaluations == 5000


def test_failures_are_counted_by_cause_with_a_programs_standard_error(tmp_path):
    def simulate(x):
        if x[0] > 0.9:
            script = f"import sys; sys.exit('reading\\nmesh is twisted at {x[0]}')"
            subprocess.run([sys.executable, "-S", "-c", script], capture_output=True, check=True)
        if x[0] > 0.6:
            raise ArithmeticError(f"residual {x[1]} in /scratch/{x[2]}/case")
        return np.nan if x[0] > 0.5 else curve(x)

    result = hvdist.run(of(simulate), "sms-emoa", evaluations=100, seed=1, out=tmp_path)
    counts = np.histogram(log_of(tmp_path).x1, [0.5, 0.6, 0.9, 1])[0].tolist()
    causes = [
        "returned NaN or infinity",
        "ArithmeticError: residual # in #",
        "CalledProcessError: exit status 1: mesh is twisted at #",
    ]
    assert result.failure_causes == dict(zip(causes, counts, strict=True))
    assert hvdist.read_result(tmp_path).failure_causes == result.failure_causes
    assert log_of(tmp_path).error.str.contains("error:\nreading\nmesh").sum() == counts[2]


@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e200, sys.float_info.max])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_penalty_is_a_failure(name, penalty, tmp_path):
    def simulate(x):
        return (-x[0], penalty) if x[0] < 0.2 else (-x[0], curve(x)[1])

    problem, options = of(simulate), {"evaluations": 90, "seed": 1, **ALGORITHMS[name]}
    options["initial"] = [[x, 0.5, 0.5] for x in (0.1, 0.3, 0.4, 0.5, 0.6, 0.7, 0.15)]
    result = hvdist.run(problem, out=tmp_path / "whole", **options)
    log = log_of(tmp_path / "whole")
    assert log.failed.tolist() == (log.x1 < 0.2).tolist()
    assert result.failure_causes == {f"returned the penalty {penalty:g}": log.failed.sum()}
    assert max(result.population_f.max(), *result.history_ref) < 9
    for stop in (2, 5, 9, 14, 99):
        callback = {"callback": lambda optimiser, stop=stop: optimiser.evaluations >= stop}
        resumed = hvdist.run(problem, out=tmp_path / "broken", **callback, **options)
    same(resumed, result)
    assert log_of(tmp_path / "broken").equals(log)


def test_several_codes_in_a_maximised_objective_or_a_constraint():
    def simulate(x):
        first, second = curve(x)
        gain = -1e9 if x[1] > 0.8 else -2e9 if x[2] > 0.8 else -second
        return (first, gain), [1e12 if x[0] > 0.8 else x[0] - 0.7]

    problem = of(simulate, maximise=[False, True], constraints=1)
    result = hvdist.run(problem, "sms-emoa", evaluations=100, seed=1)
    assert len(result.failure_causes) == 3
    assert (result.population_x[:, 1:] <= 0.8).all()


def test_penalties_in_ask_and_tell():
    optimiser = hvdist.Optimiser(of(print), population=10, seed=1)
    optimiser.tell(optimiser.ask().ids, [[k, 1e12 if k < 4 else -k] for k in range(10)])
    assert (optimiser.result().failed, optimiser.result().f[:, 0].min()) == (4, 4)


@pytest.mark.parametrize(
    "second",
    [
        lambda x: 10 ** (14 * x[1]),  # outliers, which all differ
        lambda x: 1e12 * (1 + x[1]),
        lambda x: 5e6 * (x[1] > 0.5),
        lambda x: 1e6 * round(4 * x[1]),
        lambda x: 1e12 * x[1] if x[1] > 0.7 else x[1],
        lambda x: min(500, 1 / (x[1] + 1e-9)) * 1e4,
    ],
)
def test_large_values_that_are_real(second):
    for seed in range(5):
        problem = of(lambda x: (x[0] - x[1], second(x)))
        assert hvdist.run(problem, evaluations=300, seed=seed).failed == 0


def test_a_costly_run_returns_all_its_undominated_designs(tmp_path):
    problem = hvdist.Problem(lambda x: (x[0], 1 - x[0]), [0], 1, 2)
    result = hvdist.run(problem, surrogate=True, evaluations=130, seed=1, out=tmp_path)
    log = log_of(tmp_path)[["f1", "f2"]].to_numpy()
    assert len(result.f) == moocore.is_nondominated(log).sum() > 100


@pytest.mark.parametrize("algorithm", ["sms-emoa", "fv-moea", "ibea", "nsga2", "moead"])
def test_no_result_lists_a_design_twice(algorithm):
    problem = hvdist.Problem(lambda x: (x.sum(), -x @ [1, 2, 4]), [0] * 3, 1, 2, integer=True)
    x = hvdist.run(problem, algorithm, population=20, evaluations=200, seed=1).x
    assert len(x) == len(np.unique(x, axis=0)) <= 4
