"""Checkpoints: a run that is stopped in any way goes on to the very same result."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from running import HVDIST, alive, environment, started, wait_until

import hvdist
from hvdist.moea.native import SELECTIONS
from hvdist.moea.settings import BASELINES

PROBLEM = """
import os, time, hvdist, numpy as np
inner, calls = hvdist.problem("dtlz2", 4), 0

def simulate(x):
    global calls
    calls += 1
    if calls == int(os.environ.get("SIGNAL_AT", 0)):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        time.sleep(600)
    if x[5] > 0.97:
        raise RuntimeError("diverged")
    return np.round(inner.evaluate(x), 2)

problem = hvdist.Problem(simulate, inner.lower, inner.upper, 4, constraints=lambda x: x[0] - 0.8)
"""


def same(one, other):
    for name in ("x", "f", "population_x", "population_f", "history"):
        assert np.array_equal(getattr(one, name), getattr(other, name)), name
    assert (one.failures, one.seed, one.settings) == (other.failures, other.seed, other.settings)


@pytest.mark.parametrize("algorithm", ["auto", pytest.param("fv-moea", marks=pytest.mark.thorough)])
@pytest.mark.slow
@pytest.mark.thorough
def test_sigkill_and_resume_in_a_new_process(algorithm, tmp_path, cli):
    (tmp_path / "own.py").write_text(PROBLEM)
    run = [
        "run",
        "--problem",
        f"{tmp_path}/own.py:problem",
        "--algorithm",
        algorithm,
        "--population",
        "20",
        "--evaluations",
        "900",
        "--log",
    ]
    broken = [*HVDIST, *run, "--out", tmp_path / "broken", "--checkpoint-seconds", "0"]
    killed = subprocess.run(broken, env=environment(SIGNAL_AT=433, SIGNAL=int(signal.SIGKILL)))
    assert killed.returncode == -signal.SIGKILL
    state = json.loads((tmp_path / "broken" / "checkpoint.json").read_text())
    assert (state["told"], state["version"]) == (432, 8)
    # Were it to start afresh, it would reach call 469.
    subprocess.run(
        [*broken[:-2], "--ignore-changed-data"],
        env=environment(SIGNAL_AT=469, SIGNAL=int(signal.SIGKILL)),
        check=True,
    )
    assert cli(*run, "--out", tmp_path / "whole", "--seed", state["settings"]["seed"]).status == 0
    same(hvdist.read_result(tmp_path / "broken"), hvdist.read_result(tmp_path / "whole"))
    logs = [
        pd.read_parquet(tmp_path / name / "evaluations.parquet") for name in ("broken", "whole")
    ]
    assert logs[0].equals(logs[1])
    assert logs[0].evaluation.tolist() == list(range(1, 901))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_within_an_evaluation_saves_a_checkpoint(number, tmp_path):
    (tmp_path / "own.py").write_text(PROBLEM)
    command = [*HVDIST, "run", "--problem", f"{tmp_path}/own.py:problem", "--out", tmp_path]
    done = subprocess.run(
        command,
        env=environment(SIGNAL_AT=150, SIGNAL=int(number)),
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    state = json.loads((tmp_path / "checkpoint.json").read_text())
    assert (state["told"], len(state["pending"])) == (149, 1)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_signal_between_steps_and_a_second_process(tmp_path, cli):
    run = [
        "run",
        "--problem",
        "dtlz2",
        "--objectives",
        "5",
        "--evaluations",
        "20000",
        "--seed",
        "1",
        "--out",
    ]
    with started(*HVDIST, *run, tmp_path / "broken", "--checkpoint-seconds", "0.1") as process:
        wait_until((tmp_path / "broken" / "checkpoint.json").exists)
        process.suspend()
        assert "in use by another" in cli(*run, tmp_path / "broken").err
        process.terminate()
        process.resume()
        assert process.wait(60) == 1
    assert cli(*run, tmp_path / "broken").status == cli(*run, tmp_path / "whole").status == 0
    same(hvdist.read_result(tmp_path / "broken"), hvdist.read_result(tmp_path / "whole"))


@pytest.mark.parametrize("algorithm", [*SELECTIONS, "auto"])
def test_resuming_after_every_few_steps(algorithm, tmp_path):
    problem, settings = (
        hvdist.problem("dtlz2", 5),
        {"population": 25, "evaluations": 1200, "seed": 4},
    )
    stops = 0
    while (
        result := hvdist.run(
            problem, algorithm, out=tmp_path, callback=lambda o: o.evaluations % 25 == 0, **settings
        )
    ).stop_reason == "callback":
        stops += 1
    assert stops == 47
    same(result, hvdist.run(problem, algorithm, **settings))


def test_time_running_out_within_a_selection(tmp_path, monkeypatch):
    problem, settings = (
        hvdist.problem("dtlz2", 9),  # with fewer objectives, a selection has no step to stop at
        {"population": 25, "evaluations": 600, "seed": 4},
    )
    whole = hvdist.run(problem, "sms-emoa", **settings)
    measure, calls = hvdist.engine.workers.Workers.measure_step, iter(range(10**9))

    def now_and_then(workers, job):
        if next(calls) % 53 == 52:
            raise hvdist.TimeLimitError("time")
        return measure(workers, job)

    monkeypatch.setattr(hvdist.engine.workers.Workers, "measure_step", now_and_then)
    stops = 0
    while (
        result := hvdist.run(problem, "sms-emoa", out=tmp_path, **settings)
    ).stop_reason == "time":
        stops += 1
    assert stops > 10
    same(result, whole)


def test_other_settings_are_refused_and_a_finished_run_is_kept(tmp_path, cli):
    run = [
        "run",
        "--problem",
        "zdt1",
        "--population",
        "10",
        "--evaluations",
        "100",
        "--out",
        tmp_path,
    ]
    assert cli(*run).status == 0
    stored = (tmp_path / "front.parquet").read_bytes()
    again, other = cli(*run), cli(*run, "--mutation-eta", "5")
    assert (again.status, "already finished" in again.err) == (0, True)
    assert (other.status, "mutation_eta was 20.0, is now 5.0" in other.err) == (2, True)
    assert (tmp_path / "front.parquet").read_bytes() == stored


def test_save_and_load_with_candidates_out(tmp_path):
    problem, path = hvdist.problem("zdt1"), tmp_path / "state.json"
    optimiser = hvdist.Optimiser(problem, "sms-emoa", population=5)
    ids, x = optimiser.ask()
    optimiser.tell(ids[:3], problem.evaluate(x[:3]))
    optimiser.save(path)
    loaded = hvdist.Optimiser.load(path, problem)
    assert np.array_equal(loaded.pending.x, x[3:])
    assert np.array_equal(loaded.ask(3).x, optimiser.ask(3).x)
    with pytest.raises(ValueError, match="problem was 'zdt1', is now 'zdt2'"):
        hvdist.Optimiser.load(path, "zdt2")
    path.write_text(path.read_text().replace('"version": 8', '"version": 99'))
    with pytest.raises(ValueError, match="newer hvdist"):
        hvdist.Optimiser.load(path, problem)
    path.write_text(path.read_text()[:50])
    with pytest.raises(ValueError, match="cut short"):
        hvdist.Optimiser.load(path, problem)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        *((name, {"population": 12}) for name in SELECTIONS),
        ("sms-emoa", {"population": 12, "batch": 7, "variation": "adaptive"}),
        *((name, {"population": 12}) for name in BASELINES),
        ("auto", {}),
        ("auto", {"batch": 7}),
    ],
)
def test_more_evaluations_end_where_an_unbroken_run_would(algorithm, settings, tmp_path):
    inner, calls = hvdist.problem("dtlz2", 3, 5), []
    problem = hvdist.Problem(lambda x: calls.append(1) or inner.evaluate(x), inner.lower, 1, 3)
    unchecked = settings | {"ignore_changed_data": True}  # so that all calls are new ones
    for budget in (15, 103, 421):
        hvdist.run(problem, algorithm, evaluations=budget, seed=2, out=tmp_path, **unchecked)
    # Stopped on the way, and then given more still.
    stop = {"callback": lambda optimiser: optimiser.evaluations > 450}
    hvdist.run(problem, algorithm, evaluations=500, out=tmp_path, **unchecked, **stop)
    longer = hvdist.run(problem, algorithm, evaluations=600, out=tmp_path, **unchecked)
    assert len(calls) == 600
    same(longer, hvdist.run(problem, algorithm, evaluations=600, seed=2, **settings))
    with pytest.raises(ValueError, match="evaluations was 600, is now 500"):
        hvdist.run(problem, algorithm, evaluations=500, out=tmp_path, **settings)
    with pytest.raises(ValueError, match=r"settings: mutation_eta was 20\.0, is now 5\.0$"):
        hvdist.run(problem, algorithm, evaluations=700, mutation_eta=5, out=tmp_path, **settings)


def test_a_crash_while_going_further(tmp_path):
    def crash(optimiser):
        if optimiser.evaluations == 150:
            raise SystemError

    settings = {"population": 10, "seed": 1, "checkpoint_seconds": 0}
    hvdist.run("zdt1", "sms-emoa", evaluations=140, out=tmp_path, **settings)
    with pytest.raises(SystemError):
        hvdist.run("zdt1", "sms-emoa", evaluations=160, out=tmp_path, callback=crash, **settings)
    assert hvdist.read_result(tmp_path).evaluations == 140
    told = []
    monitor = {"callback": lambda optimiser: told.append(optimiser.evaluations)}
    longer = hvdist.run("zdt1", "sms-emoa", evaluations=160, out=tmp_path, **monitor, **settings)
    assert told[0] == 151
    same(longer, hvdist.run("zdt1", "sms-emoa", evaluations=160, **settings))


def test_a_folder_goes_on_with_its_own_algorithm(tmp_path):
    assert hvdist.run("zdt1", evaluations=50).settings["algorithm"] == "auto"
    assert hvdist.Optimiser("zdt1").result().settings["algorithm"] == "auto"
    hvdist.run("zdt1", "ibea", population=10, evaluations=50, seed=1, out=tmp_path)
    longer = hvdist.run("zdt1", population=10, evaluations=90, out=tmp_path)
    same(longer, hvdist.run("zdt1", "ibea", population=10, evaluations=90, seed=1))


@pytest.mark.parametrize("seed", range(6))
def test_a_longer_stall_ends_where_it_always_would_have(seed, tmp_path):
    problem, options = hvdist.problem("dtlz2", 2, 4), {"population": 10, "seed": seed}
    for stall in (40, 70, 300):
        same(
            hvdist.run(problem, stall=stall, out=tmp_path, **options),
            hvdist.run(problem, stall=stall, **options),
        )
    with pytest.raises(ValueError, match="stall was 300, is now 200"):
        hvdist.run(problem, stall=200, out=tmp_path, **options)


def test_a_damaged_result_is_made_again_from_the_state(tmp_path):
    whole = hvdist.run("zdt1", evaluations=60, seed=1, out=tmp_path)
    data = (tmp_path / "front.parquet").read_bytes()
    (tmp_path / "front.parquet").write_bytes(data[:40] + bytes(50) + data[90:])
    same(hvdist.run("zdt1", evaluations=60, out=tmp_path), whole)
    same(hvdist.read_result(tmp_path), whole)


KILLED = """
import sys, time, hvdist

