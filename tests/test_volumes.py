"""Every method against the exact oracle, and against moocore where that is out of reach."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import oracle
import pytest
from oracle import assert_exact
from samples import KINDS, awkward, blocks, sphere

import hvdist
from hvdist.engine import parallel_sweep
from hvdist.engine.decomposition_sweep import decomposed_hypervolume
from hvdist.engine.front import prepare_front
from hvdist.engine.method_choice import axis_for_decomposition
from hvdist.engine.workers import Workers
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import EnclosingBox

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the reference")

HYPERVOLUME_METHODS = ("auto", "split", "wfg", "hso", "hso-mdp", "hso-unordered", "iihso")
CONTRIBUTION_METHODS = ("auto", "split", "wfg", "ihso")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "objectives",
    [
        1,
        2,
        5,
        *(pytest.param(m, marks=pytest.mark.slow) for m in (3, 4, 9)),
        pytest.param(7, marks=pytest.mark.thorough),
    ],
)
def test_every_method_agrees_with_exact_fractions(objectives, kind):
    for seed, n in enumerate([1, 2, 4, 9, 11] + [17] * (objectives <= 4)):
        points, ref = awkward(kind, n, objectives, seed)
        volume = oracle.hypervolume(points, ref)
        for method in HYPERVOLUME_METHODS:
            assert_exact(hvdist.hypervolume(points, ref, method=method), volume, (method, seed))
        for ignore in (False, True) if n <= 9 or objectives <= 4 else (False,):
            shares = oracle.contributions(points, ref, ignore)
            for method in CONTRIBUTION_METHODS:
                got = hvdist.contributions(points, ref, method=method, ignore_dominated=ignore)
                assert_exact(got, shares, (method, seed, ignore))
            for method in ("auto", "ihso"):
                least = hvdist.least_contributor(
                    points, ref, method=method, ignore_dominated=ignore
                )
                assert least == oracle.first_least(shares), (method, seed, ignore)
            naive = hvdist.contributions(points, ref, method="naive", ignore_dominated=ignore)
            assert np.all(naive >= 0)
            assert np.abs(naive - np.array(shares, float)).max() <= 1e-12 * volume


def test_thirty_two_objectives():
    points, ref = awkward("sphere", 10, 32, 1)
    assert_exact(hvdist.hypervolume(points, ref), oracle.hypervolume(points, ref))
    assert_exact(hvdist.contributions(points, ref), oracle.contributions(points, ref))


def leave_one_out(points, ref):
    """Exact for small whole numbers, whose volumes a float holds."""
    whole = moocore.hypervolume(points, ref=ref)
    return [
        whole - moocore.hypervolume(np.delete(points, i, 0), ref=ref) for i in range(len(points))
    ]


@pytest.mark.parametrize(("n", "objectives"), [(300, 2), (300, 3), (450, 4), (120, 5), (50, 7)])
@pytest.mark.parametrize("levels", [6, 60])
@pytest.mark.slow
def test_whole_number_fronts_with_dominated_points(n, objectives, levels):
    rng = np.random.default_rng(n + levels)
    points = np.round(sphere(n, objectives) * levels) + (rng.random((n, objectives)) < 0.2)
    shares = leave_one_out(points, levels + 2)
    for method in CONTRIBUTION_METHODS:
        assert hvdist.contributions(points, levels + 2, method=method).tolist() == shares, method
    assert hvdist.least_contributor(points, levels + 2) == np.argmin(shares)
    for method in HYPERVOLUME_METHODS:
        volume = hvdist.hypervolume(points, levels + 2, method=method)
        assert volume == moocore.hypervolume(points, ref=levels + 2), method


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "objectives"), [(600, 4), (200, 5), (60, 7), (35, 9), (5000, 4)])
def test_one_pass_agrees_with_point_by_point(n, objectives, kind):
    points, ref = awkward(kind, n, objectives, n)
    assert_exact(
        hvdist.contributions(points, ref), hvdist.contributions(points, ref, method="split")
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_bounds_of_one_pass_hold(kind):
    for seed in range(2):
        front = prepare_front(*awkward(kind, 16, 4, seed), False)
        ref = front.ref[0]
        shares = oracle.contributions(front.points, ref)
        free = oracle.hypervolume(front.box[:1], ref) - oracle.hypervolume(front.points, ref)
        credits = Workers(Monitor("")).credits(front.box, front.dims)
        for (volume, error), true in zip(credits, [free, 0, *shares], strict=True):
            assert abs(volume - float(true)) <= error + 1e-13 * volume


@pytest.mark.parametrize(
    "points",
    [
        pytest.param(sphere(4000, 5), id="many pieces"),
        pytest.param(np.vstack([np.full(9, 0.05), sphere(130, 9)]), id="a long corner"),
        pytest.param(np.repeat(sphere(1500, 5), 2, axis=0), id="duplicates"),
        pytest.param(blocks(900, 4), id="blocks"),
    ],
)
def test_one_pass_in_pieces_has_the_same_digits_on_any_threads(points):
    shares = hvdist.contributions(points, 1.1, threads=1)
    assert_exact(shares, hvdist.contributions(points, 1.1, method="split"))
    assert np.array_equal(hvdist.contributions(points, 1.1, threads=3), shares)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objectives", [4, 5, 6])
def test_zones_agree_with_exact_fractions_along_any_axis(objectives, kind):
    points, ref = awkward(kind, 12, objectives, objectives)
    front, expected = prepare_front(points, ref, False), oracle.hypervolume(points, ref)
    for axis in range(objectives):
        assert_exact(
            front.unscaled(decomposed_hypervolume(front, axis, Workers(Monitor("")))), expected
        )


@pytest.mark.parametrize("objectives", [4, 5, 6])
def test_zones_count_the_cells_of_a_grid_with_many_ties(objectives):
    for seed in range(20):
        points = np.round(sphere(150, objectives, seed) * (2 + seed))
        volume = decomposed_hypervolume(
            prepare_front(points, 25, False), seed % objectives, Workers(Monitor(""))
        )
        assert volume == moocore.hypervolume(points, ref=25)


@pytest.mark.parametrize(("n", "objectives"), [(3000, 4), (600, 5), (210, 6)])
def test_zones_are_chosen_by_the_work_that_they_meet(n, objectives):
    def axis_of(points):
        front = prepare_front(points, 1.1, False)
        return axis_for_decomposition(front.box, front.dims)

    rng = np.random.default_rng(n)
    points = rng.permutation(blocks(n, objectives))[:, rng.permutation(objectives)]
    assert axis_of(points) is not None
    assert axis_of(sphere(100 * n, objectives)) is None
    assert (axis_of(sphere(60, objectives)) is None) == (objectives == 6)
    assert_exact(hvdist.hypervolume(points, 1.1), moocore.hypervolume(points, ref=1.1))


def test_zones_give_way_when_too_many_and_stop_in_time(monkeypatch):
    points = blocks(300, 6)
    volume = hvdist.hypervolume(points, 1.1)
    with pytest.raises(hvdist.TimeLimitError) as caught:
        hvdist.hypervolume(points, 1.1, time_limit=1e-9)
    assert caught.value.lower < volume < caught.value.upper
    monkeypatch.setattr("hvdist.engine.decomposition_sweep.MOST_ZONES", 10_000)
    assert hvdist.hypervolume(points, 1.1) == hvdist.hypervolume(points, 1.1, method="split")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("covered", [False, True])
def test_coarse_measures_bound_the_volume(kind, covered):
    front = prepare_front(*awkward(kind, 14, 5, 3), False)
    ref = front.ref[0, :5]
    whole, true = (oracle.hypervolume(rows[:, :5], ref) for rows in (front.box[:1], front.points))
    true = float(true if covered else whole - true)
    for share in (np.inf, 1.0, 1e-2, 1e-4):
        job = BoxJob(EnclosingBox.around(front.box, front.dims), covered, share * float(whole))
        ((lower, upper),) = Workers(Monitor("")).measure(job)
        assert lower * (1 - 1e-12) <= true <= upper * (1 + 1e-12)


@pytest.mark.parametrize("n", [62, 63, 64, 4094, 4095, 4096, 20_000])
def test_sweeps_agree_with_the_split_at_every_depth_of_their_set(n):
    points = sphere(n, 3) * (1 + np.random.default_rng(n).random((n, 1)) / n**0.5)
    assert_exact(
        hvdist.contributions(points, 1.5), hvdist.contributions(points, 1.5, method="split")
    )
    assert_exact(hvdist.hypervolume(points, 1.5), moocore.hypervolume(points, ref=1.5))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objectives", [2, 3])
def test_layers_agree_with_one_sweep(objectives, kind, monkeypatch):
    points, ref = awkward(kind, 4000, objectives, 1)
    volume, shares = hvdist.hypervolume(points, ref), hvdist.contributions(points, ref)
    monkeypatch.setattr(parallel_sweep, "LAYER_WIDTH", 8)
    front, workers = prepare_front(points, ref, False), Workers(Monitor("layers"))
    assert_exact(front.unscaled(parallel_sweep.layered_hypervolume(front, workers)), volume)
    in_layers = parallel_sweep.layered_contributions(front, workers)
    assert_exact(front.in_input_order(front.unscaled(in_layers)), shares)


@pytest.mark.parametrize("crossing", [False, True])
@pytest.mark.slow
def test_a_big_front_of_three_objectives_on_any_threads(crossing):
    points = sphere(210_000, 3)
    if crossing:  # every point reaches up through all the layers
        points[:, 1] = 1 - points[:, 0]
    one, three = (hvdist.contributions(points, 1.1, threads=t) for t in (1, 3))
    assert np.array_equal(one, three)
    assert np.allclose(one, moocore.hv_contributions(points, ref=1.1), rtol=1e-9, atol=1e-15)
    assert_exact(hvdist.hypervolume(points, 1.1), moocore.hypervolume(points, ref=1.1))


@pytest.mark.parametrize(("n", "objectives"), [(3000, 4), (1200, 5), (100, 7), (60, 9)])
def test_least_contributor_is_the_least_of_all_contributions(n, objectives):
    for seed in range(3):
        points = sphere(n, objectives, seed)
        assert hvdist.least_contributor(points, 1.1) == hvdist.contributions(points, 1.1).argmin()


def test_symmetric_points_tie_to_the_lowest_row():
    points = np.array([np.roll([0.1, 0.23, 0.37, 0.41, 0.59, 0.67, 0.73], k) for k in range(7)])
    for shift in range(7):
        assert hvdist.least_contributor(np.roll(points, shift, 0), 1.1) == 0


@pytest.mark.parametrize("method", ["auto", "wfg"])
def test_digits_do_not_depend_on_threads(method):
    big, wide = sphere(70, 9), sphere(3000, 4)
    results = [
        (
            hvdist.hypervolume(big, 1.1, threads=threads, method=method),
            hvdist.contributions(big[:50], 1.1, threads=threads, method=method).tolist(),
            hvdist.contributions(wide, 1.1, threads=threads, method=method).tolist(),
        )
        for threads in (1, 2, 7)
    ]
    assert results[0] == results[1] == results[2]


@pytest.mark.slow
def test_a_volume_split_into_many_tasks_equals_wfg():
    points = sphere(200, 9)
    assert_exact(hvdist.hypervolume(points, 1.1), hvdist.hypervolume(points, 1.1, method="wfg"))
    points = np.vstack([np.zeros(9), points])  # the first point's limit set is the whole front
    expected = 1.1**9 - hvdist.hypervolume(points[1:], 1.1)
    assert_exact(hvdist.contributions(points, 1.1), [expected] + [0] * 200)


def test_calls_from_several_threads():
    fronts = [sphere(130, 7, seed) for seed in range(12)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda f: hvdist.contributions(f, 1.1).tolist(), fronts))
    assert together == [hvdist.contributions(f, 1.1, threads=1).tolist() for f in fronts]


def curve(steps, objectives):
    """The worst case for HSO: all objectives but the last are the same."""
    return np.column_stack([steps] * (objectives - 1) + [steps[::-1]])


def worst_for_wfg(m):
    """While, Bradstreet and Barone's worst case for WFG (their Figure 3), but minimised."""
    i = np.arange(float(m))
    middle = [np.where(i < turn, m - i, i - turn + 1) for turn in (3, 2, 1)]
    return -np.column_stack([m - i, *middle, i + 1])


