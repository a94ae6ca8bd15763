"""Decisions on estimates keep to `rtol` on thin and clustered fronts, and waste no work."""

import numpy as np
import pytest
from samples import sphere

import hvdist
from hvdist.engine import estimated_least, estimation, greedy_adding, racing

pytestmark = pytest.mark.slow
OBJECTIVES, REF = 9, 1.1
SHAPES = ["curve", "thick curve", "line", "surface", "mixed surface", "clusters", "tight clusters"]


def thin_front(shape, size, seed=1):
    rng = np.random.default_rng(seed)
    angles = rng.random(size) * np.pi / 2
    curve = np.column_stack([np.cos(angles) * 0.7**k for k in range(8)] + [np.sin(angles)])
    surface = sphere(size, 3, seed)
    if shape == "curve":
        return curve
    if shape == "thick curve":
        return curve * (1 + 1e-4 * rng.random(curve.shape))
    if shape == "line":
        share = rng.random((size, 1))
        return np.where(np.arange(OBJECTIVES) % 2, share, 1 - share)
    if shape == "surface":
        return np.tile(surface, 3) * rng.uniform(0.5, 1, OBJECTIVES)
    if shape == "mixed surface":
        return np.hstack([surface, surface @ rng.dirichlet(np.ones(3), 6).T])
    spread = 0.02 if shape == "clusters" else 1e-4
    centres = sphere(size // 20, OBJECTIVES, seed).repeat(20, axis=0)
    points = np.abs(centres + spread * rng.normal(size=centres.shape))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def record_calls(monkeypatch, owner, name):
    """A list that gets the arguments of each call."""
    calls, usual = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *words: calls.append(words) or usual(*words))
    return calls


@pytest.mark.parametrize("rtol", [0.05, 0.001])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_removal_is_within_the_tolerance_of_the_least(shape, rtol):
    points = thin_front(shape, 160)
    left = np.arange(160)
    for k in range(159, 139, -1):  # under one seed, each call repeats the removals of the last
        kept = hvdist.select(points, REF, k, strategy="remove", rtol=rtol)
        exact = hvdist.contributions(points[left], REF)
        (gone,) = exact[~np.isin(left, kept)]
        assert gone <= (1 + 3 * rtol) * exact.min()
        left = kept


@pytest.mark.parametrize("shape", SHAPES)
def test_each_addition_is_within_the_tolerance_of_the_best(shape):
    points = thin_front(shape, 160)
    chosen = hvdist.select(points, REF, 40, strategy="add", rtol=0.02)
    for k in range(41, 50):
        more = hvdist.select(points, REF, k, strategy="add", rtol=0.02)
        gains = hvdist.improvements(points[chosen], points, REF)
        assert gains[np.setdiff1d(more, chosen)].item() >= gains.max() / 1.06
        chosen = more


@pytest.mark.parametrize("ref", [REF, 1e6])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_least_contributor_is_within_the_tolerance(shape, ref):
    points = thin_front(shape, 200)
    exact = hvdist.contributions(points, ref)
    row = hvdist.least_contributor(points, ref, rtol=0.05)
    assert exact[row] <= 1.15 * exact.min()
    assert hvdist.least_contributor(points, ref, rtol=0.05, threads=1) == row


@pytest.mark.parametrize("shape", ["curve", "surface"])
def test_swapping_on_estimates_loses_nothing_of_its_greedy_start(shape):
    points = thin_front(shape, 200)
    greedy, local = (
        hvdist.hypervolume(points[hvdist.select(points, REF, 70, strategy=s, rtol=0.05)], REF)
        for s in ("auto", "local")
    )
    whole = hvdist.hypervolume(points, REF)
    assert whole - local <= 1.02 * (whole - greedy)


def test_dominated_points_and_copies_are_removed_as_by_the_exact_selection():
    front = sphere(60, OBJECTIVES)
    points = np.vstack([front[:5], front + 0.01, front, front[3:8]])
    for k in (120, 65, 60):
        exact = hvdist.select(points, 1.2, k, strategy="remove")
        assert (
            hvdist.select(points, 1.2, k, strategy="remove", rtol=0.05).tolist() == exact.tolist()
        )


def test_adding_past_the_last_useful_row_looks_at_each_other_row_a_few_times(monkeypatch):
    front = sphere(50, OBJECTIVES)
    points = np.vstack([front, front.repeat(40, axis=0) + 0.01])
    calls = record_calls(monkeypatch, greedy_adding.EstimatedGains, "of")
    hvdist.select(points, 1.2, 50, rtol=0.05)
    useful = sum(len(candidates) for _, candidates, *_ in calls)
    calls.clear()
    assert hvdist.select(points, 1.2, 52, rtol=0.05).tolist() == list(range(52))
    assert sum(len(candidates) for _, candidates, *_ in calls) <= useful + 3 * len(points)


@pytest.mark.parametrize("shape", ["spherical", "linear", "inverted"])
def test_with_a_distant_reference_exact_bounds_find_the_least_contributor(shape, monkeypatch):
    points = hvdist.sample_front(shape, 600, OBJECTIVES, seed=1)
    estimations = record_calls(monkeypatch, estimated_least, "estimation_of")
    row = hvdist.least_contributor(points, 1e6, rtol=0.05)
    assert not estimations
    least = hvdist.least_contributor(points, 1e6)
    found, exact = hvdist.contributions(points, 1e6, rows=[row, least])
    assert found <= 1.05 * exact


def test_where_exact_bounds_are_hopeless_estimates_find_it():
    points = hvdist.sample_front("linear", 300, 15, seed=1)
    values = hvdist.estimate_contributions(points, REF, rtol=0.03, seed=1).value
    row = hvdist.least_contributor(points, REF, rtol=0.05, time_limit=60)
    assert values[row] <= 1.25 * values.min()
    assert hvdist.least_contributor(points, REF, rtol=0.05, threads=1) == row


def test_a_long_curve_needs_few_walks(monkeypatch):
    points = thin_front("curve", 5000)
    jobs = record_calls(monkeypatch, estimation, "FirstRounds")
    estimate = hvdist.estimate_contributions(points, REF, rtol=0.05, seed=1)
    assert sum(len(boxes.source.owners) for boxes, *_ in jobs) < 50
    assert estimate.value == pytest.approx(hvdist.contributions(points, REF), rel=1e-9, abs=0)
    races = record_calls(monkeypatch, racing, "race")
    hvdist.select(points, REF, 4990, rtol=0.05)
    assert len(races) < 20
