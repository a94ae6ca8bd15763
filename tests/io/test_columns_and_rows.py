"""Which columns are objectives, and which rows count. An unexpected warning is an error."""

import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from samples import ROOT, saved

import hvdist

FRONT = [[1.5, 4], [2, 2], [4, 1.5]]


def table(names="cost,delay", **others):
    """The front under two names, after other columns."""
    frame = pd.DataFrame(FRONT, columns=names.split(","))
    return pd.concat([pd.DataFrame(others), frame], axis=1).to_csv(index=False)


@pytest.mark.parametrize(
    "name",
    [
        *("ID", "solution_id", "SolutionID", "solutionid", "Trial #", "trial.number", "Model No."),
        *("model", "number", "run_num", "Individual", "design idx", "Pareto rank", "front", "S.No"),
        *("generation", "n_gen", "training_iteration", "random_seed", "NFE", "Unnamed: 0", "pid"),
        *("timestamp", "TimeStamp_ms", "created_at", "crowdingDistance", "is_pareto", "Row"),
        *("x1", "X_0", "x[3]", "var1", "Variable 2", "DV1", "params_depth", "config/lr", "param_C"),
        *("user_attrs_size", "time_total_s", "contribution"),
    ],
)
def test_variables_and_bookkeeping_are_left_out_and_said(read, name, capsys):
    assert read(table(**{name: [7, 3, 12]})) == [FRONT]
    said = capsys.readouterr().err
    assert "objectives cost, delay; left out" in said
    assert name in said


@pytest.mark.parametrize(
    "name",
    [
        "f1",
        "params",
        "num_params",
        "model_size",
        "run_time",
        "runtime",
        "grid",
        "weight",
        "error",
        "duration",
        "time",
        "var",
        "value",
        "valid_loss",
        "rank_loss",
        "co2",
        "step_time",
        "r2",
    ],
)
def test_objectives_with_such_names_stay(read, name):
    assert read(table(**{name: [7, 3, 12]})) == [[[7, 1.5, 4], [3, 2, 2], [12, 4, 1.5]]]


@pytest.mark.parametrize(
    "names",
    [
        "f1,f2",
        "F_0,F_1",
        "obj1,obj2",
        "Objective 1,Objective 2",
        "objective[0],objective[1]",
        "values_0,values_1",
        "values_loss,values_size",
        "fitness.1,fitness.2",
        "f1(x),f2(x)",
    ],
)
def test_a_family_is_the_objectives_whatever_else_there_is(read, names):
    assert read(table(names, width=[0.1, 0.2, 0.3])) == [FRONT]


@pytest.mark.parametrize(
    "text",
    [
        "# id cost delay\n3 {}\n7 {}\n9 {}\n",
        "# made today\n# columns: trial, cost, delay\n3 {}\n7 {}\n9 {}\n",
        "# Pareto front\n{}\n{}\n{}\n",
        "# Variables = 1\n# Objectives = 2\n//NFE=10\n.1 {}\n.2 {}\n.3 {}\n#\n",
        "# NumberOfVariables=1\n# NumberOfObjectives=2\n# NumberOfConstraints=1\n"
        ".1 {} 0\n.2 {} 0\n.3 {} 0\n.4 0 0 -2\n",
        "# Variables = 9\n# Objectives = 2\n{}\n{}\n{}\n",
        "# of objectives = 2, # of constraints = 1, # of real_var = 1, # of bits of bin_var = 0,"
        " constr_violation, rank, crowding_distance\n"
        "{} 5 .1 0 1 1e14\n{} 5 .2 0 1 .5\n{} 5 .3 0 1 1e14\n0 0 -3 .4 -3 2 0\n",
        "% function evaluation | 2 objectives | 1 variables\n1 {} .1\n5 {} .2\n8 {} .3\n",
    ],
)
def test_what_comments_say(read, text):
    assert read(text.format(*(f"{a} {b}" for a, b in FRONT))) == [FRONT]


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (
            table(comfort_index=[7, 3, 12]),
            "comfort_index was taken.*--columns comfort_index,cost,delay",
        ),
        (table(generation=[0.5, 0.7, 0.2]), "generation was taken"),
        (table(x_error=[0.5, 0.7, 0.2]), "x_error was taken"),
        (table(params_M=[5, 7, 2]), "params_M was taken"),
        (table(failed=[5, 0, 2]), "failed was taken"),
        (table("f1,f2", cv=[0.5, 0.7, 0.2]), "cv is never 0"),
        (table(cost_std=[0.5, 0.7, 0.2]), "cost_std was taken"),
        (table(cv=[0.5, 0.7, 0.2]), "cv was taken"),
        (table(p1=[1, 2, 4], p2=[3, 2, 5]), "p1, p2 may be variables"),
        (table(x=[1, 2, 4]), "x may be variables"),
        (table("f1,f2", obj1=[1, 2, 4], obj2=[3, 2, 5]), "obj1, obj2 could be the objectives"),
        (table("x1,cost"), "fewer than two"),
        (table(mass=[None] * 3), "mass holds nothing"),
        (table(g1=[-1, 2, 0]), "whatever g1 holds"),
        (table(violation=[-1, 0, 0]), "violation is negative"),
        (table(seed=[1, 1, 2]), "several runs.*--by seed"),
        ("".join(f"{n} {n % 4} .5\n" for n in range(9)), "column 1 .*counts the rows"),
        ("a,b,c\n" + "".join(f"{n % 4},{n % 3},100\n" for n in range(9)), "c .*never changes"),
        ("# my best run\n1 2 3\n2 1 3\n", "run was left out, on the word of a comment"),
        ("oops,oops,4\n2,2,3\n4,1,3\n", "line 1 may be a row"),
        ('{"X": [[1, 2], [2, 1]]}', "a name for variables"),
        ("//NFE=10\n.1 1 4\n.2 2 2\n", "variables before the objectives"),
        ("# Variables = 3\n# Objectives = 2\n1 2 3\n", "describe 5 columns"),
        ("# name: X\n1 2\n\n# name: F\n3 4\n", "Octave"),
        (saved(lambda file: np.save(file, np.ones((2, 20)))), "may be the objectives"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_real_doubt_is_a_warning_even_when_quiet(read, content, doubt):
    with pytest.warns(hvdist.HvdistWarning, match=doubt):
        read(content, quiet=True)


@pytest.mark.parametrize(
    "columns", ["3-4", "values_*", ["values_0", 4], "3, values_1", range(3, 5)]
)
def test_columns_by_name_number_range_and_pattern(read, columns):
    assert read(table("values_0,values_1", f1=[1] * 3, f2=[2] * 3), columns=columns) == [FRONT]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("violation", 0, 0.5),
        ("CV", 0, 2),
        ("Constraint Violation", -1, 3),
        ("overall_constraint_violation", 0, -3),
        ("feasible", True, False),
        ("is_feasible", 1, 0),
        ("Valid", "yes", "no"),
        ("infeasible", 0, 1),
        ("failed", False, True),
        ("state", "COMPLETE", "PRUNED"),
        ("trial_status", "TrialState.COMPLETE", "TrialState.FAIL"),
        ("Status", "ok", "Timed out"),
        ("system_attrs_constraints", "[-1.0, 0.0]", "[-1.0, 2e-05]"),
    ],
)
@pytest.mark.parametrize("form", ["to_csv", "to_parquet", "to_json"])
def test_marked_rows_count_for_nothing(read, name, good, bad, form, capsys):
    frame = pd.DataFrame([[0, 0], *FRONT, [np.nan, 0]], columns=["cost", "delay"])
    frame[name] = [bad, good, good, good, bad]
    assert read(saved(getattr(frame, form))) == [FRONT]
    assert "2 of 5 rows count for nothing" in capsys.readouterr().err


