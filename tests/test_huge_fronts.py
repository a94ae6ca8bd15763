"""Large fronts in many objectives: some rows only, estimates from the index, and subsets."""

from functools import cache

import moocore
import numpy as np
import pandas as pd
import pytest
from oracle import assert_exact
from samples import KINDS, awkward, sphere
from test_estimates import SHAPES, assert_honest, scores

import hvdist
from hvdist.engine import gain_bounds, method_choice
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.runtime.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")


@cache
def large(name):
    """Over 2,000 points in 7 or 8 objectives, so that they are indexed, and a reference."""
    random = np.random.default_rng(1)
    if name == "twins":
        return sphere(400, 7).repeat(20, axis=0) + 1e-7 * (sphere(8000, 7, 2) - 0.3), 1.1
    if name == "lattice":  # every value ties with thousands
        return np.unique(random.multinomial(14, [1 / 8] * 8, 9000), axis=0) / 14, 1.1
    if name == "scales":
        scales = 10.0 ** np.arange(-30, 40, 10)
        return (sphere(6000, 7) + 5) * scales, 6.1 * scales
    points = hvdist.sample_front(name, 3000 if name == "random" else 20_000, 7, seed=1)
    return points, 1.1 * np.maximum(1, points.max(axis=0))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """All that a real run evaluated, dominated points too."""
    out, problem = tmp_path_factory.mktemp("run"), hvdist.problem("dtlz2", 7)
    hvdist.run(problem, "sms-emoa", population=40, evaluations=8000, seed=1, out=out, log=True)
    return pd.read_parquet(out / "evaluations.parquet").filter(regex=r"^f\d").to_numpy(), 3.0


@pytest.mark.slow
def test_the_standard_errors_are_honest(log):
    found = {0.3: [], 0.05: [], 0.005: []}
    for points, ref in [*map(large, (*SHAPES, "twins", "lattice", "scales")), log]:
        rows = np.random.default_rng(2).choice(len(points), 60, replace=False)
        exact = hvdist.contributions(points, ref, rows=rows)
        for rtol, some in found.items():
            estimate = hvdist.estimate_contributions(points, ref, rows=rows, rtol=rtol, seed=1)
            some += scores([estimate], exact, rtol)
    assert_honest(found[0.05] + found[0.005], 600)
    coarse = np.abs(found[0.3])  # few draws state a wide error
    assert len(coarse) > 300
    assert np.mean(coarse < 2.1) > 0.98
    assert coarse.max() < 4


@pytest.mark.slow
def test_against_a_peer_where_most_points_are_far(monkeypatch):
    """moocore's difference of two hypervolumes, in a front that is too large to be all near."""
    monkeypatch.setattr("hvdist.work.estimate_jobs.SMALL_LIMIT_SET", 0)
    points = np.column_stack([sphere(20_000, 4), np.zeros((20_000, 3))])
    rows = np.argsort(-hvdist.contributions(points[:, :4], 1.1))[[0, 300, 5000]]
    whole = moocore.hypervolume(points[:, :4], ref=1.1)
    rest = [moocore.hypervolume(np.delete(points[:, :4], row, 0), ref=1.1) for row in rows]
    value, stderr, _ = hvdist.estimate_contributions(points, 1.1, rows=rows, rtol=0.02, seed=1)
    expected = (whole - np.array(rest)) * 1.1**3
    assert np.all(np.abs(value - expected) <= 4 * stderr + 1e-13)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_hypervolume_of_many_points_is_honest():
    found = []
    for name in ("spherical", "linear", "convex", "twins", "lattice"):
        points, ref = large(name)
        points = points[:4500]
        estimates = [
            hvdist.estimate_hypervolume(points, ref, rtol=3e-3, seed=len(found) + seed)
            for seed in range(60)
        ]
        found += scores(estimates, hvdist.hypervolume(points, ref), 3e-3)
    assert_honest(found, 250)


@pytest.mark.slow
def test_rows_have_the_digits_of_the_whole_on_any_threads():
    points, rows = sphere(2100, 8), [2099, 5, 1000, 5]
    whole = hvdist.estimate_contributions(points, 1.1, rtol=0.3, seed=4, threads=3)
    some = hvdist.estimate_contributions(points, 1.1, rows=rows, rtol=0.3, seed=4, threads=1)
    assert np.array_equal(some[:2], np.array(whole[:2])[:, rows])


