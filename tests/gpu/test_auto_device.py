"""When `device="auto"` uses a GPU. CuPy's double plays one that is said to be strong or weak."""

from functools import partial

import numpy as np
import pytest
from samples import sphere

import hvdist
from hvdist.engine import device_choice, gpu_use
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.runtime.monitor import Monitor
from hvdist.work.gpus import Strength

POINTS = sphere(70, 9)
CALLS = {
    "hypervolume": partial(hvdist.hypervolume, POINTS, 1.1),
    "contributions": partial(hvdist.contributions, POINTS[:50], 1.1),
    "rows": partial(hvdist.contributions, POINTS, 1.1, rows=[3, 1]),
    "improvements": partial(hvdist.improvements, POINTS[:60], POINTS[60:], 1.1),
    "running": partial(hvdist.running_hypervolume, POINTS[:50], 1.1),
    "estimates": lambda **how: hvdist.estimate_contributions(
        POINTS, 1.1, rows=range(8), rtol=0.2, seed=1, **how
    )[0],
    "estimated hypervolume": lambda **how: hvdist.estimate_hypervolume(
        POINTS, 1.1, rtol=3e-5, seed=1, **how
    )[0],
}


def used(log):
    return {event.name for event in log()}


@pytest.fixture
def machine(double, monkeypatch):
    """It shows a GPU, and has 16 cores."""
    monkeypatch.setattr(gpu_use, "DEVICE_FILE", "/dev/null")
    monkeypatch.setattr(gpu_use, "thread_count", lambda _: 16)
    monkeypatch.setenv("DOUBLE_MULTIPROCESSORS", "132")
    monkeypatch.setattr("hvdist.gpu.program.WARPS_PER_MULTIPROCESSOR", 1)
    return double


@pytest.fixture
def impatient(machine, monkeypatch):
    """There every job counts as long."""
    monkeypatch.setattr(gpu_use, "LEAST_WAIT_SECONDS", 0.0)
    monkeypatch.setattr(gpu_use, "GPU_START_SECONDS", 0.0)
    monkeypatch.setattr("hvdist.engine.estimation.FORECAST_BOXES", 2)
    monkeypatch.setattr("hvdist.engine.estimation.FORECAST_SHARE", 2)
    return machine


@pytest.mark.parametrize("name", CALLS)
def test_a_short_call_touches_no_gpu(machine, name):
    assert np.array_equal(CALLS[name](), CALLS[name](device="cpu"))
    assert not used(machine)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_long_call_has_the_gpus_digits_on_any_threads(impatient, name):
    found = CALLS[name]()
    assert used(impatient) & {"volumes", "walk_boxes"}
    assert np.array_equal(found, CALLS[name](device="gpu"))
    assert np.array_equal(found, CALLS[name](threads=1))


@pytest.mark.slow
def test_a_gpu_that_is_slow_in_double_precision_only_estimates(impatient, monkeypatch):
    monkeypatch.setenv("DOUBLE_RATIO", "64")
    assert np.array_equal(CALLS["contributions"](), CALLS["contributions"](device="cpu"))
    assert "attribute" in used(impatient)
    assert "start" not in used(impatient)
    CALLS["estimates"]()
    assert "walk_boxes" in used(impatient)


@pytest.mark.slow
@pytest.mark.parametrize("event", ["import", "count", "attribute", "compile", "limit_sets"])
def test_no_fault_breaks_a_call_that_asked_for_no_gpu(impatient, monkeypatch, capsys, event):
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}=fail")
    found = CALLS["contributions"]()  # a warning would be an error
    np.testing.assert_allclose(found, CALLS["contributions"](device="cpu"), 1e-10)
    assert capsys.readouterr().err.count(f"the double's {event} failed") == 1


@pytest.mark.slow
@pytest.mark.parametrize("event", ["count", "attribute", "compile", "limit_sets"])
def test_no_hang_stops_a_call_that_asked_for_no_gpu(impatient, monkeypatch, capsys, event):
    monkeypatch.setenv("DOUBLE_FAULT", f"{event}=hang")
    for limit in ("START", "COMPILE", "SILENT"):
        monkeypatch.setattr(f"hvdist.work.gpu_chunks.{limit}_SECONDS", 0.3)
    found = CALLS["contributions"]()
    np.testing.assert_allclose(found, CALLS["contributions"](device="cpu"), 1e-10)
    assert "slow or hangs" in capsys.readouterr().err


@pytest.mark.slow
def test_steps_go_to_the_gpu_once_enough_have_been_long(machine, monkeypatch):
    monkeypatch.setattr("hvdist.engine.workers.FIRST_CHUNK", 1)
    monkeypatch.setattr("hvdist.engine.workers.GPU_STEP_SECONDS", 0.0)
    expected = hvdist.select(POINTS[:50], 1.1, 46)
    assert not used(machine)
    monkeypatch.setattr("hvdist.engine.workers.FUTURE_SHARE", 1e9)
    assert np.array_equal(hvdist.select(POINTS[:50], 1.1, 46), expected)
    assert "limit_sets" in used(machine)


def chosen(points, covered=False, share=1.0):
    workers = Workers(Monitor(""), device="auto")
    device_choice.choose_device(prepare_front(points, 1.1, False), workers, covered, lambda: share)
    return workers.on_gpus


def test_the_choice_follows_the_work_and_not_just_the_size(machine):
    assert not chosen(sphere(1500, 8))
    assert not chosen(hvdist.sample_front("degenerate", 30_000, 8, seed=0))
    assert not chosen(np.vstack([sphere(30_000, 8) * 0.5 + 0.5, sphere(300, 8) * 0.5]))
    assert not chosen(sphere(30_000, 8), share=1e-3)
    assert not used(machine)
    assert chosen(sphere(30_000, 8))
    assert chosen(sphere(1000, 12), covered=True)


def test_dominated_candidates_are_no_work(machine):
    members = sphere(5000, 10)
    assert not hvdist.improvements(members, members + 0.01, 1.2).any()
    assert not used(machine)


def test_a_gpu_is_worth_less_for_volumes_if_it_is_slow_in_double_precision():
    centre, desktop = Strength.of(132, 2), Strength.of(128, 64)
    assert desktop.exact < 16 < desktop.estimating < centre.exact
