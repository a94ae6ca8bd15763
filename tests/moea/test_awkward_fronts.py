"""`auto` in many objectives, and its final choice."""

import moocore
import numpy as np
import pytest

import hvdist
from hvdist.engine.workers import Workers
from hvdist.moea.final_choice import final_choice
from hvdist.moea.selection.many_objectives import outlier_and_margin
from hvdist.moea.settings import Settings
from hvdist.runtime.monitor import Monitor


def share_of_cube(front, problem):
    scaled = (front - problem.ideal) / (problem.nadir - problem.ideal)
    return moocore.hypervolume(scaled / 1.1, ref=1)


def chosen(f, members, k):
    settings = Settings("auto", population=k)
    return f[final_choice(f, members, None, 4000, settings, Workers(Monitor("")))]


@pytest.mark.parametrize(
    ("name", "objectives"), [("maf8", 10), ("maf1", 5), ("dtlz3", 6), ("wfg2", 4), ("zdt3", 2)]
)
def test_the_front_keeps_each_objectives_best_and_is_no_worse_than_the_population(name, objectives):
    inner, seen = hvdist.problem(name, objectives), []
    problem = hvdist.Problem(
        lambda x: seen.append(inner.evaluate(x)) or seen[-1], inner.lower, inner.upper, objectives
    )
    result = hvdist.run(problem, "auto", population=30, evaluations=2500, seed=1)
    members = moocore.filter_dominated(result.population_f)
    span, best = np.ptp(members, axis=0), result.f.min(axis=0)
    assert len(result.f) <= 30
    assert np.all(best <= members.min(axis=0))
    assert np.all(best <= np.min(seen, axis=0) + 1e-12 * span)
    ref = members.max(axis=0) + 0.1 * span
    after, before = (moocore.hypervolume(f, ref=ref) for f in (result.f, members))
    assert after >= before * (1 - 1e-12)


def test_an_old_outlier_is_returned_only_if_it_is_really_best():
    front = np.vstack([hvdist.sample_front("spherical", 60, 4, seed=1), np.eye(4) + 1e-17])
    members = front[-20:]
    assert chosen(np.vstack([[0, 0, 0, 663], front]), members, 20).max() == 1
    assert chosen(np.vstack([[-0.01, 0, 0, 663], front]), members, 20).max() == 663


def test_extremes_do_not_come_at_the_price_of_the_populations_volume():
    members = np.array([[0.0, 1], [0.4, 0.4], [1, 0]])
    assert np.array_equal(chosen(np.vstack([[-1, 50], members]), members, 3), members)


def test_fewer_members_than_objectives():
    result = hvdist.run(hvdist.problem("dtlz2", 6), "auto", population=3, evaluations=300, seed=1)
    assert len(result.f) == 3
    assert np.all(result.f.min(axis=0) <= result.population_f.min(axis=0))


@pytest.mark.parametrize("unit", [1e-250, 1.0, 1e250])
def test_outliers_and_margins_in_any_units(unit):
    units, unseen = np.array([unit, 1, 1e3, 1]), np.full(4, -np.inf)
    front = np.vstack([hvdist.sample_front("linear", 40, 4, seed=1), np.eye(4)])
    assert outlier_and_margin(front * units, unseen) == (-1, 1.0)
    assert outlier_and_margin(-front * units, unseen) == (-1, pytest.approx(0.2))
    assert outlier_and_margin(np.vstack([front, [-1e-3, 0, 90, 90]]) * units, unseen)[0] == 44


@pytest.mark.slow
def test_a_degenerate_front_is_not_left_for_undominated_points_far_from_it():
    problem = hvdist.problem("maf6", 10)
    result = hvdist.run(problem, "auto", evaluations=10_000, seed=4)
    assert moocore.igd_plus(result.f, ref=problem.true_front(500)) < 0.01


@pytest.mark.slow
def test_an_inverted_front_is_not_crowded_onto_its_edges():
    problem = hvdist.problem("maf1", 5)
    ours, usual = (
        hvdist.run(problem, algorithm, evaluations=5000, seed=4, variation="adaptive").population_f
        for algorithm in ("auto", "sms-emoa")
    )
    assert share_of_cube(ours, problem) > 1.25 * share_of_cube(usual, problem)


@pytest.mark.slow
def test_outliers_do_not_set_the_scale_on_a_convex_front():
    problem = hvdist.problem("maf3", 10)
    fronts = [hvdist.run(problem, "auto", evaluations=10_000, seed=s).f for s in (4, 5, 6)]
    assert np.median([front.max() for front in fronts]) < 1e8  # they reach 1e11 otherwise


@pytest.mark.parametrize("options", [{}, {"batch": 7}, {"variation": "classic"}])
def test_it_resumes_bit_for_bit(options, tmp_path):
    problem = hvdist.problem("maf4", 5)
    whole = hvdist.run(problem, "auto", evaluations=900, seed=1, **options)
    for evaluations in (20, 433, 900):
        part = hvdist.run(problem, "auto", evaluations=evaluations, seed=1, out=tmp_path, **options)
    assert np.array_equal(part.x, whole.x)
