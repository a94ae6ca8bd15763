import sys
import warnings
from collections import Counter

import moocore
import numpy as np
import pytest
from pymoo.algorithms.moo.sms import SMSEMOA, LeastHypervolumeContributionSurvival
from pymoo.core.population import Population
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from samples import converged, sphere

import hvdist
from hvdist.moea.native import SELECTIONS
from hvdist.moea.settings import BASELINES
from hvdist.runtime.monitor import Monitor
from hvdist.work.threads import JobThreads

NATIVE = tuple(SELECTIONS)


def dtlz2(objectives, transform=lambda f: f, extra=0, **options):
    inner = hvdist.problem("dtlz2", objectives, objectives + 3)
    return hvdist.Problem(
        lambda x: transform(inner.evaluate(x)),
        inner.lower,
        inner.upper,
        objectives + extra,
        vectorised=True,
        **options,
    )


def rows(array):
    return sorted(map(tuple, array))


def selections(problem, algorithm, steps, **settings):
    """For each selection: the objectives before it, those that it removed, and its reference."""
    optimiser = hvdist.Optimiser(problem, algorithm, seed=3, **settings)
    strategy = optimiser.strategy
    for step in range(steps + 1):
        before = strategy.members(None).f
        ids, x = optimiser.ask()
        f = problem.evaluate(x)
        optimiser.tell(ids, f)
        removed = rows(np.vstack([before, f]))
        for member in rows(strategy.members(None).f):
            removed.remove(member)
        if step:
            yield np.vstack([before, f]), removed, strategy.selection.ref[: problem.objectives]


def shares_of(points, ref):
    """The contributions up to a factor. On DTLZ4 they can be too small for a float."""
    powers = -np.frexp(np.abs(ref - points).max(axis=0))[1]
    points, ref = np.ldexp(points, powers), np.ldexp(ref, powers)
    with warnings.catch_warnings(action="ignore", category=hvdist.HvdistWarning):
        return hvdist.contributions(points, ref, method="ihso" if len(points) < 9 else "auto")


@pytest.mark.parametrize(
    ("problem", "population", "ref", "pairs"),
    [
        (dtlz2(2), 10, None, True),
        (dtlz2(3), 15, 1.3, True),
        (dtlz2(4), 20, "worst+1", False),
        (dtlz2(5), 40, None, True),
        (dtlz2(7), 25, 2.0, True),
        (dtlz2(4), 2, None, False),
        (dtlz2(4, lambda f: np.round(f, 1)), 20, None, True),
        (dtlz2(4, lambda f: np.insert(f, 1, 7.0, axis=1), extra=1), 20, None, True),
        (hvdist.problem("dtlz4", 5), 20, None, True),
    ],
)
@pytest.mark.slow
def test_each_removal_is_that_of_full_recomputation(problem, population, ref, pairs):
    sizes = set()
    for f, (removed,), used in selections(
        problem, "sms-emoa", 2500, population=population, selection_ref=ref
    ):
        ranks = moocore.pareto_rank(f)
        front = f[ranks == ranks.max()]
        is_removed = (front == removed).all(axis=1)
        assert is_removed.any()
        sizes.add(len(front))
        if len(front) > 1:
            assert ref is not None or (f < used).all()
            assert ref != "worst+1" or np.array_equal(used, f.max(axis=0) + 1)
            shares = shares_of(front, used)
            assert shares[is_removed][0] <= shares.min() * (1 + 1e-10)
    assert sizes >= {1, population + 1} | ({2} if pairs else set())


@pytest.mark.parametrize(
    ("algorithm", "objectives", "population", "share"),
    [
        ("sms-emoa", 9, 12, 0.97),
        ("fv-moea", 9, 12, 0.96),
        ("ibea", 9, 12, 0.9),
        ("app-sms-emoa", 9, 20, 0.93),
    ],
)
@pytest.mark.slow
def test_a_small_population_does_not_collapse_into_a_corner(
    algorithm, objectives, population, share
):
    """The corner itself covers half of the cube, and a whole edge four fifths."""
    problem = hvdist.problem("dtlz2", objectives)
    for seed in (1, 2):
        result = hvdist.run(problem, algorithm, population=population, evaluations=2000, seed=seed)
        assert hvdist.hypervolume(result.f / 2, 1) > share


