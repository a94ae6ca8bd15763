"""`auto`, and the kinds of variation."""

import itertools
import warnings

import moocore
import numpy as np
import pytest

import hvdist
from hvdist.moea.native import SELECTIONS


def recording(function, lower, upper, objectives, **options):
    calls = []
    problem = hvdist.Problem(
        lambda x: calls.append(tuple(x)) or function(x), lower, upper, objectives, **options
    )
    return problem, calls


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_front_is_chosen_from_everything_evaluated(objectives):
    inner, signs = hvdist.problem("dtlz2", objectives, objectives + 1), np.ones(objectives)
    signs[0] = -1
    problem, calls = recording(
        lambda x: (signs * np.round(inner.evaluate(x), 2), [x[0] - 0.9]),
        inner.lower,
        1,
        objectives,
        constraints=1,
        maximise=signs < 0,
    )
    result = hvdist.run(problem, "auto", population=15, evaluations=800, seed=1)
    assert len(set(calls)) == 800
    x, front = np.array(calls), signs * result.f
    best = moocore.filter_dominated(np.round(inner.evaluate(x[x[:, 0] <= 0.9]), 2))
    assert len(set(map(tuple, front)) & set(map(tuple, best))) == len(front) == 15
    assert np.array_equal(front, np.round(inner.evaluate(result.x), 2))
    ref = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    assert moocore.hypervolume(front, ref=ref) > moocore.hypervolume(
        signs * result.population_f, ref=ref
    )
    assert result.history[-1, 1] == pytest.approx(
        moocore.hypervolume(front, ref=signs * result.history_ref)
    )


@pytest.mark.parametrize("batch", [1, 16])
def test_no_candidate_is_repeated_while_others_are_left(batch):
    """One variable is fixed, a fifth of the candidates fail, and the start has a copy."""
    problem, calls = recording(
        lambda x: (x[0] + x[1], np.nan if x[2] == 2 else x[2] - x[0]),
        [-2, 0, 0, 0.5],
        [5, 6, 4, 0.5],
        2,
        integer=[0, 1, 2],
    )
    start = [[0, 0, 0, 0.5], [-0.0, 0, 0, 0.5]]
    with warnings.catch_warnings(action="ignore", category=hvdist.HvdistWarning):
        result = hvdist.run(problem, "auto", evaluations=300, seed=1, batch=batch, initial=start)
    assert len(set(calls[:280])) == 8 * 7 * 5
    assert sorted(result.x.tolist()) == [[k, 0, 0, 0.5] for k in range(-2, 6)]


def test_candidates_that_are_out_are_not_proposed_again_after_loading(tmp_path):
    problem = hvdist.Problem(lambda x: (x.sum(), -x[0]), [0] * 7, 1, 2, integer=True)
    optimiser, asked = hvdist.Optimiser(problem, "auto", evaluations=64, seed=1), []
    while len(asked) < 128:
        ids, x = optimiser.ask(8)
        asked += map(tuple, x)
        optimiser.tell(ids[:5], problem.evaluate(x[:5]))
        optimiser.save(tmp_path / "state")
        optimiser = hvdist.Optimiser.load(tmp_path / "state", problem, evaluations=128)
    assert len(set(asked)) == 128


def test_what_it_chooses_is_said_and_recorded(capsys):
    def chosen(objectives, **settings):
        found = hvdist.Optimiser(hvdist.problem("dtlz2", objectives), "auto", **settings)
        return [found.identity.get(name) for name in ("population", "rtol")]

    assert chosen(2, evaluations=200) == [30, None]
    assert chosen(3, evaluations=50_000) == chosen(3) == [100, None]
    assert chosen(15, evaluations=50_000) == [150, 0.05]
    assert chosen(15, evaluations=300, population=10) == [10, None]
    assert chosen(15, rtol=0.2, population=100) == [100, 0.2]
    assert hvdist.run("zdt1", "auto", evaluations=100, population=100).settings["population"] == 100
    capsys.readouterr()
    result = hvdist.run("zdt1", "auto", evaluations=500)
    assert len(result.population_x) == result.settings["population"] > 30
    assert f"grows from 30 to {len(result.population_x)} members" in capsys.readouterr().err
    hvdist.run("zdt1", "auto", evaluations=10, progress=False)
    assert "auto" not in capsys.readouterr().err


