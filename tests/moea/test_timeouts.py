"""`evaluation_timeout`: calls that hang are ended, with all that they started."""

import os
import re
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from running import HVDIST, alive, helpers_and_servers, started, wait_until

import hvdist

pytestmark = pytest.mark.slow


def processes(file):
    pids = map(int, file.read_text().split())
    return alive(psutil.Process(pid) for pid in pids if psutil.pid_exists(pid))


def test_each_kind_of_hang_and_a_crash(tmp_path):
    note = f"echo $$ >> {tmp_path}/pids; exec sleep 600"

    def simulate(x):
        print("chatter")
        if x[1] == 0.1:
            re.match("(a*)*b", "a" * 99)  # holds the interpreter's lock
        elif x[1] == 0.2:
            subprocess.run(["sh", "-c", f"sh -c '{note}' &"])  # whose parent is gone at once
            subprocess.run(["sh", "-c", note], start_new_session=True)
        elif x[1] == 0.3:
            os._exit(3)
        return x[0], 1 / (x[1] - 0.4).item()

    problem, start = hvdist.Problem(simulate, [0, 0], 1, 2), [[0, k / 10] for k in range(1, 5)]
    with pytest.warns(hvdist.HvdistWarning, match="4 of 40 evaluations failed"):
        result = hvdist.run(
            problem,
            "sms-emoa",
            population=8,
            evaluations=40,
            seed=1,
            initial=start,
            evaluation_timeout=1,
        )
    kinds = [failure.message.split(":")[0] for failure in result.failures]
    assert kinds == ["TimeoutError", "TimeoutError", "RuntimeError", "ZeroDivisionError"]
    assert len((tmp_path / "pids").read_text().split()) == 2
    wait_until(lambda: not processes(tmp_path / "pids"), 10)


def test_of_a_batch_that_hangs_only_the_cause_fails_and_nothing_else_changes():
    def simulate(x, seconds):
        if (hangs := x[:, 1] == 0.5).any():
            time.sleep(seconds)
        return np.where(hangs[:, None], np.nan, x)

    settings = {"population": 8, "evaluations": 40, "seed": 1, "initial": [[0.1, 0.9], [0, 0.5]]}
    with pytest.warns(hvdist.HvdistWarning, match="1 of 40"):
        timed, plain = (
            hvdist.run(
                hvdist.Problem(lambda x, s=seconds: simulate(x, s), [0, 0], 1, 2, vectorised=True),
                "sms-emoa",
                evaluation_timeout=timeout,
                **settings,
            )
            for seconds, timeout in ((600, 1), (0, None))
        )
    assert np.array_equal(timed.population_x, plain.population_x)


def test_the_runs_own_time_limit_comes_first():
    problem = hvdist.Problem(lambda x: time.sleep(600), [0], 1, 2)
    before = helpers_and_servers()
    result = hvdist.run(problem, "auto", time_limit=1.5, evaluation_timeout=500)
    assert (result.stop_reason, result.evaluations, len(result.f)) == ("time", 0, 0)
    assert set(helpers_and_servers()) <= set(before)


def test_a_killed_driver_takes_the_simulator_with_it(tmp_path):
    program = f"import os, time; print(os.getpid(), file=open({str(tmp_path / 'pids')!r}, 'w'), "
    program += "flush=True); time.sleep(600)"
    (tmp_path / "own.py").write_text(
        "import subprocess, hvdist\n"
        f"problem = hvdist.Problem(lambda x: subprocess.run({[sys.executable, '-c', program]}), "
        "[0], 1, 2)"
    )
    words = ["run", "--problem", f"{tmp_path}/own.py:problem", "--evaluation-timeout", 500]
    with started(*HVDIST, *words) as driver:
        wait_until(lambda: (tmp_path / "pids").exists() and processes(tmp_path / "pids"))
        children = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not alive(children), 20)
