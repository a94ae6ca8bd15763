"""The everyday measures, against their definitions, exact fractions and moocore."""

import json
import math
import warnings
from fractions import Fraction

import moocore
import numpy as np
import oracle
import pandas as pd
import pytest
from pymoo.indicators.gd import GD
from pymoo.indicators.igd import IGD
from samples import KINDS, awkward, sphere

import hvdist


def peeled(points):
    beats = (points[:, None] <= points).all(axis=2) & (points[:, None] < points).any(axis=2)
    ranks, left = np.zeros(len(points), int), np.ones(len(points), bool)
    while left.any():
        left &= beats[left].any(axis=0)
        ranks += left
    return ranks


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 7, 32])
@pytest.mark.parametrize("left_to_numpy", [0, np.inf])
def test_ranks_by_their_definition(objectives, left_to_numpy, monkeypatch):
    monkeypatch.setattr("hvdist.engine.pareto._comparisons_left", left_to_numpy)
    for seed, n in enumerate([1, 2, 17, 70, 450]):
        for kind in KINDS:
            points = awkward(kind, n, objectives, seed)[0]
            points += np.abs(points) * np.random.default_rng(seed).integers(1, 4, (n, 1))
            before, expected = points.copy(), peeled(points)
            assert hvdist.pareto_ranks(points).tolist() == expected.tolist(), (kind, n)
            assert hvdist.nondominated(points).tolist() == (expected == 0).tolist(), (kind, n)
            assert np.array_equal(points, before)


@pytest.mark.parametrize("objectives", [2, 3, 4, 10])
def test_ranks_of_large_sets_are_moocores(objectives, monkeypatch):
    monkeypatch.setattr("hvdist.engine.ranking.PAIRS_PER_TIME_CHECK", 5_000_000)
    rng = np.random.default_rng(objectives)
    cloud, front = rng.random((5000, objectives)), sphere(5000, objectives)
    deep = cloud + 100 * rng.random((5000, 1))  # more ranks than there are staircases
    for points in (cloud, front, np.round(front * 12), deep, np.round(deep * 5)):
        expected = moocore.pareto_rank(points)
        assert np.array_equal(hvdist.pareto_ranks(points), expected)
        assert np.array_equal(hvdist.nondominated(points), expected == 0)


@pytest.mark.parametrize("left_to_numpy", [0, np.inf])
def test_directions_and_odd_inputs_of_dominance(left_to_numpy, monkeypatch):
    monkeypatch.setattr("hvdist.engine.pareto._comparisons_left", left_to_numpy)
    table = pd.DataFrame({"cost": [1, 2, 2, np.inf], "gain": [1, 3, 2, 4]})
    assert hvdist.nondominated(table, maximise="gain").tolist() == [True, True, False, True]
    assert hvdist.pareto_ranks(table, maximize=["min", "max"]).tolist() == [0, 0, 1, 0]
    assert hvdist.pareto_ranks([[0.0, 1], [-0.0, 1]]).tolist() == [0, 0]
    for empty in ([], np.empty((0, 3)), np.empty((0, 5))):
        assert hvdist.nondominated(empty).dtype == bool
        assert hvdist.pareto_ranks(empty).shape == (0,)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hvdist.nondominated([[1, 2], [3, np.nan]]), "NaN at row 1, column 1"),
        (lambda: hvdist.pareto_ranks([[1, np.inf]], maximise=True), "infinitely good"),
        (lambda: hvdist.nondominated([3, 1, 2]), "a row for each point"),
        (lambda: hvdist.nondominated([["a", "b"]]), "text"),
        (lambda: hvdist.nondominated(np.ones((2, 33))), "over the limit"),
        (lambda: hvdist.nondominated([[1, 2]], maximise=[1, 0, 1]), "3 values"),
        (lambda: hvdist.nondominated([[1, 2]], maximise=None), "must be a bool"),
        (lambda: hvdist.spacing([[1, 2], [np.inf, 1]]), "two finite points, not 1"),
        (lambda: hvdist.spacing([[1, 2], [np.nan, 1]]), "NaN at row 1"),
        (lambda: hvdist.igd_plus([[1, 2]], []), "true_front has no points"),
        (lambda: hvdist.igd_plus([[1, 2]], [[1, 2, 3]]), "true_front has 3 columns but points"),
        (lambda: hvdist.igd([[1, 2]], [[1, -np.inf]]), "true_front has an infinite value"),
        (lambda: hvdist.gd([[1, np.nan]], [[1, 2]]), "points has NaN at row 0"),
        (lambda: hvdist.reference_point([[1, np.inf]]), "at least one finite point"),
        (lambda: hvdist.epsilon([[1, 2]], [[1, np.inf]]), "true_front has an infinite value"),
        (lambda: hvdist.epsilon([[1, 2]], [[np.nan, 1]]), "true_front has NaN at row 0"),
        (lambda: hvdist.improvements([[1, 2]], [[1, 1], [1, np.nan]], 3), "candidates .* row 1"),
        (lambda: hvdist.improvements([[1, 2]], [[1, 1, 1]], 3), "candidates has 3 columns"),
        (lambda: hvdist.improvements([[1, 2]], [[1, 1]], [3, np.inf]), "ref is inf"),
        (lambda: hvdist.improvements([[1, 2]], [[1, 1]], [3, 3, 3]), "ref has 3 values"),
        (lambda: hvdist.running_hypervolume([[1, 1]], [1e200, 1e200]), "too large"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    "objectives", [2, 5, *(pytest.param(m, marks=pytest.mark.thorough) for m in (1, 3, 9))]
)
@pytest.mark.filterwarnings("ignore:.*beyond the reference")
def test_gains_in_exact_fractions(objectives):
    for seed, kind in enumerate(KINDS):
        points, ref = awkward(kind, 8, objectives, seed)
        expected = [oracle.hypervolume(points[: k + 1], ref) for k in range(8)]
        oracle.assert_exact(hvdist.running_hypervolume(points, ref), expected, kind)
        gains = [oracle.hypervolume([*points[:4], c], ref) - expected[3] for c in points[2:]]
        oracle.assert_exact(hvdist.improvements(points[:4], points[2:], ref), gains, kind)


