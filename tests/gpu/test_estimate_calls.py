"""Estimates with device="gpu", through each interface and under faults. CuPy's double plays it."""

import sys

import numpy as np
import pandas as pd
import pytest
from honesty import scores
from running import wait_until
from samples import ROOT, sphere

import hvdist
from hvdist.gpu.devices import local_gpus
from hvdist.work.gpu_chunks import GpuChunks
from hvdist.work.gpus import GpuFaults

pytestmark = pytest.mark.slow
POINTS = sphere(80, 9)


def count(log, name, device=None):
    return sum(event.name == name and device in (None, event.device) for event in log)


def estimate(**options):
    options = {"samples": 1, "seed": 1, "device": "gpu"} | options
    return hvdist.estimate_contributions(POINTS, 1.1, **options)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("hvdist.gpu.program.WARPS_PER_MULTIPROCESSOR", 8)
    monkeypatch.setattr("hvdist.work.gpu_walks.LONGEST_UNCOVERED_WALK", 15_000)


@pytest.fixture
def two_gpus(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    for gpu in local_gpus():
        gpu.call_once("warm_walks", 9).result()
    return len(double())


def test_a_seed_fixes_the_digits_for_any_rows_and_any_number_of_gpus(double, two_gpus, monkeypatch):
    whole = estimate(rows=range(40))
    log = double()[two_gpus:]
    assert count(log, "index_blocks", "0") == count(log, "index_blocks", "1") == 1
    monkeypatch.setenv("DOUBLE_GPUS", "1")
    local_gpus.cache_clear()
    some = estimate(rows=[31, 2, 17])
    assert np.array_equal(some[:2], np.array(whole[:2])[:, [31, 2, 17]])
    assert np.all(estimate(rows=[31, 2, 17], seed=2).value != some.value)
    assert np.all(estimate(rows=[31, 2, 17], device="cpu").value != some.value)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("walk_boxes@0#3=fail", "the double's walk_boxes failed"),
        ("upload@0#9=fail", "OutOfMemoryError"),
        ("walk_boxes@0#3=hang", "slow or hangs"),
    ],
)
def test_another_gpu_finishes_the_rows_with_the_same_digits(two_gpus, monkeypatch, fault, said):
    expected = estimate(rows=range(24))
    monkeypatch.setenv("DOUBLE_FAULT", fault)
    monkeypatch.setattr("hvdist.work.gpu_chunks.SILENT_SECONDS", 8)
    with pytest.warns(hvdist.HvdistWarning, match=f"GPU 0.*{said}|{said}.*GPU 0") as caught:
        found = estimate(rows=range(24))
    assert len(caught) == 1
    assert np.array_equal(found[:2], expected[:2])


@pytest.mark.parametrize("event", ["start", "compile", "index_blocks#2", "walk_boxes#14"])
def test_cpus_finish_when_no_gpu_is_left(double, monkeypatch, event):
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}=fail")
    with pytest.warns(hvdist.HvdistWarning, match="a GPU failed") as caught:
        found = estimate(rows=range(30))
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert np.abs(scores([found], hvdist.contributions(POINTS, 1.1)[:30])).max() < 5


@pytest.mark.parametrize("launch", range(2, 9))
def test_no_walk_is_made_of_the_parts_of_a_gpu_and_of_cpus(double, monkeypatch, launch):
    monkeypatch.setenv("DOUBLE_FAULT", f"walk_boxes#{launch}=fail")
    with pytest.warns(hvdist.HvdistWarning, match="a GPU failed"):
        found = hvdist.estimate_hypervolume(POINTS, 1.1, rtol=3e-5, seed=1, device="gpu")
    assert found == hvdist.estimate_hypervolume(POINTS, 1.1, rtol=3e-5, seed=1)


def test_a_time_limit_hands_back_finished_rows_and_leaves_out_the_start(double, monkeypatch):
    monkeypatch.setattr("hvdist.work.gpu_walks.LONGEST_UNCOVERED_WALK", 1e6)
    monkeypatch.setattr("hvdist.work.gpu_chunks.CHUNKS_IN_FLIGHT", 1)
    monkeypatch.setenv("DOUBLE_FAULT", "start=1.5")
    assert estimate(rows=[0], time_limit=1.2).value > 0
    shown = []

    def hang_after_a_chunk(done):
        shown.append(done)
        if done > 0:
            monkeypatch.setenv("DOUBLE_FAULT", "walk_boxes=hang")

    with pytest.raises(hvdist.TimeLimitError, match="rows finished") as caught:
        estimate(time_limit=6, progress=hang_after_a_chunk)
    monkeypatch.delenv("DOUBLE_FAULT")
    so_far = caught.value.estimate.value
    rows = np.flatnonzero(~np.isnan(so_far))
    assert 0 < len(rows) < len(POINTS)
    assert 0 < shown[-1] < 1
    assert np.array_equal(estimate(rows=rows).value, so_far[rows])


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_the_memory_is_given_back(double, is_interrupted):
    def interrupt(done):
        if done > 0:
            raise KeyboardInterrupt

    if is_interrupted:
        with pytest.raises(KeyboardInterrupt):
            estimate(progress=interrupt)
    else:
        estimate(rows=[1, 2])
    wait_until(lambda: not sys.modules["cupy"].pools[0].blocks())