def test_dominance_count_rule():
    several = 0
    for f, (removed,), _ in selections(
        dtlz2(2), "sms-emoa", 300, population=30, dominance_count=True
    ):
        ranks = moocore.pareto_rank(f)
        counts = ((f[:, None] <= f).all(axis=2) & (f[:, None] < f).any(axis=2)).sum(axis=0)
        assert counts[(f == removed).all(axis=1)][0] == counts[ranks == ranks.max()].max()
        several += len(set(counts[ranks == ranks.max()])) > 1
    assert several


@pytest.mark.parametrize("objectives", [3, 5])
def test_isms_compares_the_newcomer_with_its_neighbour(objectives):
    for f, (removed,), ref in selections(
        dtlz2(objectives), "isms-emoa", 600, population=20, random_members=0, selection_ref=1.4
    ):
        rivals = [len(f) - 1, np.linalg.norm(f[:-1] - f[-1], axis=1).argmin()]
        assert removed in rows(f[rivals])
        shares = shares_of(f, ref)
        assert shares[(f == removed).all(axis=1)][0] <= shares[rivals].min() * (1 + 1e-10)


@pytest.mark.parametrize("objectives", [3, 5])
def test_fv_moea_removes_as_plain_greedy_would(objectives):
    for f, removed, ref in selections(dtlz2(objectives), "fv-moea", 150, population=30):
        assert len(removed) == 6
        expected = []
        for _ in removed:
            ranks = moocore.pareto_rank(f)
            front = np.flatnonzero(ranks == ranks.max())
            worst = front[shares_of(f[front], np.fmax(ref, f.max(axis=0))).argmin()]
            expected.append(f[worst])
            f = np.delete(f, worst, 0)
        assert rows(expected) == removed


def test_ibea_follows_its_definition():
    for f, removed, _ in selections(dtlz2(3), "ibea", 8, population=8):
        unit = (f - f.min(0)) / np.ptp(f, axis=0)

        def difference(a, b):
            larger = [b] if (a <= b).all() else [a, b]
            return moocore.hypervolume(larger, ref=2) - moocore.hypervolume([a], ref=2)

        indicator = np.array([[difference(a, b) for b in unit] for a in unit])
        terms = -np.exp(-indicator / (np.abs(indicator).max() * 0.05)) * (1 - np.eye(len(f)))
        alive = list(range(len(f)))
        for _ in removed:
            alive.pop(terms[np.ix_(alive, alive)].sum(axis=0).argmin())
        assert rows(np.delete(f, alive, 0)) == removed


def test_sampled_selection_removes_small_contributors():
    places = []
    for f, (removed,), ref in selections(
        dtlz2(4), "app-sms-emoa", 500, population=20, samples=50_000
    ):
        if moocore.is_nondominated(f).all():
            shares = shares_of(f, ref)
            places.append((shares < shares[(f == removed).all(axis=1)][0]).sum())
    assert len(places) > 200
    assert np.mean(places) < 0.6


def test_twenty_objectives_by_sampling():
    result = hvdist.run(
        hvdist.problem("dtlz2", 20), "app-sms-emoa", population=40, evaluations=3000, seed=1
    )
    assert np.median(np.linalg.norm(result.f, axis=1)) < 1.05


