"""The rows that a command gives back. Cells that it only carries along come out as they went in."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from hvdist.cli.inputs import Inputs
from hvdist.inputs.arrays import Ints
from hvdist.io.cells import Kind, amount_in
from hvdist.io.column_names import unused_name
from hvdist.io.declaration import Declaration
from hvdist.io.fronts import FrontFile
from hvdist.io.outputs import bare_text, rows_text, write_rows
from hvdist.io.table import as_arrow, as_list
from hvdist.runtime.notes import logger

_DIGIT_STRING = re.compile(r"0\d+|\d{16,}")  # a float would lose its first or its last digits


def give_rows(inputs: Inputs, rows: Ints, added: dict[str, Any]) -> None:
    """Write rows of the first file, or print them unless their numbers or JSON are wanted."""
    args = inputs.args
    if args.output:
        write_rows(args.output, *columns_of(inputs, rows, added))
        logger.info(f"wrote {args.output}")
    elif args.format == "text" and not args.rows:
        columns, declaration = columns_of(inputs, rows, added)
        is_named = any(inputs.files[0].table.names)
        if is_named or len(columns) > inputs.objectives:
            text = rows_text(columns, declaration, ",")
        else:
            text = bare_text(columns, declaration)
        print(text, end="", flush=True)


def columns_of(
    inputs: Inputs, rows: Ints, added: dict[str, Any]
) -> tuple[dict[str, Any], Declaration]:
    """Rows of the first file with all their columns, their sets if several, and `added`."""
    file = inputs.files[0]
    suffix = inputs.args.output.suffix.lower() if inputs.args.output else ""
    columns, names = columns_at(file, rows, suffix)
    objectives = [names[k] for k in file.objectives]
    variables = [names[k] for k in file.table.variables if k not in file.objectives]
    has_sets = "set" in (name.lower() for name in columns if name not in objectives + variables)
    if len(inputs.sets) > 1 and inputs.args.by is None and not has_sets:
        numbers = np.empty(len(file.points), np.int64)
        for number, group in enumerate(file.groups):
            numbers[group.rows] = number
        added = {"set": numbers[rows]} | added
    for name, values in added.items():
        columns[unused_name(name, columns)] = values
    maximise = inputs.given_maximise[: len(objectives)]  # an empty file has no objectives
    return columns, Declaration(objectives, maximise, variables)


def _parse_numbers(cells: list[str], suffix: str) -> list[Any]:
    """Texts as numbers: for Parquet if that keeps their spelling, and for NumPy wherever
    possible."""
    given = [cell for cell in cells if cell]
    if not given:
        return cells
    for kind in (int, float):
        with suppress(ValueError):
            numbers = {cell: kind(cell) for cell in given}
            is_same = all(
                repr(n) == cell and (kind is float or abs(n) < 2**63) for cell, n in numbers.items()
            )
            if is_same or (suffix == ".npy" and not any(map(_DIGIT_STRING.fullmatch, given))):
                return [numbers.get(cell) for cell in cells]
    return cells


def columns_at(file: FrontFile, rows: Ints, suffix: str) -> tuple[dict[str, Any], dict[int, str]]:
    """A file's columns in some rows, for a file of this `suffix`, and the name that each got."""
    columns: dict[str, Any] = {}
    names: dict[int, str] = {}
    last_whole = None
    for k, column in enumerate(file.table.columns):
        if k in file.table.declaring or (not column.name and column.kind is Kind.NOTHING):
            continue
        is_objective = k in file.objectives
        unnamed = f"f{file.objectives.index(k) + 1}" if is_objective else "label" if k else "index"
        names[k] = unused_name(column.name or unnamed, columns)
        if suffix != ".parquet" or column.whole is None:
            columns[names[k]] = _cells_at(file, k, rows, suffix)
        elif column.whole[1] is not last_whole:  # a list or a struct was read as several columns
            name, last_whole = column.whole
            columns[names[k] if name == column.name else name] = last_whole.take(as_arrow(rows))
    return columns, names


def _cells_at(file: FrontFile, k: int, rows: Ints, suffix: str) -> Any:
    column = file.table.columns[k]
    cells = column.cells.take(as_arrow(rows))
    if k in file.objectives:
        first = amount_in(str(cells[0].as_py()).strip()) if len(cells) else None
        has_unit = column.kind is Kind.DURATIONS or bool(first and first.unit)
        if column.is_text and (not has_unit or suffix == ".npy"):
            return file.points[rows, file.objectives.index(k)]
    elif column.is_text and file.table.lines is not None and suffix in (".parquet", ".npy"):
        return _parse_numbers(as_list(cells), suffix)
    return cells
