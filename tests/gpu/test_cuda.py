"""The CUDA kernels. Tests marked `gpu` touch a device; the rest run their source on the CPU."""

import importlib.util
import re
import subprocess
from fractions import Fraction

import numpy as np
import oracle
import pytest
from oracle import assert_exact
from running import DOUBLES, TESTS, need, python
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.gpu import program
from hvdist.gpu.device import Device
from hvdist.gpu.volumes import BoxesAt, VolumeSums, spans_of
from hvdist.kernels.boxes.kd_tree import earliest_rows
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import PackedBoxes, SearchedLimitSets
from hvdist.work.tasks import Rows

pytestmark = [pytest.mark.filterwarnings("ignore:.*beyond the reference"), pytest.mark.slow]


def thorough(*values):
    return [pytest.param(value, marks=pytest.mark.thorough) for value in values]


@pytest.mark.parametrize("objectives", [8, *thorough(1, 4, 5, 6, 7, 9, 10, 11, 12, 16, 20, 32)])
@pytest.mark.parametrize("architecture", [75, *thorough(80, 86, 89, 90)])
def test_nvrtc_compiles_without_spills(architecture, objectives):
    need(importlib.util.find_spec("cupy"), "NVRTC comes with the extra cuda13")
    from cupy.cuda import nvrtc

    for name in program.SOURCES:
        code = program.source(name, objectives)
        handle = nvrtc.createProgram(code, name, (), ())
        options = [f"-arch=sm_{architecture}", "--ptxas-options=-v", *program.NVRTC_OPTIONS]
        nvrtc.compileProgram(handle, options)
        log = nvrtc.getProgramLog(handle)
        spills = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", log)
        assert spills == [("0", "0", "0")] * code.count("__global__"), log
        assert "warning" not in log
        assert nvrtc.getCUBIN(handle).startswith(b"\x7fELF")


def check_against_the_oracle(objectives, kinds=KINDS):
    for seed, kind in enumerate(kinds):
        points, ref = awkward(kind, 11 if objectives < 10 else 10, objectives, seed)
        got = hvdist.contributions(points, ref, device="gpu")
        assert_exact(got, oracle.contributions(points, ref), kind)
        got = hvdist.hypervolume(points, ref, device="gpu")
        assert_exact(got, oracle.hypervolume(points, ref), kind)


@pytest.mark.parametrize("objectives", [2, 4, 9, *thorough(1, 3, 5, 8, 16, 17, 32)])
def test_the_source_agrees_with_exact_fractions(double, monkeypatch, objectives):
    monkeypatch.setattr(BoxJob, "perform", None)  # no CPU measures anything
    monkeypatch.setenv("DOUBLE_ARCHITECTURE", "750" if objectives in (5, 16) else "800")
    check_against_the_oracle(objectives, KINDS if objectives < 32 else KINDS[:1])
    assert ("neighbour_products" if objectives == 2 else "volumes") in {e.name for e in double()}


@pytest.mark.parametrize("kind", KINDS)
def test_larger_odd_fronts_agree_with_the_cpu(double, kind):
    points, ref = awkward(kind, 130, 4, 2)
    for function in (hvdist.contributions, hvdist.hypervolume, hvdist.running_hypervolume):
        assert_exact(function(points, ref, device="gpu"), function(points, ref))


def test_a_volume_that_is_too_large_is_refused(double):
    for function in (hvdist.contributions, hvdist.hypervolume):
        with pytest.raises(ValueError, match="too large for a float"):
            function(sphere(12, 4) * 1e100, 1.1e100, device="gpu")


def source_of(points, ref=1.1):
    return Workers(Monitor("")).limit_sets(*prepare_front(points, ref, False)[:3], in_tree=True)[0]


def made_on_gpu(source, start, stop):
    boxes, device = [], Device(0)
    while start < stop:
        made = device.limit_sets(BoxJob(source), 1, Rows(start, stop))
        boxes, start = boxes + np.split(made.sets.rows, made.sets.offsets[1:-1]), made.stop
    return boxes


def measured_on_gpu(job, chunk=None):
    device, found = Device(0), []
    for start in range(0, job.count, chunk or job.count):
        rows = Rows(start, min(job.count, start + (chunk or job.count)))
        while (bounds := device.measure(job, 1, rows)) is None:
            pass
        found.append(bounds)
    return np.concatenate(found)


