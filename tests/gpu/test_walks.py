"""The kernel of estimates, in the emulator. Every trial is seeded, so none can fail by chance."""

from functools import cache

import moocore
import numpy as np
import oracle
import pytest
from honesty import assert_honest, scores
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine import gpu_estimation
from hvdist.engine.front import prepare_front
from hvdist.gpu import program
from hvdist.gpu.device import Device
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.estimates.gpu_rounds import start_rounds
from hvdist.kernels.estimates.rounds import THRESHOLD, UNSEEN, VALUE, VOLUME, StoppingRule
from hvdist.work.gpu_walks import GpuBoxes, WalkedFront, WalkParts

pytestmark = [pytest.mark.filterwarnings("ignore:.*beyond the reference"), pytest.mark.slow]
SHAPES = ("spherical", "linear", "convex", "inverted", "degenerate", "discontinuous", "random")


def thorough(*values):
    return [pytest.param(value, marks=pytest.mark.thorough) for value in values]


def walk_once(points, ref, rows=None, threshold=1e-28, parts=1, common=1.0, seed=0):
    """The contributions of `rows`, or else the hypervolume, and what was left unseen of each."""
    front = prepare_front(points, ref, False)
    objectives, covered = len(front.dims), rows is None
    owners = np.array([len(front.points)] if covered else rows)
    corners = front.box[:1] if covered else front.points[owners]
    walked = WalkedFront(0, front.points, front.ref, objectives)
    rounds = start_rounds(corners, *walked[1:], np.empty(0), covered)
    rounds[:, THRESHOLD] = threshold
    boxes, numbers = np.divmod(np.arange(len(owners) * parts), parts)
    wanted = WalkParts(0, boxes, numbers, np.full(len(boxes), parts), np.full(len(boxes), common))
    asked = GpuBoxes(corners, owners, rounds, covered, StoppingRule(seed, 0.1, 0.0))
    found = Device(0).walk(walked, 1, asked, wanted)
    volumes = found[:, [VALUE, UNSEEN]] * found[:, [VOLUME]]
    return front.unscaled_unchecked(volumes.reshape(len(owners), parts, 2).sum(axis=1).T)


def check_whole_walks(objectives, kinds=KINDS):
    """A walk that leaves nothing to chance is exact, but for single precision."""
    for seed, kind in enumerate(kinds):
        points, ref = awkward(
            kind, 11 if objectives < 10 else 7 if objectives < 20 else 5, objectives, seed
        )
        points = points[(points < ref).all(axis=1)]
        found, _ = walk_once(points, ref, range(len(points)))
        exact = np.array(oracle.contributions(points, ref), float)
        # Shares of a box under 1e-30 count as none, and the error bar says so.
        nothing = 1e-26 * np.exp(np.log(ref - points).sum(axis=1))
        assert np.all(np.abs(found - exact) <= 3e-6 * exact + nothing), kind
        (volume,), _ = walk_once(points, ref)
        assert volume == pytest.approx(float(oracle.hypervolume(points, ref)), rel=3e-6, abs=0)


@pytest.mark.parametrize("objectives", [4, 9, *thorough(5, 8, 16, 17, 32)])
def test_whole_walks_agree_with_exact_fractions(double, monkeypatch, objectives):
    monkeypatch.setenv("DOUBLE_ARCHITECTURE", "750" if objectives in (5, 16) else "800")
    check_whole_walks(objectives, KINDS if objectives < 16 else KINDS[:3])


def hold_few_near(monkeypatch, usual, most):
    monkeypatch.setattr("hvdist.gpu.walk_macros.GPU_NEAR_POINTS", usual)
    monkeypatch.setattr("hvdist.gpu.walk_macros.MOST_NEAR", most)
    monkeypatch.setattr("hvdist.gpu.walks.MOST_NEAR", most)


def check_that_every_point_is_read(kind, count=1500):
    points, ref = awkward(kind, count, 4, 1)
    rows = np.argsort(hvdist.contributions(points, ref))[-40:]
    exact = hvdist.contributions(points, ref)[rows]
    assert walk_once(points, ref, rows)[0] == pytest.approx(exact, rel=3e-6, abs=0)
    assert walk_once(points, ref)[0] == pytest.approx(moocore.hypervolume(points, ref=ref), 3e-6)


@pytest.mark.parametrize("kind", ["sphere", "cloud", "ties", "near", "far"])
@pytest.mark.parametrize("near", [(2100, 4096), (44, 128), (440, 32)], ids=["all", "few", "over"])
def test_every_point_is_read_near_or_far(double, monkeypatch, kind, near):
    hold_few_near(monkeypatch, *near)
    check_that_every_point_is_read(kind)


