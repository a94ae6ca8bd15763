"""When GPUs are used, and what happens when they are slow or fail. CuPy's double plays them."""

import json
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from oracle import assert_exact
from running import python, wait_until
from samples import ROOT, converged, sphere

import hvdist
from hvdist.engine import gpu_use
from hvdist.engine.gpu_timings import Timings, Trial, hardware_of, store_timings, stored_timings
from hvdist.gpu.devices import local_gpus
from hvdist.work.jobs import BoxJob
from hvdist.work.tasks import Slabs

pytestmark = pytest.mark.slow

SMALL, WIDE = sphere(200, 4), sphere(30_000, 4)


def count(log, name, device=None):
    return sum(event.name == name and device in (None, event.device) for event in log)


def measure_that_it_pays(gpus=("GPU 0, double",), gain=2.0):
    trials = [Trial(False, 4, 10_000, 1.0, 1 / gain), Trial(True, 8, 500, 9.0, 1.0)]
    store_timings(hardware_of(None), Timings(list(gpus), 0.5, trials))


def test_two_gpus_share_the_work_and_compile_and_upload_once(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("HVDIST_STREAMS", "2")
    for gpu in local_gpus():
        gpu.warming((0,) * 4, True).result()
    trees = []
    from hvdist.gpu.device import TreeOnDevice as Real

    monkeypatch.setattr("hvdist.gpu.device.TreeOnDevice", lambda *a: trees.append(a) or Real(*a))
    points = sphere(450, 4)
    for _ in range(2):
        shares = hvdist.contributions(points, 1.1, device="gpu")
        assert_exact(shares, hvdist.contributions(points, 1.1))
    assert len({e.thread for e in double() if e.name == "limit_sets"}) == 4
    assert (count(double(), "start"), count(double(), "compile"), len(trees)) == (2, 4, 4)


def test_cpus_take_the_slabs_that_a_gpu_hands_back(double, monkeypatch):
    monkeypatch.setattr("hvdist.work.gpu_dispatch.SLICE_SECONDS", 1e-3)
    points, opened, real = sphere(70, 9), [], Slabs.opened
    monkeypatch.setattr(Slabs, "opened", lambda *given: opened.append(1) or real(*given))
    hvdist.hypervolume(points[:9], 1.1, device="gpu")
    assert_exact(hvdist.hypervolume(points, 1.1, device="gpu"), hvdist.hypervolume(points, 1.1))
    assert opened


def test_a_time_limit_counts_open_slabs(double, monkeypatch):
    monkeypatch.setattr("hvdist.volumes.is_brief", lambda *_: True)
    points = sphere(300, 9)
    hvdist.hypervolume(points[:9], 1.1, device="gpu")
    with pytest.raises(hvdist.TimeLimitError) as caught:
        hvdist.hypervolume(points, 1.1, device="gpu", time_limit=0.5)
    assert caught.value.lower < hvdist.hypervolume(points, 1.1) < caught.value.upper


def test_wfg_takes_limit_sets_from_the_gpu(double):
    shares = hvdist.contributions(SMALL, 1.1, device="gpu", method="wfg")
    assert_exact(shares, hvdist.contributions(SMALL, 1.1))
    assert (count(double(), "limit_sets") > 0, count(double(), "volumes")) == (True, 0)
    with pytest.raises(ValueError, match="'wfg' does not run on a GPU"):
        hvdist.hypervolume(SMALL, 1.1, device="gpu", method="wfg")


@pytest.mark.thorough
def test_a_selection_sends_only_long_measures_to_the_gpu(double, monkeypatch):
    def populations(objectives, size, evaluations):
        settings = {"initial": converged(size, objectives), "evaluations": evaluations, "seed": 1}
        problem = hvdist.problem("dtlz2", objectives)
        return (hvdist.run(problem, device=device, **settings).f for device in ("gpu", "cpu"))

    assert np.array_equal(*populations(4, 30, 200))
    assert not count(double(), "start")
    local_gpus()[0].warming((0,) * 9, True).result()
    before = count(double(), "volumes")
    monkeypatch.setattr("hvdist.work.gpu_dispatch.HEAD_START_SECONDS", 0.0)
    assert np.array_equal(*populations(9, 120, 123))
    assert count(double(), "volumes") > before


def test_the_command_takes_a_device(double, cli, tmp_path):
    np.save(tmp_path / "front.npy", SMALL)
    done = cli("hv", tmp_path / "front.npy", "-r", 1.1, "--device", "gpu")
    assert_exact(float(done.out), hvdist.hypervolume(SMALL, 1.1))
    assert count(double(), "volumes") > 1
    assert "runs on CPUs" in cli("hv", tmp_path / "front.npy", "--device", "gpu", "--running").err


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
        local_gpus()[0].warming((0,) * 4, True).result()
    elif event != "start":
        local_gpus()[0].starting().result()
    limit = {"start": "START", "compile": "COMPILE", "unpack": "START"}.get(event, "PATIENCE")
    if event == "compile":  # whose time comes on top of the start's
        monkeypatch.setattr("hvdist.work.gpu_dispatch.START_SECONDS", 0.0)
    for seconds in (0.2, 300):
        monkeypatch.setattr(f"hvdist.work.gpu_dispatch.{limit}_SECONDS", seconds)
        with pytest.warns(hvdist.HvdistWarning, match="slow or hangs"):
            shares = hvdist.contributions(points, 1.1, device="gpu", time_limit=100)
        assert_exact(shares, hvdist.contributions(points, 1.1))


def test_a_process_ends_though_its_gpu_hangs(double):
    code = """
        import hvdist, hvdist.work.gpu_dispatch as dispatch
        dispatch.START_SECONDS = 0.1
        print(hvdist.hypervolume([[1, 1, 1, 1]], 3, device="gpu"))
    """
    assert python(code, PYTHONPATH=sys.path[0], DOUBLE_FAULT="start=hang").stdout == "16.0\n"


@pytest.mark.parametrize("fault", ["start@0=fail", "limit_sets@0=fail", "limit_sets@0=hang"])
def test_one_bad_gpu_leaves_the_other_at_work(double, monkeypatch, fault):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("DOUBLE_FAULT", fault)
    for gpu in local_gpus():
        gpu.warming((0,) * 4, True).exception()
    monkeypatch.setattr("hvdist.work.gpu_dispatch.PATIENCE_SECONDS", 3)
    expected = hvdist.contributions(SMALL, 1.1)
    monkeypatch.setattr(BoxJob, "perform", None)
    with pytest.warns(hvdist.HvdistWarning, match="GPU 0") as caught:
        assert_exact(hvdist.contributions(SMALL, 1.1, device="gpu"), expected)
    assert len(caught) == 1


def test_cpus_work_while_a_gpu_starts(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_FAULT", "start=hang")
    done, perform = [], BoxJob.perform

    def counting(job, task, stop):
        outcome, rest = perform(job, task, stop)
        done.append(len(outcome.bounds))
        if sum(done) == len(WIDE):
            monkeypatch.delenv("DOUBLE_FAULT")
        return outcome, rest

    monkeypatch.setattr(BoxJob, "perform", counting)
    hvdist.contributions(WIDE, 1.1, device="gpu", time_limit=100)
    assert (sum(done), count(double(), "limit_sets")) == (len(WIDE), 0)


@pytest.mark.parametrize("points", [SMALL, sphere(200, 2)], ids=["4", "2"])
def test_a_gpu_that_is_taken_leaves_the_next_one_at_work(double, monkeypatch, points):
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("DOUBLE_FAULT", "start@0=fail")
    with pytest.warns(hvdist.HvdistWarning, match="GPU 0") as caught:
        shares = hvdist.contributions(points, 1.1, device="gpu")
    assert_exact(shares, hvdist.contributions(points, 1.1))
    assert (len(caught), count(double(), "upload", "1") > 0) == (1, True)


def test_the_driver_and_the_contexts_start_without_the_gil(double, monkeypatch):
    monkeypatch.setenv("DOUBLE_GPUS", "3")
    for gpu in local_gpus()[1:]:
        gpu.warming((0,) * 4, False).result()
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
            print(gpu_use._search.cache_info().currsize, end=" ")
            try:
                print(hvdist.contributions([[1, 2]], 3, device="gpu"), flush=True)
            except hvdist.DeviceError as error:
                print("spawn" in str(error), flush=True)

        def advised():
            gpu_use.LONG_SECONDS, gpu_use.DEVICE_FILE = 0, "/dev/null"
            try:
                hvdist.hypervolume(hvdist.sample_front("linear", 3000, 9), 2, time_limit=0.5)
            except hvdist.TimeLimitError:
                assert gpu_use._advised

        hvdist.hypervolume(hvdist.sample_front("linear", 130, 9), 2)
        for parent in (advised, lambda: gpu_use._search().result()):
            parent()
            process = multiprocessing.get_context("fork").Process(target=child)
            process.start()
            process.join()
    """
    assert python(code, PYTHONPATH=sys.path[0]).stdout == "0 [2.]\n0 True\n"


@pytest.mark.parametrize("points", [sphere(9, 4), sphere(3, 2)], ids=["4", "2"])
def test_compiling_does_not_count_as_a_slow_start(double, monkeypatch, points):
    monkeypatch.setenv("DOUBLE_FAULT", "compile=2.1")
    local_gpus()[0].starting().result()
    monkeypatch.setattr("hvdist.work.gpu_dispatch.START_SECONDS", 2)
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
    local_gpus()[0].warming((0,) * 4, True).result()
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


def test_auto_uses_a_gpu_only_where_it_was_measured_to_pay(double, monkeypatch):
    # With the usual slice, the emulator would get large chunks.
    monkeypatch.setattr("hvdist.work.gpu_dispatch.SLICE_SECONDS", 1e-3)
    expected = hvdist.contributions(WIDE, 1.1)
    measure_that_it_pays(gain=1.05)
    hvdist.contributions(WIDE, 1.1)
    measure_that_it_pays()
    hvdist.contributions(WIDE[:19_000], 1.1)  # too short to pay for the start
    hvdist.contributions(WIDE, 1.1, device="cpu")
    assert not double()
    measure_that_it_pays(gpus=["GPU 0, another"])
    gpu_use._search().result()
    hvdist.contributions(WIDE, 1.1)
    assert not count(double(), "start")
    measure_that_it_pays()

    def has_helped():
        assert np.array_equal(hvdist.contributions(WIDE, 1.1), expected)
        return count(double(), "limit_sets")

    wait_until(has_helped)
    assert not count(double(), "volumes")


@pytest.mark.parametrize("event", ["import", "count", "compile", "limit_sets"])
@pytest.mark.parametrize("action", ["fail", "hang"])
def test_no_fault_breaks_a_call_that_asked_for_no_gpu(double, monkeypatch, capsys, event, action):
    expected = hvdist.contributions(WIDE, 1.1)
    measure_that_it_pays()
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}={action}")
    monkeypatch.setattr("hvdist.work.gpu_dispatch.PATIENCE_SECONDS", 0.2)

    def has_met_the_fault():
        assert np.array_equal(hvdist.contributions(WIDE, 1.1, time_limit=100), expected)
        return count(double(), event) if action == "hang" else "failed" in capsys.readouterr().err

    wait_until(has_met_the_fault)
    monkeypatch.delenv("DOUBLE_FAULT")
    gpu_use._search().exception()


@pytest.mark.parametrize(
    ("gpus", "is_measured", "note"),
    [(1, False, "`hvdist doctor`"), (1, True, "9.0 times as quick"), (0, False, None)],
)
def test_a_long_job_mentions_the_gpu_once(
    double, monkeypatch, capsys, tmp_path, gpus, is_measured, note
):
    for number in range(3, 3 + gpus):
        (tmp_path / f"nvidia{number}").touch()
    monkeypatch.setattr(gpu_use, "DEVICE_FILE", gpu_use.DEVICE_FILE.replace("/dev", str(tmp_path)))
    if is_measured:
        measure_that_it_pays()
    hvdist.hypervolume(sphere(9, 9), 1.1)
    monkeypatch.setattr(gpu_use, "LONG_SECONDS", 0.0)
    capsys.readouterr()
    for progress in (False, None, None):
        with pytest.raises(hvdist.TimeLimitError):
            hvdist.hypervolume(sphere(3000, 9), 1.1, time_limit=0.3, progress=progress)
    lines = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert [note in line for line in lines] == [True] * bool(note)
    assert not double()  # CuPy was not even imported


def test_doctor_checks_each_gpu_and_stores_its_timings(double, cli, monkeypatch):
    monkeypatch.setattr("hvdist.cli.doctor.CHECKED_POINTS", {2: 1000, 4: 200})
    monkeypatch.setattr("hvdist.cli.doctor.TRIALS", [(4, False, 1), (4, True, 1)])
    monkeypatch.setenv("DOUBLE_GPUS", "2")
    monkeypatch.setenv("DOUBLE_FAULT", "start@1=0.3")
    done = cli("doctor", "--points", 60)
    timings = stored_timings(hardware_of(None))
    assert (done.status, done.out.count("agrees with the CPU"), len(timings.gpus)) == (0, 2, 2)
    assert (timings.start_seconds > 0.2, len(timings.trials)) == (True, 2)
    monkeypatch.setenv("DOUBLE_FAULT", "volumes@0=fail")
    done = cli("doctor", "--points", 60)
    assert (done.status, done.out.count("FAILED in 4 objectives")) == (1, 1)
    assert stored_timings(hardware_of(None)).gpus == ["GPU 1, double"]
    monkeypatch.setenv("DOUBLE_FAULT", "volumes=fail")
    assert cli("doctor", "--points", 60).status == 1
    assert not stored_timings(hardware_of(None)).trials


@pytest.mark.parametrize("text", ["", "[]", '{"format": "gpus", "version": "1"}', "entry", "newer"])
def test_timings_that_cannot_be_read_count_as_none(double, tmp_path, text):
    measure_that_it_pays()
    document = json.loads((tmp_path / "gpus.json").read_text())
    changed = {
        "entry": document | {"hardware": {hardware_of(None): {"trials": [{"points": "x"}]}}},
        "newer": document | {"version": 2},
    }
    (tmp_path / "gpus.json").write_text(json.dumps(changed[text]) if text in changed else text)
    assert stored_timings(hardware_of(None)) is None
    if text == "newer":
        with pytest.raises(ValueError, match="newer hvdist"):
            measure_that_it_pays()


def test_the_benchmark_for_a_real_gpu_shows_answers_and_faults(double, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    benchmark = pytest.importorskip("benchmarks.gpu")
    monkeypatch.setattr(benchmark, "CHECKED_OBJECTIVES", [4])
    monkeypatch.setattr(benchmark, "JOBS", [("contributions", 50, 4), ("hypervolume", 50, 4)])
    cells = [cell for table in benchmark.run() for row in table.rows for cell in row[3:]]
    assert (len(cells), any("**" in cell for cell in cells)) == (8, False)
    assert "WRONG" in benchmark.judged([1, 1e-30], [1, 0])
    monkeypatch.setenv("DOUBLE_FAULT", "volumes=fail")
    assert "FAILED" in benchmark.speed().rows[0][3]