def made_on_cpu(source, start, stop):
    return [source.boxes(row, row + 1, 0.0)[0] for row in range(start, stop)]


def same(boxes, others):
    return [box.tobytes() for box in boxes] == [box.tobytes() for box in others]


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
def test_limit_sets_equal_their_definition_and_the_cpus(double, monkeypatch, kind):
    source = source_of(*awkward(kind, 150, 4, 1))
    expected = made_on_cpu(source, 20, 90)
    monkeypatch.setattr(SearchedLimitSets, "boxes", None)
    boxes = made_on_gpu(source, 20, 90)
    assert same(boxes, expected)
    for row, box in enumerate(boxes, 20):
        top, members = plain_limit_set(source.tree.points, row, source.ref[0])
        assert np.array_equal(box[1], top)
        assert sorted(map(tuple, box[2:])) == sorted(members)


def check_limit_sets_of_any_size():
    """With more points than the filter holds, than the kernel does, and than the buffer does."""
    for points in (900, 3000):
        source = source_of(np.vstack([np.zeros(4), sphere(points, 4)]))
        owners = np.repeat(np.argsort(source.tree.order)[:4], [12, 1, 1, 1])
        source = source._replace(owners=np.random.default_rng(0).permutation(owners))
        assert same(made_on_gpu(source, 0, 15), made_on_cpu(source, 0, 15))


def test_limit_sets_of_any_size(double):
    check_limit_sets_of_any_size()


def check_limit_sets_that_spill():
    source = source_of(sphere(2500, 10))
    expected = made_on_cpu(source, 0, 2)
    assert min(map(len, expected)) > 1500
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SearchedLimitSets, "boxes", None)
        assert same(made_on_gpu(source, 0, 2), expected)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hvdist.gpu.limit_sets.SPILL_HEADROOM", 0.1)
        assert same(made_on_gpu(source, 0, 2), expected)


def test_the_kernel_makes_limit_sets_of_thousands_of_points(double):
    check_limit_sets_that_spill()


def note_sets_made_on_cpus(monkeypatch, owners):
    real = SearchedLimitSets.boxes

    def noting(source, *rows, **options):
        owners.extend(source.owners)
        return real(source, *rows, **options)

    monkeypatch.setattr(SearchedLimitSets, "boxes", noting)


def test_a_long_search_is_left_to_the_cpu(double, monkeypatch):
    source, asked = source_of(sphere(150, 4)), []
    expected = made_on_cpu(source, 0, 150)
    plant(monkeypatch, "MOST_STEPS = 1 << 17", "MOST_STEPS = 60")
    note_sets_made_on_cpus(monkeypatch, asked)
    assert same(made_on_gpu(source, 0, 150), expected)
    assert 0 < len(asked) < 150


def test_limit_sets_stay_on_the_device_for_their_volumes(double, monkeypatch):
    import cupy

    source, fetched, get = source_of(sphere(100, 4)), [], cupy.Array.get
    monkeypatch.setattr(cupy.Array, "get", lambda a, **how: fetched.append(a) or get(a, **how))
    assert_exact(measured_on_gpu(BoxJob(source)), Workers(Monitor("")).measure(BoxJob(source)))
    assert sum(array.data.size for array in fetched) < 10 * 100  # each box has some 50 numbers


def test_boxes_from_the_kernel_and_from_the_host_are_measured_together(double, monkeypatch):
    points = sphere(100, 4)
    plant(monkeypatch, "MOST_STEPS = 1 << 17", "MOST_STEPS = 50")
    asked, expected = [], hvdist.contributions(points, 1.1)
    note_sets_made_on_cpus(monkeypatch, asked)
    assert_exact(hvdist.contributions(points, 1.1, device="gpu"), expected)
    assert 0 < len(asked) < 100


def test_limit_sets_among_earlier_points(double, monkeypatch):
    source = source_of(sphere(150, 4))
    source = source._replace(earliest=earliest_rows(source.tree))
    expected = made_on_cpu(source, 0, 150)
    monkeypatch.setattr(SearchedLimitSets, "boxes", None)
    assert same(made_on_gpu(source, 0, 150), expected)


