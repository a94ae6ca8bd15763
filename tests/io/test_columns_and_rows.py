"""Which columns are objectives, and which rows count."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from samples import saved

FRONT = [[1.5, 4], [2, 2], [4, 1.5]]


def table(names="cost,delay", **others):
    """The front under two names, after other columns."""
    frame = pd.DataFrame(FRONT, columns=names.split(","))
    return pd.concat([pd.DataFrame(others), frame], axis=1).to_csv(index=False)


@pytest.mark.parametrize(
    "name",
    [
        *("Trial #", "trial.number", "Model No.", "model", "number", "run_num", "Individual"),
        *("design idx", "Pareto rank", "front", "S.No", "generation", "n_gen", "NFE", "pid", "Row"),
        *("training_iteration", "timestamp", "TimeStamp_ms", "created_at", "crowdingDistance"),
        *("is_pareto", "x1", "X_0", "x[3]", "var1", "Variable 2", "DV1", "params_depth", "param_C"),
        *("config/lr", "user_attrs_size", "contribution"),
    ],
)
def test_a_name_alone_refuses_a_file_and_leaves_nothing_out(read, name):
    with pytest.raises(ValueError, match=f"{re.escape(name)}'? may .*--columns cost,delay"):
        read(table(**{name: [7, 3, 12]}))


@pytest.mark.parametrize(
    "others",
    [
        *({n: [7, 3, 12]} for n in ("ID", "solution_id", "SolutionID", "solutionid", "Unnamed: 0")),
        *({name: [1, 2, 3]} for name in ("Trial #", "design", "No.", "X")),
        {"x1": [7, 3, 12], "x2": [1, 2, 4]},
        {"day": ["2024-01-31", "1 Feb 2024", "02.02.2024"]},
        {"trial_id": [7, 3, 12], "config/lr": [1, 2, 4], "time_total_s": [3.5, 2, 1]},
    ],
)
def test_a_column_that_the_file_explains_is_left_out(read, others, capsys):
    assert read(table(**others)) == [FRONT]
    said = capsys.readouterr().err
    assert "objectives cost, delay; left out" in said
    assert all(name in said for name in others)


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
        "objective_co2,objective_cost",
        "values_loss,values_f1",
    ],
)
def test_a_family_is_the_objectives_unless_other_numbers_stand_beside_it(read, names):
    assert read(table(names, x1=[0.1, 0.2, 0.3], cv=[0] * 3)) == [FRONT]
    with pytest.raises(ValueError, match="width may or may not"):
        read(table(names, width=[0.1, 0.2, 0.3]))


@pytest.mark.parametrize(
    "text",
    [
        "# id cost delay\n3 {}\n7 {}\n9 {}\n",
        "# made today\n# columns: trial, cost, delay\n1 {}\n2 {}\n3 {}\n",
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
    content, options = saved(getattr(frame, form)), {"columns": "cost,delay"}
    if name in ("violation", "feasible", "failed"):
        assert read(content, **options) == [FRONT]
    else:
        with pytest.raises(ValueError, match=r"2 of 5 rows count.*--all-rows.*--skip-marked"):
            read(content, **options)
    assert read(content, skip_marked=True, **options) == [FRONT]
    assert "left out 2 of 5 rows" in capsys.readouterr().err
    assert read(content, all_rows=True, skip_incomplete=True, **options) == [[[0, 0], *FRONT]]


@pytest.mark.parametrize(
    ("name", "good", "unknown"),
    [
        *(("violation", "0", cell) for cell in ("", "nan", "?", "inf", "error")),
        *(("feasible", "True", cell) for cell in ("", "NA", "maybe")),
        *((name, "0", "") for name in ("infeasible", "failed")),
        ("feasible", "1", ""),
        *(("system_attrs_constraints", "[-1.0]", c) for c in ("", "[inf]", "[nan]", "[0.01]")),
    ],
)
def test_a_row_of_unknown_feasibility_is_refused(read, name, good, unknown):
    frame = pd.DataFrame([*FRONT, [0, 0]], columns=["f1", "f2"])
    content = frame.assign(**{name: [good] * 3 + [unknown]}).to_csv()
    assert read(content, skip_marked=True) == [FRONT]
    if (name, unknown) != ("violation", "inf"):  # which says that it is infeasible
        with pytest.raises(ValueError, match=f"1 of 4 rows count.* {name} "):
            read(content)


def test_a_column_in_which_only_failures_are_written_down(read):
    assert read(table(failed=["", "", ""])) == [FRONT]
    assert read(table(failed=["", "x", ""]), skip_marked=True) == [FRONT[::2]]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.0s", "4s", "2e1s"], [1, 4, 20]),
        (["3 m2", "1 m2", "2 m2"], [3, 1, 2]),
        (["$3.50", "$1", "$2"], [3.5, 1, 2]),
        (["5%", "-7%", "9 %"], [5, -7, 9]),
        (["3 ± 0.1", "1 +/- 2", "2±.5"], [3, 1, 2]),
        (["1,5 t CO2e", "2 t CO2e", "0,25 t CO2e"], [1.5, 2, 0.25]),
    ],
)
def test_one_unit_throughout_is_numbers(read, cells, numbers):
    frame = pd.DataFrame({"design": list("ABC"), "a": cells, "b": cells})
    for content in (frame.to_csv(index=False), frame.to_json(), saved(frame.to_parquet)):
        assert read(content) == [[[n, n] for n in numbers]]


@pytest.mark.parametrize(
    "cells",
    [
        ["1.5s", "4ms", "2s"],
        ["3 m2", "1 m3", "2 m2"],
        ["$3", "€1", "$2"],
        ["1 kg", "2", "3 kg"],
        ["1 day", "2 hours", "3 days"],
    ],
)
def test_mixed_units_are_refused(read, cells):
    with pytest.raises(ValueError, match=r"in size, .* not a number in the unit of the rest"):
        read(table(size=cells))


def test_commas_that_separate_cells_are_not_taken_for_decimal_marks(read):
    assert read("name,a,b\nrun 1,15 ± 3,58\nrun 2,71 ± 3,32\n") == [[[15, 58], [71, 32]]]


def test_digit_groups_are_read_where_the_decimal_mark_is_known(read):
    text = 'cost,mass\n"$1,250",1\n"$3,500",2\n'
    with pytest.raises(
        ValueError, match=r"grouped, add --decimal \.\. .*decimals, add --decimal ,"
    ):
        read(text)
    assert read(text, decimal=",") == [[[1.25, 1], [3.5, 2]]]
    assert read(text + '"$1,000,000.5",3\n') == [[[1250, 1], [3500, 2], [1e6 + 0.5, 3]]]


def test_a_mark_beside_an_array_and_a_mark_chosen_as_an_objective(read):
    arrays = {"F": [*FRONT, [0, 0]], "CV": [[0], [0], [0], [1]]}
    for content in (saved(lambda file: np.savez(file, **arrays)), json.dumps(arrays)):
        assert read(content, skip_marked=True) == [FRONT]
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
    assert "1 commented row, from line 3" in capsys.readouterr().err


def test_failed_rows_right_under_the_header_keep_their_numbers(cli, tmp_path):
    (tmp_path / "t.csv").write_text("id,cost,mass,state\na,,,FAIL\n,,,PRUNED\nc,4,2,ok\nd,1,5,ok\n")
    assert cli("contrib", tmp_path / "t.csv", "-r", 6).out.split() == ["0.0", "0.0", "6.0", "3.0"]
