"""Selection on estimates, judged by exact contributions."""

import itertools
import json

import numpy as np
import pytest
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine import racing
from hvdist.engine.estimating import estimation_of
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.kernels.estimates.estimate_table import LAST_WORK
from hvdist.runtime.monitor import Monitor

ALGORITHMS = ("sms-emoa", "isms-emoa", "fv-moea")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")]


def regret(points, ref, row, among=slice(None)):
    """By how much the row's exact contribution exceeds the least, as a share of its own."""
    exact = hvdist.contributions(points, ref)
    return 1 - exact[among].min() / exact[row] if exact[row] else 0.0


@pytest.fixture
def decisions(monkeypatch):
    """The points, the reference, the loser and its rivals, of every race."""
    made, winner = [], racing.RaceRunner.winner

    def recorded(race_runner, field, table, rows):
        row, points = winner(race_runner, field, table, rows), field.points[:, : field.objectives]
        made.append((points[: field.members].copy(), points[-1].copy(), row, rows.copy()))
        return row

    monkeypatch.setattr(racing.RaceRunner, "winner", recorded)
    return made


@pytest.mark.parametrize(
    ("algorithm", "problem", "rtol", "most_regret", "most_outliers"),
    [
        ("sms-emoa", "dtlz2", 0.05, 0.003, 0.01),
        ("sms-emoa", "dtlz1", 0.05, 0.003, 0.01),
        ("sms-emoa", "wfg4", 0.01, 0.005, 0.02),  # four decisions of 246 make nearly all of it
        ("isms-emoa", "dtlz2", 0.05, 0.003, 0.01),
        ("fv-moea", "dtlz2", 0.05, 0.003, 0.01),
    ],
)
@pytest.mark.thorough
def test_regret_along_a_real_run(algorithm, problem, rtol, most_regret, most_outliers, decisions):
    options = {"population": 60, "evaluations": 3300, "seed": 1, "rtol": rtol}
    result = hvdist.run(hvdist.problem(problem, 9), algorithm, **options)
    assert result.settings["rtol"] == rtol
    assert len(decisions) > 1500
    regrets = np.array([regret(*decision) for decision in decisions[::11]])
    assert regrets.mean() < most_regret
    assert np.mean(regrets > 3 * rtol) < most_outliers


def test_a_fine_tolerance_decides_as_the_exact_selection_does():
    problem, options = hvdist.problem("dtlz2", 9), {"population": 55, "evaluations": 400, "seed": 2}
    exact = hvdist.run(problem, "sms-emoa", **options)
    assert np.array_equal(hvdist.run(problem, "sms-emoa", rtol=1e-9, **options).f, exact.f)
    assert "rtol" not in exact.settings
    assert not exact.history_stderr.any()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_run_repeats_and_resumes_bit_for_bit(algorithm, tmp_path):
    problem = hvdist.problem("dtlz1", 15)
    options = {"population": 40, "evaluations": 900, "seed": 3, "rtol": 0.05}
    whole = hvdist.run(problem, algorithm, threads=2, **options)
    for stop in (333, 601, 901):
        resumed = hvdist.run(
            problem,
            algorithm,
            threads=1,
            out=tmp_path,
            callback=lambda o, stop=stop: o.result().evaluations > stop,
            **options,
        )
        if stop == 333 and algorithm != "isms-emoa":
            state = json.loads((tmp_path / "checkpoint.json").read_text())["strategy"]
            assert max(state["estimates"]["value"]) > 0
            with pytest.raises(ValueError, match=r"rtol was 0\.05, is now None"):
                hvdist.run(problem, algorithm, out=tmp_path, **options | {"rtol": None})
    for name in ("population_x", "history", "history_stderr"):
        assert np.array_equal(getattr(resumed, name), getattr(whole, name))
        assert np.array_equal(getattr(hvdist.read_result(tmp_path), name), getattr(whole, name))


def test_a_selection_that_runs_out_of_time_is_done_again_to_the_same_end(monkeypatch):
    problem, options = (
        hvdist.problem("dtlz2", 15),
        {"population": 40, "evaluations": 200, "seed": 1},
    )
    whole, optimiser = (
        hvdist.run(problem, "sms-emoa", rtol=0.05, **options),
        hvdist.Optimiser(problem, "sms-emoa", rtol=0.05, **options),
    )
    checks = iter(range(10**6))

    def check(done=0.0):
        if next(checks) % 7 == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(optimiser.workers.monitor, "check", check)
    while not optimiser.finished:
        ids, x = optimiser.ask(1)
        try:
            optimiser.tell(ids, problem.evaluate(x))
        except KeyboardInterrupt:
            optimiser.tell([], np.empty((0, 15)))
    assert next(checks) > 300
    assert np.array_equal(optimiser.result().population_x, whole.population_x)


