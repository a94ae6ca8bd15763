"""The GPU path. Only tests marked `gpu` touch a device; the rest run its source on the CPU."""

import importlib.util
import re
import subprocess

import numpy as np
import oracle
import pytest
from oracle import assert_exact
from running import DOUBLES, TESTS, need, python
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine.door import prepare
from hvdist.engine.workers import Workers
from hvdist.gpu import program, streams
from hvdist.watch import Watch
from hvdist.work.tasks import Rows

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the reference")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("name", program.SOURCES)
@pytest.mark.slow
def test_nvrtc_compiles_without_spills(name, architecture):
    need(importlib.util.find_spec("cupy"), "NVRTC comes with the extra cuda13")
    from cupy.cuda import nvrtc

    handle = nvrtc.createProgram(program.source(name), name, (), ())
    nvrtc.compileProgram(handle, [f"-arch={architecture}", "--ptxas-options=-v", *program.OPTIONS])
    log = nvrtc.getProgramLog(handle)
    spills = re.findall(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill", log
    )
    assert spills == [("0", "0", "0")] * program.source(name).count("__global__"), log
    assert "warning" not in log
    assert nvrtc.getCUBIN(handle).startswith(b"\x7fELF")


def check_against_the_oracle(objectives, kinds=KINDS):
    for seed, kind in enumerate(kinds):
        points, ref = awkward(kind, 9, objectives, seed)
        got = hvdist.contributions(points, ref, device="gpu")
        assert_exact(got, oracle.contributions(points, ref), kind)


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 5, 9, 32])
@pytest.mark.slow
def test_the_source_agrees_with_exact_fractions(double, objectives):
    check_against_the_oracle(objectives, KINDS if objectives < 32 else ["sphere"])
    assert {event for *_, event in double()} >= {
        "neighbour_products" if objectives == 2 else "limit_sets"
    }


def source_of(points, ref):
    workers = Workers(Watch(""), device="gpu")
    return workers.limit_sets(*prepare(points, ref, False)[:3])[0]


def plain_limit_set(points, row, ref):
    clipped, top = np.maximum(np.delete(points, row, 0), points[row]), ref.copy()
    for other in clipped:
        above = other > points[row]
        if above.sum() <= 1:
            top = np.where(above, np.minimum(top, other), top if above.any() else points[row])
    inside = {tuple(other) for other in clipped if (other < top).all()}
    return top, {
        p for p in inside if not any(q != p and np.all(np.less_equal(q, p)) for q in inside)
    }


@pytest.mark.parametrize("kind", ["sphere", "cloud", "ties"])
def test_limit_sets_equal_their_definition_and_the_cpus(double, kind):
    source = source_of(*awkward(kind, 150, 4, 1))
    made, sets = streams.Gpu(0).make("key", source, Rows(20, 90))
    rows, offsets = source.boxes(20, 90, 0.0)
    assert made == 70
    assert np.array_equal(sets.offsets, offsets)
    assert np.array_equal(sets.rows, rows)
    for row, box in enumerate(np.split(sets.rows, sets.offsets[1:-1]), 20):
        top, members = plain_limit_set(source.tree.points, row, source.ref[0])
        assert np.array_equal(box[1], top)
        assert sorted(map(tuple, box[2:])) == sorted(members)


def on_cpus(points):
    """By the same steps as with a GPU, which never takes the one pass, so to the same digits."""
    return hvdist.contributions(points, 1.1, method="auto" if points.shape[1] == 2 else "split")


def check_a_limit_set_larger_than_any_buffer():
    points = np.vstack([np.zeros(4), sphere(700, 4)])  # more than the filter holds, too
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BUFFER_VALUES", 1024)
        assert np.array_equal(hvdist.contributions(points, 1.1, device="gpu"), on_cpus(points))


@pytest.mark.slow
@pytest.mark.thorough
def test_limit_sets_of_any_size(double):
    check_a_limit_set_larger_than_any_buffer()


@pytest.mark.parametrize("n", [1, 2, 255, 256, 700])
def test_two_objectives(double, n):
    points = np.round(sphere(n, 2) + np.random.default_rng(n).random((n, 2)) / 50, 2)
    assert_exact(hvdist.contributions(points, 1.2, device="gpu"), hvdist.contributions(points, 1.2))
    assert sum(event == "upload" for *_, event in double()) == 2


