"""Starting from results that exist already."""

import json

import moocore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from test_resume import same

import hvdist

NAMES = {"variable_names": ["span", "depth"], "objective_names": ["mass", "life"]}
TABLE = pd.DataFrame(
    {"life": [-0.9, -0.5, -1.1], "depth": [0, 0, 0.5], "span": [0.1, 0.5, 0.4], "who": list("abc")}
).assign(mass=lambda table: table.span)


def beam(calls=None, **options):
    def simulate(x):
        if calls is not None:
            calls.append(tuple(x))
        return x[0], x[0] - 1 - x[1]

    return hvdist.Problem(simulate, [0, 0], 1, 2, maximise=[False, True], **NAMES | options)


def saved(path):
    path.write_text(TABLE.to_csv(sep=";", decimal=",", index=False))
    return path


FORMS = {
    "pandas": lambda _: TABLE,
    "polars": lambda _: pl.DataFrame(TABLE.to_dict("list")),
    "arrow": lambda _: pa.table(TABLE),
    "columns": lambda _: TABLE.to_dict("list"),
    "records": lambda _: TABLE.to_dict("records"),
    "structured": lambda _: TABLE.drop(columns="who").to_records(index=False),
    "pair": lambda _: (TABLE[["span", "depth"]].to_numpy(), TABLE[["mass", "life"]].to_numpy()),
    "matrix": lambda _: TABLE[["span", "depth", "mass", "life"]].to_numpy().tolist(),
    "file": saved,
    "several": lambda path: [TABLE[:1], saved(path)],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_front_at_no_cost(form, tmp_path):
    optimiser = hvdist.Optimiser(beam(), known=FORMS[form](tmp_path / "old.csv"), seed=1)
    result = optimiser.result()
    assert (result.evaluations, result.settings["known"]["results"]) == (0, 3)
    assert sorted(result.f.tolist()) == [[0.1, -0.9], [0.5, -0.5]]


@pytest.mark.parametrize("algorithm", ["auto", "sms-emoa", "fv-moea", "ibea"])
@pytest.mark.parametrize("source", ["result", "folder", "front.parquet", "evaluations.parquet"])
def test_a_run_is_no_worse_than_what_was_known(algorithm, source, tmp_path):
    problem, calls = beam(constraints=lambda x: x[0] - 0.8), []
    first = hvdist.run(problem, evaluations=400, seed=1, out=tmp_path)
    known = {"result": first, "folder": tmp_path}.get(source, tmp_path / source)
    problem = beam(calls, constraints=lambda x: x[0] - 0.8)
    second = hvdist.run(problem, algorithm, evaluations=20, known=known, seed=2)
    assert (len(calls), second.evaluations, second.x[:, 0].max() <= 0.8) == (20, 20, True)
    before, after = (moocore.hypervolume(r.f * [1, -1], ref=1.1) for r in (first, second))
    assert after >= before * (0.99 if algorithm == "ibea" else 1)


def test_it_teaches_the_surrogate_and_is_not_evaluated_again():
    problem = hvdist.problem("zdt1", variables=6)
    x = np.random.default_rng(1).random((60, 6))
    options = {"surrogate": True, "evaluations": 12, "seed": 1}
    taught = hvdist.run(problem, known=(x, problem.evaluate(x)), **options)
    assert moocore.hypervolume(taught.f, ref=1.1) > 0.6
    assert moocore.hypervolume(hvdist.run(problem, **options).f, ref=1.1) < 0.3
    grid, calls = np.array([[0, 0], [0, 1], [1, 0]]), []
    binary = beam(calls, integer=True)
    hvdist.run(binary, known=(grid, beam().evaluate(grid)), evaluations=1, seed=1)
    assert calls == [(1, 1)]


@pytest.mark.parametrize("surrogate", [False, True])
def test_resuming_with_or_without_the_same_results(surrogate, tmp_path):
    measured = TABLE.assign(life=TABLE.life + 0.01)  # which the function does not give
    options = {"surrogate": surrogate, "seed": 1}
    hvdist.run(beam(), known=measured, evaluations=20, out=tmp_path, **options)
    hvdist.run(beam(), known=measured, evaluations=30, out=tmp_path, **options)
    resumed = hvdist.run(beam(), evaluations=50, out=tmp_path, **options)
    same(resumed, hvdist.run(beam(), known=measured, evaluations=50, **options))
    same(resumed, hvdist.Optimiser.load(tmp_path / "checkpoint.json", beam()).result())
    with pytest.raises(ValueError, match="known was"):
        hvdist.run(beam(), known=TABLE, evaluations=60, out=tmp_path, **options)


def test_failures_penalties_and_gaps_are_no_results():
    more = pd.DataFrame({"span": [0.0, 0.01, 0.02, 0.03], "depth": 0.0, "mass": 0.0})
    more = more.assign(life=[-1e12, -1e12, np.nan, 9], failed=[False, False, False, True])
    result = hvdist.Optimiser(beam(), known=[TABLE, more]).result()
    assert sorted(result.population_f[:, 0]) == [0.1, 0.4, 0.5]


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        (TABLE.drop(columns="depth"), {}, "needs the columns span, depth"),
        (TABLE.assign(span=[0, 2, 0]), {}, "row 1: span cannot be 2"),
        (TABLE, {"constraints": 1}, "needs g1"),
        (TABLE.assign(g1=0, g2=0), {"constraints": 1}, "2 constraints, but the problem 1"),
        (TABLE.assign(violation=1), {}, "no constraints"),
        (TABLE.assign(status=["ok", "FAIL", "ok"]), {}, "status"),
        (TABLE.assign(mass=["1", "2..", "3"]), {}, "'2..' is not a plain number"),
        (TABLE[:0], {}, "no results"),
        (np.ones((2, 3)), {}, "3 columns"),
        (7, {}, "no table"),
        ("nowhere.csv", {}, "no such file"),
    ],
)
def test_what_does_not_fit_is_refused(known, options, message):
    with pytest.raises(ValueError, match=message):
        hvdist.Optimiser(beam(**options), known=known)


def test_the_command_line_and_a_single_runs_status_and_report(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import hvdist\n"
        "def simulate(x):\n"
        "    assert x[1] < 0.8, '<b>twisted</b>'\n"
        "    return x[0], x[0] - 1 - x[1]\n"
        f"beam = hvdist.Problem(simulate, [0, 0], 1, 2, maximise='life', **{NAMES})\n"
    )
    out, words = tmp_path / "out", ["--known", saved(tmp_path / "old.csv"), "--evaluations", 40]
    assert cli("run", "--problem", f"{tmp_path}/own.py:beam", *words, "--out", out).status == 0
    result, about = hvdist.read_result(out), json.loads(cli("status", out, "--format", "json").out)
    assert about["failure_causes"] == {"AssertionError: <b>twisted</b>": result.failed}
    assert (about["finished"], about["points"]) == (True, len(result.f))
    assert about["chosen"]["span"] == result.x[hvdist.choose(result), 0]
    assert "40 of 40 evaluations" in cli("status", out).out
    assert cli("report", out).status == 0
    assert "&lt;b&gt;twisted" in (out / "report.html").read_text()
    assert pd.read_csv(out / "tables" / "front.csv").mass.tolist() == pytest.approx(result.f[:, 0])
    (out / "front.parquet").unlink()  # as while it runs
    assert "under way" in cli("status", out).out
    assert cli("report", out).status == 0
