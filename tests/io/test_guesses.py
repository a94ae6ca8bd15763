"""Every guess is a warning, `--strict` refuses it, and its advice gives the answer meant."""

import ast
import inspect
import json
import re
import shlex
import sys
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from samples import saved, workbook
from scipy.io import savemat

import hvdist.io

TWO = [[1.5, 4], [2, 2], [4, 1.5], [3, 3.5]]
EXTRA = [7, 3, 12, 5]
THREE = [[*point, extra] for point, extra in zip(TWO, EXTRA, strict=True)]
LONG = [[1 + n % 4, 5.5 - n % 5] for n in range(9)]
TURNED = np.transpose(TWO).tolist()
REF = 3000
ADVICE = re.compile(r"If that is (right|wrong), (?:add (--.*?)|.*?)(?=\. If that|$)")


def table(names="cost,mass", rows=TWO, **others):
    return pd.DataFrame(rows, columns=names.split(",")).assign(**others).to_csv(index=False)


def bare(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def labelled(*rows):
    return "name,cost,mass\n" + bare(
        [*([n, *p] for n, p in zip("ABCD", TWO, strict=True)), *rows], ","
    )


# The content, words of its warning, and the sets if the guess is right, and if it is wrong. None
# stands for advice that is no flag.
GUESSES = [
    # Columns that are left out.
    (table(rank=EXTRA), "left out rank", [TWO], [THREE]),
    (table("F1,F2", latency=EXTRA), "left out latency", [TWO], [THREE]),
    (table("a (kg),b", rank=EXTRA), "left out rank", [TWO], [THREE]),
    (table(run_time=[f"0:00:{n:02}" for n in EXTRA]), "left out run_time", [TWO], [THREE]),
    (
        saved(
            pd.DataFrame(TWO, columns=["a", "b"]).assign(t=pd.to_timedelta(EXTRA, "s")).to_parquet
        ),
        "left out t",
        [TWO],
        [THREE],
    ),
    (table(size=["7 by 2", "3 by 1", "1 by 5", "small"]), "left out size", [TWO], None),
    (
        table("f1,f2", obj1=EXTRA, obj2=EXTRA),
        "left out obj1, obj2",
        [TWO],
        [[[*p, p[2]] for p in THREE]],
    ),
    (table(time=[None] * 4), "time holds nothing", [TWO], None),
    (table("x1,cost"), "fewer than two", [[p[1:] for p in TWO]], None),
    (
        "# my best run\n" + bare([[1, 2, 3], [2, 1, 5], [4, 0, 1]]),
        "left out run",
        [[[1, 2], [2, 1], [4, 0]]],
        [[[1, 2, 3], [2, 1, 5], [4, 0, 1]]],
    ),
    ("cost,mass\n" + bare([[e, *p] for *p, e in THREE], ","), "taken as an index", [TWO], None),
    (table(price=[f"kr {e}.50" for e in EXTRA]), "left out price", [TWO], None),
    (table("f1,f2", status=EXTRA), "left out status", [TWO], [THREE]),
    (
        ",a,b\n0.5,1,4\n0.25,2,2\n",
        "left out column 1",
        [[[1, 4], [2, 2]]],
        [[[0.5, 1, 4], [0.25, 2, 2]]],
    ),
    # Columns that are taken.
    (table(both=np.sum(TWO, 1)), "the sum of the others", [[[*p, sum(p)] for p in TWO]], [TWO]),
    *(
        (table(**{name: EXTRA}), f"took {name}", [THREE], [TWO])
        for name in (
            "comfort_index",
            "x_error",
            "params_M",
            "failed",
            "cost_std",
            "input_size",
            "x",
        )
    ),
    (table("obj_a,obj_b", obj_b_std=EXTRA), "took obj_b_std", [THREE], [TWO]),
    (
        table(p1=EXTRA, p2=EXTRA),
        "p1, p2, which may be variables",
        [[[*p, p[2]] for p in THREE]],
        [TWO],
    ),
    (table("x1,x2"), "named as variables", [TWO], None),
    (
        bare([n, *p] for n, p in enumerate(LONG)),
        "counts the rows",
        [[[n, *p] for n, p in enumerate(LONG)]],
        [LONG],
    ),
    (table(rows=LONG, c=9), "never changes", [[[*p, 9] for p in LONG]], [LONG]),
    (
        "size,a,b\n" + bare(([f"{e}B", *p] for *p, e in THREE), ","),
        "may hold labels",
        [THREE],
        [TWO],
    ),
    (
        bare([*p, 1 + n // 3] for n, p in enumerate(TWO)),
        "may number the sets",
        [[[*p, 1 + n // 3] for n, p in enumerate(TWO)]],
        [TWO[:3], TWO[3:]],
    ),
    (table(",".join("abcdefghjkl"), [[2] * 11]), "more than 10 columns", [[[2] * 11]], None),
    ("a,b,a.1,b.1\n1,2,3,4\n", "side by side", [[[1, 2, 3, 4]]], None),
    ("metric,value\ncost,1\nmass,2\ncost,3\nmass,4\n", "metric may name", [[[1]]], None),
    ("Run ID cost mass\n" + bare(THREE), "gave them no names", [THREE], None),
    ("//NFE=10\n" + bare(THREE), "variables before the objectives", [THREE], None),
    ("# Variables = 3\n# Objectives = 2\n" + bare(THREE), "describe 5 columns", [THREE], None),
    # The shape.
    (bare(TURNED), "2 points of 4 objectives", [TURNED], [TWO]),
    (saved(lambda file: savemat(file, {"F": TURNED})), "2 points of 4", [TURNED], [TWO]),
    (
        workbook(A=[["Objective", *"ABCD"], ["cost", *TURNED[0]], ["mass", *TURNED[1]]]),
        "2 points of 4",
        [TURNED],
        [TWO],
    ),
    (
        json.dumps({"cost": dict(zip("AB", [1, 2], strict=True)), "mass": {"A": 5, "B": 3}}),
        "outer keys",
        [[[1, 2], [5, 3]]],
        [[[1, 5], [2, 3]]],
    ),
    (
        "design,A,B,C\ncost,1,2,4\nmass,4,2,1\n",
        "2 points of 3",
        [[[1, 2, 4], [4, 2, 1]]],
        [[[1, 4], [2, 2], [4, 1]]],
    ),
    # Rows.
    (table(status=["running", "shut", "shut", "planned"]), "status marks", [TWO[1:]], [TWO]),
    (table("f1,f2", cv=[0, 0, 2, None]), "cv marks", [TWO[:2]], [TWO]),
    (table("f1,f2", g1=[-1, 0, 0, 2]), "g1 is above 0", [TWO], [TWO[:3]]),
    (table("f1,f2", violation=[-1, 0, 0, 0]), "violation is negative", [TWO], [TWO[1:]]),
    (labelled(["Total", 9, 9]), "(Total)", [TWO], [[*TWO, [9, 9]]]),
    (labelled(["Bestwert", 1.5, 1.5]), "(Bestwert)", [TWO], [[*TWO, [1.5, 1.5]]]),
    (
        labelled(["平均", 2.6, 2.75], ["", 1.11, 1.19]),
        "(平均, line 7)",
        [TWO],
        [[*TWO, [2.6, 2.75], [1.11, 1.19]]],
    ),
    (labelled(["max", 1, 1], ["E", 5, 5]), "(max)", [[*TWO, [1, 1]]], [TWO]),
    (table(rows=[*TWO, [1.5, 1.5]]), "(line 6)", [[[1.5, 1.5]]], [TWO]),
    (table("f1,f2", seed=[1, 1, 1, 2]), "several runs", [TWO], [TWO[:3], TWO[3:]]),
    (bare(TWO[:2], ",") + "\n" + bare(TWO[2:], ","), "across empty rows", [TWO], None),
    # Headers, parts and bytes.
    ("design,0.9,0.5\nA,1,4\n", "may be the columns' names", [[[0.9, 0.5]]], [[[1, 4]]]),
    (
        "name,2030,2040\nA,2040,2030\n",
        "may be the columns' names",
        [[[2030, 2040], [2040, 2030]]],
        [[[2040, 2030]]],
    ),
    ("0,1\n1,4\n2,2\n", "may be the columns' names", [[[0, 1]]], [[[1, 4], [2, 2]]]),
    ("oops,bad,4\n" + bare(THREE, ","), "line 1 may be a row", [THREE], None),
    (json.dumps({"X": TWO}), "a name for variables", [TWO], None),
    (saved(lambda file: np.savez(file, F=TWO, scores=THREE)), "left out 'scores'", [TWO], [THREE]),
    (json.dumps({"F": TWO, "latency": EXTRA}), "left out 'latency'", [TWO], None),
    ("# name: F\n1 2\n\n# name: X\n3 4\n", "Octave", None, [[[1, 2]]]),
    (table("Größe,b").encode("cp1252"), "not in UTF-8", [TWO], None),
    ("", "no points", None, None),
]


@pytest.fixture
def hv(cli, tmp_path):
    def run(content, *words):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("hv", tmp_path / "t", "-r", REF, "-q", *words)

    return run


def volumes(sets):
    return pytest.approx([moocore.hypervolume(s, ref=[REF] * len(s[0])) for s in sets], rel=1e-13)


@pytest.mark.parametrize(
    ("content", "cause", "right", "wrong"), GUESSES, ids=[g[1] for g in GUESSES]
)
def test_a_guess_and_its_advice(hv, content, cause, right, wrong):
    done = hv(content)
    (warning,) = done.err.splitlines()
    assert (done.status, "warning" in warning, cause in warning) == (0, True, True), warning
    if right:
        assert [float(line) for line in done.out.split()] == volumes(right)
    refused = hv(content, "--strict")
    assert (refused.status, refused.out, cause in refused.err) == (2, "", True)
    advice = dict(ADVICE.findall(warning))
    for case, sets in (("right", right), ("wrong", wrong)):
        assert bool(advice.get(case)) == bool(sets), warning
        if sets:
            settled = hv(content, *shlex.split(advice[case].split(" or ")[0]), "--strict")
            assert settled.err == ""
            assert [float(line) for line in settled.out.split()] == volumes(sets)


def test_files_with_other_names_and_the_advice(cli, tmp_path):
    (tmp_path / "a").write_text(table())
    (tmp_path / "b").write_text(table("price,weight"))
    words = "hv", tmp_path / "a", tmp_path / "b", "-r", REF, "-q"
    refused = cli(*words)
    assert (refused.status, "or choose --columns by number" in refused.err) == (2, True)
    done = cli(*words, "--columns", "1-2")
    assert (done.err, [float(line) for line in done.out.split()]) == ("", volumes([TWO, TWO]))


def test_no_kind_of_guess_lacks_a_case(hv, monkeypatch):
    """So a new warning cannot come without a test of its advice."""
    reached = set()

    def recording(function):
        def record(*arguments, **options):
            caller = sys._getframe(1)
            reached.add((Path(caller.f_code.co_filename).name, caller.f_lineno))
            return function(*arguments, **options)

        return record

    log = inspect.getmodule(hvdist.read_fronts).ReadingLog
    doubt = inspect.getmodule(log).Doubt
    monkeypatch.setattr(log, "guess", recording(log.guess))
    monkeypatch.setattr(doubt, "__new__", recording(doubt.__new__))
    for content, *_ in GUESSES:
        hv(content)
    missed = {
        path.name
        for path in Path(hvdist.io.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).endswith(("Doubt", ".guess"))
        and (path.name, node.lineno) not in reached
        and not re.search(
            "same names|in all files|table of runs", ast.unparse(node)
        )  # tested apart
    }
    assert not missed


@pytest.mark.parametrize(
    "content",
    [
        bare(TWO),
        bare([[1, 4], [2, 2], [4, 1], [4, 4]]),
        bare([[0, 1], [0.5, 0.3], [1, 0]]),
        labelled(["E", 4, 4]),
        labelled(["E", 1.5, 1.5], ["F", 2.625, 2.75]),
        "material,cost,mass,life\nsteel,1,4,3\nwood,2,2,9\n",
        "material,cost,mass\nsteel,1,4\nwood,2,2\nsteel,4,1\nwood,3,3\n",
        "pooling,loss,time\nmax,1,4\nmean,2,2\nmax,4,1\nmean,3,3\n",
        "A,1,4\nB,2,2\nC,4,1\n",
        table(day=["2024-01-31 10:00"] * 4, status="FINISHED"),
        "number,values_f1,values_loss,duration,params_n,state\n0,1,4,0:00:01,3,COMPLETE\n1,0,0,0:00:02,4,PRUNED\n",
    ],
)
def test_a_plain_table_raises_no_doubt(hv, content):
    done = hv(content, "--strict")
    assert (done.status, done.err) == (0, "")


def test_transposing_keeps_sets_names_and_marks(read):
    assert read(bare(TURNED) + "\n" + bare(TURNED[::-1]), transpose=True) == [
        TWO,
        [p[::-1] for p in TWO],
    ]
    assert read(saved(lambda file: np.save(file, [TURNED] * 3)), transpose=True) == [TWO] * 3
    text = ",A,B,C\nf2,1,2,3\nf1,6,5,4\nfeasible,yes,no,yes\n"
    assert read(text, transpose=True, skip_marked=True) == [[[6, 1], [4, 3]]]
    with pytest.raises(ValueError, match="sets differ in their number of rows"):
        read(bare(TURNED) + "\n" + bare(TURNED[:1]), transpose=True)


@pytest.mark.parametrize("points", [5, 5000, 200_000])
def test_points_in_columns_are_pointed_out_where_they_lead_to_an_error(cli, tmp_path, points):
    np.save(tmp_path / "t.npy", np.linspace([0, 1], [1, 0], points).T)
    done = cli("hv", tmp_path / "t.npy", "-r", 1, 1)
    assert (done.status, "add --transpose" in done.err) == (2, True)
    volume = float(cli("hv", tmp_path / "t.npy", "-r", 2, 2, "--transpose").out)
    assert volume == pytest.approx(3.5 - 0.5 / (points - 1))


def test_a_column_that_was_only_carried_into_our_file_is_still_a_guess(cli, tmp_path):
    (tmp_path / "t.csv").write_text(table(status=["running", "shut", "shut", "planned"]))
    cli("filter", tmp_path / "t.csv", "--all-rows", "-o", tmp_path / "o.parquet")
    assert "add --all-rows" in cli("hv", tmp_path / "o.parquet", "-q").err


def test_a_table_of_runs_is_no_front(fronts, evaluate, cli, tmp_path):
    fronts("a.txt", TWO)
    evaluate()
    assert "it is a table of runs" in cli("hv", tmp_path / "out" / "runs.parquet", "-q").err