def test_without_a_feasible_point_or_with_one_objective():
    problem = hvdist.Problem(lambda x: (1, 2), [0], 1, 2, constraints=lambda x: 1)
    with pytest.warns(hvdist.HvdistWarning, match="no feasible"):
        assert hvdist.run(problem, "auto", evaluations=50).f.tolist() == [[1, 2]]
    bowl = hvdist.Problem(lambda x: ((x - 0.3) ** 2).sum(), [0, 0], 1, 1)
    assert hvdist.run(bowl, "auto", evaluations=600, seed=1).f.item() < 1e-4


def test_dtlz4_does_not_stay_collapsed():
    problem, corner = hvdist.problem("dtlz4", 2, 3), [[0, 0.5, 0.5], [0.01, 0.5, 0.5]]
    result = hvdist.run(problem, "auto", population=2, evaluations=2500, seed=1, initial=corner)
    assert result.population_f.max(axis=0).min() > 0.99
    assert result.f.max(axis=0).min() > 0.99


@pytest.mark.parametrize("algorithm", SELECTIONS)
def test_adaptive_variation_lands_on_bounds(algorithm):
    problem, settings = hvdist.problem("zdt1", variables=5), {"population": 20, "evaluations": 1500}
    adaptive, classic = (
        hvdist.run(problem, algorithm, seed=1, variation=kind, **settings)
        for kind in ("adaptive", "classic")
    )
    assert np.median(adaptive.x[:, 1:]) == 0 < classic.x.min()
    assert "variation" not in classic.settings


def test_the_operator_whose_children_survive_makes_most():
    optimiser = hvdist.Optimiser("zdt1", "sms-emoa", population=10, seed=1, variation="adaptive")
    variation, made = optimiser.strategy._variation, []
    optimiser.tell(optimiser.ask().ids, np.zeros((10, 2)))
    for step in range(1, 1500):
        (candidate_id,), _ = optimiser.ask()
        made.append(variation._operators_used[candidate_id])
        optimiser.tell(candidate_id, [-step if made[-1] else 1] * 2)
    assert 0.06 < np.mean(np.array(made[-700:]) == 0) < 0.15


def reversed_stretch(one, other, rng):
    start, stop = np.sort(rng.choice(len(one) + 1, 2, replace=False))
    one[start:stop] = one[start:stop][::-1]
    return one


@pytest.mark.parametrize("algorithm", ["auto", *SELECTIONS])
def test_a_users_variation_keeps_tours_whole(algorithm, tmp_path):
    costs = np.random.default_rng(1).random((2, 5, 5))

    def lengths(x):
        return costs[:, x.astype(int), np.roll(x, 1).astype(int)].sum(axis=1)

    problem, calls = recording(lengths, [0] * 5, 4, 2, integer=True)
    settings = {"population": 10, "variation": reversed_stretch, "initial": [range(5)], "seed": 1}
    hvdist.run(problem, algorithm, evaluations=50, out=tmp_path, **settings)
    result = hvdist.run(problem, algorithm, evaluations=130, out=tmp_path, **settings)
    assert {tuple(sorted(call)) for call in calls} == {(0, 1, 2, 3, 4)}
    if algorithm == "auto":
        every = np.array([lengths(np.array(tour)) for tour in itertools.permutations(range(5))])
        assert result.f.min(axis=0) == pytest.approx(every.min(axis=0))
        assert len(set(calls[:50])) == 50
    assert np.array_equal(result.x, hvdist.run(problem, algorithm, evaluations=130, **settings).x)
    with pytest.raises(ValueError, match="pass it to load"):
        hvdist.Optimiser.load(tmp_path / "checkpoint.json", problem)
    with pytest.raises(ValueError, match="variation was 'function reversed_stretch"):
        hvdist.Optimiser.load(tmp_path / "checkpoint.json", problem, variation=lambda a, b, r: a)


@pytest.mark.parametrize(
    ("child", "message"),
    [
        (None, "returned None"),
        ([0, 0, 0], r"shape \(3,\), not 2"),
        ([0, 0.5], "0.5, which variable 1 cannot take"),
        ([np.nan, 0], "nan, which variable 0"),
        ("ab", "cannot be read as real numbers"),
    ],
)
def test_a_bad_child_is_refused(child, message):
    problem = hvdist.Problem(lambda x: x, [0, 0], 1, 2, integer=[1])
    with pytest.raises(ValueError, match=message):
        hvdist.run(
            problem,
            "sms-emoa",
            population=4,
            evaluations=9,
            variation=lambda one, other, rng: child,
        )
