"""`auto` with a surrogate, as its users see it."""

import itertools
import json
import os
import subprocess
import sys

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy.spatial.distance import pdist

import hvdist

pytestmark = pytest.mark.slow


def bowls(x):
    return [np.sum((x - 0.2) ** 2), np.sum((x - 0.7) ** 2)]


def fenced(x):
    if x[0] > 0.9:
        raise RuntimeError("the mesh broke")
    return bowls(x), [x[1] - 0.6, 0.25 - x[2]]


BOWLS = hvdist.Problem(bowls, [0] * 4, 1, 2)
FENCED = hvdist.Problem(fenced, [0] * 4, 1, 2, constraints=2)


def run(problem, evaluations, seed=1, surrogate=True, **options):
    return hvdist.run(
        problem, "auto", evaluations=evaluations, seed=seed, surrogate=surrogate, **options
    )


def volume(result, ref):
    return moocore.hypervolume(result.f[result.violation == 0], ref=ref)


def recording(function, *arguments, **options):
    calls = []
    return hvdist.Problem(lambda x: calls.append(x) or function(x), *arguments, **options), calls


@pytest.mark.parametrize(
    ("problem", "ref"),
    [
        (BOWLS, [1.1, 1.1]),
        (hvdist.problem("zdt1"), [1.1, 4]),
        (get_problem("welded_beam"), [40, 0.02]),
        (get_problem("carside"), [46, 4.5, 13.3]),
    ],
)
def test_it_does_with_a_third_of_the_evaluations(problem, ref):
    plain = [volume(run(problem, 240, seed, surrogate=False), ref) for seed in range(3)]
    assert np.mean([volume(run(problem, 80, seed), ref) for seed in range(3)]) > np.mean(plain)


@pytest.mark.parametrize("units", [(1e-300, 1e300), (-1e6, 1e-6), (-1e307, -1.0)])
def test_units_and_directions_do_not_matter(units):
    scaled = hvdist.Problem(
        lambda x: np.multiply(units, bowls(x / 1e-9)), [0] * 4, 1e-9, 2, maximise=np.less(units, 0)
    )
    found = moocore.hypervolume(run(scaled, 60).f / units, ref=1.1)
    assert found == pytest.approx(volume(run(BOWLS, 60), 1.1), rel=0.01)


@pytest.mark.filterwarnings("ignore:.* returned the penalty")
def test_a_penalty_in_place_of_a_result_does_not_blind_it():
    problem = hvdist.Problem(lambda x: [1e30] * 2 if x[0] > 0.75 else bowls(x), [0] * 4, 1, 2)
    assert volume(run(problem, 100), 1.1) > volume(run(problem, 200, surrogate=False), 1.1)


def test_it_learns_to_keep_away_from_failures():
    def function(x):
        return [np.nan] * 2 if x[1] < 0.4 else [x[0], 1 - x[0] + x[1]]

    problem, calls = recording(function, [0] * 3, 1, 2)
    with pytest.warns(hvdist.HvdistWarning, match="evaluations failed"):
        result = run(problem, 120)
    assert np.mean(np.array(calls)[40:, 1] < 0.4) < 0.3  # the objectives alone lead right there
    assert np.median(result.x[:, 1]) < 0.47


@pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")
def test_it_finds_a_small_feasible_region_among_many_constraints():
    def function(x):
        return x[:2] * [1, -1], [*np.tile(np.abs(x - 0.6) - 0.05, 4), -np.inf]

    problem = hvdist.Problem(function, [0] * 5, 1, 2, constraints=21)
    assert not run(problem, 70).violation.any()
    assert run(problem, 70, surrogate=False).violation.all()


def test_integers_stay_whole_and_none_is_tried_twice_while_others_are_left():
    problem, calls = recording(lambda x: bowls(x / 4), [0, 0, 2], [4, 7, 2], 2, integer=True)
    run(problem, 50, batch=3)
    assert {tuple(x) for x in calls[:40]} == set(itertools.product(range(5), range(8), [2]))
    assert len(calls) == 50


def test_initial_rows_come_first_and_count_towards_the_design():
    problem, calls = recording(bowls, [0] * 4, 1, 2)
    run(problem, 20, initial=[[0.5] * 4, [0.1] * 4])
    assert np.array_equal(calls[:2], [[0.5] * 4, [0.1] * 4])
    assert (np.arange(8) == np.sort(np.floor(8 * np.array(calls[2:10])), axis=0).T).all()


