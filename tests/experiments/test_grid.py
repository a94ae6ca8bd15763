"""Grids, on real Ray. Most tests share one cluster, since starting it takes seconds."""

import errno
import json
import os
import shutil
import signal
import sys
import threading

import duckdb
import moocore
import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest
from release import recording
from running import HVDIST, alive, loopback_cluster, started, wait_until
from samples import ROOT

import hvdist
from hvdist.cli.main import main
from hvdist.experiments.config import Grid
from hvdist.experiments.grid import _Runs, runs_to_do
from hvdist.runtime.monitor import Monitor

SMALL = """
seeds = 2
population = 10
evaluations = 200
algorithms = ["sms-emoa", { name = "fv-moea", batch = 5, label = "fv-5" }, "nsga2"]
[[problems]]
name = "dtlz2"
objectives = [2, 4]
ref = 2.0
"""
MANY = """
population = 120
evaluations = 720
rtol = 0.1
algorithms = ["sms-emoa", "nsga3"]
problems = [{ name = "dtlz2", objectives = 15, ref = 2 }]
"""
OWN = """
import os, time, hvdist
HERE = {folder!r}

def simulate(x, seconds=0.0):
    with open(HERE + "/calls", "a") as calls:
        print(os.getpid(), file=calls)
    time.sleep(seconds)
    return x[0], 1 - x[0] + x[1]

def ill(x):
    if not os.path.exists(HERE + "/cured"):
        raise RuntimeError("no licence")
    return simulate(x)

def make(function, **options):
    return hvdist.Problem(function, [0, 0], 1, 2, **options)

slow, quick = make(lambda x: simulate(x, 0.01)), make(simulate, maximise=[False, True])
raising, hanging, crashing = make(ill), make(lambda x: time.sleep(600)), make(lambda x: os._exit(1))
stalling = make(lambda x: simulate(x, 600 * x[1]))

@make
def sticking(x):
    values = simulate(x)
    time.sleep(600 * (len(open(HERE + "/calls").readlines()) == 25))
    return values

@make
def licensed(x):
    values = simulate(x)
    return values if len(open(HERE + "/calls").readlines()) <= 25 else ill(x)

def between(one, other, rng):
    return one + rng.random() * (other - one)
"""
LONG = """
population = 10
evaluations = 500
checkpoint_seconds = 0.3
algorithms = ["sms-emoa"]
problems = ["own.py:slow"]
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "own.py").write_text(OWN.format(folder=str(tmp_path)))

    def write(text):
        (tmp_path / "grid.toml").write_text(text)
        return tmp_path / "grid.toml"

    return write


def table(out):
    return pd.read_parquet(out / "runs.parquet")


def stamps(out):
    return {file.name: file.stat().st_mtime_ns for file in (out / "runs").iterdir()}


def assert_went_on_from_its_checkpoint(tmp_path):
    calls = len((tmp_path / "calls").read_text().split())
    assert 500 <= calls < 620
    whole = hvdist.run(
        f"{tmp_path}/own.py:slow", "sms-emoa", population=10, evaluations=500, seed=1
    )
    assert np.array_equal(
        hvdist.read_result(tmp_path / "out" / table(tmp_path / "out").file[0]).x, whole.x
    )


def well_under_way(tmp_path):
    files = list(tmp_path.glob("out/states/*.json"))
    return files and json.loads(files[0].read_text())["told"] > 150


def test_a_dry_run_says_when_exact_runs_would_be_long(config, capsys, monkeypatch):
    monkeypatch.delenv("HVDIST_QUIET", raising=False)
    long = MANY.replace("720", "72000")
    for text, times in ((long, 0), (long.replace("rtol = 0.1", ""), 1)):
        assert main(["grid", str(config(text)), "--dry-run"]) == 0
        assert capsys.readouterr().err.count("rtol=0.05") == times


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("population", "populaton", "unknown key 'populaton'; did you mean 'population'"),
        (
            '"nsga2"',
            '"nsag2"',
            "problem 1: algorithm 3: unknown algorithm 'nsag2'; did you mean 'nsga2'",
        ),
        ('"dtlz2"', '"dtlz22"', "problem 1: unknown problem 'dtlz22'; did you mean 'dtlz2'"),
        ("batch = 5", "kappa = 5", "algorithm 2: fv-moea has no setting 'kappa'"),
        ('"fv-5"', '"sms-emoa"', "there twice"),
        ("[2, 4]", "[2, 2]", "there twice"),
        ("ref = 2.0", "ref = [2, 2]", "ref has 2 values but there are 4"),
        ("seeds = 2", "seeds = [1, 1]", "seed twice"),
        ("evaluations = 200", "", "evaluations must be set"),
        ("evaluations = 200", 'evaluations = "many"', "whole number"),
        ("seeds = 2", "seeds 2", "line 2"),
    ],
)
def test_the_whole_config_is_checked_first(cli, config, tmp_path, old, new, message):
    done = cli("grid", config(SMALL.replace(old, new)), "--out", tmp_path / "out")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "runs"),
    {
        "quick": 120,
        "gpu-paper": 1400,
        "isms-paper": 4680,
        "fv-paper": 5280,
        "many-objective": 1760,
    }.items(),
)
def test_dry_runs_of_the_shipped_configs(cli, name, runs):
    done = cli("grid", ROOT / "configs" / f"{name}.toml", "--dry-run")
    assert (len(done.out.splitlines()), "too few" in done.err) == (runs, False)


def test_a_dry_run_asks_for_more_seeds(cli):
    done = cli("grid", ROOT / "configs" / "quick.toml", "--seeds", 4, "--dry-run")
    assert "too few seeds to tell which is better: 4 algorithms need at least 5 seeds" in done.err


def test_the_costliest_runs_go_first(config, tmp_path):
    text = SMALL.replace("[2, 4]", "[6, 2, 8]").replace('"nsga2"', '"isms-emoa"')
    grid = Grid(config(text), tmp_path / "out", None)
    runs = _Runs(grid, runs_to_do(grid), Monitor("grid"))
    objectives = [grid.plans[cell].problem.objectives for cell, _ in runs._all]
    assert objectives == [8] * 6 + [6] * 6 + [2] * 6


@pytest.mark.slow
@pytest.mark.thorough
def test_sigkill_of_the_driver_status_and_a_second_driver(cli, config, tmp_path):
    words = ["grid", config(LONG), "--out", tmp_path / "out"]
    with started(*HVDIST, *words) as driver:
        wait_until(lambda: well_under_way(tmp_path))
        second = cli(*words)
        assert (second.status, "in use" in second.err) == (2, True)
        assert cli("status", tmp_path / "out").out.startswith("1 runs: 0 done, 1 missing")
        processes = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not alive(processes), 30)
    assert cli(*words).status == 0
    assert_went_on_from_its_checkpoint(tmp_path)


@pytest.mark.slow
class TestOnACluster:
    @pytest.fixture(scope="class")
    @classmethod
    def nodes(cls):
        with loopback_cluster({"num_cpus": 2}) as (nodes, _), hvdist.connect(nodes.address):
            yield nodes

    @pytest.fixture
    def grid(self, nodes, cli, config, tmp_path):
        return lambda text, *flags: cli(
            "grid", config(text), "--out", tmp_path / "out", "--cluster", "auto", *flags
        )

    def test_ones_own_true_front_reaches_the_actors(self, grid, tmp_path):
        (tmp_path / "true.txt").write_text("0 2\n0.5 3\n")
        short = LONG.replace("slow", "quick").replace("500", "20")
        assert grid(f'{short}true_front = "true.txt"\nnadir = [1, -7]').status == 0
        (row,) = table(tmp_path / "out").itertuples()
        front = hvdist.read_result(tmp_path / "out" / row.file).f
        assert (list(row.ideal), list(row.ref)) == ([0, 3], [1.1, -8])
        expected = moocore.igd_plus(front, [[0, 2], [0.5, 3]], maximise=[False, True])
        assert row.igd_plus == pytest.approx(expected)

    @pytest.mark.thorough
    def test_many_objectives_on_estimates(self, grid, cli, tmp_path):
        assert grid(MANY).status == 0
        runs = table(tmp_path / "out")
        assert runs.estimated.all()
        assert np.all(runs.hypervolume_stderr <= 1e-3 * runs.hypervolume)
        raced, baseline = (hvdist.read_result(tmp_path / "out" / file) for file in runs.file)
        problem, options = hvdist.problem("dtlz2", 15), {"population": 120, "evaluations": 720}
        assert np.array_equal(
            raced.x, hvdist.run(problem, "sms-emoa", seed=1, rtol=0.1, **options).x
        )
        assert "rtol" not in baseline.settings
        for result, row in zip((raced, baseline), runs.itertuples(), strict=True):
            assert len(result.history) == 6
            errors = np.hypot(result.history_stderr[-1], row.hypervolume_stderr)
            assert abs(result.history[-1, 1] - row.hypervolume) < 5 * errors
        assert cli("report", tmp_path / "out").status == 0
        assert "are estimates" in (tmp_path / "out" / "report.html").read_text()
        assert "0 of 2 runs to do" in grid("score_rtol = 2e-5\n" + MANY).err
        assert np.all(table(tmp_path / "out").hypervolume_stderr <= 2.1e-5 * runs.hypervolume)

    def test_runs_equal_the_library_and_only_what_is_missing_is_done(self, grid, tmp_path):
        out = tmp_path / "out"
        assert grid(SMALL).status == 0
        for row in table(out).itertuples():
            algorithm, own = (
                ("fv-moea", {"batch": 5}) if row.algorithm == "fv-5" else (row.algorithm, {})
            )
            expected = hvdist.run(
                hvdist.problem("dtlz2", row.objectives),
                algorithm,
                population=10,
                evaluations=200,
                seed=row.seed,
                **own,
            )
            assert np.array_equal(hvdist.read_result(out / row.file).x, expected.x)
            assert row.hypervolume == pytest.approx(
                moocore.hypervolume(expected.f, ref=2), rel=1e-12
            )
            assert row.hypervolume_normalised == pytest.approx(row.hypervolume / 2**row.objectives)
            assert (row.status, row.evaluations, json.loads(row.settings)["seed"]) == (
                "done",
                200,
                row.seed,
            )
            assert json.loads(row.versions)["numpy"] == np.__version__
        assert len(table(out)) == len(pl.read_parquet(out / "runs.parquet")) == 12
        files = f"'{out}/runs/*_m2_*.parquet'"
        query = f"select count(distinct (algorithm, seed)), max(f1) > 0 from {files}"
        assert duckdb.sql(query).fetchall() == [(6, True)]

        before = stamps(out)
        assert "0 of 12 runs" in grid(SMALL).err
        assert "6 of 18 runs" in grid(SMALL.replace("seeds = 2", "seeds = 3")).err
        assert "4 of 12 runs" in grid(SMALL.replace("batch = 5", "batch = 2")).err
        assert {
            json.loads(s)["batch"] for s in table(out).query("algorithm == 'fv-5'").settings
        } == {2}
        assert before.items() <= stamps(out).items()

        earlier = table(out).hypervolume[0]
        assert "0 of 12 runs" in grid(SMALL.replace("ref = 2.0", "ref = 3.0")).err
        assert table(out).hypervolume[0] > earlier + 4

        cut = out / table(out).file[0]
        for damaged in (cut, out / "runs.parquet", out / "grid.json"):
            damaged.write_bytes(damaged.read_bytes()[:-20])
        assert "1 of 12 runs" in grid(SMALL).err
        assert table(out).hypervolume[0] == earlier

    @pytest.mark.thorough
    def test_a_larger_budget_extends_the_runs(self, grid, tmp_path):
        text = 'evaluations = 430\nalgorithms = ["auto", "ibea"]\nproblems = ["own.py:quick"]'
        for budget in ("430", "510"):
            assert grid(text.replace("430", budget)).status == 0
        assert 0 < len((tmp_path / "calls").read_text().split()) - 2 * 510 < 100  # to check it
        for row in table(tmp_path / "out").itertuples():
            whole = hvdist.run(f"{tmp_path}/own.py:quick", row.algorithm, evaluations=510, seed=1)
            assert np.array_equal(hvdist.read_result(tmp_path / "out" / row.file).x, whole.x)
        shutil.rmtree(tmp_path / "out" / "states")
        assert "2 of 2 runs to do" in grid(text.replace("430", "520")).err
        assert len(stamps(tmp_path / "out")) == 6

    @pytest.mark.thorough
    def test_a_problem_whose_data_has_changed(self, grid, cli, tmp_path):
        def load(value):
            """As a new process would find it."""
            (tmp_path / "load.txt").write_text(value)
            for name in [name for name in sys.modules if name.startswith("hvdist_problem_")]:
                del sys.modules[name]

        (tmp_path / "own.py").write_text(recording.OWN)
        load("1")
        assert grid(recording.GRID).status == 0
        before, longer = stamps(tmp_path / "out"), recording.GRID.replace("30", "40")
        load("1000")
        for text in (recording.GRID, longer, f"seeds = 2\n{recording.GRID}"):
            done = grid(text)
            assert (done.status, "own.py:problem with other data" in done.err) == (2, True)
        assert stamps(tmp_path / "out") == before
        words = "grid", tmp_path / "grid.toml", "--out", tmp_path / "out", "--cluster", "auto"
        assert "2 of 4 runs" in cli(*words, "--ignore-changed-data").err

    @pytest.mark.thorough
    def test_an_edit_counts_only_if_it_changes_values(self, grid, tmp_path):
        text, file = LONG.replace("slow", "quick").replace("500", "30"), tmp_path / "own.py"
        source = file.read_text()
        assert grid(text).status == 0
        file.write_text(f"# a remark\n{source}")
        assert "1 of 2 runs" in grid(f"seeds = 2\n{text}").err
        file.write_text(source.replace("1 - x[0]", "2 - x[0]"))
        assert "1 of 1 runs" in grid(text).err
        file.write_text(f"# another remark\n{source}")
        assert "0 of 2 runs" in grid(f"seeds = 2\n{text}").err

    @pytest.mark.thorough
    def test_a_run_goes_on_after_an_outage(self, grid, tmp_path):
        text = LONG.replace("slow", "licensed").replace("500", "60")
        done = grid(text)
        assert (done.status, "outage" in done.err, "no licence" in done.err) == (1, True, True)
        (tmp_path / "cured").touch()
        assert grid(text).status == 0
        result = hvdist.read_result(tmp_path / "out" / table(tmp_path / "out").file[0])
        whole = hvdist.run(
            f"{tmp_path}/own.py:licensed", "sms-emoa", population=10, evaluations=60, seed=1
        )
        assert (result.failed, result.x.tolist()) == (0, whole.x.tolist())

    @pytest.mark.thorough
    def test_a_shorter_run_leaves_the_state_of_a_longer_one(self, grid, tmp_path):
        text = LONG.replace("slow", "quick")
        for budget in ("60", "30", "70"):
            assert grid(text.replace("500", budget), "--ignore-changed-data").status == 0
        assert len((tmp_path / "calls").read_text().split()) == 70 + 30

    @pytest.mark.parametrize("algorithm", ["sms-emoa", "nsga2"])
    @pytest.mark.thorough
    def test_a_run_that_timed_out_within_an_evaluation_goes_on(self, grid, tmp_path, algorithm):
        text = LONG.replace("slow", "sticking").replace("500", "45").replace("0.3", "1000")
        text = text.replace("sms-emoa", algorithm)
        assert grid(f"time_limit = 3\n{text}").status == 1
        assert table(tmp_path / "out").evaluations.tolist() == [24]
        assert grid(text, "--ignore-changed-data").status == 0
        assert len((tmp_path / "calls").read_text().split()) == 45 + 1
        whole = hvdist.run(
            f"{tmp_path}/own.py:sticking", algorithm, population=10, evaluations=45, seed=1
        )
        result = hvdist.read_result(tmp_path / "out" / table(tmp_path / "out").file[0])
        assert np.array_equal(result.population_x, whole.population_x)

    def test_a_call_that_hangs_and_a_users_variation(self, grid, tmp_path):
        text = """
            evaluations = 20
            population = 4
            evaluation_timeout = 1
            variation = "own.py:between"
            initial = [[0.5, 1], [0, 0], [1, 0]]
            algorithms = ["sms-emoa"]
            problems = ["own.py:stalling"]
        """
        assert grid(text).status == 0
        result = hvdist.read_result(tmp_path / "out" / table(tmp_path / "out").file[0])
        assert (result.failed, result.population_x[:, 1].max()) == (1, 0)

    @pytest.mark.thorough
    def test_a_full_disk_loses_nothing_that_was_stored(self, grid, tmp_path, monkeypatch):
        writes, fsync = iter(range(10**6)), os.fsync

        def filling(descriptor):
            if next(writes) > 9:  # the grid's own two files, and four runs with their states
                raise OSError(errno.ENOSPC, "No space left on device")
            fsync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            done = grid(SMALL)
        assert (done.status, "No space left" in done.err) == (1, True)
        assert len(stamps(tmp_path / "out")) == 4
        assert "8 of 12 runs" in grid(SMALL).err

    @pytest.mark.thorough
    def test_failures_mark_their_runs_and_the_rest_go_on(self, grid, tmp_path, cli):
        text = """
            population = 5
            evaluations = 50
            algorithms = ["sms-emoa", "ibea"]
            problems = [
                "own.py:quick",
                "own.py:raising",
                { name = "own.py:crashing", algorithms = ["ibea"] },
                { name = "own.py:hanging", time_limit = 0.5 },
                { name = "zdt1", threads = 2 },
            ]
        """
        out = tmp_path / "out"
        assert grid(text).status == 1
        runs = table(out)
        assert (
            runs.status.tolist() == ["done"] * 2 + ["failed"] * 3 + ["timeout"] * 2 + ["done"] * 2
        )
        assert "no licence" in runs.error[2]
        assert "no licence" in cli("status", out).out
        fronts = np.vstack([hvdist.read_result(out / file).f for file in runs.file[:2]])
        (best,) = fronts[moocore.is_nondominated(fronts, maximise=[False, True])]
        for ref in runs.ref[:2]:  # with no range, the margin is a tenth of the value
            assert ref == pytest.approx(best * [1.1, 0.9])
        assert cli("report", out).status == 0
        (tmp_path / "cured").touch()
        assert "3 of 9 runs" in grid(text).err
        assert table(out).status.tolist()[:4] == ["done"] * 4

    @pytest.mark.thorough
    def test_a_killed_worker(self, grid, tmp_path):
        def kill():
            wait_until(lambda: well_under_way(tmp_path))
            os.kill(int((tmp_path / "calls").read_text().split()[0]), signal.SIGKILL)

        threading.Thread(target=kill, daemon=True).start()
        assert grid(LONG).status == 0
        assert len(set((tmp_path / "calls").read_text().split())) == 2
        assert_went_on_from_its_checkpoint(tmp_path)

    def test_others_fronts_on_the_cluster(self, nodes, cli, tmp_path):
        (tmp_path / "fronts").mkdir()
        (tmp_path / "fronts" / "a.txt").write_text("1 2\n\n2 2\n")
        assert (
            cli(
                "evaluate",
                tmp_path / "fronts",
                "--out",
                tmp_path / "out",
                "-r",
                4,
                "--cluster",
                "auto",
            ).status
            == 0
        )
        assert table(tmp_path / "out").hypervolume.tolist() == [6, 4]


@pytest.mark.slow
@pytest.mark.thorough
def test_a_lost_node(cli, config, tmp_path):
    with loopback_cluster({"num_cpus": 0}, {"num_cpus": 1}, {"num_cpus": 1}) as (nodes, workers):

        def lose():
            wait_until(lambda: well_under_way(tmp_path))
            raylet = psutil.Process(int((tmp_path / "calls").read_text().split()[0])).ppid()
            (node,) = (n for n in workers if n.all_processes["raylet"][0].process.pid == raylet)
            nodes.remove_node(node, allow_graceful=False)

        threading.Thread(target=lose, daemon=True).start()
        assert (
            cli("grid", config(LONG), "--out", tmp_path / "out", "--cluster", nodes.address).status
            == 0
        )
    assert len(set((tmp_path / "calls").read_text().split())) == 2
    assert_went_on_from_its_checkpoint(tmp_path)