@pytest.mark.slow
def test_copies_and_dominated_points_of_an_indexed_front_contribute_nothing():
    points = sphere(5000, 8)
    points = np.vstack([points, points[:1], points[1:2] + 1e-9, np.full(8, 2.0)])
    value, stderr, _ = hvdist.estimate_contributions(points, 1.1, rows=[0, -3, -2, -1, 1], seed=1)
    assert not np.any([value[:4], stderr[:4]])
    assert abs(value[4] - hvdist.contributions(points, 1.1, rows=[1])) <= 4 * stderr[4] + 1e-20
    assert value[4] > 0


@pytest.mark.parametrize("method", ["auto", "split", "wfg", "ihso"])
@pytest.mark.parametrize("ignore_dominated", [False, True])
@pytest.mark.parametrize("objectives", [2, 5])
def test_some_rows(objectives, ignore_dominated, method):
    options = {"method": method, "ignore_dominated": ignore_dominated}
    for kind in KINDS:
        points, ref = awkward(kind, 30, objectives, 3)
        whole = hvdist.contributions(points, ref, **options)
        for rows in ([], [7], [29, 0, 7, 7, -2], range(20), np.arange(30) % 9 == 0):
            assert_exact(hvdist.contributions(points, ref, rows=rows, **options), whole[rows], kind)


def test_some_rows_of_a_tree_of_the_naive_method_and_of_an_easy_estimate():
    points, rows = sphere(3000, 5), [2999, 4, 1500]
    assert_exact(
        hvdist.contributions(points, 1.1, rows=rows), hvdist.contributions(points, 1.1)[rows]
    )
    points = [[1, 5], [9, 9], [4, 2], [5, 1]]
    assert hvdist.contributions(points, 6, rows=[3, 1], method="naive").tolist() == [1, 0]
    assert hvdist.estimate_contributions(points, 6, rows={3, 1}).value.tolist() == [0, 1]
    assert hvdist.contributions(points, 0, rows=2).tolist() == [0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [([2], "rows has 2, but there are 2"), ([-3], "has -3"), ([0.5], "whole"), ([True], "a bool")],
)
def test_bad_rows_are_refused(rows, message):
    for function in (hvdist.contributions, hvdist.estimate_contributions):
        with pytest.raises(ValueError, match=message):
            function([[1, 2], [2, 1]], 3, rows=rows)


@pytest.mark.slow
def test_a_time_limit_hands_back_the_finished_rows():
    points, options = sphere(20_000, 10), {"rtol": 0.1, "seed": 1}
    hvdist.estimate_contributions(points, 1.1, rows=[0], **options)
    with pytest.raises(hvdist.TimeLimitError, match=r"\d of 20000 rows finished") as caught:
        hvdist.estimate_contributions(points, 1.1, time_limit=2, **options)
    value, stderr, _ = caught.value.estimate
    rows = np.flatnonzero(~np.isnan(value))
    assert 0 < len(rows) == np.isfinite(stderr).sum() < len(points)
    again = hvdist.estimate_contributions(points, 1.1, rows=rows[:20], **options)
    assert np.array_equal(again[:2], [value[rows[:20]], stderr[rows[:20]]])


def test_a_time_limit_gives_bounds_for_the_rows_asked():
    points = np.vstack([np.full(32, 2.0), sphere(400, 32)])
    with pytest.raises(hvdist.TimeLimitError, match="1 of 2 contributions") as caught:
        hvdist.contributions(points, 1.1, rows=[5, 0], time_limit=0.2)
    assert caught.value.lower[0] < caught.value.upper[0] <= np.prod(1.1 - points[5]) * (1 + 1e-12)
    assert caught.value.upper[1] == 0


