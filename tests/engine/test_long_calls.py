"""Time limits, progress and Ctrl-C, on inputs that would take years."""

import signal
import threading
import time

import numpy as np
import pytest
from running import HVDIST, python, started, wait_until
from samples import sphere

import hvdist
from hvdist.moea.native import SELECTIONS
from hvdist.moea.settings import AUTO, BASELINES

ENDLESS, LARGE = sphere(400, 32), sphere(50_000, 8)
LIMIT = 0.2
MOST_LATE = 0.6  # seconds of work after the limit, on each thread


def seconds_of_work(call, allowed):
    """Processor time until the call and its threads have ended, which a busy machine does not
    stretch. A try may have to compile, so one that takes more than is `allowed` is repeated."""
    for _ in range(3):
        started = time.process_time()
        call()
        wait_until(lambda: all(thread.name != "hvdist" for thread in threading.enumerate()))
        if (seconds := time.process_time() - started) < allowed:
            break
    return seconds


@pytest.mark.parametrize(("points", "threads"), [(ENDLESS, 1), (ENDLESS, 3), (LARGE, 1)])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        *((hvdist.hypervolume, {"method": m}) for m in ("auto", "wfg", "hso", "iihso")),
        *((hvdist.contributions, {"method": m}) for m in ("auto", "wfg", "ihso", "naive")),
        *((hvdist.least_contributor, {"method": m}) for m in ("auto", "ihso")),
        (hvdist.least_contributor, {"rtol": 1e-6}),
        (hvdist.running_hypervolume, {}),
        (hvdist.select, {"k": 300}),
        (hvdist.estimate_hypervolume, {"samples": 10**13}),
        (hvdist.estimate_hypervolume, {"rtol": 1e-10}),
        (hvdist.estimate_contributions, {"rtol": 1e-6}),
        (hvdist.select, {"k": 300, "rtol": 1e-6}),
    ],
)
@pytest.mark.slow
def test_time_limit_soon_stops_the_call_and_its_threads(function, options, points, threads):
    def call():
        with pytest.raises(hvdist.TimeLimitError, match=r"time limit of 0\.2 s"):
            function(points, 1.1, time_limit=LIMIT, threads=threads, **options)

    allowed = threads * (LIMIT + MOST_LATE)
    assert seconds_of_work(call, allowed) < allowed


@pytest.mark.parametrize("strategy", ["add", "remove"])
@pytest.mark.slow
def test_time_limit_soon_stops_a_selection_on_estimates_from_many_points(strategy):
    points = sphere(300_000, 10)

    def call():
        with pytest.raises(hvdist.TimeLimitError):
            hvdist.select(points, 1.1, 275, strategy=strategy, rtol=0.05, threads=1, time_limit=1)

    assert seconds_of_work(call, 1 + MOST_LATE) < 1 + MOST_LATE


@pytest.mark.parametrize("objectives", [3, 32])
@pytest.mark.parametrize("algorithm", [AUTO, *SELECTIONS, *BASELINES])
@pytest.mark.slow
def test_time_limit_soon_stops_a_run(algorithm, objectives):
    def call():
        options = {"population": 300, "seed": 1, "threads": 1, "time_limit": LIMIT}
        result = hvdist.run(hvdist.problem("dtlz2", objectives), algorithm, **options)
        assert result.stop_reason == "time"

    allowed = LIMIT + 0.5 + MOST_LATE  # the last selection is given half a second
    assert seconds_of_work(call, allowed) < allowed


@pytest.mark.slow
def test_time_limit_stops_spea2_within_its_truncation():
    def call():  # with 500 members a first generation fits the limit, and a truncation takes 10 s
        options = {"population": 500, "seed": 1, "threads": 1, "time_limit": 2}
        result = hvdist.run(hvdist.problem("dtlz2", 32), "spea2", **options)
        assert result.stop_reason == "time"

    hvdist.run(hvdist.problem("dtlz2", 32), "spea2", population=10, evaluations=20)  # imports
    assert seconds_of_work(call, 2.5 + MOST_LATE) < 2.5 + MOST_LATE


def test_the_error_gives_the_bounds_reached_and_points_to_the_estimate():
    points = sphere(300, 9)
    volume, shares = hvdist.hypervolume(points, 1.1), hvdist.contributions(points[:200], 1.1)
    for limit in (1e-9, 0.02):
        with pytest.raises(
            hvdist.TimeLimitError, match=r"lies between .* estimate_hypervolume"
        ) as caught:
            hvdist.hypervolume(points, 1.1, time_limit=limit, threads=1)
        assert 0.2 * volume < caught.value.lower < volume < caught.value.upper < 1.1**9
        with pytest.raises(hvdist.TimeLimitError, match="estimate_contributions") as caught:
            hvdist.contributions(points[:200], 1.1, time_limit=limit, threads=1)
        assert caught.value.lower.any()
        assert np.all(caught.value.lower <= shares * (1 + 1e-12))
        assert np.all(shares <= caught.value.upper * (1 + 1e-12))


@pytest.mark.slow
def test_progress(capsys, monkeypatch):
    monkeypatch.setattr("hvdist.runtime.monitor.REFRESH_SECONDS", 0)
    shares = []
    hvdist.contributions(sphere(250, 9), 1.1, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[-2] <= shares[-1] == 1
    shares.clear()
    hvdist.estimate_hypervolume(sphere(100, 18), 1.1, rtol=2e-5, seed=1, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[-2] <= shares[-1] == 1
    for progress, shown in ((True, True), (None, False)):  # standard error is no terminal here
        with pytest.raises(hvdist.TimeLimitError):
            hvdist.hypervolume(ENDLESS, 1.1, time_limit=1.5, progress=progress)
        assert ("hypervolume:" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    "command", [["hv"], ["contrib", "--method", "wfg"], ["hv", "--rtol", "1e-9"]]
)
@pytest.mark.slow
def test_ctrl_c(command, tmp_path):
    np.save(tmp_path / "front.npy", ENDLESS)
    with started(*HVDIST, *command, tmp_path / "front.npy", "-r", "1.1", "-q") as process:
        wait_until(lambda: process.cpu_times().user > 3)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "hvdist: interrupted\n")
        assert process.returncode == 1


def test_a_ctrl_c_that_python_drops_is_sent_again():
    done = python(
        """
        import os, signal, time
        from hvdist.runtime.interrupts import resend_interrupts

        os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with resend_interrupts():
                os.fork() or os._exit(0)
                for _ in range(2000):
                    time.sleep(0.01)
        except KeyboardInterrupt:
            print("interrupted")
        """
    )
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
