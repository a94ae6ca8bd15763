"""A grid with an algorithm of one's own, others' fronts beside it, and the report of them all."""

import html
import sys

import moocore
import numpy as np
import pandas as pd
import pytest

import hvdist

pytestmark = pytest.mark.slow

MINE = """
import os, time
import numpy as np
from helper import SHRINK

def mine(problem, population, seed, step=0.1):
    rng = np.random.default_rng(seed)
    x = rng.random((population, problem.variables))
    f = problem.evaluate(x)
    while True:
        yield x, f
        children = (x + rng.normal(0, step * SHRINK, x.shape)).clip(0, 1)
        values = problem.evaluate(children)
        wins = (values <= f).all(axis=1)
        x[wins], f[wins] = children[wins], values[wins]

def theirs(population):
    from pymoo.algorithms.moo.sms import SMSEMOA
    return SMSEMOA(population)

raising, crashing, hanging = lambda: 1 / 0, lambda: os._exit(1), lambda: time.sleep(600)
"""
BEAM = """
import hvdist
beam = hvdist.Problem(lambda x: (x[0], x[0] - x[1]), [0, 0], 1, ["mass", "life"], maximise="life")
"""
CONFIG = """
seeds = 5
population = 10
evaluations = 100
problems = [{ name = "zdt1", variables = 3 }, { name = "beam.py:beam", label = "beam" }]
algorithms = ["sms-emoa", { name = "mine.py:mine", step = 0.2, label = "mine" }]
"""


@pytest.fixture
def grid(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # before other tests' folders, which have helpers too
    for name, text in {"mine": MINE, "helper": "SHRINK = 1", "beam": BEAM}.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run(text, *flags):
        (tmp_path / "grid.toml").write_text(text)
        return cli("grid", "grid.toml", "--out", "out", *flags)

    yield run
    sys.modules.pop("helper", None)


def test_a_misspelt_key_is_refused_before_any_run(grid, tmp_path):
    done = grid(CONFIG.replace("step", "stpe"))
    assert (done.status, "did you mean 'step'" in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_through_to_the_report(grid, cli, tmp_path):
    assert grid(CONFIG).status == 0
    row = pd.read_parquet("out/runs.parquet").query("algorithm == 'mine'").iloc[0]
    options = {"population": 10, "evaluations": 100, "seed": 1, "step": 0.2}
    alone = hvdist.run(hvdist.problem("zdt1", variables=3), "mine.py:mine", **options)
    assert np.array_equal(hvdist.read_result(f"out/{row.file}").x, alone.x)
    (tmp_path / "helper.py").write_text("SHRINK = 1  # edited")
    assert grid(CONFIG, "--dry-run").out.count("(stored)") == 10
    (tmp_path / "helper.py").write_text("SHRINK = 1")

    for seed in range(5):
        (folder := tmp_path / "fronts" / "other" / "BEAM").mkdir(parents=True, exist_ok=True)
        (folder / f"{seed}.csv").write_text(f"life,mass\n-0.5,-1\n{2 + seed},1\n")
    assert "only its config" in cli("evaluate", "fronts", "--out", "out", "-r", 1).err
    assert cli("evaluate", "fronts", "--out", "out").status == 0
    joined = pd.read_parquet("out/runs.parquet")
    assert "0 of 20 runs" in grid(CONFIG).err
    pd.testing.assert_frame_equal(pd.read_parquet("out/runs.parquet"), joined)
    beam = joined.query("problem == 'beam'")
    fronts = [hvdist.read_fronts(f"out/{file}", quiet=True)[0] for file in beam.file]
    directions = {"maximise": [False, True]}
    assert (len(beam), list(beam.ideal.iloc[0])) == (15, [-1, 6])
    expected = [moocore.hypervolume(f, ref=beam.ref.iloc[0], **directions) for f in fronts]
    assert beam.hypervolume.tolist() == pytest.approx(expected)

    assert cli("report", "out").status == 0
    union = moocore.filter_dominated(np.vstack(fronts), **directions)
    table = pd.read_csv("out/tables/igd_plus_median.csv").query("algorithm == 'other'")
    distances = [moocore.igd_plus(f, union, **directions) for f in fronts[-5:]]
    assert table["median"].item() == pytest.approx(np.median(distances))
    page = html.unescape((tmp_path / "out" / "report.html").read_text())
    assert page.index("Normalised hypervolume: median") < page.index("<h3>Hypervolume: median")
    assert "against the undominated union" in page
    marks = pd.read_csv("out/tables/hypervolume_normalised_median.csv").query("algorithm == 'mine'")
    totals = " / ".join(str((marks.verdict == mark).sum()) for mark in ("better", "worse", "tie"))
    latex = (tmp_path / "out/tables/hypervolume_normalised_median.tex").read_text()
    assert f"+ / $-$ / = &  &  & {totals} &" in latex
    assert len(list(tmp_path.glob("out/figures/*convergence.pdf"))) == 2


@pytest.mark.thorough
def test_one_that_fails_in_any_way_fails_only_its_own_runs(grid):
    names = [f"mine.py:{name}" for name in ("raising", "crashing", "hanging", "theirs")]
    text = (
        f'evaluations = 200\ntime_limit = 3\nproblems = ["zdt1"]\nalgorithms = {[*names, "rvea"]}'
    )
    assert grid(text).status == 1
    statuses = pd.read_parquet("out/runs.parquet").status.tolist()
    assert statuses == ["failed", "failed", "timeout", "done", "done"]
