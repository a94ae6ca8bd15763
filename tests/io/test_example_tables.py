"""Small tables as users and other programs write them, read through the command line.

Most hold the points FRONT. Each must give the right answer, or be refused with the cause.
"""

import bz2
import csv
import json
import shlex

import numpy as np
import oracle
import pytest
from samples import saved, workbook
from scipy.io import savemat

FRONT = [[1, 6], [3, 4], [6, 2]]
SOLID = [[1, 6, 3], [3, 4, 5], [6, 2, 1]]
REF = 7


def rows(template, points=FRONT, header=""):
    """A line for each point, with its number from 0 as {n} and its values as {0}, {1} and {2}."""
    lines = [template.format(*point, n=number) for number, point in enumerate(points)]
    return "".join(f"{line}\n" for line in ([header] if header else []) + lines)


def mat(**arrays):
    return saved(lambda file: savemat(file, arrays))


DEB = (
    "# of objectives = 2, # of constraints = 0, # of real_var = 2, # of bits of bin_var = 0, "
    "constr_violation, rank, crowding_distance"
)
TUNE = ",error,delay,timestamp,done,training_iteration,trial_id,time_total_s,pid,config/depth"
OPTUNA = "number,values_0,values_1,datetime_start,duration,params_rate,state"
RUNS = "algorithm,seed,price,weight\nA,1,1,6\nA,1,3,4\nA,2,6,2\nB,1,3,4\nB,1,6,2\n"
GAP = rows("{0},{1}", header="price,weight") + "2,\n"

