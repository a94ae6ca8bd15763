"""A file as people really save it reads as a clean one does, or gets a line that says why not."""

import bz2
import gzip
import json
import lzma
import os
import pickle
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest
from running import python, wait_until
from samples import saved, shared_data, sphere, workbook, zipped
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import hvdist
from hvdist.io import lines, streams
from hvdist.runtime.processes import call_isolated

POINTS = [[1.5, -2.25, 3.0], [0.5, 4.0, 1e-7], [2.0, 1.0, 0.75]]
PLAIN = "1.5 -2.25 3\n0.5 4 1e-7\n2 1 0.75\n"
CSV = PLAIN.replace(" ", ",")
GERMAN = PLAIN.replace(" ", ";").replace(".", ",")
FRAME = pd.DataFrame(POINTS, columns=["cost", "mass", "time"])
ORIENTS = ("values", "records", "columns", "index", "split", "table")


def each_line(text, form):
    return "".join(form.format(line, n=n) + "\n" for n, line in enumerate(text.splitlines()))


SAME = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "wfg": f"#\n{PLAIN}#\n",
    "uneven space": "\t1.5  -2.25\t3 \n 0.5 4\t\t1e-7\n2\t1 0.75\t\n",
    "jmetal": each_line(PLAIN.replace(" ", "\t"), "{}\t"),
    "comments after": each_line(PLAIN, "{} # run {n}"),
    "fortran": PLAIN.replace("1e-7", "1.0D-07"),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "space and decimal commas": PLAIN.replace(".", ","),
    "header": "cost mass time\n" + PLAIN,
    "csv": CSV,
    "comma and space": CSV.replace(",", ", "),
    "title": "Results of 2024\n\ncost,mass,time\n" + CSV,
    "padded title": "Results,,\n,,\ncost,mass,time\n" + CSV,
    "units": "f1,f2,f3\nEUR,kg,s\n" + CSV,
    "units under any names": "id,cost,mass,time\n-,EUR,kg,[s]\n" + each_line(CSV, "{n},{}"),
    "titles of groups": "run,result,result,result\nid,a,b,c\n" + each_line(CSV, "{n},{}"),
    "bom": b"\xef\xbb\xbf" + CSV.encode(),
    "utf-16": ("a\tb\tc\n" + PLAIN.replace(" ", "\t")).encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "markdown": "| | a | b | c |\n|--:|---|---|---|\n"
    + each_line(CSV, ",{n},{},").replace(",", " | "),
    "fenced": f"```csv\na,b,c\n{CSV}```\n",
    "pandas with two indices": FRAME.set_index([[0, 0, 1], [0, 1, 0]]).to_csv(),
    "pandas printed unnamed": pd.DataFrame(POINTS).to_string(),
    "a remark without a name": "a,b,c\n" + each_line(CSV, "{},good"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "semicolons": "a;b;c\n" + GERMAN,
    "declared": "sep=;\n" + GERMAN,
    "quoted": each_line(CSV.replace(",", '","'), '"{}"'),
    "quoted decimal commas": each_line(GERMAN.replace(";", '","'), '"{}"'),
    "trailing separators": each_line("a,b,c\n" + CSV, "{},,"),
    "empty rows": each_line(CSV, "{}\n\n,,"),
    "empty rows of tabs": each_line(PLAIN.replace(" ", "\t"), "{}\n\t\t"),
    "pandas": FRAME.to_csv(),
    "pandas twice": FRAME.rename_axis("Unnamed: 0").to_csv(),
    "pandas unnamed": pd.DataFrame(POINTS).to_csv(),
    "pandas printed": FRAME.to_string(),
    "r": '"a" "b" "c"\n' + each_line(PLAIN, '"1{n}" {}'),
    "id": "id,a,b,c\n" + each_line(CSV, "{n},{}"),
    "hash column": "#,a,b,c\n" + each_line(CSV, "#{n},{}"),
    "labels": each_line(CSV, '"run {n}, best",{}'),
    "labels last": each_line(PLAIN, "{} nsga{n}"),
    "labels with numbers": each_line(PLAIN.replace(" ", "\t"), "run {n}\t{}"),
    "label over two lines": "name,a,b,c\n" + each_line(CSV, '"one\ntwo",{}'),
    "dates": each_line(GERMAN, "0{n}.02.2024;{}"),
    "x and f": "x1,x2,f1,f2,f3\n" + each_line(CSV, "9,8,{}"),
    "savetxt": "# x1 f1 f2 f3\n" + each_line(PLAIN, "9 {}"),
    "f out of order": FRAME.set_axis(["f1", "f2", "f3"], axis=1).iloc[:, ::-1].to_csv(index=False),
    "gzip": gzip.compress(CSV.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "npy": saved(lambda file: np.save(file, np.asfortranarray(POINTS))),
    "npy records": saved(lambda file: np.save(file, FRAME.to_records(index=False))),
    "parquet": saved(FRAME.assign(name="a").set_index(pd.Index([7, 3, 5], name="n")).to_parquet),
    "parquet of texts": saved(FRAME.astype(str).to_parquet),
    "parquet of lists": saved(pd.DataFrame({"x": [[1, 2]] * 3, "objectives": POINTS}).to_parquet),
    "feather": saved(FRAME.assign(kind=pd.Categorical(["a", "b", "a"])).to_feather),
    "percent comments": "% made by COCO\n" + PLAIN + "% evaluations = 3\n",
    "slash comments": "//NFE 100 of many\n" + each_line(PLAIN, "{} // good"),
    "labels like comments": "colour,a,b,c\n" + each_line(CSV, "#ff{n},{}"),
    "one label like a comment": "%" + each_line(CSV, "z{n},{}"),
    **{f"bzip2 level {n}": bz2.compress(PLAIN.encode(), n) for n in (1, 5, 9)},
    "zip": zipped({"a/front.csv": CSV, "a/": "", "__MACOSX/a/._front.csv": "junk"}),
    "zip of gzip of parquet": zipped({"a": gzip.compress(saved(FRAME.to_parquet))}),
    **{f"json {way}": FRAME.to_json(orient=way) for way in ORIENTS},
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json lines of rows": each_line(CSV, "[{}]"),
    "json of lists": json.dumps({"seed": 4, **FRAME.to_dict("list")}, indent=2),
    "json with a header": json.dumps([["a", "b", "c"], *POINTS]),
    "json within": json.dumps({"run": {"X": [[9, 9]] * 3, "F": POINTS}, "seconds": 2}),
    "json of nested records": json.dumps(
        [{"id": 7 + n, "x": [2, 3], "values": p} for n, p in enumerate(POINTS)]
    ),
    "json of columns and variables": json.dumps({"X": [[9, 9]] * 3, **FRAME.to_dict("list")}),
    "npz of columns and variables": saved(lambda file: np.savez(file, X=np.ones((3, 2)), **FRAME)),
    "json in utf-16": json.dumps(POINTS).encode("utf-16"),
    "npz": saved(lambda file: np.savez(file, POINTS)),
    "npz of x and f": saved(
        lambda file: np.savez_compressed(file, X=np.ones((3, 5)), F=POINTS, n=3)
    ),
    "npz beside a pickle": saved(lambda file: np.savez(file, options={}, objectives=POINTS)),
    "npz of columns": saved(lambda file: np.savez(file, **FRAME)),
    "mat": saved(lambda file: savemat(file, {"PopDec": np.ones((3, 4)), "PopObj": POINTS})),
    "mat of a struct": saved(lambda file: savemat(file, {"out": {"name": "a", "data": POINTS}})),
    "xlsx": workbook(
        Notes=[["see the next"]], Run=[["Title"], [], [None, *"abc"], *([None, *p] for p in POINTS)]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_answer_as_a_clean_file(read, name):
    assert read(SAME[name]) == [POINTS]


@pytest.mark.parametrize(
    "content",
    [
        each_line(CSV * 200, "{}"),
        "name,a,b,c\r\n" + each_line(CSV * 200, '"one\ntwo, {n}",{}\r'),
        "id,a,b,c,note\n" + each_line(CSV * 200, "{n}, {},caf\xe9"),
        ("a\tb\tc\n" + PLAIN.replace(" ", "\t") * 200).encode("utf-16"),
        "a;b;c\n" + GERMAN * 200,
        (CSV * 200).replace("\n", "\r"),
        each_line(CSV * 200, "{},,"),
        "n,a,b,c\n" + (each_line(CSV * 50, "x,{}") + "\n,,\n# pause\n") * 4,
        "n,a,b,c\n" + each_line(CSV * 100, "x,{}") + each_line(CSV * 100, "#x,{}"),
        PLAIN * 100 + SAME["uneven space"] * 50 + SAME["comments after"] * 50,
        PLAIN * 199 + SAME["fortran"],
    ],
    ids=lambda _: "",
)
def test_a_long_file_read_in_blocks_gives_the_same(read, content, short_blocks):
    assert read(content) == [POINTS * 200]


def test_sets_and_line_numbers_hold_across_blocks(read, short_blocks):
    assert read((PLAIN * 70 + "\n") * 5) == [POINTS * 70] * 5
    late = "# title\na,b,c\n" + CSV * 100 + "\n" + CSV * 100
    for row, message in [
        ("1,,3", "in b, a value is missing.*--skip-incomplete"),
        ("1,x,3", "in b, 'x' is not a number"),
        ('1,"2,5",3', "in b, '2,5' is not a plain number"),
        ("1,2,3,4", "4 values"),
    ]:
        with pytest.raises(ValueError, match=f"line 604: {message}"):
            read(f"{late}{row}\n{CSV * 50}")
    assert read(f"{late}1,,3\n{CSV * 50}", skip_incomplete=True, union=True) == [POINTS * 250]
    for rows in (CSV, "1,2,3\n3,1,2\n"):
        assert list(map(len, read(("a,b,c\n" + rows * 90) * 3))) == [90 * rows.count("\n")] * 3


def test_a_code_page_that_shows_only_late_in_a_long_file(read, short_blocks):
    rows = each_line(CSV * 199, "{},tea") + each_line(CSV, "{},caf\xe9")
    assert read(f"a,b,c,n\n{rows}".encode("cp1252")) == [POINTS * 200]


@pytest.fixture
def short_blocks(monkeypatch):
    for name in ("FIRST_BLOCK", "BLOCK_BYTES"):
        monkeypatch.setattr(lines, name, 500)


def test_an_array_or_a_sheet_is_chosen_by_name(read):
    assert read(saved(lambda file: np.savez(file, a=[[1, 2]], F=POINTS)), array="a") == [[[1, 2]]]
    assert read(workbook(A=[[1, 2]], B=POINTS), array="B") == [POINTS]
    assert read(json.dumps({"a": [[[1, 2]], [[3, 4]]], "b": POINTS}), array="a") == [
        [[1, 2]],
        [[3, 4]],
    ]


PLATEMO = MatlabObject(np.array([[(np.ones((2, 2)),)]], [("obj", "O")]), "SOLUTION")
BROKEN = [
    ("1 2\n3 x\n5 6\n", "line 2: in column 2, 'x' is not a number"),
    ("1.0 2.0x\n3 4\n5 6\n", "line 1: .*'2.0x'"),
    ("1 2 3\n4 5 6\n7 8\n", "line 3: 2 values where other rows have 3"),
    ("3\n1 2 3\n4 5 6\n", "line 1: 1 value where"),
    ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 values"),
    ("a,b,c\n1,,3\n4,5,6\n", "line 2: in b, a value is missing"),
    ("a\tb\tc\n1\t2\t3\n4\t\t6\n", "line 3: in b, a value is missing"),
    ("a,b\n1,2\n3,nan\n", "line 3: in b, a value is missing"),
    ("a,b\n#DIV/0!,2\n3,4\n", "line 2: .*#DIV/0!"),
    ("a,b\n1,NA\n3,NA\n", "line 2: in b, 'NA' is not"),
    ("a,b\n1,5%\n3,7‰\n", "line 3: .*'7‰' is not a number in the unit"),
    ("a,b\n1,1_000\n3,2\n", "line 2: .*'1_000'"),
    ("(1, 2, 3)\n(3, 2, 1)\n", "line 1: .*not a plain number"),
    ('a,b\n"1,250",2\n"3,500",4\n', "line 2: '1,250' can be read in several ways"),
    ("1,5;2,5\n1.25;3,5\n", "line 2: .*'1.25' .* under the file's decimal mark"),
    ("0,1,2\n0.5,0.25,0.1\n", "line 1: .*a point, or the names"),
    ("a,b,c\n1.5,2,3,4\n2.5,1,3,4\n", "line 2: 4 values, but the header above names 3"),
    ('a,b\n"1,2\n3,4\n', "line 2: a quote is never closed"),
    ("some\nwords\n", "no rows of numbers"),
    (b"1 2\n\x00\x01", "line 2: binary data"),
    (b"PK\x03\x04", "workbook"),
    (gzip.compress(PLAIN.encode())[:-9], "cut short"),
    (SAME["parquet"][:-9], "cut short"),
    (SAME["npy"][:-9], "not a readable array"),
    (saved(lambda file: np.save(file, np.array([[{}]], object))), "not a readable array"),
    (saved(lambda file: np.save(file, np.ones(3))), r"shape \(3,\)"),
    (saved(FRAME.where(FRAME < 4).to_parquet), "row 1: in mass, a value is missing"),
    ("cost,delay\n", "no rows of numbers"),
    ("# 1 2\n# 3 4\n", "no rows of numbers"),
    ("// a front\n[[1, 4], [2, 2]]", "line 1: not valid JSON"),
    ("[1, 4]", "a list of single values"),
    ("[[1, 4], [2]]", "row 1: 1 value"),
    ("[[1, 4],\n [2, 2", "line 2: not valid JSON"),
    ('[{"a": 1, "b": 2}, {"a": 2}]', "row 1: in b, a value is missing.*--skip-incomplete"),
    ('{"a": [1, 2], "b": [1]}', "differ in length"),
    ('{"op_code": 0}\n{"op_code": 4}', "Optuna's journal"),
    ("[" * 100_000, "not a table in JSON"),
    (pickle.dumps(POINTS), "a pickle"),
    (pickle.dumps(POINTS, 0), "a pickle"),
    (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
    (b"SQLite format 3\0", "trials_dataframe"),
    ("<!DOCTYPE html><p>1 2</p>", "a web page"),
    (zipped({"a.csv": CSV, "b.csv": CSV}), "archive of 2 files"),
    (saved(lambda file: np.savez(file, a=POINTS, b=POINTS)), "'a', 'b'.*add --array a"),
    (saved(lambda file: np.savez(file, X=POINTS, F=np.array([{}]))), "in 'F', .*pickled"),
    (workbook(A=POINTS, B=POINTS), "the sheets 'A', 'B'"),
    (workbook(A=[["a", "b"], [1, 2], [3, "#DIV/0!"]]), "line 3: .*#DIV/0!"),
    (saved(lambda file: savemat(file, {"result": PLATEMO})), "PlatEMO.*objs"),
    (SAME["mat"][:-9], "cut short"),
    (SAME["feather"][:-9], "cut short"),
]


@pytest.mark.parametrize(("content", "message"), BROKEN, ids=[message for _, message in BROKEN])
def test_what_is_broken_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(ValueError, match=f"front[,:] .*{message}") as caught:
        read(content)
    assert "\n" not in str(caught.value)


def test_options_settle_what_is_ambiguous(read):
    assert read("0,1\n0.5,0.25\n", header=True) == [[[0.5, 0.25]]]
    assert read("0,1\n0.5,0.25\n", header=False) == [[[0, 1], [0.5, 0.25]]]
    assert read("0,1\n0.5,0.25\n1,0\n") == [[[0, 1], [0.5, 0.25], [1, 0]]]
    assert read('"1,250","2,500"\n', decimal=",") == [[[1.25, 2.5]]]
    assert read("a,b,c\n1,x,3\n4,5,6\n", columns=["c", 1]) == [[[3, 1], [6, 4]]]
    with pytest.raises(ValueError, match="did you mean 'cost'"):
        read(SAME["pandas"], columns=["cots"])


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n\n\n3 4\n",
        "#\n1 2\n#\n3 4\n#\n",
        "1\t2\n\n3\t4\n",
        "a b\n1 2\na b\n3 4\n",
        "a,b,set\n1,2,1\n3,4,2\n",
        saved(lambda file: np.save(file, [[[1, 2]], [[3, 4]]])),
    ],
)
def test_sets(read, content, capsys):
    assert read(content) == [[[1, 2]], [[3, 4]]]
    assert "2 sets" in capsys.readouterr().err


def test_the_rows_of_a_set_need_not_stand_together(read):
    assert read("a,b,set\n1,2,1\n3,4,2\n5,6,1\n") == [[[1, 2], [5, 6]], [[3, 4]]]


def test_choices_are_said_and_a_clean_file_is_silent(read, capsys):
    read(PLAIN)
    assert not capsys.readouterr().err
    read(SAME["x and f"])
    assert (
        "objectives f1, f2, f3; left out x1, x2 (variables); 3 of 3 rows count"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_long_files_keep_every_digit_and_name_a_late_fault(read, separator):
    points = sphere(500, 3).tolist()
    lines = [separator.join(map(repr, point)) for point in points]
    assert read("\n".join(lines)) == [points]
    lines[300] = lines[300].replace("0.", "O.", 1)
    with pytest.raises(ValueError, match="line 301"):
        read("\n".join(lines))


def test_the_limit_holds_after_decompression(read, monkeypatch):
    monkeypatch.setattr(streams, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(gzip.compress(PLAIN.encode() * 100))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: file.write(b"1 " * 10_000_000), "a line is over the limit"),
        (
            lambda file: file.write(b"1 2\n" * 10_000 + b"1," * 10_000_000),
            "a line is over the limit",
        ),
        (lambda file: file.truncate(5 * 2**30), "over the limit of 4 GiB"),
        (lambda file: file.write(gzip.compress(b"1 2\n" * 2**22) * 260), "over the limit of 4 GiB"),
    ],
)
@pytest.mark.slow
@pytest.mark.thorough
def test_what_is_too_large_is_refused_under_a_memory_cap(write, message, tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        write(file)
    code = f"""
        import psutil, resource, hvdist
        read, used = hvdist.read_fronts, psutil.Process().memory_info().vms
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, used + 2**27))
        read({str(tmp_path / "huge")!r})
        """
    assert message in python(code, check=False).stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["mat", "mat of a struct", "parquet", "feather", "npz", "xlsx"])
def test_a_damaged_file_is_read_or_refused(read, name):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(8):
        data = bytearray(SAME[name])
        data[rng.integers(128, len(data))] ^= 1 << rng.integers(8)
        with warnings.catch_warnings(action="ignore"):
            try:
                assert read(bytes(data), quiet=True)
            except ValueError:
                refused += 1
    assert refused
    assert read(SAME[name]) == [POINTS]


def test_a_crash_in_the_helper_process_is_an_error_here():
    with pytest.raises(RuntimeError, match="crashed"):
        call_isolated(os._exit, 1)
    helper = call_isolated(os.getpid)
    assert helper != os.getpid()
    wait_until(lambda: not psutil.pid_exists(helper), 30)  # it does not stay without work


def test_jmetal_fronts():
    files = list(shared_data("jmetal").glob("*.pf"))
    assert files
    for file in files:
        assert np.array_equal(np.vstack(hvdist.read_fronts(file)), np.loadtxt(file)), file