@pytest.mark.parametrize("objectives", [2, 5])
def test_gains_on_large_fronts_are_moocores(objectives):
    rng = np.random.default_rng(1)
    log = sphere(1500, objectives) * (
        1 + rng.random((1500, 1)) * np.linspace(0.1, 0, 1500)[:, None]
    )
    for points in (log, np.round(log * 20) / 20):
        running = hvdist.running_hypervolume(-points, -1.2, maximise=True)
        assert np.array_equal(running, hvdist.running_hypervolume(points, 1.2, threads=1))
        assert (np.diff(running) >= 0).all()
        for row in (0, 40, 700, 1199, 1499):
            assert running[row] == pytest.approx(moocore.hypervolume(points[: row + 1], 1.2), 1e-11)
        gains = hvdist.improvements(points[:1200], points[1200:], 1.2)
        for row in (*range(3), gains.argmax()):
            whole = moocore.hypervolume(points[[*range(1200), 1200 + row]], 1.2)
            assert gains[row] == pytest.approx(whole - running[1199], abs=1e-12)


def test_gains_of_nothing_one_and_outsiders():
    assert hvdist.running_hypervolume([], 1).shape == (0,)
    assert hvdist.improvements([[1, 1]], [], 2).shape == (0,)
    assert hvdist.improvements([], [], [2, 2]).shape == (0,)
    assert hvdist.improvements([], [[1, 1], [0, 0]], 2).tolist() == [1, 4]
    assert hvdist.improvements([[1, 1]], [0, 1], 2).tolist() == [1]
    with pytest.warns(hvdist.HvdistWarning, match="2 of 4 points and candidates") as caught:
        assert hvdist.improvements([[3, 0], [1, 1]], [[0, 2], [0, 0]], 2).tolist() == [0, 3]
    assert len(caught) == 1
    with warnings.catch_warnings(action="ignore"):
        assert hvdist.running_hypervolume([[3, 0], [1, 1], [0, 5]], 2).tolist() == [0, 1, 1]
        assert hvdist.improvements([[3, 0]], [[0, 2]], 2).tolist() == [0]


def test_gains_too_small_to_show_alone_still_add_up():
    steps = 2.0**-27 + np.arange(1, 2001) * 2.0**-50
    points = np.column_stack([-steps, np.full(2000, 1 - 2.0**-4)])
    running = hvdist.running_hypervolume(np.vstack([[0, 0], points]), 1)
    assert running[-1] == 1 + steps[-1] * 2.0**-4


def test_a_time_limit_gives_bounds():
    hard = sphere(50_000, 5)
    known = hvdist.running_hypervolume(hard[:30], 1.1)
    with pytest.raises(hvdist.TimeLimitError) as reached:
        hvdist.running_hypervolume(hard, 1.1, time_limit=0.05)
    assert (reached.value.lower[:30] <= known * (1 + 1e-10)).all()
    assert (reached.value.upper[:30] >= known * (1 - 1e-10)).all()
    assert np.isfinite(reached.value.upper).all()


