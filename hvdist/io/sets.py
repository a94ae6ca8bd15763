"""Deciding which sets the rows of a table form."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Ints
from hvdist.io.cells import NUMBER
from hvdist.io.column_evidence import is_whole
from hvdist.io.column_roles import Role
from hvdist.io.reading_log import ReadingLog
from hvdist.io.table import Column, Table


class Group(NamedTuple):
    """The rows of one set."""

    rows: slice | Ints  # of the table, whether they count or not
    labels: dict[str, Any]  # its value in each column that it was grouped by


def _label(cell: Any) -> Any:
    """A cell as the label of a group, in which 1 and 1.0 are the same."""
    if isinstance(cell, str) and NUMBER.fullmatch(cell := cell.strip()):
        return re.sub(r"\.0*$", "", cell)
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _labelled(column: Column) -> tuple[list[str], Ints]:
    values, codes = column.distinct()
    places: dict[str, int] = {}
    merged = [places.setdefault(_label(value), len(places)) for value in values]
    return list(places), codes if len(places) == len(values) else np.array(merged, np.int64)[codes]


def groups_of(table: Table, log: ReadingLog, chosen: list[int], by: list[int]) -> list[Group]:
    if log.options.union or not table.rows:
        return [Group(slice(0, table.rows), {})]
    if by:
        return _grouped(table, by)
    groups = [Group(slice(*ends), {}) for ends in pairwise([*table.set_starts, table.rows])]
    for k in (k for k, c in enumerate(table.columns) if c.words == "set" and k not in chosen):
        groups = [Group(rows, {}) for rows, _ in _grouped(table, [k])]  # as moocore writes them
    runs = (k for k, c in enumerate(table.columns) if c.role is Role.RUN and k not in chosen)
    if varying := [k for k in runs if _parts_rows(table.columns[k], groups)]:
        what = f"its rows were taken together, though {table.titles(varying)} may tell several runs"
        log.guess(what, "--union", table.option("--by", varying))
    return groups


def _parts_rows(column: Column, groups: list[Group]) -> bool:
    """Whether a column varies within a set, and yet does not give each row a value of its own."""
    if column.fault or not is_whole(column):
        return False
    values, codes = column.distinct()
    return len(values) < len(codes) and any(np.diff(codes[rows]).any() for rows, _ in groups)


def _grouped(table: Table, by: list[int]) -> list[Group]:
    labelled, keys = {k: _labelled(table.columns[k]) for k in by}, np.zeros(table.rows, np.int64)
    for values, codes in labelled.values():
        keys = np.unique(keys * len(values) + codes, return_inverse=True)[1]
    order = np.argsort(keys, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    named = {table.columns[k].name or str(k + 1): pair for k, pair in labelled.items()}
    return [
        Group(rows, {name: values[codes[rows[0]]] for name, (values, codes) in named.items()})
        for rows in sorted(members, key=lambda rows: rows[0])
    ]