@pytest.mark.slow
@pytest.mark.thorough
def test_streams_of_two_gpus_share_the_work_and_upload_once(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("HVDIST_STREAMS", "2")
    monkeypatch.setattr("hvdist.work.scheduler.GPU_CHUNK_LEAST", 16)
    points = sphere(450, 4)
    assert np.array_equal(hvdist.contributions(points, 1.1, device="gpu"), on_cpus(points))
    launches = {
        (device, stream) for _, _, device, stream, event in double() if event == "limit_sets"
    }
    assert sorted(device for device, _ in launches) == ["0", "0", "1", "1"]
    assert sum(event == "upload" for *_, event in double()) == 2 * 7


def test_wfg_and_a_selection_on_gpu_limit_sets(double):
    points = sphere(30, 5)
    assert_exact(
        hvdist.contributions(points, 1.1, device="gpu", method="wfg"),
        hvdist.contributions(points, 1.1),
    )
    settings = {"population": 8, "evaluations": 60, "seed": 1}
    problem, before = hvdist.problem("dtlz2", 4), len(double())
    assert np.array_equal(
        hvdist.run(problem, device="gpu", **settings).f, hvdist.run(problem, **settings).f
    )
    assert len(double()) > before


@pytest.mark.parametrize(
    ("objectives", "launches"), [(2, 3), (4, 0), pytest.param(4, 4, marks=pytest.mark.thorough)]
)
@pytest.mark.slow
def test_a_gpu_that_runs_out_of_memory_gives_way(double, monkeypatch, objectives, launches):
    monkeypatch.setenv("DOUBLE_FAIL_AFTER", str(launches))
    points = sphere(600, objectives)
    with pytest.warns(hvdist.HvdistWarning, match="out of memory.*CPUs took over") as caught:
        shares = hvdist.contributions(points, 1.1, device="gpu")
    assert len(caught) == 1
    assert np.array_equal(shares, on_cpus(points))


def test_auto_leaves_the_gpu_alone_for_small_jobs_and_joins_it_for_large(double, monkeypatch):
    points = sphere(30_000, 4)
    expected = hvdist.contributions(points, 1.1)
    assert not double()
    monkeypatch.setattr("hvdist.engine.workers.gpu_pays", lambda *_: True)
    monkeypatch.setattr("hvdist.work.scheduler.GPU_CHUNK_MOST", 4)
    assert np.array_equal(hvdist.contributions(points, 1.1), expected)
    assert double()


def test_a_gpu_that_does_not_exist(double, monkeypatch, cli, tmp_path):
    monkeypatch.setenv("DOUBLE_GPUS", "0")
    with pytest.raises(hvdist.DeviceError, match="no usable GPU"):
        hvdist.contributions([[1, 2]], 3, device="gpu")
    code = "import sys, hvdist; sys.modules['cupy'] = None\n"
    code += "hvdist.contributions([[1]], 3, device='gpu')"
    assert "[cuda13]" in python(code, check=False).stderr


def test_doctor_checks_each_gpu(double, cli, monkeypatch):
    done = cli("doctor", "--points", 60)
    assert (done.status, done.out.count("agrees with the CPU")) == (0, 2)
    monkeypatch.setenv("DOUBLE_FAIL_AFTER", "0")
    done = cli("doctor", "--points", 60)
    assert (done.status, done.out.count("FAILED")) == (1, 2)


def test_the_double_notices_a_missing_wait(double, monkeypatch):
    import cupy

    monkeypatch.setattr(cupy.Event, "synchronize", lambda _: None)
    with pytest.warns(hvdist.HvdistWarning, match="a GPU failed"):
        hvdist.contributions(sphere(20, 4), 1.1, device="gpu")


def test_the_double_notices_a_missing_barrier(double, monkeypatch):
    source, code = source_of(sphere(60, 4), 1.1), program.source("limit_sets.cu")
    monkeypatch.setattr(
        program, "source", lambda _: code.replace("value;\n    __syncwarp();", "value;")
    )
    _, sets = streams.Gpu(0).make("key", source, Rows(0, 60))
    assert not np.array_equal(sets.rows, source.boxes(0, 60, 0.0)[0])


@pytest.mark.slow
@pytest.mark.thorough
def test_the_source_under_asan(double_folder):
    def library(name):
        return subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()

    need("/" in library("libasan.so"), "g++ has no address sanitiser")
    sanitised = {
        "LD_PRELOAD": f"{library('libasan.so')} {library('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": f"{DOUBLES}:{TESTS}:{TESTS / 'gpu'}",
        "DOUBLE_FOLDER": double_folder,
        "DOUBLE_ASAN": 1,
    }
    checks = """
        import test_gpu
        for objectives in (2, 5):
            test_gpu.check_against_the_oracle(objectives, ["sphere", "ties", "cloud"])
        test_gpu.check_a_limit_set_larger_than_any_buffer()
    """
    assert "GPU failed" not in python(checks, **sanitised).stderr
    planted = """
        import test_gpu
        code = test_gpu.program.source("limit_sets.cu").replace("size + 2 == capacity", "size < 0")
        test_gpu.program.source = lambda _: code
        test_gpu.check_a_limit_set_larger_than_any_buffer()
    """
    assert "heap-buffer-overflow" in python(planted, check=False, **sanitised).stderr


@pytest.mark.gpu
@pytest.mark.parametrize("objectives", [2, 3, 4, 6])
def test_on_a_real_device(objectives):
    try:
        Workers(Watch(""), device="gpu")
    except hvdist.DeviceError as error:
        pytest.skip(str(error))
    check_against_the_oracle(objectives)
    check_a_limit_set_larger_than_any_buffer()
    points = sphere(20_000, objectives)
    assert_exact(hvdist.contributions(points, 1.1, device="gpu"), hvdist.contributions(points, 1.1))
