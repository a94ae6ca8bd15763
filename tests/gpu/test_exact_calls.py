"""Exact volumes on GPUs that are several, slow or faulty. CuPy's double plays them."""

import sys
from contextlib import nullcontext

import numpy as np
import pytest
from oracle import assert_exact
from running import python, wait_until
from samples import ROOT, awkward, converged, sphere

import hvdist
from hvdist.gpu import device
from hvdist.gpu.devices import local_gpus
from hvdist.work.jobs import BoxJob

pytestmark = pytest.mark.slow

SMALL = sphere(200, 4)


def count(log, name, device=None):
    return sum(event.name == name and device in (None, event.device) for event in log)


def warm(gpu, objectives=4):
    return gpu.call_once("warm_volumes", (0,) * objectives)


def test_two_gpus_share_the_work_with_the_digits_of_one(double, monkeypatch):
    points, functions = sphere(450, 4), (hvdist.contributions, hvdist.hypervolume)
    expected = [function(points, 1.1, device="gpu") for function in functions]
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    local_gpus.cache_clear()
    for gpu in local_gpus():
        warm(gpu).result()
    trees, real = [], device.TreeOnDevice
    monkeypatch.setattr(device, "TreeOnDevice", lambda *a: trees.append(a) or real(*a))
    for function, digits in zip(functions, expected, strict=True):
        before = len(double())
        assert np.array_equal(function(points, 1.1, device="gpu"), digits)
        assert all(count(double()[before:], "volumes", number) for number in "01")
        assert not count(double()[before:], "compile")
    assert len(trees) == 2


@pytest.mark.parametrize("function", [hvdist.hypervolume, hvdist.contributions])
def test_a_time_limit_gives_bounds_and_leaves_out_the_start(double, monkeypatch, function):
    points = sphere(300, 9)
    monkeypatch.setenv("DOUBLE_FAULT", "start=1.5")
    function(points[:9], 1.1, device="gpu", time_limit=1.2)
    with pytest.raises(hvdist.TimeLimitError) as caught:
        function(points, 1.1, device="gpu", time_limit=0.5)
    exact = function(points, 1.1)
    assert np.all((caught.value.lower <= exact * (1 + 1e-10)) & (exact <= caught.value.upper))


def test_a_long_chunk_is_not_taken_for_a_hang(double, monkeypatch):
    warm(local_gpus()[0], 9).result()
    monkeypatch.setattr("hvdist.gpu.volumes.PUSHED_BYTES", 1)  # one task in each launch
    monkeypatch.setattr("hvdist.work.gpu_chunks.SILENT_SECONDS", 2)
    monkeypatch.setenv("DOUBLE_FAULT", "volumes=0.1")
    before, points = count(double(), "volumes"), sphere(90, 9)
    found = hvdist.contributions(points, 1.1, rows=[0], device="gpu")  # a warning is an error
    assert_exact(found, hvdist.contributions(points, 1.1, rows=[0]))
    assert count(double(), "volumes") - before > 25


def test_wfg_takes_limit_sets_from_the_gpu(double):
    shares = hvdist.contributions(SMALL, 1.1, device="gpu", method="wfg")
    assert_exact(shares, hvdist.contributions(SMALL, 1.1))
    assert (count(double(), "limit_sets") > 0, count(double(), "volumes")) == (True, 0)
    with pytest.raises(ValueError, match="'wfg' does not run on a GPU"):
        hvdist.hypervolume(SMALL, 1.1, device="gpu", method="wfg")


def test_a_selection_sends_only_long_steps_to_the_gpu(double, monkeypatch):
    def populations(objectives, size, evaluations):
        settings = {"initial": converged(size, objectives), "evaluations": evaluations, "seed": 1}
        settings["population"] = size
        problem = hvdist.problem("dtlz2", objectives)
        return (
            hvdist.run(problem, "sms-emoa", device=device, **settings).f
            for device in ("gpu", "cpu")
        )

    assert np.array_equal(*populations(4, 30, 200))
    assert not count(double(), "start")
    monkeypatch.setattr("hvdist.engine.workers.FIRST_CHUNK", 1)
    monkeypatch.setattr("hvdist.engine.workers.GPU_STEP_SECONDS", 0.0)
    assert np.array_equal(*populations(9, 50, 56))
    assert count(double(), "limit_sets") > 3
    wait_until(lambda: not sys.modules["cupy"].pools[0].blocks())