@pytest.mark.thorough
def test_a_front_with_several_runs_of_summaries(double):
    points = build_tree(prepare_front(sphere(140_000, 4), 1.1, False).points).points
    rows = np.arange(0, len(points), 2999)
    exact = hvdist.contributions(points, 1.1, rows=rows)
    assert walk_once(points, 1.1, rows)[0] == pytest.approx(exact, rel=3e-6, abs=0)


@pytest.mark.parametrize("common", [1e22, 1e26, np.inf])
def test_the_parts_of_a_walk_add_up(double, common):
    points = sphere(200, 5)
    shares, _ = walk_once(points, 1.1, range(10), parts=7, common=common)
    assert shares == pytest.approx(moocore.hv_contributions(points, ref=1.1)[:10], rel=3e-6)
    volume, _ = walk_once(points, 1.1, parts=7, common=common)
    assert volume == pytest.approx(moocore.hypervolume(points, ref=1.1), rel=3e-6)


@pytest.mark.parametrize("parts", [1, 3])
def test_one_walk_is_unbiased(double, parts):
    points, rows = sphere(300, 7), np.zeros(1, int)
    for asked, exact, threshold in [
        (rows, hvdist.contributions(points, 1.1, rows=rows)[0], 1e-4),
        (None, hvdist.hypervolume(points, 1.1), 1e-2),
    ]:
        walks = [walk_once(points, 1.1, asked, threshold, parts, 5.0, seed) for seed in range(150)]
        values = np.array(walks)[:, 0, 0]
        assert 0 < abs(values.mean() - exact) < 3 * values.std() / np.sqrt(len(values))


def test_what_lies_too_deep_is_owned_up_to(double, monkeypatch):
    for module in ("walk_macros", "walks"):
        monkeypatch.setattr(f"hvdist.gpu.{module}.GPU_DEPTHS", 3)
    points = sphere(100, 8)
    exact = hvdist.contributions(points, 1.1)[:6]
    found, unseen = walk_once(points, 1.1, range(6))
    assert np.all((1e-4 * exact < np.abs(found - exact)) & (np.abs(found - exact) < unseen))
    estimate = hvdist.estimate_contributions(
        points, 1.1, rows=range(6), rtol=0.01, seed=1, device="gpu"
    )
    assert np.abs(scores([estimate], exact, 0.01)).max(initial=0) < 4


@pytest.fixture
def on_gpus_only(double, monkeypatch):
    """Nothing is left to an exact method. Gives a list of how many rows the CPUs then took."""
    taken, on_cpus = [], gpu_estimation.Estimation
    monkeypatch.setattr("hvdist.engine.method_choice.estimating_contributions_pays", lambda *_: 1)
    monkeypatch.setattr("hvdist.engine.method_choice.has_tiny_limit_sets", lambda _: False)
    monkeypatch.setattr(gpu_estimation, "GPU_LEAD", np.inf)

    def note(boxes, *others):
        taken.append(len(boxes.source.owners))
        return on_cpus(boxes, *others)

    monkeypatch.setattr(gpu_estimation, "Estimation", note)
    return taken


