"""Reading JSON and JSON Lines as tables: rows, records or columns, also within an object."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any

import numpy as np

from hvdist.io.array_files import add_marks, choose_part, is_for_marks, is_for_variables
from hvdist.io.lines import text_blocks
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.streams import Stream
from hvdist.io.table import Column, Table, as_arrow, check_shape

MAX_JSON_BYTES = 2**28  # parsed, it takes ten times as much
_START = re.compile(
    r"""(?:\s*(?:#|//|```).*\n)*+\s*(?:\{\s*["'}]|\[\s*(?:[\[{\]]|-?[\d.][^\]]*,|-?[\d.e+-]+\s*\]\s*$))"""
)
_SPACE = re.compile(r"\s*")


def is_json(head: bytes) -> bool:
    text = head.decode(json.detect_encoding(head), "replace")
    return _START.match(text.lstrip("\ufeff")) is not None


def _values(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        value, at = decoder.raw_decode(text, at)
        yield value


def read_json(stream: Stream, options: ReadOptions) -> Table:
    if stream.seek(0, 2) > MAX_JSON_BYTES:
        raise FileError(f"JSON is limited to {MAX_JSON_BYTES >> 20} MiB; save it as CSV or Parquet")
    stream.seek(0)
    try:
        text = "".join(text_blocks(stream, options.encoding, MAX_JSON_BYTES))
        values = list(_values(text.rstrip()))
        if any(isinstance(value, dict) and "op_code" in value for value in values[:1]):
            raise FileError("this is Optuna's journal; export it by study.trials_dataframe()")
        value = values[0] if len(values) == 1 else values
        return _of_list(value) if isinstance(value, list) else _of_object(value, options)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg}, at character {error.colno})"
        raise FileError(cause, place=f"line {error.lineno}") from None
    except (RecursionError, OverflowError) as error:
        raise FileError(f"not a table in JSON ({error})") from None


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _of_object(value: dict[str, Any], options: ReadOptions) -> Table:
    names, rows = value.get("columns"), value.get("data")  # as pandas writes them
    if isinstance(rows, list) and (isinstance(names, list) or "schema" in value):
        return _of_list(rows, list(map(str, names)) if isinstance(names, list) else None)
    lists = dict(_lists_within(value, ""))
    tables = [
        name for name, part in lists.items() if _is_nested(part[0]) and not is_for_marks(name)
    ]
    columns = {name: part for name, part in lists.items() if name in value and name not in tables}
    has_columns = sum(not is_for_marks(name) for name in columns) > 1
    is_of_columns = has_columns and all(map(is_for_variables, tables)) and not options.array
    if tables and not is_of_columns:
        return _chosen_list(lists, tables, options)
    if value and all(isinstance(part, dict) for part in value.values()):
        keys = dict.fromkeys(chain(*value.values()))
        if all(map(str.isdecimal, keys)):
            return _of_columns({n: [part.get(key) for key in keys] for n, part in value.items()})
        table = _of_list([{"": key} | part for key, part in value.items()])
        table.columns[0].is_index = True
        if not all(map(str.isdecimal, value)):
            outer = Reading(
                "the outer keys are", columns=table.choice(list(range(1, len(keys) + 1)))
            )
            inner = Reading("the inner keys are", transpose=True)
            table.doubts.append(FileError("it is not clear which keys are points", outer, inner))
        return table
    if len(columns) > 1:
        if len({len(part) for part in columns.values()}) > 1:
            lengths = (f"{name} has {len(part)}" for name, part in list(columns.items())[:12])
            raise FileError(f"its lists differ in length: {', '.join(lengths)}")
        return _of_columns(columns)
    return _of_list([value])


def _chosen_list(lists: dict[str, list[Any]], tables: list[str], options: ReadOptions) -> Table:
    sizes = {len(lists[name]) for name in tables}
    others = [n for n, p in lists.items() if len(p) in sizes and type(p[0]) in (int, float)]
    table = _of_list(lists[name := choose_part(tables, options, others=others)])
    place, marks = name.rpartition(".")[0], list[Column]()
    for (path, _, key), part in ((other.rpartition("."), lists[other]) for other in lists):
        if is_for_marks(key) and path == place and len(part) == table.rows:
            marks += _columns(key, part)
    add_marks(table, marks)
    return table


def _lists_within(value: dict[str, Any], path: str) -> Iterator[tuple[str, list[Any]]]:
    """The lists in an object at any depth, each with its path of keys."""
    for name, part in value.items():
        if isinstance(part, dict):
            yield from _lists_within(part, f"{path}{name}.")
        elif isinstance(part, list) and part:
            yield path + name, part


def _of_list(rows: list[Any], header: list[Any] | None = None) -> Table:
    if not rows:
        raise FileError("it is empty")
    if all(isinstance(row, dict) for row in rows):
        check_shape(len(rows), len(names := dict.fromkeys(chain(*rows))))
        return _of_columns({name: [row.get(name) for row in rows] for name in names})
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
            raise FileError(f"{len(row)} values where {len(header)} are due", place=f"row {number}")
    columns = (_columns(name, [row[k] for row in rows]) for k, name in enumerate(header))
    return Table(list(chain(*columns)), len(rows))


def _of_columns(columns: dict[str, list[Any]]) -> Table:
    rows = len(next(iter(columns.values()), ()))
    return Table(list(chain(*(_columns(*pair) for pair in columns.items()))), rows)


def _columns(name: str | None, cells: list[Any]) -> Iterator[Column]:
    """Objects, or lists of one length, give a column for each part. A failed trial has null."""
    given = [cell for cell in cells if cell is not None]
    kinds = set(map(type, given))
    if kinds == {dict} and name:
        check_shape(len(cells), len(keys := dict.fromkeys(chain(*given))))
        for key in keys:
            yield from _columns(f"{name}_{key}", [(cell or {}).get(key) for cell in cells])
    elif kinds == {list} and name and len(set(map(len, given))) == 1:
        check_shape(len(cells), len(given[0]))
        for k in range(len(given[0])):
            for column in _columns(f"{name}_{k + 1}", [cell and cell[k] for cell in cells]):
                column.is_item = True
                yield column
    elif (
        kinds
        and kinds <= {int, float}
        and all(abs(cell) < 2**53 or type(cell) is float for cell in given)
    ):
        are_whole = kinds == {int} and len(given) == len(cells)
        yield Column(name, as_arrow(np.array(cells, int if are_whole else float)))
    else:
        texts = [c if isinstance(c, str) else "" if c is None else json.dumps(c) for c in cells]
        yield Column(name, as_arrow(texts))