@pytest.mark.parametrize("kind", ["sphere", "ties", "near"])
def test_the_least_contributor_is_the_cpus(double, monkeypatch, kind):
    monkeypatch.setattr("hvdist.engine.workers.FIRST_CHUNK", 1)
    monkeypatch.setattr("hvdist.engine.workers.GPU_STEP_SECONDS", -1.0)
    points, ref = awkward(kind, 40, 8, 3)
    points = points[(points < ref).all(axis=1)]
    found = hvdist.least_contributor(points, ref, device="gpu")
    assert found == hvdist.least_contributor(points, ref, device="cpu")
    assert kind != "sphere" or count(double(), "limit_sets")


def test_the_command_takes_a_device(double, cli, tmp_path):
    np.save(tmp_path / "front.npy", SMALL)
    done = cli("hv", tmp_path / "front.npy", "-r", 1.1, "--device", "gpu")
    assert_exact(float(done.out), hvdist.hypervolume(SMALL, 1.1))
    assert count(double(), "volumes") > 1
    running = cli("hv", tmp_path / "front.npy", "-r", 1.1, "--device", "gpu", "--running")
    assert_exact(float(running.out.split()[-1]), float(done.out))
    assert count(double(), "limit_sets")


@pytest.mark.parametrize(
    "event", ["start", "compile", "upload#6", "limit_sets#2", "volumes#3", "bitonic_step#4"]
)
def test_a_failure_is_named_once_and_the_cpus_take_over(double, monkeypatch, event):
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}=fail")
    points = sphere(200, 2) if "bitonic" in event else SMALL
    cause = f"OutOfMemoryError: the double's {event.partition('#')[0]} failed"
    with pytest.warns(hvdist.HvdistWarning, match=cause) as caught:
        shares = hvdist.contributions(points, 1.1, device="gpu")
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert_exact(shares, hvdist.contributions(points, 1.1))
    monkeypatch.delenv("DOUBLE_FAULT")
    assert_exact(hvdist.contributions(points, 1.1, device="gpu"), shares)  # it is tried again


@pytest.mark.parametrize("event", ["start", "compile", "limit_sets", "volumes#2", "unpack"])
def test_a_gpu_that_hangs_is_left_and_costs_later_calls_nothing(double, monkeypatch, event):
    points = sphere(200, 2) if event == "unpack" else SMALL
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}=hang")
    if event in ("limit_sets", "volumes#2"):
        warm(local_gpus()[0]).result()
    elif event != "start":
        local_gpus()[0].call_once("start").result()
    limit = {"start": "START", "compile": "COMPILE"}.get(event, "SILENT")
    if event == "compile":  # whose time comes on top of the start's
        monkeypatch.setattr("hvdist.work.gpu_chunks.START_SECONDS", 0.0)
    for seconds in (0.2, 300):
        monkeypatch.setattr(f"hvdist.work.gpu_chunks.{limit}_SECONDS", seconds)
        with pytest.warns(hvdist.HvdistWarning, match="slow or hangs"):
            shares = hvdist.contributions(points, 1.1, device="gpu", time_limit=100)
        assert_exact(shares, hvdist.contributions(points, 1.1))


def test_a_process_ends_though_its_gpu_hangs(double):
    code = """
        import hvdist, hvdist.work.gpu_chunks as dispatch
        dispatch.START_SECONDS = 0.1
        print(hvdist.hypervolume([[1, 1, 1, 1]], 3, device="gpu"))
    """
    assert python(code, PYTHONPATH=sys.path[0], DOUBLE_FAULT="start=hang").stdout == "16.0\n"