def simulate(x):
    time.sleep(0.002)
    if x[2] > 0.9:
        raise RuntimeError("diverged")
    return (1e12, 1e12) if x[1] > 0.8 else (x[0], 1 - x[0] + x[1] + x[2])

problem = hvdist.Problem(simulate, [0, 0, 0], 1, 2, constraints=lambda x: x[0] - 0.9)
"""


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("command", ["run", "grid"])
def test_kills_at_random_moments(command, tmp_path, cli):
    (tmp_path / "own.py").write_text(KILLED)
    config = 'evaluations = 600\ncheckpoint_seconds = 0.02\nproblem = "own.py:problem"\nseed = 1'
    if command == "grid":
        config = config.replace('problem = "own.py:problem"\nseed = 1', "population = 12")
        config += '\nproblems = ["own.py:problem"]\nalgorithms = ["auto", "nsga2"]'
    (tmp_path / "config.toml").write_text(config)
    words, rng = [command, tmp_path / "config.toml", "--out"], np.random.default_rng(1)

    def stamps():
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("broken/**/[!.]*.json")}

    for _ in range(8 if command == "run" else 3):
        with started(*HVDIST, *words, tmp_path / "broken") as process:
            for _ in range(3):  # by then it has stored a state
                before = stamps()
                wait_until(lambda before=before: stamps() != before or not alive([process]))
            time.sleep(rng.uniform(0, 0.1))
            children = process.children(recursive=True)
            process.kill()
            wait_until(lambda children=children: not alive(children), 30)
    assert cli(*words, tmp_path / "broken").status == cli(*words, tmp_path / "whole").status == 0
    for file in (*tmp_path.glob("whole/front.parquet"), *tmp_path.glob("whole/runs/*")):
        twin = tmp_path / "broken" / file.relative_to(tmp_path / "whole")
        same(hvdist.read_result(twin), hvdist.read_result(file))
    if command == "run":
        logs = [pd.read_parquet(tmp_path / n / "evaluations.parquet") for n in ("broken", "whole")]
        assert logs[0].equals(logs[1])