@pytest.mark.parametrize("algorithm", NATIVE + BASELINES)
@pytest.mark.slow
def test_every_algorithm_converges_and_repeats(algorithm):
    problem, settings = (
        hvdist.problem("dtlz2", 3, 6),
        {"population": 28, "evaluations": 1501, "seed": 5},
    )
    result, again = (hvdist.run(problem, algorithm, threads=t, **settings) for t in (1, 3))
    assert np.array_equal(result.x, again.x)
    assert np.array_equal(result.f, problem.evaluate(result.x))
    assert (result.evaluations, len(result.population_f), result.stop_reason) == (
        1501,
        28,
        "evaluations",
    )
    assert moocore.hypervolume(result.f, ref=1.1) > 0.58  # a random population has about 0.25
    assert result.history[-1].tolist() == [
        1501,
        pytest.approx(moocore.hypervolume(result.f, ref=1.1)),
    ]


@pytest.mark.slow
@pytest.mark.thorough
def test_threads_do_not_change_a_run_whose_selection_uses_them(monkeypatch):
    teams, work = [], JobThreads.run
    monkeypatch.setattr(JobThreads, "run", lambda *arguments: teams.append(work(*arguments)))
    settings = {"population": 100, "evaluations": 104, "seed": 1, "initial": converged(104, 14)}
    one, three = (
        hvdist.run(hvdist.problem("dtlz2", 14), "sms-emoa", threads=t, **settings) for t in (1, 3)
    )
    assert np.array_equal(one.x, three.x)
    assert teams


@pytest.mark.parametrize("algorithm", ["sms-emoa", "fv-moea"])
@pytest.mark.slow
def test_the_default_reference_ignores_units_and_seldom_moves(algorithm):
    settings, units = (
        {"population": 30, "evaluations": 2000, "seed": 2},
        np.array([1e-90, 3, 1e5, 1e-200]),
    )
    scaled = hvdist.run(dtlz2(4, lambda f: f * units), algorithm, **settings)
    assert np.array_equal(scaled.x, hvdist.run(dtlz2(4), algorithm, **settings).x)
    refs = {ref.tobytes() for *_, ref in selections(dtlz2(4), algorithm, 1000, population=30)}
    assert 1 < len(refs) < 30


@pytest.mark.parametrize("algorithm", [*NATIVE, "auto", "nsga2", "spea2", "nsga3"])
def test_maximising_integers_constraints_and_a_start(algorithm):
    seen = []

    def simulate(x):
        seen.append(x)
        return (100 * x[0] + x[2], x[0] ** 2 + (x[1] - 3) ** 2), [x[0] + x[2] - 4]

    problem = hvdist.Problem(
        simulate, [0, 0, 0], [5, 9, 1], 2, maximise=[True, False], integer=[1], constraints=1
    )
    result = hvdist.run(
        problem, algorithm, population=12, evaluations=900, seed=1, initial=[[5, 9, 1]]
    )
    assert seen[0].tolist() == [5, 9, 1]
    assert {x[1] for x in seen} <= set(range(10))
    assert np.all(result.x[:, 0] + result.x[:, 2] <= 4)
    assert np.median(result.x[:, 1]) == 3
    assert 250 < result.f[:, 0].max() <= 400
    assert np.array_equal(result.f, problem.evaluate(result.x))


def test_without_a_feasible_point_the_least_violation_is_returned():
    problem = hvdist.Problem(lambda x: (x[0], -x[0]), [0], [1], 2, constraints=lambda x: 1 + x[0])
    with pytest.warns(hvdist.HvdistWarning, match="no feasible point"):
        result = hvdist.run(problem, "sms-emoa", population=5, evaluations=400, seed=1)
    assert result.violation.max() < 1.01


@pytest.mark.parametrize("algorithm", BASELINES)
def test_a_baseline_repeats_when_violations_and_failures_tie(algorithm):
    def gate(x):
        return (x[0], np.nan if x[1] > 0.7 else 1 - x[0] + round(x[1])), [float(x[2] < 0.9)]

    problem = hvdist.Problem(gate, [0, 0, 0], 1, 2, constraints=1)
    if algorithm == "moead":
        problem = hvdist.Problem(lambda x: gate(x)[0], [0, 0, 0], 1, 2)
    with warnings.catch_warnings(action="ignore"):
        runs = [
            hvdist.run(problem, algorithm, population=20, evaluations=160, seed=3) for _ in "abc"
        ]
    assert len({run.population_x.tobytes() for run in runs}) == 1