@pytest.mark.parametrize("shape", ["spherical", "convex", "linear"])
@pytest.mark.slow
def test_the_least_contributor_on_estimates(shape):
    points = hvdist.sample_front(shape, 250, 8, seed=2)
    exact = hvdist.contributions(points, 1.1)
    rows = [hvdist.least_contributor(points, 1.1, rtol=0.05, seed=seed) for seed in range(4)]
    assert exact[rows].max() <= 1.1 * exact.min()
    assert hvdist.least_contributor(points, 1.1, rtol=1e-7) == exact.argmin()
    for extra in (points[9], points[9] + 0.01, np.full(8, 2.0)):
        more = np.insert(points, [4, 200], extra, axis=0)
        assert hvdist.least_contributor(more, 1.1, rtol=0.05) == 4


def test_what_belongs_to_rtol():
    with pytest.raises(ValueError, match="seed belongs to rtol"):
        hvdist.least_contributor([[1, 2]], 3, seed=1)
    with pytest.raises(ValueError, match="its own method"):
        hvdist.least_contributor([[1, 2]], 3, rtol=0.1, method="ihso")


def plain_greed(points, ref, k):
    """Every gain at every step, by moocore."""
    chosen = []
    for _ in range(k):
        volumes = np.array([moocore.hypervolume([*points[chosen], p], ref=ref) for p in points])
        chosen.append(int(volumes.argmax()))
    return sorted(chosen)


@pytest.mark.parametrize("objectives", [2, 3, 5, 6])
@pytest.mark.slow
def test_bounds_that_are_kept_current_change_no_row(objectives, monkeypatch):
    points = sphere(2100, objectives)
    assert hvdist.select(points, 1.1, 5, strategy="add").tolist() == plain_greed(points, 1.1, 5)
    fronts = [awkward(kind, 2100, objectives, 1) for kind in KINDS]
    fronts += [(1e6 + 1e-6 * points, 1e6 + 2e-6), (points * 1e-40, 1e40), (points, 1.1)]
    monkeypatch.setattr(gain_bounds, "PAIRS_AT_A_TIME", 5000)
    rows = [hvdist.select(*front, 60, strategy="add", threads=3).tolist() for front in fronts]
    monkeypatch.setattr(method_choice, "current_gains_pay", lambda *_: False)
    assert rows == [hvdist.select(*front, 60, strategy="add").tolist() for front in fronts]


@pytest.mark.parametrize("shape", ["spherical", "convex"])
@pytest.mark.slow
def test_a_subset_on_estimates_is_as_good_and_the_same_on_any_threads(shape):
    points = hvdist.sample_front(shape, 4000, 8, seed=1)
    one, three = (hvdist.select(points, 1.2, 80, rtol=0.05, threads=threads) for threads in (1, 3))
    exact = hvdist.select(points, 1.2, 80)
    assert np.array_equal(one, three)
    assert moocore.hypervolume(points[one], ref=1.2) > 0.997 * hvdist.hypervolume(
        points[exact], 1.2
    )


@pytest.mark.parametrize("shape", ["spherical", "linear", "inverted"])
@pytest.mark.slow
def test_a_fine_tolerance_chooses_the_rows_of_exact_greed(shape):
    """A first look is coarse whatever the tolerance, and must not rule out the best."""
    points = hvdist.sample_front(shape, 4000, 7, seed=1)
    assert np.array_equal(hvdist.select(points, 1.2, 50, rtol=1e-4), hvdist.select(points, 1.2, 50))


@pytest.mark.slow
def test_sampled_bounds_lie_a_little_above_a_peers_gains():
    points, ref = 1e-3 * (3 + sphere(5000, 4)), 4.2e-3
    front, volumes = prepare_front(points, ref, False), [0.0]
    sample = gain_bounds.SampledBounds(front, Workers(Monitor(""), 2), seed=1, sigmas=2)
    best = hvdist.select(points, ref, 30, strategy="add")
    for count in range(1, 31):
        volumes.append(moocore.hypervolume(points[best[:count]], ref=ref))
        sample.note_choice(front.points[best[:count]], volumes[-1] - volumes[-2], walk_work=1e6)
    assert sample.can_tell
    with_each = [moocore.hypervolume([*points[best], point], ref=ref) for point in points[:600]]
    gains, bounds = np.array(with_each) - volumes[-1], sample.of(front.points[:600])
    assert np.mean(bounds < gains) < 0.08
    assert np.all(bounds > 0.7 * gains)
    assert bounds.sum() < 1.8 * gains.sum()