@cache
def front(name, objectives):
    count = {4: 3000, 6: 600, 9: 150, 13: 45, 20: 24}[objectives]
    if name in KINDS:
        return awkward(name, count, objectives, 1)
    if name == "log":  # every evaluation of a run, with its children that are nearly copies
        problem, log = hvdist.problem("dtlz2", objectives), []
        optimiser = hvdist.Optimiser(
            problem, "sms-emoa", population=12, evaluations=600 + count, seed=1
        )
        while not optimiser.finished:
            ids, x = optimiser.ask()
            optimiser.tell(ids, f := problem.evaluate(x))
            log += list(f)
        return np.array(log[-count:]), 4.0
    if name == "cluster":
        points = sphere(count // 2, objectives, 6)
        return np.vstack([points[0] + 1e-10 * (sphere(count // 2, objectives) - 0.3), points]), 1.1
    points = hvdist.sample_front(name, count, objectives, seed=1)
    return points, 1.1 * np.maximum(1, points.max(axis=0))


FRONTS = (*SHAPES, "log", "cluster", "near", "ties", "lopsided", "far")


@pytest.mark.parametrize("objectives", [9, *thorough(4, 6, 13, 20)])
def test_the_standard_errors_of_contributions_are_honest(on_gpus_only, objectives):
    found, rows, too_thin = [], np.arange(20), 0
    for seed, name in enumerate(FRONTS):
        points, ref = front(name, objectives)
        how = {"rows": rows, "rtol": 0.1, "seed": seed, "device": "gpu"}
        estimate = hvdist.estimate_contributions(points, ref, **how)
        exact = hvdist.contributions(points, ref, rows=rows)
        found += scores([estimate], exact, 0.1)
        too_thin += np.sum(exact < 1e-25 * np.exp(np.log(ref - points[rows]).sum(axis=1)))
    assert len(found) > 150
    assert np.mean(np.abs(found) < 2.1) >= 0.95
    assert np.abs(found).max() < 5
    assert sum(on_gpus_only) <= too_thin  # the CPUs got only what no float can hold


@pytest.mark.parametrize(("effort", "seeds"), [({"rtol": 0.02}, 12), ({"samples": 5000}, 8)])
def test_the_standard_error_of_a_hypervolume_is_honest(on_gpus_only, effort, seeds):
    found = []
    for number, name in enumerate((*SHAPES, "log", "cluster", "near")):
        points, ref = front(name, 9)
        estimates = [
            hvdist.estimate_hypervolume(points, ref, seed=100 * number + k, device="gpu", **effort)
            for k in range(seeds)
        ]
        if name != "degenerate":  # whose walks leave nothing to chance
            found += scores(estimates, hvdist.hypervolume(points, ref), effort.get("rtol"))
    assert_honest(found, 8 * seeds)
    assert not on_gpus_only


@pytest.mark.thorough
def test_long_walks_fall_into_parts_whose_errors_are_honest(on_gpus_only, double, monkeypatch):
    monkeypatch.setattr("hvdist.work.gpu_walks.LONGEST_UNCOVERED_WALK", 20_000)
    asked, walk = [], Device.walk
    monkeypatch.setattr(Device, "walk", lambda *given: asked.append(given[-1]) or walk(*given))
    points, ref = front("spherical", 9)
    estimate = hvdist.estimate_contributions(points, ref, rtol=4e-3, seed=1, device="gpu")
    assert_honest(scores([estimate], hvdist.contributions(points, ref), 4e-3), len(points))
    assert max(parts.among.max() for parts in asked if parts) > 3


@pytest.mark.parametrize("rtol", [0.05, 1e-9])
@pytest.mark.parametrize("kind", KINDS)
def test_any_tolerance_on_odd_inputs(double, kind, rtol):
    points, ref = awkward(kind, 48, 9, 2)
    how = {"rtol": rtol, "seed": 1, "device": "gpu"}
    shares = hvdist.estimate_contributions(points, ref, rows=range(6), **how)
    found = scores([shares], hvdist.contributions(points, ref)[:6], rtol)
    volume = hvdist.estimate_hypervolume(points, ref, **how)
    found += scores([volume], hvdist.hypervolume(points, ref), rtol)
    assert np.all(np.abs(found) < 5)


def test_cpus_finish_what_single_precision_cannot(on_gpus_only):
    points = np.vstack([sphere(60, 9), sphere(60, 9)[:2]]) * 1e-5
    points[0, 0], points[60, 0] = 0.0, 1e-40  # better by a height that no float can hold
    how = {"rows": [0, 1, 2], "rtol": 0.05, "seed": 1, "device": "gpu"}
    estimate = hvdist.estimate_contributions(points, 1.1e-5, **how)
    exact = hvdist.contributions(points, 1.1e-5)[:3]
    assert np.all(np.abs(scores([estimate], exact, 0.05)) < 4)
    assert (estimate.value[0] > 0, estimate.value[1], on_gpus_only) == (True, 0, [1])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("if (LANE == 0) blocks <<= block % WARP;", "blocks <<= block % WARP;"),
        ("heights.remoteness() >= near.bar", "heights.remoteness() > near.bar"),
        ("LANE * SETS + (int)side.code / 2", "LANE * SETS + max((int)side.code - 2, 0) / 2"),
    ],
)
@pytest.mark.thorough
def test_a_point_that_is_passed_over_would_show(double, monkeypatch, old, new):
    source = program.source
    assert old in source("walks.cu", 4)
    monkeypatch.setattr(program, "source", lambda *which: source(*which).replace(old, new))
    hold_few_near(monkeypatch, 44, 128)
    with pytest.raises(AssertionError):
        check_that_every_point_is_read("sphere", 9000)


@pytest.mark.gpu
@pytest.mark.parametrize("objectives", [4, 9, 16, 32])
def test_on_a_real_device(objectives):
    try:
        hvdist.estimate_hypervolume([[1]], 2, device="gpu")
    except hvdist.DeviceError as error:
        pytest.skip(str(error))
    check_whole_walks(objectives, KINDS if objectives < 16 else KINDS[:3])
    check_that_every_point_is_read("sphere", 20_000)
    points, rows = sphere(6000, max(objectives, 6)), np.arange(300)
    if objectives < 16:
        fine = hvdist.estimate_contributions(points, 1.1, rows=rows, rtol=2e-3, seed=1).value
        estimate = hvdist.estimate_contributions(points, 1.1, rtol=0.05, seed=1, device="gpu")
        some = hvdist.estimate_contributions(
            points, 1.1, rows=rows, rtol=0.05, seed=1, device="gpu"
        )
        assert np.array_equal(some.value, estimate.value[rows])
        assert np.mean(np.abs(some.value - fine) <= 2.1 * some.stderr + 0.005 * fine) >= 0.95