@pytest.mark.parametrize("algorithm", ["auto", "sms-emoa", "fv-moea"])
def test_a_huge_population_shows_progress_and_can_be_stopped_at_each_stage(algorithm, monkeypatch):
    """Between two looks at the clock, only a small part of all pairs may be compared."""
    from hvdist.moea import population

    looks, check = [], Monitor.check
    monkeypatch.setattr(population, "COMPARISONS_PER_TIME_CHECK", 50_000)
    monkeypatch.setattr("hvdist.engine.ranking.PAIRS_PER_TIME_CHECK", 50_000)
    problem = hvdist.problem("dtlz1", 4)  # with fewer objectives, ranking compares no pairs
    monkeypatch.setattr(
        Monitor, "check", lambda *a: looks.append(sys._getframe(1).f_code) or check(*a)
    )
    settings = {"population": 5000, "evaluations": 5002, "seed": 1}
    watched = hvdist.run(problem, algorithm, **settings)
    counts = Counter(code.co_name for code in looks)
    assert min(counts["compare"], counts["_by_tree"]) > 400
    monkeypatch.undo()
    assert np.array_equal(
        watched.population_x, hvdist.run(problem, algorithm, **settings).population_x
    )


def test_the_time_limit_ends_a_huge_first_population():
    result = hvdist.run("zdt1", "sms-emoa", population=100_000, evaluations=100_010, time_limit=0.2)
    assert (result.stop_reason, result.evaluations <= 100_001) == ("time", True)


def test_ask_and_tell_in_any_order():
    problem, settings = dtlz2(3), {"population": 10, "evaluations": 200, "seed": 1, "batch": 4}
    within, across = (hvdist.Optimiser(problem, "sms-emoa", **settings) for _ in range(2))
    while not within.finished:
        ids, x = within.ask()
        within.tell(ids[::-1], problem.evaluate(x)[::-1])
        for candidate_id, row in reversed(list(zip(*across.ask(), strict=True))):
            across.tell(candidate_id, problem.evaluate(row))
    assert np.array_equal(within.result().x, hvdist.run(problem, "sms-emoa", **settings).x)
    assert across.result().evaluations == 200
    assert len(within.ask().ids) == 0