def test_a_mark_beside_an_array_and_a_mark_chosen_as_an_objective(read):
    assert read(
        saved(lambda file: np.savez(file, F=[*FRONT, [0, 0]], CV=[[0], [0], [0], [1]]))
    ) == [FRONT]
    assert read(table("cost,violation"), columns="cost,violation") == [FRONT]


def test_incomplete_rows(read, capsys):
    text = "a,b\n1.5,4\n3,\nNaN,1\n2,2\n#N/A,0\n4,1.5\n0\n"
    with pytest.raises(ValueError, match=r"line 3: .*--skip-incomplete"):
        read(text)
    assert read(text, skip_incomplete=True) == [FRONT]
    assert "passed over 4 of 7 rows" in capsys.readouterr().err
    assert read("1.5 4\n2 2\n4 1.5\n0.", skip_incomplete=True) == [FRONT]
    with pytest.raises(ValueError, match="'1O' is not a"):
        read(text + "1O,1\n", skip_incomplete=True)


def test_groups_come_in_order_of_first_appearance(read):
    text = "algorithm,lot,a,b\nz,2,1,1\na,1,2,2\nz,1,3,3\nz,2.0,4,4\n"
    assert read(text, by="algorithm,lot") == [[[1, 1], [4, 4]], [[2, 2]], [[3, 3]]]
    assert read(text, union=True, columns="a,b") == [[[n, n] for n in (1, 2, 3, 4)]]


def test_no_row_goes_unsaid(read, capsys):
    assert read("a,b\n1.5,4\n# 3,3\n2,2\n4,1.5\n") == [FRONT]
    assert "a row that is commented out, on line 3" in capsys.readouterr().err


def test_the_shared_cases(cli, monkeypatch):
    folder = ROOT.parent / "shared" / "cases" / "tables"
    if not folder.is_dir():
        pytest.skip("the example tables are not in ../shared/cases")
    monkeypatch.chdir(folder)
    for case in tomllib.loads((folder / "expected.toml").read_text())["cases"]:
        done = cli("hv", *shlex.split(case["args"]))
        assert done.status == (0 if "prints" in case else 2), case
        assert [float(line) for line in done.out.split()] == case.get("prints", []), case
        assert all(word in done.err for word in case.get("says", ())), case


def test_failed_rows_right_under_the_header_keep_their_numbers(cli, tmp_path):
    (tmp_path / "t.csv").write_text("id,cost,mass,state\na,,,FAIL\n,,,PRUNED\nc,4,2,ok\nd,1,5,ok\n")
    assert cli("contrib", tmp_path / "t.csv", "-r", 6).out.split() == ["0.0", "0.0", "6.0", "3.0"]
