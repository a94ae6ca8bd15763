from math import cos, dist, pi, prod, sin

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import hvdist
from hvdist.problems.shapes import SHAPES
from hvdist.problems.suites import PROBLEM_NAMES


@pytest.mark.parametrize(
    "name", [name for name in PROBLEM_NAMES if name.startswith(("dtlz", "wfg"))]
)
@pytest.mark.parametrize("objectives", [2, 6])
def test_default_sizes_against_pymoo(name, objectives):
    problem = hvdist.problem(name, objectives)
    peer = get_problem(name, n_var=problem.variables, n_obj=objectives)
    x = problem.upper * np.random.default_rng(0).random((20, problem.variables))
    assert np.array_equal(problem.upper, peer.xu)
    np.testing.assert_allclose(problem.evaluate(x), peer.evaluate(x), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", PROBLEM_NAMES)
@pytest.mark.slow
def test_true_fronts_are_non_dominated_within_their_bounds_and_unbeaten(name):
    problem = hvdist.problem(name, 2 if name[0] == "z" or name == "wfg3" else 3)
    front = problem.true_front(400)
    assert len(front) > 100
    assert moocore.is_nondominated(front, keep_weakly=True).all()
    np.testing.assert_allclose(
        [front.min(0), front.max(0)], [problem.ideal, problem.nadir], atol=1e-9
    )
    found = hvdist.run(problem, "sms-emoa", population=20, evaluations=1500, seed=1).f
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


def maf_definition(number, x, m):
    """One point's objectives, term by term as Cheng and others define them."""
    position, distance = list(x[: m - 1]), x[m - 1 :]
    if number == 7:
        g = 1 + 9 * sum(distance) / len(distance)
        return [
            *position,
            (1 + g) * (m - sum(f / (1 + g) * (1 + sin(3 * pi * f)) for f in position)),
        ]
    if number == 8:
        return [dist(x, (sin(2 * pi * k / m), cos(2 * pi * k / m))) for k in range(m)]
    g = sum((value - 0.5) ** 2 for value in distance)
    if number in (3, 4):
        g = 100 * (len(distance) + g - sum(cos(20 * pi * (value - 0.5)) for value in distance))
    if number == 5:
        position = [value**100 for value in position]
    if number == 6:
        position[1:] = [(1 + 2 * g * value) / (2 + 2 * g) for value in position[1:]]
    along = position if number == 1 else [cos(pi / 2 * value) for value in position]
    across = [1 - value if number == 1 else sin(pi / 2 * value) for value in position]
    base = [prod(along[: m - i]) * (across[m - i] if i > 1 else 1) for i in range(1, m + 1)]
    objective = {
        1: lambda i, b: (1 - b) * (1 + g),
        3: lambda i, b: (b * (1 + g)) ** (4 if i < m else 2),
        4: lambda i, b: 2**i * (1 - b) * (1 + g),
        5: lambda i, b: 2 ** (m + 1 - i) * b * (1 + g),
        6: lambda i, b: b * (1 + 100 * g),
    }[number]
    return [objective(i, b) for i, b in enumerate(base, 1)]


def maf_extreme_solutions(number, m):
    """Optimal variables, among which each objective has its best and its worst value."""
    if number == 8:
        return [(sin(2 * pi * k / m), cos(2 * pi * k / m)) for k in range(m)]
    if number == 7:  # the far end of the front's last piece, or 0
        return [[end] * (m - 1) + [0] * 20 for end in (0, 0.85940085)]
    corners = ([int(k < ones) for k in range(m - 1)] for ones in range(m))
    corners = (c if number == 1 else [1 - value for value in c] for c in corners)
    return [[*corner, *[0.5] * 10] for corner in corners]


@pytest.mark.parametrize("number", [1, 3, 4, 5, 6, 7, 8])
@pytest.mark.parametrize("objectives", [3, 10])
def test_maf_against_its_definitions(number, objectives):
    problem = hvdist.problem(f"maf{number}", objectives)
    variables = {7: objectives + 19, 8: 2}.get(number, objectives + 9)
    low, high = (-10_000, 10_000) if number == 8 else (0, 1)
    assert np.array_equal([problem.lower, problem.upper], [[low] * variables, [high] * variables])
    x = np.random.default_rng(0).uniform(low, high, (20, variables))
    expected = [maf_definition(number, row, objectives) for row in x]
    np.testing.assert_allclose(problem.evaluate(x), expected, rtol=1e-9, atol=1e-12)
    solutions = maf_extreme_solutions(number, objectives)
    front = np.array([maf_definition(number, row, objectives) for row in solutions])
    ends = [front.min(axis=0), front.max(axis=0)]
    np.testing.assert_allclose([problem.ideal, problem.nadir], ends, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["maf1", "maf3", "maf4", "maf5", "maf6", "maf8"])
def test_maf_fronts_are_reached_by_optimal_variables(name):
    problem, (u, v) = hvdist.problem(name, 3), np.mgrid[0:1:150j, 0:1:150j].reshape(2, -1)
    x = np.full((len(u), problem.variables), 0.5)
    x[:, :2] = np.column_stack([u, v]) ** (0.01 if name == "maf5" else 1)
    best = moocore.filter_dominated(problem.evaluate(2 * x - 1 if name == "maf8" else x))
    best, front = best / problem.nadir, problem.true_front(5000) / problem.nadir
    assert abs(moocore.epsilon_additive(front, ref=best)) < 0.04
    assert abs(moocore.epsilon_additive(best, ref=front)) < 0.04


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
