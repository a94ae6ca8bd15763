"""Cells that a command only carries along come out exactly as they went in."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from samples import workbook

from hvdist.io import lines

COLUMNS = {
    "part": ["7D2", "12E3", "1e5"],
    "price": ["1,250", "3,500", "12"],
    "version": ["1.10", "1.20", "2.5"],
    "zip": ["00501", "12345678901234567891", "+1"],
    "flag": ["-O3", "-", "@home"],
    "gap": ["NA", "", "nan"],
    "note": ["'quoted'", " two  spaces ", 'a\n\n# "b", Łódź'],
}
COMMANDS = [["filter"], ["select", "-k", 9999], ["contrib"]]


def frame(repeats=1):
    cells = pd.DataFrame({name: column * repeats for name, column in COLUMNS.items()})
    return cells.assign(cost=np.arange(len(cells)) + 0.5, mass=-np.arange(len(cells)) - 0.5)


def carried(rows):
    return {name: [row[name] for row in rows] for name in COLUMNS}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("kind", ["csv", "long", "semicolons", "xlsx", "json", "parquet"])
def test_carried_cells(cli, tmp_path, monkeypatch, command, kind):
    table = frame(200 if kind == "long" else 1)
    for name in ("FIRST_BLOCK", "BLOCK_BYTES") if kind == "long" else ():
        monkeypatch.setattr(lines, name, 2000)
    content = {
        "xlsx": lambda: workbook(A=[list(table), *table.to_numpy().tolist()]),
        "json": lambda: json.dumps(table.to_dict("records")).encode(),
        "parquet": table.to_parquet,
        "semicolons": lambda: table.to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    }.get(kind, lambda: table.to_csv(index=False).encode())()
    (tmp_path / "in").write_bytes(content)
    words = *command, tmp_path / "in", "--columns", "cost,mass", "-q"
    for name in ("out.csv", "out.parquet"):
        assert cli(*words, "-o", tmp_path / name).err == ""
    texts = [(tmp_path / "out.csv").read_text("utf-8")] + [cli(*words).out] * (
        command != ["contrib"]
    )
    outputs = [list(csv.DictReader(io.StringIO(text))) for text in texts]
    for rows in (*outputs, pd.read_parquet(tmp_path / "out.parquet").to_dict("records")):
        assert carried(sorted(rows, key=lambda row: float(row["cost"]))) == table[
            [*COLUMNS]
        ].to_dict("list")


def test_numbers_that_lose_nothing_stay_numbers_and_units_stay(cli, tmp_path):
    (tmp_path / "t.csv").write_text("x1,x2,f1,f2\n1,0.25,1.5 kg,5\n2,1e-05,4 kg,2\n")
    for name in ("out.parquet", "out.npy"):
        cli("filter", tmp_path / "t.csv", "-o", tmp_path / name)
    assert pd.read_parquet(tmp_path / "out.parquet").iloc[1].tolist() == [2, 1e-5, "4 kg", 2]
    assert np.load(tmp_path / "out.npy")[1].tolist() == [2, 1e-5, 4, 2]
    assert cli("hv", tmp_path / "out.parquet", "-r", 6).out == "10.5\n"


def test_the_encoding_that_is_given(cli, tmp_path):
    (tmp_path / "t.csv").write_bytes("name;a;b\nŁódź;1;4\n".encode("cp1250"))
    assert "Łódź" in cli("filter", tmp_path / "t.csv", "--encoding", "cp1250").out
    assert "nor whole utf-8 text" in cli("filter", tmp_path / "t.csv", "--encoding", "utf-8").err


@pytest.mark.parametrize("cell", ["=A1", "+1+1", "-2+cmd|x!A0", "@SUM(A1)"])
def test_only_a_formula_is_made_text(cli, tmp_path, cell):
    (tmp_path / "t.csv").write_text(f"name,a,b\nplain,4,1\nother,2,2\n{cell},1,4\n")
    assert cli("filter", tmp_path / "t.csv").out.splitlines()[-1] == f"'{cell},1.0,4.0"