def test_bad_tells_lose_nothing():
    optimiser = hvdist.Optimiser("zdt1", "sms-emoa", population=4)
    optimiser.ask()
    for ids, f, message in [
        ([0, 9], np.ones((2, 2)), "id 9"),
        ([0, 0], np.ones((2, 2)), "twice"),
        ([0], [1, 2, 3], "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimiser.tell(ids, f)
    assert optimiser.pending.ids.tolist() == [0, 1, 2, 3]


def test_taking_a_result_does_not_disturb_the_run():
    settings = {"population": 20, "evaluations": 300, "seed": 1, "batch": 7}
    problem = hvdist.Problem(hvdist.problem("dtlz2", 4).evaluate, [0] * 13, 1, 4)
    sizes = []
    watched = hvdist.run(
        problem,
        "fv-moea",
        callback=lambda o: sizes.append(len(o.result().population_f)),
        **settings,
    )
    assert max(sizes) == 20
    assert np.array_equal(watched.x, hvdist.run(problem, "fv-moea", **settings).x)


@pytest.mark.parametrize("algorithm", ["sms-emoa", "fv-moea", "nsga2", "moead"])
@pytest.mark.parametrize("vectorised", [False, True])
def test_failed_evaluations_are_recorded(algorithm, vectorised):
    def flaky(x):
        if (x[..., 0] > 0.8).any():
            raise ZeroDivisionError("solver diverged")
        return np.stack(
            [x[..., 0], np.where(x[..., 1] > 0.8, np.nan, 1 - x[..., 0] + x[..., 1])], -1
        )

    with pytest.warns(hvdist.HvdistWarning, match="evaluations failed"):
        result = hvdist.run(
            hvdist.Problem(flaky, [0, 0], 1, 2, vectorised=vectorised),
            algorithm,
            population=20,
            evaluations=300,
            seed=1,
        )
    assert result.evaluations == 300
    assert result.population_x.max() <= 0.8
    assert all(max(failure.x) > 0.8 for failure in result.failures)
    assert {failure.message[:8] for failure in result.failures} == {"ZeroDivi", "returned"}


def test_if_all_fail_the_users_own_error_is_shown_at_once():
    calls = []
    problem = hvdist.Problem(lambda x: calls.append(x) or {}["licence"], [0], [1], 2)
    with pytest.raises(KeyError, match="licence"):
        hvdist.run(problem, "sms-emoa", population=5, evaluations=1000)
    assert len(calls) == 5
    with pytest.raises(ValueError, match=r"all of the first 5.*nan"):
        hvdist.run(
            hvdist.Problem(lambda x: np.nan, [0], [1], 2),
            "sms-emoa",
            population=5,
            evaluations=1000,
        )
    with pytest.raises(ValueError, match=r"shape \(3,\), not \(2,\)"):
        hvdist.run(
            hvdist.Problem(lambda x: calls.append(x) or (1, 2, 3), [0], [1], 2),
            "sms-emoa",
            evaluations=1000,
        )
    assert len(calls) == 6


@pytest.mark.slow
def test_stopping_the_history_and_a_drawn_seed():
    result = hvdist.run(
        "zdt1", "sms-emoa", population=4, callback=lambda optimiser: optimiser.evaluations >= 5000
    )
    assert (result.evaluations, result.stop_reason) == (5000, hvdist.StopReason.CALLBACK)
    assert 32 <= len(result.history) <= 65
    assert np.array_equal(
        result.x, hvdist.run("zdt1", "sms-emoa", population=4, evaluations=5000, seed=result.seed).x
    )
    assert (
        hvdist.run(
            hvdist.problem("dtlz2", 32), "sms-emoa", time_limit=1, population=300
        ).stop_reason
        == "time"
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"evaluations": None}, "never end"),
        ({"evaluations": 10}, "below population"),
        ({"algorithm": "sms_emoa"}, "did you mean 'sms-emoa'"),
        ({"bacth": 2}, "did you mean 'batch'"),
        ({"kappa": 1}, "sms-emoa has no setting 'kappa'"),
        ({"selection_ref": [1, 2, 3]}, "3 values"),
        ({"initial": [[2.0] * 30]}, "cannot take"),
        ({"variation": "adaptiv"}, "'classic', 'adaptive' or a function"),
        ({"variation": lambda parents: 0}, r"called with \(one, other, rng\)"),
        ({"algorithm": "nsga2", "variation": "adaptive"}, "nsga2 has no setting 'variation'"),
        ({"log": True}, "give out"),
        ({"evaluation_timeout": 0}, "evaluation_timeout must be"),
        ({"seed": -1}, "seed must be"),
        ({"asynchronous": True}, "workers"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        hvdist.run("zdt1", **({"algorithm": "sms-emoa", "evaluations": 100} | settings))


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_survival_operator_chooses_as_pymoos_does(objectives):
    problem = get_problem("dtlz2", n_obj=objectives)
    f = np.vstack([sphere(25, objectives), 1.5 * sphere(10, objectives)])
    for survivors in (12, 25, 30):
        ours, theirs = (
            survival.do(problem, Population.new(F=f), n_survive=survivors).get("F")
            for survival in (hvdist.pymoo_survival(), LeastHypervolumeContributionSurvival())
        )
        assert rows(ours) == rows(theirs)
    ours, theirs = (
        minimize(problem, SMSEMOA(pop_size=15, **options), ("n_gen", 8), seed=1).F
        for options in ({"survival": hvdist.pymoo_survival()}, {})
    )
    assert rows(ours) == rows(theirs)