def test_two_tables_are_matched_by_name():
    front = pd.DataFrame({"cost": [1, 5], "gain": [1, 5]})
    other = pd.DataFrame({"gain": [4], "cost": [2]})
    ref = {"gain": 0, "cost": 6}
    assert hvdist.improvements(front, other, ref, maximise="gain").tolist() == [9]
    assert hvdist.improvements(front, other.iloc[0], ref, maximise="gain").tolist() == [9]
    assert hvdist.epsilon(front, other, maximise="gain") == 3
    with pytest.raises(ValueError, match="unknown column in true_front 'gains'"):
        hvdist.igd_plus(front, other.rename(columns={"gain": "gains"}))


@pytest.mark.parametrize("objectives", [2, 3, 8])
def test_distances_are_moocores(objectives, monkeypatch):
    monkeypatch.setattr("hvdist.distances.DIFFERENCES_PER_BATCH", 20_000)
    targets, flags = sphere(300, objectives), np.arange(objectives) % 2 == 1
    for n, scale in [(1, 1.1), (16, 1.1), (17, 0.2), (150, 1.0)]:
        points = scale * sphere(n, objectives, seed=n)
        for ours, theirs in [
            (hvdist.igd_plus, moocore.igd_plus),
            (hvdist.epsilon, moocore.epsilon_additive),
        ]:
            assert ours(points, targets) == pytest.approx(theirs(points, targets), 1e-13)
            expected = theirs(points, targets, maximise=flags)
            assert ours(points, targets, maximise=flags) == pytest.approx(expected, 1e-13)
        assert hvdist.igd(points, targets) == pytest.approx(moocore.igd(points, targets), 1e-13)
        assert hvdist.igd(points, targets) == pytest.approx(IGD(targets)(points), 1e-13)
        assert hvdist.gd(points, targets) == pytest.approx(GD(targets)(points), 1e-13)


@pytest.mark.parametrize("scale", [1.0, 2.0**-700, 2.0**700])
def test_distances_at_any_scale(scale):
    points, targets = scale * np.array([[3, 4], [9, 0], [np.inf, -9]]), [[0, 0], [4 * scale] * 2]
    assert hvdist.igd_plus(points, targets) == 2.5 * scale
    assert hvdist.epsilon(points, targets) == 4 * scale
    assert hvdist.spacing(scale * np.array([[0, 6], [1, 5], [4, 2], [6, 0], [-np.inf, 0]])) == scale
    assert hvdist.igd_plus(targets, targets) == hvdist.epsilon(targets, targets) == 0
    assert hvdist.igd_plus([], targets) == hvdist.epsilon(points[2:], targets) == math.inf


@pytest.mark.parametrize("scale", [1.0, -1.0, 2.0**-700, -(2.0**700)])
def test_plain_distances_at_any_scale_and_in_either_direction(scale):
    points, targets = scale * np.array([[3, 4], [9, 0]]), scale * np.array([[0, 0], [3, 5]])
    with_infinite = np.vstack([points, [scale * np.inf, 0]])
    assert hvdist.igd(points, targets) == hvdist.igd(with_infinite, targets) == 3 * abs(scale)
    assert hvdist.gd(targets, points) == 3 * abs(scale)
    assert hvdist.igd(points, points) == hvdist.gd(points[:1], points) == 0
    assert hvdist.igd([], targets) == hvdist.gd([], targets) == math.inf
    assert hvdist.gd(with_infinite, targets) == math.inf


def test_igd_can_prefer_a_dominated_front_and_igd_plus_cannot():
    targets, better, worse = [[0, 10], [1, 1], [10, 0]], [[2, 2]], [[2.2, 2.2]]
    targets += [[0.5, 6], [6, 0.5]] * 9
    assert hvdist.igd(worse, targets) < hvdist.igd(better, targets)
    assert hvdist.igd_plus(better, targets) < hvdist.igd_plus(worse, targets)


def test_the_reference_point_is_the_command_lines(cli, tmp_path):
    table = pd.DataFrame({"cost": [1, 11, np.inf], "gain": [7, 2, 99], "flat": -5.0, "none": 0.0})
    ref = hvdist.reference_point(table, maximise="gain")
    assert ref.tolist() == [12, 1.5, -4.5, 0.1]
    table.to_csv(tmp_path / "t.csv", index=False)
    done = cli("hv", tmp_path / "t.csv", "--maximise", "gain", "--format", "json")
    assert json.loads(done.out)["reference"] == ref.tolist()


def test_spacing_in_exact_fractions():
    points = sphere(20, 4)[[*range(20), 3]]
    rows = [[Fraction(v) for v in row] for row in points]
    gaps = [
        min(sum(abs(a - b) for a, b in zip(p, q, strict=True)) for q in rows if q is not p)
        for p in rows
    ]
    variance = sum((gap - sum(gaps) / 21) ** 2 for gap in gaps) / 21
    assert hvdist.spacing(points) == pytest.approx(math.sqrt(variance), 1e-13)