def check_gains(objectives):
    for seed, kind in enumerate(KINDS):
        points, ref = awkward(kind, 9, objectives, seed)
        sums = [oracle.hypervolume(points[:count], ref) for count in range(10)]
        assert_exact(hvdist.running_hypervolume(points, ref, device="gpu"), sums[1:], kind)
        for members in (0, 6):
            with_each = [np.vstack([points[:members], point]) for point in points[members:]]
            expected = [oracle.hypervolume(each, ref) - sums[members] for each in with_each]
            found = hvdist.improvements(points[:members], points[members:], ref, device="gpu")
            assert_exact(found, expected, kind)


@pytest.mark.parametrize("objectives", [2, 4, *thorough(1, 9)])
def test_gains_agree_with_exact_fractions(double, monkeypatch, objectives):
    monkeypatch.setattr(BoxJob, "perform", None)
    check_gains(objectives)


def whole_box(points, covered, ref=1.1):
    front = prepare_front(points, ref, False, quiet=True)
    return BoxJob(PackedBoxes.of([front.box], front.dims), covered)


def check_large_boxes(points):
    for covered in (False, True):
        job = whole_box(sphere(points, 4), covered)
        assert_exact(measured_on_gpu(job), Workers(Monitor("")).measure(job))


@pytest.mark.parametrize("points", [1023, 1024, 2500])
def test_large_boxes_are_cut_on_the_device(double, monkeypatch, points):
    monkeypatch.setattr("hvdist.gpu.volumes.CUT_BYTES", 1)  # one box at a time
    check_large_boxes(points)
    assert ("cut_boxes" in {event.name for event in double()}) == (points > 1023)


@pytest.mark.parametrize("objectives", [4, *thorough(3, 5, 13)])
def test_odd_boxes_are_cut_rightly(double, monkeypatch, objectives):
    monkeypatch.setattr("hvdist.gpu.volumes.MOST_POINTS", 2)
    check_against_the_oracle(objectives)
    assert "cut_boxes" in {event.name for event in double()}


def check_small_rounds():
    """The stack then grows, and each task has just the room that it may need."""
    job = whole_box(sphere(60, 9), True)
    usual = measured_on_gpu(job)
    assert_exact(usual, Workers(Monitor("")).measure(job))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hvdist.gpu.volumes.PUSHED_BYTES", 1)
        patch.setattr("hvdist.gpu.device.SLICE_SECONDS", 0.0)
        assert np.array_equal(measured_on_gpu(job), usual)


def test_rounds_and_pauses_change_no_digit(double):
    check_small_rounds()


def test_chunks_change_no_digit(double):
    job = BoxJob(source_of(sphere(40, 8)))
    assert np.array_equal(measured_on_gpu(job), measured_on_gpu(job, chunk=7))


@pytest.mark.parametrize("exponents", [(-20, 0), (-323, -300), (280, 300), (-300, 300)])
def test_the_sums_on_the_device_round_only_once_read(double, exponents):
    rng = np.random.default_rng(0)
    sides = (1 + rng.random(400)) * 10.0 ** rng.integers(*exponents, 400)
    boxes = np.zeros((400, 2, 4))
    boxes[:, 1, 0] = sides
    device, found = Device(0), []
    for order in (np.arange(400), rng.permutation(400)):
        job = BoxJob(PackedBoxes.of(list(boxes[order]), (0,)))
        with device._on_stream():
            sums = VolumeSums(device._program("volumes.cu", 1), job, 1)
            spans = spans_of(job.source.offsets, np.zeros(400, int))
            list(sums.add(BoxesAt(program.uploaded(job.source.rows), spans)))
            found.append(sums.bounds()[0, 0])
    assert found[0] == found[1] == pytest.approx(float(sum(map(Fraction, sides))), 1e-15, 0)


@pytest.mark.parametrize(("skip_below", "stop_above"), [(1e-6, np.inf), (1.0, np.inf), (0.0, 0.0)])
def test_coarse_measures_bound_the_volume(double, skip_below, stop_above):
    source = source_of(sphere(30, 9))._replace(owners=np.arange(4))
    lower, upper = measured_on_gpu(BoxJob(source, False, skip_below, stop_above)).T
    exact = Workers(Monitor("")).measure(BoxJob(source))
    assert np.all((lower > 0) & (lower < exact[:, 0]) & (exact[:, 0] < upper) & (upper < 1))
    if skip_below == 1:  # no box is split, so the bounds are the CPU's
        on_cpu = Workers(Monitor("")).measure(BoxJob(source, False, np.inf))
        np.testing.assert_allclose(np.column_stack([lower, upper]), on_cpu, 1e-9)