# The file's contents, the flags, the sets that must be read, and words that must be said.
READ = {
    "variables": (rows("0.{n}5,0.7,{0},{1}", header="x1,x2,price,weight"), "", [FRONT], ["price"]),
    "numbered": (rows("0.{n}5,{0},{1}", header="x1,obj1,obj2"), "", [FRONT], ["obj1"]),
    "ids": (rows("1{n}7,{0},{1}", header="design_id,price,weight"), "", [FRONT], ["design_id"]),
    "savetxt": (
        rows("{0}.0 {1}.0", header="# price weight"),
        "--columns price,weight",
        [FRONT],
        [],
    ),
    "moea framework": (
        rows("0.{n}5 {0} {1}", header="# Variables = 1\n# Objectives = 2") + "#\n",
        "",
        [FRONT],
        [],
    ),
    "deb": (rows("{0}\t{1}\t0.{n}5\t0.9\t0\t1\t1e14", header=DEB), "", [FRONT], []),
    "optuna": (
        rows("{n},{0},{1},2026-03-0{0} 10:00:00,0 days 00:00:02,0.{n}1,COMPLETE", header=OPTUNA),
        "",
        [FRONT],
        ["values_0"],
    ),
    "optuna's names": (
        rows("{n},{0},{1},{2},0.{n}1", SOLID, "number,values_loss,values_co2,values_f1,params_a"),
        "",
        [SOLID],
        [],
    ),
    "ray tune": (
        rows("{n},{0},{1},175000000{n},True,4,b7_0000{n},2.{n},90{n},{n}", header=TUNE),
        "",
        [FRONT],
        ["error", "delay"],
    ),
    "f1 is a score": (rows("{0},{1}", header="f1,latency"), "", [FRONT], ["latency"]),
    "a digit in a name": (
        rows("{0},{1},{2}", SOLID, "objective_price,objective_no2,objective_mass"),
        "",
        [SOLID],
        [],
    ),
    "grouped": (RUNS, "--by algorithm,seed", [FRONT[:2], FRONT[2:], FRONT[1:]], []),
    "infeasible": (
        rows("{0},{1},0", header="f1,f2,violation") + "0,0,0.3\n",
        "",
        [FRONT],
        ["violation"],
    ),
    "unknown violation": (
        rows("{0},{1},0", header="f1,f2,violation") + "0,0,\n",
        "--skip-marked",
        [FRONT],
        ["violation"],
    ),
    "infinite violation": (
        rows("{0},{1},0", header="f1,f2,CV") + "0,0,inf\n",
        "--skip-marked",
        [FRONT],
        [],
    ),
    "the best is last": (
        rows("m{n},{0},{1}", header="method,a,b") + "ours,1,2\n",
        "",
        [[[1, 2]]],
        [],
    ),
    "lists as labels": (rows('"[8, {n}]",{0},{1}', header="hidden,a,b"), "", [FRONT], []),
    "a row of units": (rows("d{n},{0},{1}", header="design,a,b\n,EUR,kg"), "", [FRONT], []),
    "placeholders first": (
        rows("d{n},{0},{1}", header="design,a,b\ne,PENDING,PENDING\nf,queued,later"),
        "--skip-incomplete",
        [FRONT],
        ["passed over 2 of 5"],
    ),
    "optuna's named constraints": (
        rows(
            "{n},{0},{1},-1,COMPLETE",
            header="number,values_0,values_1,system_attrs_constraints:a,state",
        )
        + "3,0,0,2.5,COMPLETE\n",
        "",
        [FRONT],
        ["left out 1 of 4"],
    ),
    "matlab 4": (
        saved(lambda file: savemat(file, {"F": np.array(FRONT, float)}, format="4")),
        "",
        [FRONT],
        [],
    ),
    "a code page": (rows("Žďár{n},{0},{1}", header="town,a,b").encode("cp1250"), "", [FRONT], []),
    "incomplete": (GAP, "--skip-incomplete", [FRONT], []),
    "labels with a hash": (rows("#{n},{0},{1}", header="label,price,weight"), "", [FRONT], []),
    "borg": (
        rows("0.{n}5 {0} {1}", FRONT[:2], "//NFE=20")
        + rows("0.{n}5 {0} {1}", header="#\n//NFE=40"),
        "--columns 2-3",
        [FRONT[:2], FRONT],
        [],
    ),
    "coco": (
        rows("{n}1\t{0}\t{1}\t0.{n}5\t", header="% evaluation | 2 objectives | 1 variable"),
        "",
        [FRONT],
        [],
    ),
    "json rows": (json.dumps(FRONT), "", [FRONT], []),
    "json records": (json.dumps([{"price": a, "weight": b} for a, b in FRONT]), "", [FRONT], []),
    "json lines": (rows('{{"price": {0}, "weight": {1}}}'), "", [FRONT], []),
    "npz": (saved(lambda file: np.savez(file, X=np.ones((3, 4)), F=FRONT)), "", [FRONT], []),
    "matlab": (mat(F=np.array(FRONT, float)), "", [FRONT], []),
    "workbook": (workbook(results=[["price", "weight"], *FRONT]), "", [FRONT], []),
    "bzip2": (bz2.compress(rows("{0} {1}").encode(), 1), "", [FRONT], []),
    "a unit with a digit": (rows("{0},{1},{2} m2", SOLID, "price,weight,floor"), "", [SOLID], []),
    "plus or minus": (rows("{0},{1},{2} ± 0.2", SOLID, "price,weight,error"), "", [SOLID], []),
    "durations": (
        rows("0 days 00:00:0{0},{1}", header="Elapsed,error"),
        "--columns Elapsed,error",
        [FRONT],
        [],
    ),
    "two indices": (rows("0,{n},{0},{1}", header=",,price,weight"), "", [FRONT], []),
    "markdown": (
        rows("|  {n} | {0} | {1} |", header="|    | price | weight |\n|---:|---:|---:|"),
        "",
        [FRONT],
        [],
    ),
    "points in columns": (mat(F=np.array(FRONT, float).T), "--transpose", [FRONT], []),
    "all rows": (
        rows("{0},{1},{n}", header="price,weight,violations"),
        "--columns price,weight --all-rows",
        [FRONT],
        [],
    ),
    "a header for each set": (
        rows("{n} {0} {1}", header="step y1 y2") + rows("{n} {0} {1}", FRONT[1:], "step y1 y2"),
        "--columns y1,y2",
        [FRONT, FRONT[1:]],
        [],
    ),
    "a short header": (rows("0.{n}5,{0},{1}", header="price,weight"), "--columns 2,3", [FRONT], []),
}

# The file's contents, the flags, and the words of the refusal.
DOUBTED = {
    "not grouped": (RUNS, "", ["--by"]),
    "empty": ("", "", ["it is empty"]),
    "incomplete": (GAP, "", ["line 5", "--skip-incomplete"]),
    "a model's size": (
        rows("{0},{1},{2}", SOLID, "error,delay,params_K"),
        "",
        ["params_K", "--columns"],
    ),
    "scores like a family": (rows("{0},{1},{2}", SOLID, "F1,F2,delay"), "", ["delay", "--columns"]),
    "clock times": (rows("{0},{1},0:00:0{2}", SOLID, "price,weight,elapsed"), "", ["elapsed"]),
    "inputs": (
        rows("{2}.5,{0},{1}", SOLID, "input_width,price,weight"),
        "",
        ["input_width", "--columns"],
    ),
    "set numbers": (rows("{0} {1} 1") + rows("{1} {0} 2"), "", ["--by"]),
    "long form": (
        rows("d{n},price,{0}\nd{n},weight,{1}", header="design,metric,value"),
        "",
        ["metric", "pivot"],
    ),
    "side by side": (
        workbook(both=[["a", "b", None, "a", "b"], *([*p, None, *p] for p in FRONT)]),
        "",
        ["side by side", "--columns"],
    ),
    "points in columns": (mat(F=np.array(FRONT * 2, float).T), "", ["--transpose"]),
    "running": (
        rows("{0},{1},done", header="price,weight,status") + "1,1,running\n",
        "--columns price,weight",
        ["status", "--all-rows"],
    ),
    "violations": (
        rows("{0},{1},{n}", header="price,weight,violations"),
        "",
        ["violations", "--all-rows"],
    ),
    "least values": (rows("d{n},{0},{1}", header="name,price,weight") + "Min,1,2\n", "", ["Min"]),
    "statistics": (
        rows("d{n},{0},{1}", header="name,price,weight") + "Mean,3.33,4\nStd,2.52,2\n",
        "",
        ["Std"],
    ),
    "years": (rows("{0},{1}", header="2031,2032"), "", ["--header"]),
    "damaged": (mat(F=np.array(FRONT, float))[:150], "", ["table"]),
    "a flag for each": (rows("{0} {1}"), "--maximise 1,1", ["--maximise"]),
}


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="table"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


