"""Reading JSON and JSON Lines as tables: rows, records or columns, also within an object."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any

import numpy as np

from hvdist.io.arrays import chosen_part, doubt_variables, is_for_variables, is_mark
from hvdist.io.cells import text_column
from hvdist.io.lines import decoded, wide_encoding
from hvdist.io.raw import FileError, Stream
from hvdist.io.table import Column, Table, check_shape

MAX_BYTES = 2**28  # parsed, it takes ten times as much
_START = re.compile(
    r"""(?:\s*(?:#|//|```).*\n)*+\s*(?:\{\s*["'}]|\[\s*(?:[\[{\]]|-?[\d.][^\]]*,|-?[\d.e+-]+\s*\]\s*$))"""
)
_SPACE = re.compile(r"\s*")


def _text(data: bytes) -> str:
    encoding = wide_encoding(data[:2000])
    return (data.decode(encoding, "replace") if encoding else decoded(data)).lstrip("\ufeff")


def is_json(head: bytes) -> bool:
    return (
        _START.match(_text(head if wide_encoding(head) else head.replace(b"\0", b" "))) is not None
    )


def _values(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        value, at = decoder.raw_decode(text, at)
        yield value


def read_json(stream: Stream, wanted: str | None) -> Table:
    if stream.seek(0, 2) > MAX_BYTES:
        raise FileError(
            f"JSON is limited to {MAX_BYTES >> 20} MiB; save the table as CSV or Parquet"
        )
    stream.seek(0)
    try:
        values = list(_values(_text(stream.read()).rstrip("\x1a")))
        if any(isinstance(value, dict) and "op_code" in value for value in values[:1]):
            raise FileError(
                "this is Optuna's journal; export it by study.trials_dataframe().to_csv(...)"
            )
        return _table(values[0] if len(values) == 1 else values, wanted)
    except json.JSONDecodeError as error:
        raise FileError(
            f"not valid JSON ({error.msg}, at character {error.colno})", f"line {error.lineno}"
        ) from None
    except (RecursionError, OverflowError) as error:
        raise FileError(f"not a table in JSON ({error})") from None


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _table(value: Any, wanted: str | None) -> Table:
    if isinstance(value, list):
        return _of_list(value)
    if isinstance(value.get("columns"), list) and isinstance(
        value.get("data"), list
    ):  # from pandas
        table = _of_list(value["data"])
        if table.rows and len(table.columns) != len(value["columns"]):
            raise FileError(
                f"it names {len(value['columns'])} columns, but has {len(table.columns)}"
            )
        for column, name in zip(table.columns, value["columns"], strict=False):
            column.name = str(name)
        return table
    if "schema" in value and isinstance(value.get("data"), list):  # likewise
        return _of_list(value["data"])
    lists = dict(_lists_within(value, ""))
    tables = [name for name, part in lists.items() if _is_nested(part[0]) and not is_mark(name)]
    has_columns = (
        sum(name in value for name in lists if name not in tables and not is_mark(name)) > 1
    )
    if tables and (wanted or not (has_columns and all(map(is_for_variables, tables)))):
        return _chosen_list(lists, tables, wanted)
    parts = {name: part for name, part in value.items() if _is_nested(part)}
    if parts and all(isinstance(part, dict) for part in parts.values()):
        inner = list(next(iter(parts.values())))
        if len(parts) == len(value) and not all(key.isdecimal() for key in inner):
            table = _of_list(list(parts.values()))
            if not all(name.isdecimal() for name in parts):
                table.column_doubts.append(
                    "its outer keys were taken as rows, but may be the columns"
                )
            return table
        if len(parts) == len(value):
            keys = dict.fromkeys(chain(*parts.values()))
            return _of_columns(
                {name: [part.get(key) for key in keys] for name, part in parts.items()}
            )
    columns = {name: part for name, part in parts.items() if name in lists and name not in tables}
    if len(columns) > 1:
        if len({len(part) for part in columns.values()}) > 1:
            raise FileError(
                "its lists differ in length: "
                + ", ".join(f"{n} has {len(p)}" for n, p in list(columns.items())[:12])
            )
        return _of_columns(columns)
    table = _of_list([value])
    table.notes.append("took its one object as one row")
    return table


def _chosen_list(lists: dict[str, list[Any]], tables: list[str], wanted: str | None) -> Table:
    notes: list[str] = []
    name = chosen_part(tables, wanted, notes)
    table = _of_list(lists[name])
    table.notes += notes
    for other, marks in lists.items():
        is_beside = other.rpartition(".")[0] == name.rpartition(".")[0] and len(marks) == table.rows
        if is_mark(other) and is_beside:
            table.columns += _of_list([{other.rpartition(".")[2]: mark} for mark in marks]).columns
    if wanted is None:
        doubt_variables(table, name)
    return table


def _lists_within(value: dict[str, Any], path: str) -> Iterator[tuple[str, list[Any]]]:
    """Each by its path of keys."""
    for name, part in value.items():
        if isinstance(part, dict):
            yield from _lists_within(part, f"{path}{name}.")
        elif isinstance(part, list) and part:
            yield path + name, part


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not _is_nested(value):
        yield name, value
        return
    for key, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
        yield from _flattened(part, f"{name}_{key}" if name else str(key))


def _of_list(rows: list[Any]) -> Table:
    if not rows:
        return Table([], 0)
    if all(isinstance(row, dict) for row in rows):
        records = [dict(_flattened(row, "")) for row in rows]
        names = dict.fromkeys(chain(*records))
        check_shape(len(rows), len(names))
        # A failed trial has null where the others have a list.
        columns = {name: [record.get(name) for record in records] for name in names}
        return _of_columns(
            {n: c for n, c in columns.items() if c.count(None) < len(c) or f"{n}_1" not in names}
        )
    if not all(isinstance(row, list) for row in rows):
        raise FileError("a list of single values; save points as rows, such as [[1, 4], [2, 2]]")
    if all(all(map(_is_nested, row)) for row in rows) and any(rows):
        table = _of_list(list(chain(*rows)))
        table.set_starts = [0, *accumulate(map(len, rows[:-1]))]
        return table
    check_shape(len(rows), len(rows[0]))
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise FileError(
                f"{len(row)} values where the first row has {len(rows[0])}", f"row {number}"
            )
    header: list[Any] = [None] * len(rows[0])
    if (
        rows[1:]
        and all(isinstance(cell, str) for cell in rows[0])
        and not all(isinstance(cell, str) for cell in rows[1])
    ):
        header, *rows = rows
    return Table(
        [_column(name, [row[k] for row in rows]) for k, name in enumerate(header)], len(rows)
    )


def _of_columns(columns: dict[str, list[Any]]) -> Table:
    rows = len(next(iter(columns.values()), ()))
    return Table([_column(name, cells) for name, cells in columns.items()], rows)


def _column(name: str | None, cells: list[Any]) -> Column:
    if all(type(cell) in (int, float) or cell is None for cell in cells):
        return Column(name, cells, np.array(cells, float))
    texts = [
        cell.strip() if isinstance(cell, str) else "" if cell is None else json.dumps(cell)
        for cell in cells
    ]
    return text_column(name, texts)