def test_contributions_of_next_to_nothing_are_not_ranked_at_length(monkeypatch):
    lengthy, at_length = [], racing.RaceRunner._long_estimate

    def counted(*arguments):
        lengthy.append(1)
        assert len(lengthy) < 30
        return at_length(*arguments)

    monkeypatch.setattr(racing.RaceRunner, "_long_estimate", counted)
    result = hvdist.run(hvdist.problem("dtlz4", 9), "sms-emoa", evaluations=1000, seed=1, rtol=0.05)
    assert result.history[-1, 1] > result.history[0, 1]


def test_most_newcomers_are_turned_away_before_their_shares_are_found(monkeypatch):
    spared, admit = [], racing.RaceRunner.admit

    def recorded(*arguments):
        arrival = admit(*arguments)
        spared.append(not arrival.shares.any())
        return arrival

    monkeypatch.setattr(racing.RaceRunner, "admit", recorded)
    hvdist.run(
        hvdist.problem("dtlz2", 12), "sms-emoa", population=60, evaluations=5000, seed=1, rtol=0.05
    )
    assert 0.5 < np.mean(spared[-1000:]) < 0.95


def test_contributions_too_small_for_single_precision_are_still_raced(decisions, monkeypatch):
    lengthy, at_length = [], racing.RaceRunner._long_estimate
    monkeypatch.setattr(
        racing.RaceRunner, "_long_estimate", lambda *a: lengthy.append(1) or at_length(*a)
    )
    corners = np.array([np.isin(range(9), four) for four in itertools.combinations(range(9), 4)])
    points = 1e-7 * corners * np.random.default_rng(0).uniform(1, 2, corners.shape)
    hvdist.select(points, 1, 118, strategy="remove", rtol=0.05)
    assert hvdist.contributions(points, 1).min() < 1e-30
    assert max(regret(*decision) for decision in decisions) < 0.2
    assert len(lengthy) < 10


def test_32_objectives_with_an_estimated_history():
    problem = hvdist.problem("dtlz2", 32)
    result = hvdist.run(
        problem, "sms-emoa", population=40, evaluations=1000, seed=1, rtol=0.1, history_ref=1.5
    )
    (_, first), (_, last) = result.history[[0, -1]]
    fine = hvdist.estimate_hypervolume(result.f, result.history_ref, rtol=1e-3, seed=1)
    assert last > 3 * first
    assert abs(last - fine.value) < 5 * np.hypot(result.history_stderr[-1], fine.stderr)
    assert result.history_stderr.any()


@pytest.mark.parametrize("kind", KINDS)
def test_removing_from_odd_inputs(kind, decisions):
    points, ref = awkward(kind, 70, 9, 3)
    assert len(set(hvdist.select(points, ref, 55, strategy="remove", rtol=0.02))) == 55
    decisions.clear()  # `select` removes dominated points with no race, but optimisers need not
    front = prepare_front(points, ref, False)
    race_runner = racing.RaceRunner(70, front.dims, Workers(Monitor("")), 0.02, 0)
    racing.Race(front.points, front.ref[0], race_runner).remove_least(15)
    assert len(decisions) == 15
    for field, top, row, _ in decisions:
        exact = hvdist.contributions(field, top)
        tied = 1e-9 * 0.02 * exact.max()  # the manual's limit, under which all count as equal
        assert exact[row] <= max(exact.min() / 0.85, 2 * tied)


@pytest.mark.parametrize("strategy", ["add", "remove", "local"])
@pytest.mark.parametrize("kind", ["sphere", "duplicates", "boundary"])
def test_subsets_keep_what_exact_ones_keep(strategy, kind, decisions, monkeypatch):
    def recorded(*arguments, **options):
        decisions.append(arguments)
        return estimation_of(*arguments, **options)

    if strategy == "add":  # which estimates without a race
        monkeypatch.setattr("hvdist.engine.greedy_adding.estimation_of", recorded)
    points, ref = awkward(kind, 120, 9, 1)
    options = {"strategy": strategy, **({"steps": 60} if strategy == "local" else {})}
    exact = hvdist.select(points, ref, 55, **options)
    rows = hvdist.select(points, ref, 55, rtol=0.02, **options)
    assert decisions
    assert len(set(rows)) == 55
    kept, best = (hvdist.hypervolume(points[chosen], ref) for chosen in (rows, exact))
    assert kept > 0.998 * best
    assert np.array_equal(rows, hvdist.select(points, ref, 55, rtol=0.02, threads=1, **options))