def printed(done):
    assert done.status == 0, done.err
    return [float(word) for word in done.out.split()]


def volume(points, ref=REF):
    return float(oracle.hypervolume(points, np.broadcast_to(ref, len(points[0])).tolist()))


@pytest.mark.parametrize(("content", "flags", "sets", "words"), READ.values(), ids=READ)
def test_the_right_points_are_read(cli, table, content, flags, sets, words):
    done = cli("hv", table(content), "-r", REF, *shlex.split(flags))
    assert printed(done) == [volume(points) for points in sets]
    assert [word for word in words if word not in done.err] == []


@pytest.mark.parametrize(("content", "flags", "words"), DOUBTED.values(), ids=DOUBTED)
def test_what_is_doubtful_is_refused(cli, table, content, flags, words):
    done = cli("hv", table(content), "-q", *shlex.split(flags))
    assert (done.status, [word for word in words if word not in done.err]) == (2, [])


def test_a_large_cost_is_no_time_stamp(cli, table):
    name = table("design,lifetime_cost,mass\nA,1200000000,9\nB,2500000000,5\nC,3900000000,4\n")
    assert cli("filter", name, "--rows").out.split() == ["0", "1", "2"]


def test_deephyper_maximises(cli, table):
    name = table(
        rows(
            "0.{n},{0},{1},{n},3.{n}",
            header="p:a,objective_0,objective_1,job_id,m:timestamp_submit",
        )
    )
    assert printed(cli("hv", name, "-r", 0)) == [volume((-np.array(FRONT)).tolist(), 0)]


def test_a_name_with_a_point_can_be_maximised(cli, table):
    name = table("model,val.acc,ms\nsmall,0.8,2\nlarge,0.9,7\npoor,0.7,9\n")
    assert cli("filter", "--maximise", "val.acc", name, "--rows").out.split() == ["0", "1"]


def test_letters_that_are_written_out_again_need_their_code_page(cli, table):
    assert "Größe" in cli("filter", table("Größe;b\n1;2\n".encode("cp1252"))).out
    name = table(rows("Žďár{n},{0},{1}", header="town,a,b").encode("cp1250"))
    assert "add --encoding cp1250" in cli("filter", name).err
    assert "Žďár1" in cli("filter", name, "--encoding", "cp1250").out


def test_files_with_their_columns_in_another_order(cli, table):
    one = table(rows("{0},{1}", header="price,weight"), "one.csv")
    other = table(rows("{1},{0}", header="weight,price"), "other.csv")
    assert printed(cli("hv", "-r", 7, 20, one, other)) == [volume(FRONT, [7, 20])] * 2


def test_directions_add_up_and_are_kept_in_parquet(cli, table):
    name = table(rows("{0},{1},{2}", SOLID, "price,reach,comfort"))
    flags, ref = ["--maximise", "reach", "--maximise", "comfort"], ["-r", 7, 0, 0]
    expected = [volume((np.array(SOLID) * [1, -1, -1]).tolist(), [7, 0, 0])]
    assert printed(cli("hv", name, *flags, *ref)) == expected
    assert cli("filter", name, *flags, "-o", "kept.parquet").status == 0
    assert printed(cli("hv", "kept.parquet", *ref)) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ("4D1", "25E2", '"2,500"'),
        ("2.10", "2.20", "2.30"),
        ("0042", "3E4", "98765432109876543211"),
    ],
)
def test_cells_that_are_only_carried_keep_their_spelling(cli, table, cells):
    lines = [f"{cell},{a},{b}\n" for cell, (a, b) in zip(cells, FRONT, strict=True)]
    done = cli("filter", table("".join(["part,price,weight\n", *lines])), "--columns", "2,3")
    assert [row[0] for row in csv.reader(done.out.splitlines()[1:])] == [
        c.strip('"') for c in cells
    ]
