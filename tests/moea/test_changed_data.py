"""Stored work is never passed off as that of a problem with other data."""

import time
from functools import partial

import numpy as np
import pytest
from pymoo.problems import get_problem

import hvdist
from hvdist.moea import value_check

SETTINGS = {"population": 6, "evaluations": 30, "seed": 1}


def beam(x, load):
    return x[0] * load, (1 - x[0] + x[1]) * load


def of(function, **options):
    return hvdist.Problem(function, [0, 0], 1, 2, **options)


def loaded(load, **options):
    return of(partial(beam, load=load), **options)


HOLDERS = {
    "everywhere": loaded,
    "at one end": lambda load: of(lambda x: beam(x, load if x[0] > 0.3 else 1)),
    "in a batch": lambda load: of(loaded(load).evaluate, vectorised=True),
    "pymoo": lambda load: get_problem("dtlz4", n_obj=2, alpha=load),
    # Every point is feasible under both, so no violation shows the change.
    "limit": lambda load: of(lambda x: x, constraints=lambda x: x[0] - 1 - load),
    "limit in a batch": lambda load: of(
        lambda x: (x, x - 1 - load), constraints=2, vectorised=True
    ),
}


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("holder", HOLDERS)
def test_other_data_is_refused_and_the_same_data_is_not(holder, tmp_path):
    first = hvdist.run(HOLDERS[holder](1), "sms-emoa", out=tmp_path, **SETTINGS)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=r"with other data.*ignore_changed_data"):
        hvdist.run(HOLDERS[holder](1000), "sms-emoa", out=tmp_path, **SETTINGS)
    assert (
        hvdist.run(HOLDERS[holder](1), "sms-emoa", out=tmp_path, **SETTINGS).seconds
        == first.seconds
    )
    assert files(tmp_path) == before


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
@pytest.mark.parametrize(("stop_at", "budget"), [(20, 30), (None, 40)], ids=["resumed", "extended"])
def test_no_run_goes_on_with_other_data_unless_told_to(algorithm, stop_at, budget, tmp_path):
    run = partial(hvdist.run, algorithm=algorithm, out=tmp_path, log=True, **SETTINGS)
    run(loaded(1), callback=lambda optimiser: optimiser.evaluations == stop_at)
    before = files(tmp_path)
    with pytest.raises(ValueError, match="with other data"):
        run(loaded(1 + 1e-7), evaluations=budget)
    assert files(tmp_path) == before
    assert run(loaded(2), evaluations=budget, ignore_changed_data=True).evaluations == budget
    assert run(loaded(2), evaluations=budget).evaluations == budget


def test_an_edited_file_is_judged_by_its_values(tmp_path, cli):
    source = "import hvdist\np = hvdist.Problem(lambda x: (x[0], {} - x[0] + x[1]), [0, 0], 1, 2)\n"
    words = "run", "--problem", f"{tmp_path}/own.py:p", "--out", tmp_path / "out", "--evaluations"
    for text, budget, status in [
        (source.format(1), 40, 0),
        (source.format(1) + "# a remark", 50, 0),
        (source.format(2), 50, 2),
    ]:
        (tmp_path / "own.py").write_text(text)
        assert cli(*words, budget).status == status
    assert cli(*words, 60, "--ignore-changed-data").status == 0
    assert hvdist.read_result(tmp_path / "out").evaluations == 60


@pytest.mark.parametrize(("is_edited", "calls"), [(False, 1), (True, 2)])
def test_a_costly_function_is_checked_at_few_points(tmp_path, monkeypatch, is_edited, calls):
    made = []

    def first(x):
        made.append(x)
        return beam(x, 1)

    def edited(x):
        return first(x)

    result = hvdist.run(of(first), out=tmp_path, **SETTINGS)
    monkeypatch.setattr(value_check, "CHECK_SECONDS", 0)
    monkeypatch.setattr(value_check, "CHECK_SHARE", 0)
    hvdist.run(of(edited if is_edited else first), out=tmp_path, **SETTINGS)
    assert np.array_equal(made[30:], result.x[result.f.argmin(axis=0)][:calls])


@pytest.mark.parametrize("seconds", [0, 1], ids=["costly", "cheap"])
def test_a_noisy_function_is_judged_against_its_spread(tmp_path, monkeypatch, seconds):
    def noisy(load):
        return of(lambda x: np.add(beam(x + 1, load), rng.normal(0, [0.02, 0.0002])))

    monkeypatch.setattr(value_check, "CHECK_SECONDS", seconds)
    monkeypatch.setattr(value_check, "CHECK_SHARE", 0)
    rng = np.random.default_rng(1)
    for seed in range(25):
        options = {"evaluations": 300, "seed": seed, "out": tmp_path / str(seed), "log": False}
        first = hvdist.run(noisy(1), **options)
        assert hvdist.run(noisy(1), **options).seconds == first.seconds
        with pytest.raises(ValueError, match="other data"):
            hvdist.run(noisy(1.5), **options)


@pytest.mark.filterwarnings("ignore:.* evaluations failed")
def test_a_function_that_fails_now_and_then_goes_on(tmp_path):
    rng = np.random.default_rng(1)
    flaky = of(lambda x: beam(x, 1) if rng.random() < 0.7 else np.nan)
    for budget in range(200, 300, 10):
        assert hvdist.run(flaky, evaluations=budget, seed=1, out=tmp_path).evaluations == budget


def test_a_stored_point_that_now_fails_or_hangs_is_refused(tmp_path):
    hvdist.run(loaded(1), out=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match=r"now fails \(TypeError"):
        hvdist.run(loaded(None), out=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match=r"now fails \(TimeoutError"):
        hvdist.run(of(lambda x: time.sleep(600)), out=tmp_path, evaluation_timeout=0.1, **SETTINGS)


def test_single_precision_may_round_a_row_otherwise_than_a_batch(tmp_path):
    def simulate(x):
        f = np.column_stack(beam(x.T + 1, 1)).astype(np.float32)
        return np.nextafter(f, np.float32(9)) if len(x) == 1 else f

    options = {"batch": 6, "out": tmp_path, **SETTINGS}
    first = hvdist.run(of(simulate, vectorised=True), **options)
    assert hvdist.run(of(simulate, vectorised=True), **options).seconds == first.seconds


def test_loading_checks_only_variables_and_objectives(tmp_path):
    path, names = tmp_path / "state.json", {"objective_names": ["a", "b"]}
    optimiser = hvdist.Optimiser(loaded(1, **names), **SETTINGS)
    optimiser.tell(optimiser.ask().ids, np.ones((6, 2)))
    optimiser.save(path)
    assert hvdist.Optimiser.load(path, of(print, objective_names=["a", "c"])).evaluations == 6
    with pytest.raises(ValueError, match="maximise was"):
        hvdist.Optimiser.load(path, loaded(1, maximise=True))
    with pytest.raises(ValueError, match="objective_names were"):
        hvdist.Optimiser.load(path, loaded(1, objective_names=["b", "a"]))
