"""Estimates against exact values. Every trial is seeded, so none of these can fail by chance."""

from contextlib import nullcontext
from functools import cache

import moocore
import numpy as np
import pytest
from honesty import assert_honest, scores
from llvmlite.binding import get_host_cpu_features
from oracle import assert_exact
from running import python
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine import estimation
from hvdist.kernels.estimates import workspace

SHAPES = ("spherical", "linear", "convex", "inverted", "degenerate", "discontinuous", "random")
pytestmark = pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")


@cache
def front(name):
    """Points in 9 objectives, and a reference."""
    if name in KINDS:
        return awkward(name, 90, 9, 1)
    if name == "population":
        problem = hvdist.problem("dtlz2", 9)
        return hvdist.run(
            problem, "sms-emoa", population=90, evaluations=4000, seed=1, rtol=0.1
        ).f, 2.0
    if name == "cluster":  # the guesses take these 50 for independent, and are far off
        points = sphere(60, 9, 6)
        return np.vstack([points, points[0] + 1e-10 * (sphere(50, 9) - 0.3)]), 1.1
    points = hvdist.sample_front(name, 100, 9, seed=1)
    return points, 1.1 * np.maximum(1, points.max(axis=0))


@pytest.mark.parametrize(
    ("effort", "seeds"),
    [({"rtol": 0.1}, 120), ({"samples": 1}, 120), ({"samples": 20_000}, 30), ({"rtol": 2e-4}, 25)],
)
@pytest.mark.slow
def test_the_standard_error_of_a_hypervolume_is_honest(effort, seeds):
    found = []
    for number, name in enumerate((*SHAPES, "population", "cluster", "near")):
        points, ref = front(name)
        estimates = [
            hvdist.estimate_hypervolume(points, ref, seed=1000 * number + seed, **effort)
            for seed in range(seeds)
        ]
        found += scores(estimates, hvdist.hypervolume(points, ref), effort.get("rtol"))
    assert_honest(found, 8 * seeds)


@pytest.mark.parametrize("effort", [{"rtol": 0.3}, {"samples": 2400}, {"rtol": 2e-3}])
@pytest.mark.slow
def test_the_standard_errors_of_contributions_are_honest(effort):
    found = []
    for name in (*SHAPES, "population", "cluster", "cluster", "near", "ties"):
        points, ref = front(name)
        estimates = [
            hvdist.estimate_contributions(points, ref, seed=len(found) + seed, **effort)
            for seed in range(3)
        ]
        found += scores(estimates, hvdist.contributions(points, ref), effort.get("rtol"))
    assert_honest(found, 1000)


@pytest.mark.slow
def test_no_contribution_of_a_convex_front_claims_too_small_an_error():
    points = hvdist.sample_front("convex", 100, 9, seed=1)
    estimate = hvdist.estimate_contributions(points, 1.1, seed=1)
    assert np.all(np.abs(scores([estimate], hvdist.contributions(points, 1.1))) < 5)


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_any_tolerance_on_odd_inputs(kind, rtol):
    points, ref = awkward(kind, 60, 9, 2)
    for estimate, exact in [
        (hvdist.estimate_hypervolume, hvdist.hypervolume),
        (hvdist.estimate_contributions, hvdist.contributions),
    ]:
        found = scores([estimate(points, ref, rtol=rtol, seed=1)], exact(points, ref), rtol)
        assert np.all(np.abs(found) < 6)


@pytest.mark.slow
def test_slivers_that_single_precision_cannot_hold_are_estimated_in_double():
    points = sphere(80, 15)
    thin = np.column_stack([points[:, :-1], 1.1 - 1e-9 * (1.1 - points[:, -1])])
    thin = np.vstack([thin, np.append(np.full(14, 1.1 - 1e-3), 0)])  # opens the box wide
    fine = hvdist.estimate_hypervolume(points, 1.1, rtol=1e-4, seed=1)
    value, stderr, _ = hvdist.estimate_hypervolume(thin, 1.1, rtol=1e-3, seed=1)
    assert 0 < stderr <= 1e-3 * value
    assert abs(value - 1e-9 * fine.value) < 4 * stderr