@pytest.mark.parametrize(
    "function", [lambda x: [1.0, 0.0], lambda x: [x[0], 5.0], lambda x: np.floor(2 * x[:2])]
)
def test_objectives_that_hardly_vary(function):
    result = run(hvdist.Problem(function, [0] * 3, 1, 2), 40)
    assert result.f == pytest.approx(np.array([function(np.zeros(3))]), abs=0.01)


@pytest.mark.parametrize(("objectives", "variables"), [(1, 1), (15, 100), (32, 40)])
def test_the_least_and_the_greatest_sizes(objectives, variables):
    centres = np.random.default_rng(0).uniform(0.2, 0.4, (objectives, variables))
    problem = hvdist.Problem(
        lambda x: ((x - centres) ** 2).sum(axis=1), [0] * variables, 1, objectives
    )
    found, plain = (run(problem, 60, surrogate=flag).f.sum(axis=1).min() for flag in (True, False))
    assert found < plain


@pytest.mark.parametrize("asks", [[16], [1] * 16])
def test_candidates_that_are_out_together_spread_over_the_front(asks):
    optimiser = hvdist.Optimiser(BOWLS, "auto", surrogate=True, seed=1)
    while optimiser.evaluations < 30:
        ids, x = optimiser.ask()
        optimiser.tell(ids, BOWLS.evaluate(x))
    x = np.vstack([optimiser.ask(count).x for count in asks])
    places = np.sort(x.mean(axis=1))  # the front runs from 0.2 to 0.7
    assert pdist(x).min() > 0.005
    assert np.diff([0.2, *places, 0.7]).max() < 0.12
    assert np.median(x.std(axis=1)) < 0.03


def test_on_noise_it_falls_back_and_on_a_smooth_problem_it_does_not():
    def plain_share(function):
        optimiser = hvdist.Optimiser(BOWLS, "auto", surrogate=True, seed=1)
        while optimiser.evaluations < 150:
            ids, x = optimiser.ask()
            optimiser.tell(ids, [function(row) for row in x])
        return optimiser.strategy._trust.plain_share

    rng = np.random.default_rng(1)
    assert plain_share(lambda x: rng.random(2)) > 0.4
    assert plain_share(bowls) == 0


@pytest.mark.parametrize("name", ["wfg4", "wfg9", "dtlz1"])
def test_on_a_rugged_problem_it_is_not_much_worse(name):
    problem = hvdist.problem(name, 2)
    ref = [100, 100] if name == "dtlz1" else [2.2, 4.4]
    found, plain = (
        np.mean([volume(run(problem, 200, seed, flag), ref) for seed in range(3)])
        for flag in (True, False)
    )
    assert found > 0.9 * plain


@pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")
@pytest.mark.parametrize("batch", [1, 5])
def test_it_resumes_extends_and_logs_bit_for_bit(batch, tmp_path):
    whole, options = run(FENCED, 170, batch=batch), {"batch": batch, "out": tmp_path, "log": True}
    for stop in (3, 27):
        run(FENCED, 63, callback=lambda o, stop=stop: o.evaluations >= stop, **options)
    assert run(FENCED, 63, **options).evaluations == 63
    run(FENCED, 170, callback=lambda o: o.evaluations >= 152, **options)
    resumed = run(FENCED, 170, **options)
    assert whole.failed
    for name in ("x", "population_x", "history"):
        assert np.array_equal(getattr(resumed, name), getattr(whole, name))
    logged = hvdist.read_fronts(tmp_path / "evaluations.parquet")[0]
    assert set(map(tuple, whole.f)) <= set(map(tuple, logged))
    with pytest.raises(ValueError, match="surrogate was True, is now None"):
        run(FENCED, 170, surrogate=False, **options)


def test_results_that_wait_in_a_checkpoint_keep_their_constraints(tmp_path):
    def function(x):
        calls.extend(x)
        if len(calls) == stop:
            raise KeyboardInterrupt
        if len(x) > 1:
            raise RuntimeError("one at a time")
        return [bowls(x[0])], x[:, 1:3] - 0.5

    problem = hvdist.Problem(function, [0] * 4, 1, 2, constraints=2, vectorised=True)
    calls, stop, options = [], 39, {"batch": 4, "out": tmp_path, "ignore_changed_data": True}
    with pytest.raises(KeyboardInterrupt):
        run(problem, 40, **options)
    waiting = json.loads((tmp_path / "checkpoint.json").read_text())["arrived"]
    assert [len(row[4]) for row in waiting] == [2, 2]
    assert np.array_equal(run(problem, 40, **options).x, run(problem, 40, batch=4).x)


