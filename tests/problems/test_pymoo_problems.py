import numpy as np
import pytest
from pymoo.core.individual import calc_cv
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real
from pymoo.problems import get_problem

import hvdist


class Theirs(ElementwiseProblem):
    def __init__(self, outputs, **options):
        super().__init__(n_obj=2, **options)
        self.outputs = outputs

    def _evaluate(self, x, out, *_, **__):
        out.update(self.outputs(x))


def test_one_with_inequalities_as_it_is():
    peer = get_problem("bnh")
    result = hvdist.run(peer, "sms-emoa", population=20, evaluations=600, seed=1)
    f, g = peer.evaluate(result.x)
    assert np.allclose(result.f, f)
    assert g.max() <= 0


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
@pytest.mark.parametrize("bounds", [{}, {"xl": 0, "xu": 1}])
def test_bools_can_mask(algorithm, bounds):
    weights = np.arange(1, 7)
    pick = Theirs(
        lambda x: {"F": [weights[x].sum(), weights[::-1][~x].sum()]}, n_var=6, vtype=bool, **bounds
    )
    result = hvdist.run(pick, algorithm, population=10, evaluations=60, seed=1)
    assert np.array_equal(result.f, pick.evaluate(result.x.astype(bool)))


@pytest.mark.parametrize("vtype", [int, np.uint8])
def test_integers_can_index(vtype):
    costs = np.array([5, 3, 0, 1])
    choice = Theirs(lambda x: {"F": costs[x]}, n_var=2, xl=0, xu=3, vtype=vtype)
    assert hvdist.run(choice, "auto", evaluations=16, seed=1).x.tolist() == [[2, 2]]


@pytest.mark.parametrize("inequalities", [0, 1])
def test_equalities_hold_to_pymoos_tolerance(inequalities):
    def outputs(x):
        return {"F": x, "H": [x.sum() - 1]} | ({"G": [x[0] - 0.6]} if inequalities else {})

    line = Theirs(outputs, n_var=2, xl=0, xu=1, n_eq_constr=1, n_ieq_constr=inequalities)
    result = hvdist.run(line, "auto", evaluations=1500, seed=1)
    out = line.evaluate(result.x, return_as_dictionary=True)
    assert all(calc_cv(g, h) == 0 for g, h in zip(out.get("G", -result.x), out["H"], strict=True))
    assert len(result.x) > 10
    assert 0 < np.abs(out["H"]).max() <= 1e-4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vars": {"a": Real(), "b": Choice(options=["x"])}}, "with bounds"),
        ({"n_var": 1, "vtype": object}, "vtype object"),
        ({"n_var": 2, "vtype": int}, "needs bounds"),
        ({"xl": 0, "xu": 1}, "n_var"),
    ],
)
def test_what_cannot_work_is_named(options, cause):
    with pytest.raises(ValueError, match=f"Theirs.*{cause}"):
        hvdist.run(Theirs(None, **options), "sms-emoa", evaluations=100)


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_a_problem_over_permutations_is_refused_or_solved_as_one(algorithm):
    from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
    from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

    def swap(one, other, rng):
        places = rng.choice(6, 2, replace=False)
        one[places] = one[places[::-1]]
        return one

    for problem in (create_random_tsp_problem(6, seed=1), create_random_flowshop_problem(3, 6)):
        with pytest.raises(ValueError, match="permutations"):
            hvdist.run(problem, algorithm, evaluations=200)
    tour = create_random_tsp_problem(6, seed=1)
    result = hvdist.run(tour, evaluations=200, variation=swap, initial=[range(6)])
    assert sorted(result.x[0]) == list(range(6))