def test_estimates_stay_lower_bounds_as_the_reference_moves():
    front = prepare_front(sphere(60, 9), 2.0, False)
    race_runner = racing.RaceRunner(60, front.dims, Workers(Monitor("")), 0.01, 1)
    race = racing.Race(front.points, front.ref[0], race_runner)
    for row in range(60):
        race.least_among(np.array([row, row]))
    known, before = race.estimates(), race.estimates().table[:, racing.ESTIMATE].copy()
    for top in (1.2, 9.0):
        ref = np.where(np.arange(12) < 3, top, front.ref[0])
        moved = racing.Race(front.points, ref, race_runner, known).estimates()
        shares = moved.table[:, racing.ESTIMATE] / moved.table[:, racing.OWN_VOLUME]
        true = hvdist.contributions(front.points[:, :9], ref[:9]) / np.prod(
            (ref - front.points)[:, :9], axis=1
        )
        assert np.all((shares > 0) & (shares < 1.05 * true))
    back = racing.Race(front.points, front.ref[0], race_runner, moved).estimates()
    assert back.table[:, racing.ESTIMATE] == pytest.approx(before, rel=1e-12)


def test_a_reference_that_moves_far_away_does_not_make_every_look_a_fine_one():
    front = prepare_front(hvdist.sample_front("linear", 80, 12, seed=1), 1.1, False)
    race_runner = racing.RaceRunner(80, front.dims, Workers(Monitor("")), 0.05, 1)
    race = racing.Race(front.points, front.ref[0], race_runner)
    for row in range(80):
        race.least_among(np.array([row, row]))
    far = np.where(np.arange(12) < 6, 100, front.ref[0])
    moved = racing.Race(front.points, far, race_runner, race.estimates())
    assert regret(front.points, far, moved.least().item()) < 0.1
    assert (
        moved.estimates().table[:, LAST_WORK].sum() < 2 * race.estimates().table[:, LAST_WORK].sum()
    )


def test_pymoo_survival(decisions):
    algorithm = SMSEMOA(pop_size=40, survival=hvdist.pymoo_survival(rtol=0.05))
    found = minimize(get_problem("dtlz2", n_var=24, n_obj=15), algorithm, ("n_gen", 5), seed=1)
    assert len(found.pop) == 40
    assert len(decisions) > 100


def test_rtol_belongs_to_the_selections_by_contribution():
    with pytest.raises(ValueError, match="ibea has no setting 'rtol'"):
        hvdist.run("dtlz2", "ibea", evaluations=200, rtol=0.05)
    for call in (
        lambda: hvdist.Optimiser("dtlz2", "sms-emoa", rtol=0),
        lambda: hvdist.pymoo_survival(rtol=-1),
        lambda: hvdist.select([[1, 2]], 3, 1, rtol="a"),
    ):
        with pytest.raises(ValueError, match="rtol must be"):
            call()


class TestAdvice:
    @pytest.fixture(autouse=True)
    def not_quiet(self, monkeypatch):
        monkeypatch.delenv("HVDIST_QUIET", raising=False)

    @pytest.mark.parametrize("objectives", [15, 32])
    def test_a_long_exact_run_says_it_once(self, objectives, capsys):
        problem = hvdist.problem("dtlz2", objectives)
        hvdist.run(problem, "sms-emoa", population=25, evaluations=30, seed=1)
        assert "rtol" not in capsys.readouterr().err
        hvdist.run(problem, "sms-emoa", population=300, evaluations=10**7, time_limit=2, seed=1)
        assert capsys.readouterr().err.count("rtol=0.05") == 1

    def test_so_does_a_selection(self, capsys):
        hvdist.select(sphere(20, 32), 1.1, 19)
        with pytest.raises(hvdist.TimeLimitError):
            hvdist.select(sphere(400, 32), 1.1, 300, time_limit=1.5)
        assert capsys.readouterr().err.count("rtol=0.05") == 1

    @pytest.mark.parametrize("options", [{"rtol": 0.05}, {"algorithm": "nsga2"}])
    def test_others_do_not(self, options, capsys):
        options = {"algorithm": "sms-emoa"} | options
        hvdist.run(hvdist.problem("dtlz2", 15), evaluations=10**7, time_limit=1, **options)
        assert "rtol" not in capsys.readouterr().err
