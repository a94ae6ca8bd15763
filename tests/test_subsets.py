from itertools import combinations

import moocore
import numpy as np
import oracle
import pytest
from samples import KINDS, awkward, sphere

import hvdist

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the reference")


def plain_adding(points, ref, volume):
    chosen = []
    while len(chosen) < len(points):
        rest, before = (
            [r for r in range(len(points)) if r not in chosen],
            volume(points[chosen], ref),
        )
        gains = [volume(points[[*chosen, row]], ref) - before for row in rest]
        chosen.append(
            next(
                r for r, g in zip(rest, gains, strict=True) if g >= max(gains) - max(gains) / 10**12
            )
        )
        yield sorted(chosen)


def plain_removing(points, ref, shares):
    kept = list(range(len(points)))
    while len(kept) > 1:
        kept.pop(oracle.first_least(shares(points[kept], ref)))
        yield list(kept)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
def test_greedy_strategies_choose_as_their_definitions(objectives, kind):
    points, ref = awkward(kind, 9, objectives, 2)
    for rows in plain_adding(points, ref, oracle.hypervolume):
        assert hvdist.select(points, ref, len(rows), strategy="add").tolist() == rows
    for rows in plain_removing(points, ref, oracle.contributions):
        assert hvdist.select(points, ref, len(rows), strategy="remove").tolist() == rows


@pytest.mark.parametrize(
    ("n", "objectives"),
    [(1100, 2), pytest.param(1100, 3, marks=pytest.mark.thorough), (500, 4), (100, 7)],
)
@pytest.mark.slow
def test_lazy_removal_on_larger_fronts(n, objectives):
    points = sphere(n, objectives) * (1 + np.random.default_rng(0).random((n, 1)) / 50)
    *_, rows = (
        r
        for r in plain_removing(
            points, 1.1, lambda *a: hvdist.contributions(*a)[:, None].ravel().tolist()
        )
        if len(r) == n // 2
    )
    assert hvdist.select(points, 1.1, n // 2, strategy="remove").tolist() == rows


def test_lazy_addition_on_a_larger_front():
    points = np.round(sphere(200, 4) * 40)
    greedy = plain_adding(
        points, 50, lambda p, ref: moocore.hypervolume(p, ref=ref) if len(p) else 0
    )
    rows = [next(greedy) for _ in range(30)][-1]
    assert hvdist.select(points, 50, 30, strategy="add").tolist() == rows


@pytest.mark.parametrize("kind", KINDS)
def test_optimal_is_the_best_of_all_subsets(kind):
    for seed in range(3):
        points, ref = awkward(kind, 8, 2, seed)
        for k in range(1, 8):
            best = max(oracle.hypervolume(points[list(c)], ref) for c in combinations(range(8), k))
            rows = hvdist.select(points, ref, k, strategy="optimal")
            assert len(set(rows)) == k
            oracle.assert_exact(float(oracle.hypervolume(points[rows], ref)), best)


@pytest.mark.parametrize("shape", ["spherical", "convex", "discontinuous"])
def test_optimal_equals_the_plain_dynamic_programme(shape):
    points = hvdist.sample_front(shape, 300, 2, seed=1)
    widths, heights = (1.1 - points[points[:, 0].argsort()]).T
    best = widths * heights
    for _ in range(19):
        best = np.tril(best + widths[:, None] * (heights[:, None] - heights), -1).max(axis=1)
    assert hvdist.hypervolume(points[hvdist.select(points, 1.1, 20)], 1.1) == pytest.approx(
        best.max(), rel=1e-13
    )


def test_local_search_improves_until_no_swap_helps():
    points = sphere(40, 4)

    def volume(rows):
        return moocore.hypervolume(points[rows], ref=1.1)

    start, end = (
        hvdist.select(points, 1.1, 8),
        hvdist.select(points, 1.1, 8, strategy="local", seed=3),
    )
    assert volume(end) > volume(start)
    assert all(
        volume([*np.delete(end, i), j]) <= volume(end) * (1 + 1e-12)
        for i in range(8)
        for j in range(40)
    )
    assert np.array_equal(end, hvdist.select(points, 1.1, 8, strategy="local", seed=3, threads=1))
    volumes = [
        volume(hvdist.select(points, 1.1, 8, strategy="local", steps=s)) for s in (0, 5, 20, 60)
    ]
    assert volumes == sorted(volumes)
    assert volumes[0] == volume(start)


@pytest.mark.parametrize("strategy", ["auto", "add", "remove", "local", "optimal"])
def test_edges(strategy):
    points = -np.array([[1, 5], [1, 5], [4, 4], [4, 2]])
    found = {
        k: hvdist.select(points, -6, k, strategy=strategy, maximise=True).tolist()
        for k in (0, 2, 4, 9)
    }
    assert (found[0], found[4], found[9]) == ([], [0, 1, 2, 3], [0, 1, 2, 3])
    assert found[2] in ([0, 3], [1, 3])
    assert hvdist.select([], 1, 3, strategy=strategy).tolist() == []
    with pytest.raises(ValueError, match="k must be"):
        hvdist.select(points, 6, -1, strategy=strategy)
