"""Time limits, progress and Ctrl-C, on inputs that would take years."""

import signal
import threading

import numpy as np
import pytest
from running import HVDIST, python, started, wait_until
from samples import sphere

import hvdist

ENDLESS = sphere(400, 32)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        *((hvdist.hypervolume, {"method": m}) for m in ("auto", "wfg", "hso", "iihso")),
        *((hvdist.contributions, {"method": m}) for m in ("auto", "wfg", "ihso", "naive")),
        *((hvdist.least_contributor, {"method": m}) for m in ("auto", "ihso")),
        (hvdist.select, {"k": 300}),
        (hvdist.estimate_hypervolume, {"samples": 10**13}),
        (hvdist.estimate_hypervolume, {"rtol": 1e-10}),
        (hvdist.estimate_contributions, {"rtol": 1e-6}),
        (hvdist.select, {"k": 300, "rtol": 1e-6}),
    ],
)
@pytest.mark.slow
def test_time_limit_stops_the_call_and_its_threads(function, options, threads):
    with pytest.raises(hvdist.TimeLimitError, match=r"time limit of 0\.2 s"):
        function(ENDLESS, 1.1, time_limit=0.2, threads=threads, **options)
    wait_until(lambda: all(thread.name != "hvdist" for thread in threading.enumerate()))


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
def test_progress(capsys):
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
        from hvdist.interrupts import keeping_interrupts

        os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with keeping_interrupts():
                os.fork() or os._exit(0)
                for _ in range(2000):
                    time.sleep(0.01)
        except KeyboardInterrupt:
            print("interrupted")
        """
    )
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
