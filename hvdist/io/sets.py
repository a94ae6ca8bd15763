"""Deciding which sets the rows of a table form."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import Ints
from hvdist.io.cells import Kind
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.table import Column, Table

_RUN = re.compile(
    "(?:.+ )?(?:run|seed|algorithm|algo|alg|solver|optimi[sz]er|method|problem|instance|replicate"
    "|replication|repetition|rep|experiment|study|generation|gen)(?: (?:id|no|number|name|idx))?"
)


class Group(NamedTuple):
    """The rows of one set."""

    rows: slice | Ints  # of the table, whether they count or not
    labels: dict[str, str]  # its value in each column that it was grouped by


def groups_of(table: Table, options: ReadOptions, free: list[int], by: list[int]) -> list[Group]:
    """The sets, by the columns that are `free` to say."""
    if options.union or not table.rows:
        return [Group(slice(0, table.rows), {})]
    if by:
        return _grouped(table, by)
    groups = [Group(slice(*ends), {}) for ends in pairwise([*table.set_starts, table.rows])]
    if numbering := [k for k in free if table.columns[k].words == "set"]:  # as moocore writes them
        groups = [Group(rows, {}) for rows, _ in _grouped(table, numbering)]
    runs = [k for k in free if _RUN.fullmatch(table.columns[k].words)]
    if varying := [k for k in runs if _parts_rows(table.columns[k], groups)]:
        titles = table.titles(varying)
        apart = Reading(f"each {titles} is a set", by=table.choice(numbering + varying))
        raise FileError(
            f"{titles} may tell runs apart", apart, Reading("all are one set", union=True)
        )
    return groups


def _parts_rows(column: Column, groups: list[Group]) -> bool:
    """Whether a column varies within a set, and yet does not give each row a value of its own."""
    if not (column.kind is Kind.LABELS or column.is_whole):
        return False
    texts, codes = column.distinct
    return len(texts) < len(codes) and any(np.diff(codes[rows]).any() for rows, _ in groups)


def _grouped(table: Table, by: list[int]) -> list[Group]:
    keys = np.zeros(table.rows, np.int64)
    named = {table.columns[k].name or str(k + 1): table.columns[k].distinct for k in by}
    for texts, codes in named.values():
        keys = np.unique(keys * len(texts) + codes, return_inverse=True)[1]
    order = np.argsort(keys, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [
        Group(rows, {name: texts[codes[rows[0]]] for name, (texts, codes) in named.items()})
        for rows in sorted(members, key=lambda rows: rows[0])
    ]