@pytest.mark.parametrize("fault", ["start@0=fail", "limit_sets@0=fail", "limit_sets@0=hang"])
def test_one_bad_gpu_leaves_the_other_at_work(double, monkeypatch, fault):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("DOUBLE_FAULT", fault)
    for gpu in local_gpus():
        warm(gpu).exception()
    monkeypatch.setattr("hvdist.work.gpu_chunks.SILENT_SECONDS", 3)
    expected = hvdist.contributions(SMALL, 1.1)
    monkeypatch.setattr(BoxJob, "perform", None)
    with pytest.warns(hvdist.HvdistWarning, match="GPU 0") as caught:
        assert_exact(hvdist.contributions(SMALL, 1.1, device="gpu"), expected)
    assert len(caught) == 1


@pytest.mark.parametrize("points", [SMALL, sphere(200, 2)], ids=["4", "2"])
def test_a_gpu_that_is_taken_leaves_the_next_one_at_work(double, monkeypatch, points):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("DOUBLE_FAULT", "start@0=fail")
    taken, free = local_gpus()
    call_once = free.call_once

    def after_the_fault(*call):
        """Or the job may be over before the fault shows, since nothing waits for it."""
        wait_until(lambda: count(double(), "start", "0") and taken.idle_streams == taken.streams)
        return call_once(*call)

    monkeypatch.setattr(free, "call_once", after_the_fault)
    with pytest.warns(hvdist.HvdistWarning, match="GPU 0") as caught:
        shares = hvdist.contributions(points, 1.1, device="gpu")
    assert_exact(shares, hvdist.contributions(points, 1.1))
    assert (len(caught), count(double(), "upload", "1") > 0) == (1, True)


def test_the_driver_and_the_contexts_start_without_the_gil(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "3")
    for gpu in local_gpus()[1:]:
        warm(gpu).result()
    started = [(e.name, e.device) for e in double() if e.name in ("driver", "start", "gil")]
    assert started == [("driver", "0"), ("start", "1"), ("start", "2")]
    with sys.modules["cupy"].cuda.Device(1):  # the double can tell
        pass
    assert count(double(), "gil", "0") == 1


def test_a_forked_child_can_use_a_gpu_unless_its_parent_has(double):
    code = """
        import multiprocessing, hvdist
        from hvdist.engine import gpu_use

        def child():
            try:
                print(hvdist.contributions([[1, 2]], 3, device="gpu"), flush=True)
            except hvdist.DeviceError as error:
                print("spawn" in str(error), flush=True)

        gpu_use.DEVICE_FILE = "/dev/null"
        for device in ("auto", "gpu"):
            hvdist.hypervolume(hvdist.sample_front("linear", 50, 9), 2, device=device)
            process = multiprocessing.get_context("fork").Process(target=child)
            process.start()
            process.join()
    """
    assert python(code, PYTHONPATH=sys.path[0]).stdout == "[2.]\nTrue\n"


@pytest.mark.parametrize("points", [sphere(9, 4), sphere(3, 2)], ids=["4", "2"])
def test_compiling_does_not_count_as_a_slow_start(double, monkeypatch, points):
    monkeypatch.setenv("DOUBLE_FAULT", "compile=2.1")
    local_gpus()[0].call_once("start").result()
    monkeypatch.setattr("hvdist.work.gpu_chunks.START_SECONDS", 2)
    hvdist.contributions(points, 1.1, device="gpu")  # a warning would be an error
    assert count(double(), "upload")


