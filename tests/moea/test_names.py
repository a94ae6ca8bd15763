"""A problem's own names for its objectives and variables, in results and stored files."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import hvdist

NAMES = {"objective_names": ["cost", "range"], "variable_names": ["width", "height"]}
SMALL = {"population": 6, "evaluations": 30, "seed": 1}
SOURCE = f"""
import hvdist
problem = hvdist.Problem(
    lambda x: (x[0] + x[1], x[0] - x[1] ** 2), [0, 0], [1, 9], 2, maximise="range", **{NAMES}
)
"""


def trade_off(x):
    return x[0] + x[1], x[0] - x[1] ** 2


def made(**options):
    return hvdist.Problem(trade_off, [0, 0], [1, 9], 2, maximise=[False, True], **options)


def about(path):
    return json.loads(pq.read_metadata(path).metadata[b"hvdist"])


def test_names_reach_the_result_and_the_files_and_change_no_number(tmp_path):
    named = hvdist.run(made(**NAMES), "sms-emoa", out=tmp_path / "named", log=True, **SMALL)
    plain = hvdist.run(made(), "sms-emoa", out=tmp_path / "plain", log=True, **SMALL)
    for result in (named, hvdist.read_result(tmp_path / "named")):
        assert [result.objective_names, result.variable_names] == list(NAMES.values())
        assert np.array_equal(np.hstack([result.x, result.f]), np.hstack([plain.x, plain.f]))
    renamed = {"x1": "width", "x2": "height", "f1": "cost", "f2": "range"}
    for file in ("front.parquet", "evaluations.parquet"):
        tables = [pd.read_parquet(tmp_path / folder / file) for folder in ("plain", "named")]
        assert tables[0].rename(columns=renamed).equals(tables[1])
    expected = hvdist.choose(named.f, [1, 4], maximise=[False, True])
    assert hvdist.choose(named, {"range": 4, "cost": 1}) == expected


def test_without_names_files_list_none(tmp_path):
    result = hvdist.run(made(), "sms-emoa", out=tmp_path, log=True, **SMALL)
    assert (result.objective_names, hvdist.read_result(tmp_path).variable_names) == (None, None)
    front = about(tmp_path / "front.parquet")
    assert (front["version"], "names" in str(front), "variables" in front) == (7, False, False)
    assert about(tmp_path / "evaluations.parquet") == {
        "format": "evaluations",
        "version": 3,
        "objectives": ["f1", "f2"],
        "maximise": [False, True],
    }


@pytest.mark.parametrize(
    "names",
    [
        {"objective_names": ["error", "violation"], "variable_names": ["id", "evaluation"]},
        {"objective_names": ["failed", "x7"], "variable_names": ["f3", "set"]},
        {"objective_names": ["f2", "f1"]},
        {"variable_names": ["cv", "status"]},
        {"variable_names": ["seed", "g1"]},
        {"objective_names": ["成本, in €", "=A1"]},
    ],
    ids=str,
)
def test_no_name_is_taken_for_something_else(tmp_path, names):
    options = {"integer": [1], "constraints": lambda x: 0.3 - x[0]}
    result = hvdist.run(
        made(**names, **options), "sms-emoa", out=tmp_path / "named", log=True, **SMALL
    )
    hvdist.run(made(**options), "sms-emoa", out=tmp_path / "plain", log=True, **SMALL)
    stored = hvdist.read_result(tmp_path / "named")
    for field in ("x", "f", "violation", "objective_names", "variable_names"):
        assert np.array_equal(getattr(stored, field), getattr(result, field))
    for file in ("front.parquet", "evaluations.parquet"):
        named, plain = (hvdist.read_fronts(tmp_path / at / file) for at in ("named", "plain"))
        assert np.array_equal(named, plain)


def test_an_infeasible_result_with_an_objective_called_violation(tmp_path):
    hopeless = made(objective_names=["violation", "b"], constraints=lambda x: 7.0)
    with pytest.warns(hvdist.HvdistWarning, match="no feasible"):
        hvdist.run(hopeless, "sms-emoa", out=tmp_path, **SMALL)
    assert set(hvdist.read_result(tmp_path).violation) == {7}
    assert len(hvdist.read_fronts(tmp_path / "front.parquet")[0]) == 0
    with pytest.raises(ValueError, match="no feasible point"):
        hvdist.choose(hvdist.read_result(tmp_path))


@pytest.mark.parametrize("evaluations", [30, 50])
def test_a_stored_run_takes_new_names(tmp_path, evaluations):
    hvdist.run(made(), "sms-emoa", out=tmp_path, log=True, **SMALL)
    before = pd.read_parquet(tmp_path / "evaluations.parquet")
    result = hvdist.run(
        made(**NAMES), "sms-emoa", out=tmp_path, **SMALL | {"evaluations": evaluations}
    )
    assert result.objective_names == ["cost", "range"]
    after = pd.read_parquet(tmp_path / "evaluations.parquet")
    column = "range" if evaluations > 30 else "f2"  # a finished run's files are left as they are
    assert (len(after), after[column][:30].tolist()) == (evaluations, before.f2.tolist())


def test_settings_are_matched_to_the_names():
    initial = pd.DataFrame({"cost": [3], "height": [0.25], "width": [0.5]})
    ref = pd.Series({"range": -90, "cost": 11})
    result = hvdist.run(made(**NAMES), "sms-emoa", initial=initial, history_ref=ref, **SMALL)
    assert (result.settings["initial"], result.history_ref) == ([[0.5, 0.25]], [11, -90])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"objective_names": ["a"]}, "1 names but there are 2 objectives"),
        ({"objective_names": "ab"}, "must be a list"),
        ({"variable_names": {"a", "b"}}, "must be a list"),
        ({"variable_names": ["a", 2]}, "variable_names has 2"),
        ({"variable_names": ["a", " "]}, "some text"),
        ({"variable_names": ["a", "b\nc"]}, "one line"),
        ({"objective_names": ["a", "a"]}, "'a' is there twice"),
        ({"objective_names": ["a", "x2"]}, "'x2' is there twice"),
    ],
)
def test_bad_names_are_refused(names, cause):
    with pytest.raises(ValueError, match=cause):
        made(**names)


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(SOURCE)
    run = "run", "--problem", "own.py:problem", "--population", 6, "--seed", 1, "--evaluations"
    printed = cli(*run, 30)
    table = pd.read_csv(io.StringIO(printed.out), dtype=str).map(float)
    declared = "hvdist?points=3&min=cost&max=range&variable=width&variable=height"
    assert list(table) == ["width", "height", "cost", "range", declared]
    document = json.loads(cli(*run, 30, "--out", "o", "--format", "json").out)
    assert document | NAMES == document
    chosen = cli("choose", "o/front.parquet", "--weights", "range=1,cost=0")
    assert float(chosen.out.split(",")[-2]) == table["range"].max()
    assert cli("filter", "o/front.parquet", "-o", "rows.csv").status == 0
    table[["range", "height", "width"]].to_csv("start.csv", index=False)
    for file in ("o/front.parquet", "rows.csv", "start.csv"):
        started = json.loads(cli(*run, 6, "--initial", file, "--format", "json").out)
        assert set(table["range"]) <= {f[1] for f in started["f"]}


@pytest.mark.thorough
def test_a_grid(cli, tmp_path):
    (tmp_path / "own.py").write_text(SOURCE.replace("'width'", "'seed'"))
    (tmp_path / "grid.toml").write_text(
        'population = 6\nevaluations = 30\nalgorithms = ["sms-emoa"]\n'
        'problems = ["own.py:problem"]\nref = {range = -90, cost = 11}\ntrue_front = "true.csv"'
    )
    (tmp_path / "true.csv").write_text("Range,Cost\n0,0\n1,2\n")
    assert cli("grid", tmp_path / "grid.toml", "--out", tmp_path / "out").status == 0
    (run,) = pd.read_parquet(tmp_path / "out" / "runs.parquet").itertuples()
    table = pd.read_parquet(tmp_path / "out" / run.file)
    assert list(table)[:7] == ["seed", "height", "cost", "range", "algorithm", "problem", "seed_"]
    assert run.ref.tolist() == [11, -90]
    assert run.igd == hvdist.igd(table[["cost", "range"]], [[0, 0], [2, 1]])
    assert cli("report", tmp_path / "out").status == 0
    assert "cost; range (max)" in (tmp_path / "out" / "report.html").read_text()