@pytest.mark.slow
def test_a_hundred_thousand_points():
    points = sphere(100_000, 4)
    estimate = hvdist.estimate_hypervolume(points, 1.1, rtol=1e-3, seed=1)
    assert abs(estimate.value - moocore.hypervolume(points, ref=1.1)) <= 4 * estimate.stderr + 1e-9
    value, stderr, _ = hvdist.estimate_hypervolume(sphere(100_000, 12), 1.1, rtol=3e-3, seed=1)
    assert 0 < stderr <= 3e-3 * value
    plain = moocore.hv_approx(sphere(100_000, 12), ref=1.1, nsamples=1000)
    assert value == pytest.approx(plain, rel=0.1)


@pytest.mark.slow
def test_a_walk_without_room_says_so_or_ends_exactly(monkeypatch):
    def cramped(*arguments):
        whole = workspace.workspace_for(*arguments)
        return nullcontext(whole._replace(pool=whole.pool[:2200]))

    monkeypatch.setattr("hvdist.work.estimate_jobs.borrowed_workspace", cramped)
    points, ref = front("spherical")
    exact = hvdist.hypervolume(points, ref)
    value, stderr, _ = hvdist.estimate_hypervolume(points, ref, samples=50_000, seed=1)
    assert abs(value - exact) <= stderr
    assert hvdist.estimate_hypervolume(points, ref, rtol=1e-4, seed=1)[:2] == (exact, 0)


@pytest.mark.slow
def test_an_exact_attempt_that_overruns_is_given_up_alike_on_any_threads(monkeypatch):
    points, plans_for = sphere(120, 18), estimation.plans_for

    def hopeful(*arguments):
        plans = plans_for(*arguments)
        plans[:, estimation.EXACT_WORK] = 10 * estimation.PART_WORK
        return plans

    usual = hvdist.estimate_hypervolume(points, 1.1, rtol=1e-3, seed=1)
    monkeypatch.setattr(estimation, "plans_for", hopeful)
    for threads in (1, 3):
        assert hvdist.estimate_hypervolume(points, 1.1, rtol=1e-3, seed=1, threads=threads) == usual


@pytest.mark.slow
def test_a_seed_fixes_the_digits_for_any_threads_in_32_objectives():
    points = sphere(60, 32)
    drawn = hvdist.estimate_hypervolume(points, 1.1, threads=1)
    assert drawn == hvdist.estimate_hypervolume(points, 1.1, seed=drawn.seed, threads=3)
    uniform = np.random.default_rng(0).random((40_000, 1, 32)) * 1.1
    hits = (uniform >= points).all(axis=2).any(axis=1)
    assert drawn.value == pytest.approx(hits.mean() * 1.1**32, rel=0.15)
    one, three = (
        hvdist.estimate_contributions(points[:20], 1.1, rtol=2e-4, seed=5, threads=threads)
        for threads in (1, 3)
    )
    assert np.array_equal(one[:2], three[:2])


@pytest.mark.parametrize("features", ["", "+avx2"])
@pytest.mark.slow
@pytest.mark.thorough
def test_other_processors_give_the_same_digits(features):
    """Packs are stored by other instructions there."""
    if not all(name in get_host_cpu_features().flatten() for name in ("+sse2", features)):
        pytest.skip("this processor cannot run that code")
    code = """
        import hvdist
        points = hvdist.sample_front("linear", 99, 15, seed=1)
        print(hvdist.estimate_hypervolume(points, 1.1, rtol=0.01, seed=1))
        """
    there = python(code, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES=features)
    assert there.stdout == python(code).stdout


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_an_easy_front_comes_out_exact_and_says_so(objectives):
    points = np.vstack([sphere(20, objectives), sphere(1, objectives), np.ones(objectives)])
    volume = hvdist.hypervolume(points, 1.1)
    assert hvdist.estimate_hypervolume(-points, -1.1, maximise=True)[:2] == (volume, 0)
    values, errors, _ = hvdist.estimate_contributions(points, 1.1, rtol=0.1)
    assert_exact(values, hvdist.contributions(points, 1.1))
    assert not errors.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"rtol": rtol}, "rtol must be a positive") for rtol in (0, -1, np.nan, "5%", True)),
        ({"rtol": 5}, "0.05 for 5%"),
        ({"rtol": 0.1, "samples": 10}, "not both"),
    ],
)
def test_bad_efforts_are_refused(options, message):
    for function in (hvdist.estimate_hypervolume, hvdist.estimate_contributions):
        with pytest.raises(ValueError, match=message):
            function([[1, 2]], 3, **options)