@pytest.mark.parametrize("n", [1, 2, 255, 256, 700])
def test_two_objectives(double, n):
    points = np.round(sphere(n, 2) + np.random.default_rng(n).random((n, 2)) / 50, 2)
    assert_exact(hvdist.contributions(points, 1.2, device="gpu"), hvdist.contributions(points, 1.2))
    assert sum(event.name == "upload" for event in double()) == 2


def plant(monkeypatch, old, new):
    source = program.source
    assert any(old in source(name, 4) for name in program.SOURCES)
    monkeypatch.setattr(program, "source", lambda *which: source(*which).replace(old, new))


def test_the_double_notices_a_missing_wait(double, monkeypatch):
    import cupy

    monkeypatch.setattr(cupy.Event, "synchronize", lambda _: None)
    assert np.isnan(hvdist.contributions(sphere(20, 2), 1.1, device="gpu")).all()


def test_the_double_notices_a_missing_barrier(double, monkeypatch):
    source = source_of(sphere(60, 4))
    plant(monkeypatch, "= value;\n    __syncwarp();", "= value;")
    assert not same(made_on_gpu(source, 0, 60), made_on_cpu(source, 0, 60))


def test_a_gpu_that_gives_a_wrong_volume_is_not_used(double, monkeypatch):
    plant(monkeypatch, "span.owner, volume);\n    if", "span.owner, volume / 2);\n    if")
    with pytest.warns(hvdist.HvdistWarning, match="wrong volume"):
        volume = hvdist.hypervolume(sphere(20, 4), 1.1, device="gpu")
    assert_exact(volume, hvdist.hypervolume(sphere(20, 4), 1.1))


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
        import hvdist.work.gpu_chunks as chunks, test_cuda
        chunks.SILENT_SECONDS = chunks.START_SECONDS = 300
        for objectives in (2, 4, 9, 16):
            test_cuda.check_against_the_oracle(objectives, ["sphere", "ties", "cloud", "near"])
        test_cuda.check_limit_sets_of_any_size()
        test_cuda.check_large_boxes(1023)
        test_cuda.check_large_boxes(2500)
        test_cuda.check_small_rounds()
        test_cuda.check_limit_sets_that_spill()
        test_cuda.check_gains(4)
        import pytest, test_walks
        for objectives in (4, 17):
            test_walks.check_whole_walks(objectives, ["sphere", "ties", "near"])
        for near in ((44, 128), (440, 32)):
            test_walks.hold_few_near(pytest.MonkeyPatch(), *near)
            test_walks.check_that_every_point_is_read("sphere", 300)
    """
    assert "a GPU" not in python(checks, **sanitised).stderr
    planted = """
        import pytest, test_cuda
        test_cuda.plant(pytest.MonkeyPatch(), "size + 2 <= room", "size + 2 <= 9 * room")
        test_cuda.check_limit_sets_of_any_size()
    """
    assert "heap-buffer-overflow" in python(planted, check=False, **sanitised).stderr


@pytest.mark.gpu
@pytest.mark.parametrize("objectives", [2, 3, 4, 6, 9, 16])
def test_on_a_real_device(objectives):
    try:
        Workers(Monitor(""), device="gpu")
    except hvdist.DeviceError as error:
        pytest.skip(str(error))
    check_against_the_oracle(objectives)
    check_limit_sets_of_any_size()
    check_limit_sets_that_spill()
    check_large_boxes(30_000)
    check_small_rounds()
    check_gains(objectives)
    points = sphere({9: 200, 16: 40}.get(objectives, 20_000), objectives)
    for function in (hvdist.contributions, hvdist.hypervolume):
        found = function(points, 1.1, device="gpu")
        assert_exact(found, function(points, 1.1, device="cpu"))
        assert np.array_equal(found, function(points, 1.1, device="gpu"))