def test_a_clusters_first_gpu_is_waited_for_but_not_for_ever():
    said = []
    chunks = GpuChunks(GpuFaults(said.append), "warm_walks", 9)
    for now, is_awaited in [(0, True), (59, True), (61, False)]:
        chunks.step([], now, more_to_come=True)
        chunks.faults.report()
        assert (chunks.is_awaited, len(said)) == (is_awaited, not is_awaited)


def test_a_gpu_that_gives_a_wrong_volume_is_not_used(double, monkeypatch):
    from test_cuda import plant

    plant(monkeypatch, "found.value = value,", "found.value = value / 2,")
    with pytest.warns(hvdist.HvdistWarning, match="wrong volume"):
        found = estimate(rows=[1, 2])
    assert np.array_equal(found.value, estimate(rows=[1, 2], device="cpu").value)


def test_what_is_quicker_exactly_is_measured_on_the_gpu(double):
    found = hvdist.estimate_contributions(sphere(200, 4), 1.1, device="gpu")
    assert np.array_equal(found.value, hvdist.contributions(sphere(200, 4), 1.1, device="gpu"))
    assert not (found.stderr.any() or count(double(), "walk_boxes"))


def test_what_suits_only_cpus_starts_no_gpu(double):
    found = hvdist.estimate_contributions(sphere(2000, 3), 1.1, device="gpu")
    assert np.array_equal(found.value, hvdist.contributions(sphere(2000, 3), 1.1))
    thin = hvdist.sample_front("convex", 600, 30, seed=1)
    hvdist.estimate_hypervolume(thin, 1.2, rtol=0.05, device="gpu")
    assert not count(double(), "start")


def test_the_least_contributor(double):
    points = sphere(100, 13)
    exact = hvdist.estimate_contributions(points, 1.1, rtol=2e-3, seed=1).value
    row = hvdist.least_contributor(points, 1.1, rtol=0.05, device="gpu")
    assert exact[row] < 1.15 * exact.min()
    assert count(double(), "index_blocks") == 2  # the trial of the kernel, and this front


def test_a_selection(double, monkeypatch):
    monkeypatch.setattr("hvdist.engine.greedy_adding.CLUSTER_BATCH", 30)
    monkeypatch.setattr("hvdist.gpu.program.WARPS_PER_MULTIPROCESSOR", 64)
    points = hvdist.sample_front("inverted", 400, 12, seed=1)
    rows = hvdist.select(points, 1.2, 24, rtol=0.05, device="gpu")
    best = hvdist.hypervolume(points[hvdist.select(points, 1.2, 24)], 1.2)
    assert hvdist.hypervolume(points[rows], 1.2) > 0.99 * best
    assert count(double(), "index_blocks") > 5


def test_the_commands(double, cli, tmp_path):
    np.save(file := tmp_path / "front.npy", POINTS)
    flags = file, "-r", 1.1, "--device", "gpu", "--rtol", 0.05, "--seed", 1
    how = {"rtol": 0.05, "seed": 1, "device": "gpu"}
    assert float(cli("hv", *flags).out) == hvdist.estimate_hypervolume(POINTS, 1.1, **how).value
    share = hvdist.estimate_contributions(POINTS, 1.1, rows=[3], **how).value
    assert float(cli("contrib", *flags, "--rows", 3).out) == share
    assert int(cli("least", *flags).out) == hvdist.least_contributor(POINTS, 1.1, **how)
    assert cli("select", *flags, "-k", 2, "--rows", "-q").out.count("\n") == 2


def test_others_fronts_are_scored(double, fronts, evaluate, monkeypatch):
    monkeypatch.setenv("DOUBLE_FAULT", "count=0.2")  # so that two threads look for GPUs at once
    fronts("a/p.txt", POINTS, POINTS[:60])
    assert evaluate("-r", 1.1, "--device", "gpu").status == 2
    runs = evaluate("-r", 1.1, "--device", "gpu", "--rtol", 0.01).runs
    exact = [hvdist.hypervolume(points, 1.1) for points in (POINTS, POINTS[:60])]
    assert np.all(np.abs(runs.hypervolume - exact) < 4 * runs.hypervolume_stderr)
    assert count(double(), "index_blocks") == 3
    pd.testing.assert_frame_equal(evaluate("-r", 1.1, "--rtol", 0.01).runs, runs)


def test_the_benchmark_for_a_real_gpu(double, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    benchmark = pytest.importorskip("benchmarks.gpu")
    monkeypatch.setattr(benchmark, "CONTRIBUTIONS", [("convex", 50, 9)])
    monkeypatch.setattr(benchmark, "HYPERVOLUMES", [("spherical", 50, 9)])
    monkeypatch.setattr(benchmark, "SUBSETS", [("inverted", 60, 9, 5)])
    tables = benchmark.SUITES["gpu_estimates"]()
    cells = [cell for table in tables for row in table.rows for cell in row]
    assert len(cells) == 15
    assert not any("**" in str(cell) for cell in cells)
    monkeypatch.setenv("DOUBLE_FAULT", "walk_boxes=fail")
    assert "FAILED" in benchmark.contributions().rows[0][-1]
