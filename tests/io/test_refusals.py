"""A doubtful file is refused with the options for each reading, and each of those works."""

import io
import json
import re
import shlex
import zipfile

import moocore
import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from samples import saved, workbook, zipped
from scipy import sparse
from scipy.io import savemat

TWO = [[1.5, 4], [2, 2], [4, 1.5], [3, 3.5]]
EXTRA = [7, 3, 12, 5]
THREE = [[*point, extra] for point, extra in zip(TWO, EXTRA, strict=True)]
LONG = [[1 + n % 4, 5.5 - n % 5] for n in range(9)]
TURNED = np.transpose(TWO).tolist()
REF = 3000
ADVICE = re.compile(r", add (--.*?)(?=\. If |$)")


def table(names="cost,mass", rows=TWO, **others):
    return pd.DataFrame(rows, columns=names.split(",")).assign(**others).to_csv(index=False)


def bare(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def labelled(*rows):
    return "name,cost,mass\n" + bare(
        [*([n, *p] for n, p in zip("ABCD", TWO, strict=True)), *rows], ","
    )


def sheet(rows, merged=(), hidden_rows=(), hidden_columns=()):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for row in hidden_rows:
        book.active.row_dimensions[row].hidden = True
    for column in hidden_columns:
        book.active.column_dimensions[column].hidden = True
    return saved(book.save)


FOUR = [[*point, point[2]] for point in THREE]
DESIGNS = [["design", "cost", "mass"], *([n, *p] for n, p in zip("ABCD", TWO, strict=True))]

# The content, words of its refusal, and the sets under each of the readings that it offers.
DOUBTS = [
    # Columns.
    *(
        (table(**{name: EXTRA}), f"{name} may or may not", [TWO], [THREE])
        for name in ("rank", "kg_seed", "comfort_index", "x_error", "params_M", "cost_std", "total")
    ),
    (table("F1,F2", latency=EXTRA), "latency may", [TWO], [THREE]),
    (table("a (kg),b", rank=EXTRA), "rank may", [TWO], [THREE]),
    (table(id=[7, 7, 12, 5]), "id may", [TWO], [[*THREE[:1], [2, 2, 7], *THREE[2:]]]),
    (table(run_time=[f"0:00:{n:02}" for n in EXTRA]), "run_time may", [TWO], [THREE]),
    (
        saved(
            pd.DataFrame(TWO, columns=["a", "b"]).assign(t=pd.to_timedelta(EXTRA, "s")).to_parquet
        ),
        "t may",
        [TWO],
        [THREE],
    ),
    (table(size=["7 by 2", "3 by 1", "1 by 5", "9 by 1"]), "in the unit of the rest", [TWO]),
    (table(error=[f"0.{e} (0.1)" for e in EXTRA]), "not a plain number", [TWO]),
    (table(price=[f"kr {e}.50" for e in EXTRA]), "not a plain number", [TWO]),
    (table("f1,f2", obj1=EXTRA, obj2=EXTRA), "obj1, obj2 may", [TWO], [FOUR]),
    (table("obj_a,obj_b", obj_b_std=EXTRA), "obj_b_std may", [TWO], [THREE]),
    (table(p1=EXTRA, p2=EXTRA), "p1, p2 may", [TWO], [FOUR]),
    (table(time=[None] * 4), "time holds nothing", [TWO]),
    (table(time=["PENDING"] * 4), "'PENDING' is not a number", [TWO]),
    (table("x1,x2"), "x1, x2 may", [TWO]),
    ("# my best run\n" + bare(THREE), "run may", [TWO], [THREE]),
    (
        ",a,b\n0.5,1,4\n0.25,2,2\n",
        "column 1 may",
        [[[1, 4], [2, 2]]],
        [[[0.5, 1, 4], [0.25, 2, 2]]],
    ),
    (
        bare([n, *p] for n, p in enumerate(LONG)),
        "column 1 may",
        [LONG],
        [[[n, *p] for n, p in enumerate(LONG)]],
    ),
    ("size,a,b\n" + bare(([f"{e}B", *p] for *p, e in THREE), ","), "size may", [TWO], [THREE]),
    (
        json.dumps([{"hidden": [e, e], "a": a, "b": b} for a, b, e in THREE]),
        "hidden_1, hidden_2 may",
        [TWO],
        [FOUR],
    ),
    (
        "cost,mass\n" + bare(THREE, ","),
        "header above names 2",
        [[p[1:] for p in THREE]],
        [TWO],
        [THREE],
    ),
    ("Run ID cost mass\n" + bare(THREE), "does not name each column", [THREE]),
    ("//NFE=10\n" + bare(THREE), "variables before the objectives", [THREE]),
    ("# Variables = 3\n# Objectives = 2\n" + bare(THREE), "describe 5 columns", [THREE]),
    # The shape.
    (
        bare([*p, 1 + n // 3] for n, p in enumerate(TWO)),
        "may number sets",
        [TWO[:3], TWO[3:]],
        [[[*p, 1 + n // 3] for n, p in enumerate(TWO)]],
    ),
    ("a,b,a.1,b.1\n1,2,3,4\n", "side by side", [[[1, 2]]], [[[3, 4]]], [[[1, 2, 3, 4]]]),
    ("metric,value\ncost,1\nmass,2\ncost,3\nmass,4\n", "metric may name", [[[1]]]),
    (bare(TURNED), "2 rows and 4 columns", [TURNED], [TWO]),
    (saved(lambda file: savemat(file, {"F": TURNED})), "2 rows and 4", [TURNED], [TWO]),
    (
        workbook(A=[["Objective", *"ABCD"], ["cost", *TURNED[0]], ["mass", *TURNED[1]]]),
        "2 rows and 4",
        [TURNED],
        [TWO],
    ),
    (
        json.dumps({"cost": dict(zip("AB", [1, 2], strict=True)), "mass": {"A": 5, "B": 3}}),
        "which keys",
        [[[1, 2], [5, 3]]],
        [[[1, 5], [2, 3]]],
    ),
    # Rows.
    (table(status=["running", "shut", "shut", "planned"]), "status marks", [TWO], [TWO[1:]]),
    (table("f1,f2", cv=[0, 0, 2, 1]), "cv marks", [TWO], [TWO[:2]]),
    (table("f1,f2", g1=[-1, 0, 0, 2]), "g1 marks", [TWO], [TWO[:3]]),
    (table("f1,f2", violation=[-1, 0, 0, 0]), "negative violation", [TWO], [TWO[1:]]),
    (table("f1,f2", violation=[None, 0, 0, 0]), "does not mark as good", [TWO], [TWO[1:]]),
    (
        table(cv=[0, 0, 2, 1]),
        "cv may",
        [TWO],
        [TWO[:2]],
        [[[*p, c] for p, c in zip(TWO, [0, 0, 2, 1], strict=True)]],
    ),
    (labelled(["Total", 1, 1]), "(Total)", [[[1, 1]]], [TWO]),
    (labelled(["Summe:", 1, 1], ["E", 5, 5]), "(Summe:)", [[[1, 1]]], [TWO]),
    (labelled(["", 1, 1]), "no label", [[[1, 1]]], [TWO]),
    (labelled(["E", "PENDING", "PENDING"]), "line 6", [TWO]),
    (bare(TWO) + "7\n", "1 value where", [TWO]),
    (table(algorithm=list("aaab")), "tell runs apart", [TWO[:3], TWO[3:]], [TWO]),
    (bare(TWO[:2], ",") + "\n" + bare(TWO[2:], ","), "may part sets", [TWO]),
    # Headers, numbers and parts.
    ("design,0.9,0.5\nA,1,4\n", "names of the columns", [[[1, 4]]], [[[0.9, 0.5]]]),
    ("2030,2040\n1,2999\n", "names of the columns", [[[1, 2999]]], [[[2030, 2040], [1, 2999]]]),
    ("0,1\n1,4\n2,2\n", "names of the columns", [[[1, 4], [2, 2]]], [[[0, 1]]]),
    ("cost,mass,2030\n" + bare(THREE, ","), "names of the columns", [THREE], [THREE]),
    ('a,b\n"1,250",2\n', "several ways", [[[1250, 2]]], [[[1.25, 2]]]),
    ("a;b\n1.250;2\n", "several ways", [[[1250, 2]]], [[[1.25, 2]]]),
    (json.dumps({"X": TWO}), "the arrays 'X'", [TWO]),
    (saved(lambda file: np.savez(file, scores=THREE, F=TWO)), "'scores', 'F'", [TWO], [THREE]),
    (
        saved(lambda file: np.savez(file, F=TWO, G=[[0], [0], [0], [1]])),
        "G1 marks",
        [TWO],
        [TWO[:3]],
    ),
    (
        saved(lambda file: savemat(file, {"F": sparse.csc_matrix(TWO), "W": THREE})),
        "'F', 'W'",
        [TWO],
        [THREE],
    ),
    (json.dumps({"F": TWO, "latency": EXTRA}), "'F', 'latency'", [TWO]),
    (
        "# name: A\n# type: matrix\n1 2\n\n# name: B\n# type: matrix\n3 4 5\n",
        "'A', 'B'",
        [[[1, 2]]],
        [[[3, 4, 5]]],
    ),
    (workbook(A=TWO, B=THREE), "the sheets 'A', 'B'", [TWO], [THREE]),
    (sheet(DESIGNS, hidden_rows=[2]), "row 2 is hidden", [TWO], [TWO[1:]]),
    (sheet([list("abc"), *THREE], hidden_columns="C"), "column 3 is hidden", [THREE], [TWO]),
]


@pytest.fixture
def hv(cli, tmp_path):
    def run(content, *words):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("hv", tmp_path / "t", "-r", REF, "-q", *words)

    return run


def volumes(sets):
    return pytest.approx([moocore.hypervolume(s, ref=[REF] * len(s[0])) for s in sets], rel=1e-13)


@pytest.mark.parametrize("doubt", DOUBTS, ids=[doubt[1] for doubt in DOUBTS])
def test_a_refusal_and_its_advice(hv, doubt):
    content, cause, *readings = doubt
    done = hv(content)
    (error,) = done.err.splitlines()
    assert (done.status, done.out, cause in error) == (2, "", True), error
    advice = ADVICE.findall(error)
    assert len(advice) == len(readings), error
    for flags, sets in zip(advice, readings, strict=True):
        settled = hv(content, *shlex.split(flags))
        assert settled.err == ""
        assert [float(line) for line in settled.out.split()] == volumes(sets), flags


def test_merged_labels_are_filled_in(read):
    rows = [["algorithm", "cost", "mass"], ["a", 1, 9], [None, 4, 4], ["b", 2, 8], [None, 3, 3]]
    content = sheet(rows, merged=["A2:A3", "A4:A5"])
    assert read(content, by="algorithm") == [[[1, 9], [4, 4]], [[2, 8], [3, 3]]]


def test_hidden_cells_matter_only_if_they_could_count(read):
    assert read(sheet(DESIGNS, hidden_rows=[9], hidden_columns="F")) == [TWO]
    assert read(sheet([list("abc"), *THREE], hidden_columns="C"), columns="a,b") == [TWO]


def test_a_formula_needs_its_stored_value(read):
    content = sheet([*TWO, ["=A1/2", 7]])
    with pytest.raises(ValueError, match="cell A5: its formula has no stored value"):
        read(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}

    def with_value(value):
        name = "xl/worksheets/sheet1.xml"
        return zipped(files | {name: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % value, files[name])})

    assert read(with_value(b"0.75")) == [[*TWO, [0.75, 7]]]
    with pytest.raises(ValueError, match="cell A5"):  # as XlsxWriter stores it
        read(with_value(b"0"))


def test_files_with_other_names_and_the_advice(cli, tmp_path):
    (tmp_path / "a").write_text(table())
    (tmp_path / "b").write_text(table("price,weight"))
    words = "hv", tmp_path / "a", tmp_path / "b", "-r", REF, "-q"
    refused = cli(*words)
    assert (refused.status, "or choose --columns by number" in refused.err) == (2, True)
    done = cli(*words, "--columns", "1-2")
    assert (done.err, [float(line) for line in done.out.split()]) == ("", volumes([TWO, TWO]))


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
        "layers,loss,time\n64x64,1,4\n8f3a2c,2,2\n3-layer,4,1\n",
        table(remarks=[None] * 4),
        table(day=["2024-01-31 10:00"] * 4, status="FINISHED"),
        "number,values_f1,values_loss,duration,params_n,state\n0,1,4,0:00:01,3,COMPLETE\n1,0,0,0:00:02,4,PRUNED\n",
    ],
)
def test_a_plain_table_raises_no_doubt(hv, content):
    done = hv(content)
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


def test_a_column_that_was_only_carried_into_our_file_is_still_in_doubt(cli, tmp_path):
    (tmp_path / "t.csv").write_text(table(status=["running", "shut", "shut", "planned"]))
    cli("filter", tmp_path / "t.csv", "--all-rows", "-o", tmp_path / "o.parquet")
    assert "add --all-rows" in cli("hv", tmp_path / "o.parquet", "-q").err


def test_a_table_of_runs_is_no_front(fronts, evaluate, cli, tmp_path):
    fronts("a.txt", TWO)
    evaluate()
    assert "it is a table of runs" in cli("hv", tmp_path / "out" / "runs.parquet", "-q").err