@pytest.mark.parametrize(
    "points",
    [
        curve(np.arange(3000.0), 5),
        curve(1.5 ** np.arange(400.0), 4),
        curve(-(1.5 ** np.arange(400.0)), 4),
        worst_for_wfg(700),
        np.ones((5000, 5)),
        np.array(list(itertools.product(range(6), repeat=5)), float),
        np.array(list(itertools.permutations(range(5))) * 30, float),
    ],
    ids=["curve", "steep", "shallow", "worst", "copies", "lattice", "permutations"],
)
@pytest.mark.slow
def test_no_input_overflows_a_workspace(points):
    ref = points.max() + 1 + abs(points.max())
    whole = moocore.hypervolume(points, ref=ref)
    for method in ("auto", "wfg"):
        assert_exact(hvdist.hypervolume(points, ref, method=method), whole)
    shares = hvdist.contributions(points, ref)
    assert_exact(hvdist.contributions(points, ref, method="wfg"), shares)
    for row in (0, 1, len(points) // 2):
        rest = moocore.hypervolume(np.delete(points, row, 0), ref=ref)
        assert shares[row] == pytest.approx(whole - rest, abs=1e-12 * whole)


def test_mixed_directions():
    points, flips = sphere(12, 4), np.array([1, -1, 1, -1])
    arguments = (points * flips, 1.1 * flips)
    assert hvdist.hypervolume(*arguments, maximise=flips < 0) == hvdist.hypervolume(points, 1.1)
    assert_exact(
        hvdist.contributions(-points, -1.1, maximise=True), oracle.contributions(points, 1.1)
    )


def test_least_contributor_among_values_that_underflow():
    for seed in range(40):
        points = np.vstack([sphere(12, 6, seed) * 10.0 ** -(51.5 + seed / 20), np.zeros((6, 6))])
        points[12:] = np.where(np.eye(6) > 0, 1.1 * 10.0 ** -(51.5 + seed / 20), -1.0)
        shares = hvdist.contributions(points, 1.0)
        assert shares[:12].max() < 1e-308
        assert shares[hvdist.least_contributor(points, 1.0)] < shares.min() + 1e-322  # 20 floats


def test_dtlz4_whose_early_contributions_underflow():
    result = hvdist.run(hvdist.problem("dtlz4", 4), "sms-emoa", evaluations=8000, seed=1)
    assert result.evaluations == 8000