def test_a_choice_that_is_interrupted_is_made_again_the_same(monkeypatch, tmp_path):
    optimiser = hvdist.Optimiser(BOWLS, "auto", surrogate=True, seed=1)
    ids, x = optimiser.ask()
    optimiser.tell(ids, BOWLS.evaluate(x))
    optimiser.ask(2)
    optimiser.save(tmp_path / "state.json")
    checks = itertools.count()

    def check(done=0.0):
        if next(checks) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(optimiser.workers.monitor, "check", check)
    with pytest.raises(KeyboardInterrupt):
        optimiser.ask(6)
    loaded = hvdist.Optimiser.load(tmp_path / "state.json", BOWLS)
    assert np.array_equal(optimiser.ask(6).x, loaded.ask(6).x)


def test_the_threads_of_blas_do_not_change_a_run():
    code = "import hvdist; print(hvdist.run('zdt1', 'auto', evaluations=150, seed=1, surrogate=True).f.sum().hex())"  # noqa: E501
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "14"
    }
    assert len(printed) == 1


def test_what_it_remembers_is_bounded(tmp_path):
    sizes, plane = [], hvdist.Problem(lambda x: [x[0], -x[0]], [0] * 3, 1, 2)
    for made in (1000, 3000):
        initial = np.random.default_rng(1).random((made, 3))
        run(plane, made + 5, initial=initial, out=tmp_path / str(made))
        state = json.loads((tmp_path / str(made) / "checkpoint.json").read_text())
        sizes.append(len(json.dumps(state["strategy"]["surrogate"])))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)


def test_a_users_variation_makes_every_candidate():
    def swap(one, other, rng):
        places = rng.choice(len(one), 2, replace=False)
        one[places] = one[places[::-1]]
        return one

    def costs(x):
        return [x @ np.arange(9), np.sum((x - 4) ** 2 * np.arange(9))]

    problem, calls = recording(costs, [0] * 9, 8, 2, integer=True)
    options = {"variation": swap, "initial": [range(9)]}
    found = volume(run(problem, 80, **options), [210, 400])
    assert (np.sort(calls, axis=1) == np.arange(9)).all()
    assert len(np.unique(calls, axis=0)) == 80
    assert found > volume(run(problem, 80, surrogate=False, **options), [210, 400])


def test_other_data_is_noticed_though_the_chosen_points_do_not_show_it(tmp_path):
    def loaded(load):
        return hvdist.Problem(lambda x: [x[0], 1 - x[0] + load * x[1]], [0, 0], 1, 2)

    assert not np.median(run(loaded(1), 40, out=tmp_path).x[:, 1])
    with pytest.raises(ValueError, match="data"):
        run(loaded(2), 50, out=tmp_path)


def test_it_belongs_to_auto():
    with pytest.raises(ValueError, match=r"no setting 'surrogate'; it is for .*'auto'"):
        hvdist.run(BOWLS, "sms-emoa", evaluations=100, surrogate=True)
    with pytest.raises(ValueError, match="surrogate must be"):
        run(BOWLS, 100, surrogate="yes")
    assert "surrogate" not in run(BOWLS, 40, surrogate=False).settings
    assert hvdist.Optimiser(BOWLS, "ibea", surrogate=False).evaluations == 0


def test_the_command_and_a_grid_make_the_same_run(cli, tmp_path):
    (config := tmp_path / "grid.toml").write_text(
        'problems = ["zdt1"]\nalgorithms = ["auto", "ibea"]\nseeds = 1\n'
        "evaluations = 40\npopulation = 20\nsurrogate = true\n"
    )
    flags = "--problem zdt1 --algorithm auto --surrogate --evaluations 40 --population 20 --seed 1"
    cli("run", *flags.split(), "--out", tmp_path / "run")
    cli("grid", config, "--out", tmp_path / "grid")
    expected = run("zdt1", 40, population=20).f
    assert np.array_equal(hvdist.read_result(tmp_path / "run").f, expected)
    results = [hvdist.read_result(file) for file in (tmp_path / "grid" / "runs").glob("*.parquet")]
    (screened,) = (result for result in results if "surrogate" in result.settings)
    assert len(results) == 2
    assert np.array_equal(screened.f, expected)
