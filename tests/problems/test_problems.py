import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import hvdist
from hvdist.problems.shapes import SHAPES
from hvdist.problems.suites import NAMES


@pytest.mark.parametrize("name", [name for name in NAMES if name[0] != "z"])
@pytest.mark.parametrize("objectives", [2, 6])
def test_default_sizes_against_pymoo(name, objectives):
    problem = hvdist.problem(name, objectives)
    peer = get_problem(name, n_var=problem.variables, n_obj=objectives)
    x = problem.upper * np.random.default_rng(0).random((20, problem.variables))
    assert np.array_equal(problem.upper, peer.xu)
    np.testing.assert_allclose(problem.evaluate(x), peer.evaluate(x), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_true_fronts_are_non_dominated_within_their_bounds_and_unbeaten(name):
    problem = hvdist.problem(name, 2 if name[0] == "z" or name == "wfg3" else 3)
    front = problem.true_front(400)
    assert len(front) > 100
    assert moocore.is_nondominated(front, keep_weakly=True).all()
    np.testing.assert_allclose(
        [front.min(0), front.max(0)], [problem.ideal, problem.nadir], atol=1e-9
    )
    found = hvdist.run(problem, population=20, evaluations=1500, seed=1).f
    assert not (found[:, None] < front - 1e-6).all(axis=2).any()


@pytest.mark.parametrize(
    "name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2", "dtlz7"]
)
def test_true_fronts_are_reached_by_optimal_variables(name):
    problem = hvdist.problem(name, 2)
    x = np.full((20_001, problem.variables), 0.5 if name in ("dtlz1", "dtlz2") else 0.0)
    x[:, 0] = np.linspace(0, 1, len(x))
    best = moocore.filter_dominated(problem.evaluate(x))
    assert abs(moocore.epsilon_additive(problem.true_front(), ref=best)) < 5e-3
    assert abs(moocore.epsilon_additive(best, ref=problem.true_front())) < 5e-3


def test_a_front_that_is_not_known_is_not_claimed():
    problem = hvdist.problem("dtlz5", 5)
    assert problem.true_front() is problem.nadir is None


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_sample_fronts(shape, objectives):
    front = hvdist.sample_front(shape, 60, objectives, seed=1)
    assert front.shape == (60, objectives)
    assert 0 <= front.min() < front.max() <= 1
    assert moocore.is_nondominated(front).all()
    assert np.array_equal(front, hvdist.sample_front(shape, 60, objectives, seed=1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hvdist.problem("dltz2"), "did you mean 'dtlz2'"),
        (lambda: hvdist.problem("zdt1", 3), "has 2 objectives"),
        (lambda: hvdist.problem("dtlz2", 5, 4), "variables must be"),
        (lambda: hvdist.problem("wfg4", 4, position=4), "multiple of 3"),
        (lambda: hvdist.problem("wfg2", 2, 7), "even number"),
        (lambda: hvdist.problem("nowhere.py:p"), "cannot load nowhere.py"),
        (lambda: hvdist.problem("math:sin"), "not a Problem"),
        (lambda: hvdist.problem("dtlz2").evaluate([1, 2]), "12 variables"),
        (lambda: hvdist.Problem(sum, [0, 1], [1, 0], 2), "variable 1 has bounds"),
        (lambda: hvdist.Problem(sum, [0], [np.inf], 2), "finite"),
        (lambda: hvdist.Problem(sum, [0], [1, 1], 2), "lower has 1"),
        (lambda: hvdist.Problem(sum, 0, 1, 2), "for each variable"),
        (lambda: hvdist.Problem(sum, [0.2], [0.8], 2, integer=True), "no integer"),
        (lambda: hvdist.Problem(sum, [0], [1], 2, integer=[3]), "positions below 1"),
    ],
)
def test_bad_problems(make, message):
    with pytest.raises(ValueError, match=message):
        make()
