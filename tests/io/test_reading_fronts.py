"""A file as people really save it reads as a clean one does, or gets a line that says why not."""

import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from samples import shared_data, sphere

import hvdist
from hvdist.io import raw

POINTS = [[1.5, -2.25, 3.0], [0.5, 4.0, 1e-7], [2.0, 1.0, 0.75]]
PLAIN = "1.5 -2.25 3\n0.5 4 1e-7\n2 1 0.75\n"
CSV = PLAIN.replace(" ", ",")
GERMAN = PLAIN.replace(" ", ";").replace(".", ",")
FRAME = pd.DataFrame(POINTS, columns=["cost", "mass", "time"])


def each_line(text, form):
    return "".join(form.format(line, n=n) + "\n" for n, line in enumerate(text.splitlines()))


def saved(write):
    data = io.BytesIO()
    write(data)
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        (tmp_path / "front").write_bytes(content.encode() if isinstance(content, str) else content)
        return [front.tolist() for front in hvdist.read_fronts(tmp_path / "front", **options)]

    return run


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
    "bom": b"\xef\xbb\xbf" + CSV.encode(),
    "utf-16": ("a\tb\tc\n" + PLAIN.replace(" ", "\t")).encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("Größe,b,c\n" + CSV).encode("cp1252"),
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
}


@pytest.mark.parametrize("name", SAME)
def test_same_answer_as_a_clean_file(read, name):
    assert read(SAME[name]) == [POINTS]


BROKEN = [
    ("1 2\n3 x\n5 6\n", "line 2: in column 2, 'x' is not a number"),
    ("1.0 2.0x\n3 4\n5 6\n", "line 1: .*'2.0x'"),
    ("1 2 3\n4 5 6\n7 8\n", "line 3: 2 values where other rows have 3"),
    ("3\n1 2 3\n4 5 6\n", "line 1: 1 value where"),
    ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 values"),
    ("a,b,c\n1,,3\n4,5,6\n", "line 2: in 'b', a value is missing"),
    ("a\tb\tc\n1\t2\t3\n4\t\t6\n", "line 3: in 'b', a value is missing"),
    ("a,b\n1,2\n3,nan\n", "line 3: b is NaN"),
    ("a,b\n#DIV/0!,2\n3,4\n", "line 2: .*#DIV/0!"),
    ("a,b\n1,NA\n3,NA\n", "line 2: .*every value is missing"),
    ("a,b\n1,5%\n3,7%\n", "line 2: .*'5%' is not a plain number"),
    ("a,b\n1,1_000\n3,2\n", "line 2: .*'1_000'"),
    ("[1, 2, 3]\n[3, 2, 1]\n", "line 1: .*not a plain number"),
    ('a,b\n"1,250",2\n"3,500",4\n', "line 2: '1,250' could be a decimal or thousands"),
    ("1,5;2,5\n1.250;3,5\n", "line 2: '1.250' has '.' where the decimal mark is ','"),
    ("0,1,2\n0.5,0.25,0.1\n", "line 1: .*column names or a point"),
    ("n,a,b\np,1,2\nq,2,1\nTotal,3,3\n", "line 4: .*summary"),
    ("a b c\n1.5 2 3 4\n2.5 1 3 4\n", "line 2: 4 values, but the header above names 3"),
    ('a,b\n"1,2\n3,4\n', "line 2: a quote is never closed"),
    ("some\nwords\n", "no numbers"),
    (b"1 2\n\x00\x01", "line 2: binary data"),
    (b"PK\x03\x04", "workbook"),
    (gzip.compress(PLAIN.encode())[:-9], "cut short"),
    (SAME["parquet"][:-9], "cut short"),
    (SAME["npy"][:-9], "not a readable array"),
    (saved(lambda file: np.save(file, np.array([[{}]], object))), "not a readable array"),
    (saved(lambda file: np.save(file, np.ones(3))), r"shape \(3,\)"),
    (saved(FRAME.where(FRAME < 4).to_parquet), "row 1: mass is NaN or missing"),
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
        "a,b,set\n1,2,1\n3,4,2\n",
        saved(lambda file: np.save(file, [[[1, 2]], [[3, 4]]])),
    ],
)
def test_sets(read, content, capsys):
    assert read(content) == [[[1, 2]], [[3, 4]]]
    assert "2 sets" in capsys.readouterr().err


def test_choices_are_said_and_a_clean_file_is_silent(read, capsys):
    read(PLAIN)
    assert not capsys.readouterr().err
    read(SAME["x and f"])
    assert "objectives f1, f2, f3; left out x1, x2" in capsys.readouterr().err


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_long_files_keep_every_digit_and_name_a_late_fault(read, separator):
    points = sphere(500, 3).tolist()
    lines = [separator.join(map(repr, point)) for point in points]
    assert read("\n".join(lines)) == [points]
    lines[300] = lines[300].replace("0.", "O.", 1)
    with pytest.raises(ValueError, match="line 301"):
        read("\n".join(lines))


def test_the_limit_holds_after_decompression(read, monkeypatch):
    monkeypatch.setattr(raw, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(gzip.compress(PLAIN.encode() * 100))


def test_jmetal_fronts():
    files = list(shared_data("jmetal").glob("*.pf"))
    assert files
    for file in files:
        assert np.array_equal(np.vstack(hvdist.read_fronts(file)), np.loadtxt(file)), file