def test_a_v100_is_told_which_extra_it_needs(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_ARCHITECTURE", "700")
    with pytest.warns(hvdist.HvdistWarning, match=r"capability 7\.0: .* \[cuda12\]"):
        hvdist.hypervolume(SMALL[:20], 1.1, device="gpu")
    monkeypatch.setenv("DOUBLE_CUDA", "12")
    volume = hvdist.hypervolume(SMALL[:20], 1.1, device="gpu")
    assert_exact(volume, hvdist.hypervolume(SMALL[:20], 1.1))


@pytest.mark.filterwarnings("ignore:a GPU failed")
@pytest.mark.parametrize("ending", ["done", "two objectives", "failed", "out of time"])
def test_memory_is_given_back(double, monkeypatch, ending):
    warm(local_gpus()[0]).result()
    pools = sys.modules["cupy"].pools
    assert pools[0].blocks() and pools["pinned"].blocks()
    faults = {"failed": "volumes=fail", "out of time": "limit_sets=hang"}
    monkeypatch.setenv("DOUBLE_FAULT", faults.get(ending, ""))
    points = sphere(200, 2) if ending == "two objectives" else SMALL
    with pytest.raises(hvdist.TimeLimitError) if ending == "out of time" else nullcontext():
        hvdist.contributions(points, 1.1, device="gpu", time_limit=1 if "time" in ending else None)
    monkeypatch.delenv("DOUBLE_FAULT")
    wait_until(lambda: not any(pool.blocks() for pool in pools.values()), 60)


def test_a_gpu_that_does_not_exist(double, monkeypatch):
    for variable, value, cause in [
        ("DOUBLE_FAULT", "import=fail", "OSError: the double's import failed.*CUPY_CACHE_DIR"),
        ("DOUBLE_FAULT", "count=fail", "no usable GPU.*the double's count failed"),
        ("DOUBLE_GPUS", "0", "no usable GPU"),
    ]:
        monkeypatch.setenv(variable, value)
        with pytest.raises(hvdist.DeviceError, match=cause):
            hvdist.contributions([[1, 2]], 3, device="gpu")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(hvdist.DeviceError, match=r"\[cuda12\], or \[cuda13\] .*not a V100"):
        hvdist.hypervolume([[1, 2]], 3, device="gpu")


def test_doctor_checks_each_gpu(double, cli, monkeypatch):
    monkeypatch.setattr("hvdist.cli.doctor.CHECKED_POINTS", {2: 1000, 4: 200})
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    done = cli("doctor", "--points", 60)
    assert (done.status, done.out.count("agrees with the CPU")) == (0, 2)
    monkeypatch.setenv("DOUBLE_FAULT", "volumes@0=fail")
    done = cli("doctor", "--points", 60)
    assert (done.status, done.out.count("GPU 0, double: FAILED in 4 objectives")) == (1, 1)
    assert "GPU 1, double: agrees" in done.out


def test_doctor_finds_a_gpu_that_is_only_a_little_wrong(double, cli, monkeypatch):
    monkeypatch.setattr("hvdist.cli.doctor.CHECKED_POINTS", {2: 100})
    real = device.contributions_on_gpu
    monkeypatch.setattr(device, "contributions_on_gpu", lambda *a: real(*a) * (1 + 1e-9))
    done = cli("doctor")
    assert (done.status, "DIFFERS" in done.out) == (1, True)


def test_the_benchmark_for_a_real_gpu_shows_answers_and_faults(double, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    benchmark = pytest.importorskip("benchmarks.gpu")
    jobs = [("contributions", "linear", 50, 4), ("hypervolume", "convex", 50, 4)]
    monkeypatch.setattr(benchmark, "CHECKED_OBJECTIVES", [4])
    monkeypatch.setattr(benchmark, "THREAD_JOBS", jobs[:1])
    monkeypatch.setattr(benchmark, "GPU_JOBS", jobs)
    monkeypatch.setattr(benchmark, "RUNS", [(4, 10, 30)])
    cells = [cell for table in benchmark.on_one_machine() for row in table.rows for cell in row[2:]]
    assert (len(cells), any("**" in cell for cell in cells)) == (9, False)
    assert "WRONG" in benchmark.judged([1, 1e-30], [1, 0])
    monkeypatch.setenv("DOUBLE_FAULT", "volumes=fail")
    assert "FAILED" in benchmark.on_one_machine()[2].rows[0][2]
