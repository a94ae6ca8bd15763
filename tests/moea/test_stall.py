"""Ending a run that gains nothing real."""

import itertools
import json

import moocore
import numpy as np
import pyarrow.parquet as pq
import pytest

import hvdist

SMALL = hvdist.problem("dtlz2", 2, 3)


def scripted(front_at, objectives, **options):
    """A problem whose values depend on how many calls were made, and on a place on the front."""
    calls = itertools.count(1)
    places = np.random.default_rng(0).dirichlet(np.ones(objectives), 6)

    def function(x):
        call = next(calls)
        return front_at(call, places[call % len(places)])

    return hvdist.Problem(function, [0, 0], 1, objectives, **options)


@pytest.mark.parametrize("objectives", [1, 2, 5, 12, 32])
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_it_ends_a_stretch_after_the_last_gain(objectives, unit):
    problem = scripted(lambda call, place: unit * (place + max(0, 3 - call / 100)), objectives)
    result = hvdist.run(problem, "sms-emoa", population=10, stall=100, seed=1, rtol=0.05)
    assert result.stop_reason == "stall"
    assert 390 <= result.evaluations <= 430


def test_gains_that_are_not_real_do_not_keep_it_going():
    problem = scripted(lambda call, place: place - 1e-8 * call, 3)
    result = hvdist.run(problem, "sms-emoa", population=10, stall=50, evaluations=999, seed=1)
    assert result.evaluations == 10 + 7 * 8  # the first check after 50 more, at every 8


def test_an_outlier_does_not_hide_gains():
    def front_at(call, place):
        return [-9, 1e12, 1e12] if call == 1 else place + max(0, 3 - call / 100)

    assert (
        hvdist.run(scripted(front_at, 3), "sms-emoa", population=10, stall=100, seed=1).evaluations
        >= 390
    )


def test_a_falling_violation_is_a_gain():
    problem = scripted(lambda call, place: (place, [max(1, 4 - call / 100)]), 2, constraints=1)
    with pytest.warns(hvdist.HvdistWarning, match="no feasible"):
        assert (
            390
            <= hvdist.run(problem, "sms-emoa", population=10, stall=100, seed=1).evaluations
            <= 430
        )


@pytest.mark.parametrize("algorithm", ["auto", "sms-emoa", "ibea", "nsga2", "moead"])
def test_a_real_run_ends_near_its_front_and_resumes_to_the_same_end(algorithm, tmp_path):
    options = {"population": 20, "evaluations": 50_000, "stall": 301, "seed": 1}
    whole = hvdist.run(SMALL, algorithm, **options)
    assert (whole.stop_reason, whole.settings["stall"]) == ("stall", 301)
    assert whole.evaluations < 5000
    assert moocore.hypervolume(whole.f, ref=1.1) > 0.85 * (1.21 - np.pi / 4)
    unstopped = hvdist.run(SMALL, algorithm, population=20, evaluations=whole.evaluations, seed=1)
    assert np.array_equal(unstopped.x, whole.x)
    for stop in (whole.evaluations - 250, whole.evaluations - 30, 10**6):
        resumed = hvdist.run(
            SMALL, algorithm, out=tmp_path, callback=lambda o, n=stop: o.evaluations > n, **options
        )
    assert np.array_equal(resumed.x, whole.x)
    assert (resumed.evaluations, resumed.stop_reason) == (whole.evaluations, "stall")
    assert hvdist.run(SMALL, algorithm, out=tmp_path, **options).seconds == resumed.seconds


def test_on_estimates_it_repeats_and_resumes(tmp_path):
    problem = hvdist.problem("dtlz2", 15, 16)
    options = {"population": 40, "stall": 150, "evaluations": 20_000, "seed": 2}
    whole = hvdist.run(problem, "auto", **options)
    assert whole.stop_reason == "stall"
    for stop in (whole.evaluations - 70, 10**6):
        resumed = hvdist.run(
            problem, "auto", out=tmp_path, callback=lambda o, n=stop: o.evaluations > n, **options
        )
    assert np.array_equal(resumed.x, whole.x)


def test_a_stalled_run_goes_on_with_a_longer_stall_or_none(tmp_path):
    def run(**options):
        return hvdist.run(SMALL, "sms-emoa", population=20, seed=1, out=tmp_path, **options)

    first = run(stall=100, evaluations=3000)
    with pytest.raises(ValueError, match="stall was 100, is now 50"):
        run(stall=50, evaluations=3000)
    assert run(stall=100, evaluations=4000).evaluations == first.evaluations
    assert first.evaluations < run(stall=400, evaluations=4000).evaluations < 4000
    unbroken = hvdist.run(SMALL, "sms-emoa", population=20, seed=1, evaluations=4000)
    assert np.array_equal(run(evaluations=4000).x, unbroken.x)


def test_candidates_that_are_out_are_still_taken_in(tmp_path):
    optimiser = hvdist.Optimiser(SMALL, "sms-emoa", population=4, stall=8, seed=1)
    ids = optimiser.ask(20).ids
    optimiser.tell(ids[:15], np.ones((15, 2)))
    optimiser.save(tmp_path / "state")
    optimiser = hvdist.Optimiser.load(tmp_path / "state", SMALL)
    assert (len(optimiser.ask(3).ids), optimiser.finished) == (0, False)
    optimiser.tell(ids[15:], np.zeros((5, 2)))
    result = optimiser.result()
    assert (result.stop_reason, result.evaluations, result.f.max()) == ("stall", 20, 0)


@pytest.mark.parametrize("stall", [0, 1.5, "a", True])
def test_a_bad_stall_is_refused(stall):
    with pytest.raises(ValueError, match="stall must be"):
        hvdist.run(SMALL, "sms-emoa", stall=stall)


def test_the_flag(cli, tmp_path):
    arguments = ["--problem", "dtlz2", "--population", "10", "--seed", "1", "--stall", "100"]
    printed = cli("run", *arguments, "--out", tmp_path, "--format", "json")
    assert json.loads(printed.out)["stop_reason"] == "stall"
    assert hvdist.read_result(tmp_path).settings["evaluations"] is None


@pytest.mark.slow
def test_a_stalled_run_of_a_grid_is_done(cli, tmp_path):
    config = tmp_path / "grid.toml"
    config.write_text(
        'problems = ["dtlz2"]\nalgorithms = ["sms-emoa"]\n'
        "population = 10\nevaluations = 50000\nstall = 100\n"
    )
    assert cli("grid", config, "--out", tmp_path / "grid", "--workers", "1").status == 0
    (run,) = pq.read_table(tmp_path / "grid" / "runs.parquet").to_pylist()
    alone = hvdist.run("dtlz2", "sms-emoa", population=10, stall=100, seed=1)
    assert (run["status"], run["evaluations"]) == ("done", alone.evaluations)
