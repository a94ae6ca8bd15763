"""Reading fronts from any supported file."""

import csv
import os
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.io.binary import read_npy, read_parquet
from hvdist.io.cells import check_decimal_marks, typed
from hvdist.io.columns import choose_columns, split_by_set_column
from hvdist.io.raw import FileError, decode, read_bytes
from hvdist.io.table import Table
from hvdist.io.text import read_text
from hvdist.watch import say


class FrontFile(NamedTuple):
    name: str
    table: Table
    objectives: list[int]  # which of the table's columns
    points: Floats  # of all its sets

    @property
    def sets(self) -> list[Floats]:
        return np.split(self.points, self.table.set_starts[1:])

    @property
    def notes(self) -> list[str]:
        return [f"{self.name}: {note}" for note in self.table.notes]

    def columns_of(self, rows: Ints) -> dict[str, Any]:
        """All the file's columns in some rows, under names that differ, to be written again."""
        columns: dict[str, Any] = {}
        for k, column in enumerate(self.table.columns):
            is_objective = k in self.objectives
            name = column.name or (
                f"f{self.objectives.index(k) + 1}"
                if is_objective
                else "index"
                if k == 0
                else "label"
            )
            if self.table.lines is None:
                cells = column.cells.take(rows)
            elif is_objective:
                cells = self.points[rows, self.objectives.index(k)]
            else:
                cells = typed([column.cells[row] for row in rows])
            columns[unused_name(name, columns)] = cells
        return columns


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def open_fronts(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    letter: str = "f",
) -> FrontFile:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    path = os.fspath(path)
    name = "<stdin>" if path == "-" else path if path.isprintable() else repr(path)
    try:
        data, separator = read_bytes(path), None
        if data.startswith(b"\x93NUMPY"):
            table = read_npy(data)
        elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
            table = read_parquet(data)
        else:
            table, separator = read_text(decode(data), header)
        if not table.rows:
            table.notes.append("it holds no points")
        if not table.columns:
            return FrontFile(name, table, [], np.empty((0, 0)))
        chosen = choose_columns(
            table, columns.split(",") if isinstance(columns, str) else columns, letter
        )
        if table.lines is not None:
            usual = "," if separator == ";" else "."
            check_decimal_marks([table.columns[k] for k in chosen], table.lines, usual, decimal)
        split_by_set_column(table, chosen)
    except (FileError, csv.Error) as error:
        place = getattr(error, "place", "")
        raise ValueError(f"{name}{', ' * bool(place)}{place}: {error}") from None
    if len(table.set_starts) > 1:
        table.notes.append(f"{len(table.set_starts)} sets")
    points = np.empty((table.rows, len(chosen)))
    for objective, k in enumerate(chosen):
        points[:, objective] = table.columns[k].numbers
    return FrontFile(name, table, chosen, points)


def read_variables(path: str) -> Floats:
    return open_fronts(path, letter="x").points


def read_fronts(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    quiet: bool = False,
) -> list[Floats]:
    """The sets of points in a file of text, CSV, TSV, .npy or Parquet; "-" is standard input.

    `columns` gives the objectives by name, or by number from 1. Without it they are the columns
    f1, f2, ..., or else all that hold numbers but for an index. Any such choice is said on standard
    error, unless `quiet`. `header` and `decimal` ("." or ",") settle what a file leaves ambiguous.
    A broken or ambiguous file raises `ValueError`, naming the line and the cause.
    """
    file = open_fronts(path, columns, header, decimal)
    for note in () if quiet else file.notes:
        say(note)
    return file.sets
