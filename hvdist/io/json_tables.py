"""Reading JSON and JSON Lines as tables: rows, records or columns, also within an object."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any

import numpy as np

from hvdist.io.arrays import chosen_part, is_for_variables, names_a_mark, with_marks
from hvdist.io.cells import text_column
from hvdist.io.lines import decoded, utf8_pieces, wide_encoding
from hvdist.io.reading_log import Doubt, ReadingLog
from hvdist.io.streams import FileError, Stream
from hvdist.io.table import Column, Table, check_shape

MAX_JSON_BYTES = 2**28  # parsed, it takes ten times as much
_START = re.compile(
    r"""(?:\s*(?:#|//|```).*\n)*+\s*(?:\{\s*["'}]|\[\s*(?:[\[{\]]|-?[\d.][^\]]*,|-?[\d.e+-]+\s*\]\s*$))"""
)
_SPACE = re.compile(r"\s*")


def is_json(head: bytes) -> bool:
    text = head.decode(wide_encoding(head) or "utf-8", "replace")
    return _START.match(text.lstrip("\ufeff")) is not None


def _values(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        value, at = decoder.raw_decode(text, at)
        yield value


def read_json(stream: Stream, log: ReadingLog) -> Table:
    if stream.seek(0, 2) > MAX_JSON_BYTES:
        raise FileError(f"JSON is limited to {MAX_JSON_BYTES >> 20} MiB; save it as CSV or Parquet")
    stream.seek(0)
    try:
        values = list(_values(decoded(b"".join(utf8_pieces(stream, log))).strip("\ufeff\x1a")))
        if any(isinstance(value, dict) and "op_code" in value for value in values[:1]):
            raise FileError("this is Optuna's journal; export it by study.trials_dataframe()")
        value = values[0] if len(values) == 1 else values
        return _of_list(value) if isinstance(value, list) else _of_object(value, log)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg}, at character {error.colno})"
        raise FileError(cause, f"line {error.lineno}") from None
    except (RecursionError, OverflowError) as error:
        raise FileError(f"not a table in JSON ({error})") from None


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _of_object(value: dict[str, Any], log: ReadingLog) -> Table:
    names, rows = value.get("columns"), value.get("data")  # as pandas writes them
    if isinstance(rows, list) and (isinstance(names, list) or "schema" in value):
        return _of_list(rows, list(map(str, names)) if isinstance(names, list) else None)
    lists = dict(_lists_within(value, ""))
    tables = [
        name for name, part in lists.items() if _is_nested(part[0]) and not names_a_mark(name)
    ]
    columns = {name: part for name, part in lists.items() if name in value and name not in tables}
    has_columns = sum(not names_a_mark(name) for name in columns) > 1
    is_of_columns = has_columns and all(map(is_for_variables, tables)) and not log.options.array
    if tables and not is_of_columns:
        return _chosen_list(lists, tables, log)
    if value and all(isinstance(part, dict) for part in value.values()):
        keys = dict.fromkeys(chain(*value.values()))
        if all(map(str.isdecimal, keys)):
            return _of_columns({n: [part.get(key) for key in keys] for n, part in value.items()})
        if not all(map(str.isdecimal, value)) and not log.options.transpose:
            log.doubts.append(Doubt("its outer keys were taken as points", step="--transpose"))
        table = _of_list([{"": key} | part for key, part in value.items()])
        table.columns[0].is_index = True
        return table
    if len(columns) > 1:
        if len({len(part) for part in columns.values()}) > 1:
            lengths = (f"{name} has {len(part)}" for name, part in list(columns.items())[:12])
            raise FileError(f"its lists differ in length: {', '.join(lengths)}")
        return _of_columns(columns)
    log.notes.append("took its one object as one row")
    return _of_list([value])


def _chosen_list(lists: dict[str, list[Any]], tables: list[str], log: ReadingLog) -> Table:
    sizes = {len(lists[name]) for name in tables}
    others = [n for n, p in lists.items() if len(p) in sizes and type(p[0]) in (int, float)]
    table = _of_list(lists[name := chosen_part(tables, log, others=others)])
    place, marks = name.rpartition(".")[0], []
    for (path, _, key), part in ((other.rpartition("."), lists[other]) for other in lists):
        if names_a_mark(key) and path == place and len(part) == table.rows:
            marks += _of_list([{key: mark} for mark in part]).columns
    return with_marks(table, marks)


def _lists_within(value: dict[str, Any], path: str) -> Iterator[tuple[str, list[Any]]]:
    """The lists in an object at any depth, each with its path of keys."""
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


def _of_list(rows: list[Any], header: list[Any] | None = None) -> Table:
    if not rows:
        return Table([], 0)
    if all(isinstance(row, dict) for row in rows):
        records = [dict(_flattened(row, "")) for row in rows]
        names = dict.fromkeys(chain(*records))
        check_shape(len(rows), len(names))
        # A failed trial has null where the others have a list.
        columns = {name: [record.get(name) for record in records] for name in names}
        kept = (n for n, c in columns.items() if c.count(None) < len(c) or f"{n}_1" not in names)
        return _of_columns({name: columns[name] for name in kept})
    if not all(isinstance(row, list) for row in rows):
        raise FileError("a list of single values; save points as rows, such as [[1, 4], [2, 2]]")
    if all(all(map(_is_nested, row)) for row in rows) and any(rows):
        table = _of_list(list(chain(*rows)))
        table.set_starts = [0, *accumulate(map(len, rows[:-1]))]
        return table
    check_shape(len(rows), len(rows[0]))
    are_texts = [all(isinstance(cell, str) for cell in row) for row in rows[:2]]
    if header is None and are_texts == [True, False]:
        header, *rows = rows
    header = header or [None] * len(rows[0])
    for number, row in enumerate(rows):
        if len(row) != len(header):
            raise FileError(f"{len(row)} values where {len(header)} are due", f"row {number}")
    return Table([_column(n, [row[k] for row in rows]) for k, n in enumerate(header)], len(rows))


def _of_columns(columns: dict[str, list[Any]]) -> Table:
    rows = len(next(iter(columns.values()), ()))
    return Table([_column(name, cells) for name, cells in columns.items()], rows)


def _column(name: str | None, cells: list[Any]) -> Column:
    if all(c is None or type(c) is float or (type(c) is int and abs(c) < 2**63) for c in cells):
        return Column(name, cells, np.array(cells, float))
    texts = [cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells]
    return text_column(name, texts)
