"""Reading fronts from any supported file: its table, then the columns, then the rows.

A file is read rightly, or refused with the options for each way in which it could be read.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.inputs.names import fold_name, match_names
from hvdist.io.columns import choose_objectives, choose_variables, find_columns
from hvdist.io.formats import read_table
from hvdist.io.lines import UNKNOWN_LETTER
from hvdist.io.options import FileError, Reading, ReadOptions, Wanted
from hvdist.io.points import points_of, refuse_faults
from hvdist.io.rows import counted_rows, summaries_of
from hvdist.io.sets import Group, groups_of
from hvdist.io.streams import FileBytes, Stream, opened, shown
from hvdist.io.table import Column, Table
from hvdist.runtime.notes import logger

MOST_READINGS = 8  # that a refusal offers
_CODE_PAGES = {"Western European": "cp1252", "Central European": "cp1250", "Cyrillic": "cp1251"}


class FrontFile(NamedTuple):
    """A file that has been read: its table, and what was decided about its columns and rows."""

    name: str
    table: Table
    options: ReadOptions
    objectives: list[int]  # which of the table's columns
    left_out: dict[str, list[int]]  # the others, by the reason
    points: Floats  # of all its rows
    counted: Flags | None  # which rows count, unless all do
    groups: list[Group]

    @property
    def names(self) -> list[str | None]:
        return [self.table.columns[k].name for k in self.objectives]

    @property
    def sets(self) -> list[Floats]:
        return [self.points[self.rows_of(group)] for group in self.groups]

    def rows_of(self, group: Group) -> slice | Ints:
        """The rows of a group that count."""
        if self.counted is None:
            return group.rows
        return self.numbers_of(group.rows)[self.counted[group.rows]]

    @staticmethod
    def numbers_of(rows: slice | Ints) -> Ints:
        return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows

    @property
    def maximise(self) -> list[bool]:
        """For each objective, whether the file says that it is maximised."""
        return [k in self.table.maximised for k in self.objectives]

    def without_cells(self) -> "FrontFile":
        """A copy with only its points and its columns' names, to be kept or sent cheaply."""
        columns = [Column(name, None) for name in self.table.names]
        return self._replace(table=replace(self.table, columns=columns, lines=None, doubts=[]))

    def matched_to(self, first: "FrontFile") -> "FrontFile":
        """A copy with its objectives in the order of another file's."""
        order = self.order_for(first.names, first.name, first.table.names_are_sure)
        if order == sorted(order):
            return self
        objectives = [self.objectives[k] for k in order]
        return self._replace(objectives=objectives, points=self.points[:, order])

    def order_for(
        self, names: Sequence[str | None], holder: str, are_sure: bool = True
    ) -> list[int]:
        """The position of each of the `holder`'s objectives among this file's."""
        in_order = list(range(len(self.objectives)))
        if not all([*self.names, *names]) or len(self.names) != len(names):
            return in_order
        remedy = f"give it the names of {holder}, or choose --columns by number"
        try:
            return match_names(self.name, self.names, names, remedy=remedy)
        except ValueError:
            # Names from a comment may be mere prose, unless one of them stands elsewhere.
            own, theirs = ([fold_name(name) for name in side] for side in (self.names, names))
            has_moved = any(name in theirs and theirs[k] != name for k, name in enumerate(own))
            is_prose = not ((are_sure and self.table.names_are_sure) or has_moved)
            if not (self.options.counts_columns or is_prose):
                raise
        self.table.notes.append(f"its objectives were matched by place to those of {holder}")
        return in_order

    def notes(self, maximise: list[bool] | None = None, with_rows: bool = True) -> list[str]:
        """The notes on reading it. The first names the objectives, the other columns and the
        rows."""
        table, flags = self.table, maximise or self.maximise
        senses = ["maximised" if flag else "minimised" for flag in flags]
        taken = f"objectives {table.titles(self.objectives)}"
        if len(set(flags)) > 1:
            pairs = zip(self.objectives, senses, strict=True)
            taken = f"objectives {', '.join(f'{table.title(k)} ({sense})' for k, sense in pairs)}"
        elif flags and (maximise or flags[0]):
            taken += f", all {senses[0]}"
        left = [f"{table.titles(some)} ({reason})" for reason, some in self.left_out.items()]
        count = table.rows if self.counted is None else self.counted.sum()
        parts = [taken, f"left out {', '.join(left)}"] if left else [taken]
        if with_rows:
            parts.append(f"{count} of {table.rows} rows count")
        is_plain = not (left or any(self.names) or any(flags)) and self.counted is None
        return [*table.notes] if is_plain else ["; ".join(parts), *table.notes]


class _Reader:
    """Reads one stream, under the caller's options or under those that a refusal will offer."""

    def __init__(self, stream: Stream, name: str, carries: bool) -> None:
        self._name = name
        self._carries = carries
        self._table_for = cache(lambda options, as_text: read_table(stream, options, as_text))

    def read(self, options: ReadOptions) -> FrontFile:
        parsing = options._replace(columns=None, all_rows=False, skip_marked=False)
        parsing = parsing._replace(by=None, union=options.union or options.by is not None)
        table = self._table_for(parsing, False)
        by = [] if options.by is None else find_columns(options.by, table.names)
        chosen, left_out = choose_objectives(table, options, by)
        spelt = set(range(len(table.columns))) - set(chosen) if self._carries else by
        if table.lines is not None and not all(table.columns[k].is_text for k in spelt):
            table = self._table_for(parsing, True)
        if self._carries and options.encoding is None:
            _refuse_unknown_letters(table)
        table = replace(table, notes=[*table.notes])
        # Among a problem's own names, `status` or `set` mean nothing else.
        taken = {
            *chosen,
            *table.variables,
            *table.extras,
            *(table.declared if table.variables else ()),
        }
        free = [k for k in range(len(table.columns)) if k not in taken]
        points, counted = _counted_points(table, options, chosen, free)
        groups = groups_of(table, options, free, by)
        if len(groups) > 1:
            table.notes.append(f"{len(groups)} sets")
        return FrontFile(self._name, table, options, chosen, left_out, points, counted, groups)

    def working(self, readings: Sequence[Reading], options: ReadOptions) -> list[Reading]:
        """The readings with all further options that they need, less those that cannot work."""
        found: list[Reading] = []
        for reading in readings:
            changed = options._replace(**reading.options)
            if len(found) >= MOST_READINGS or changed == options:
                continue
            try:
                self.read(changed)
                found.append(reading)
            except FileError as error:
                found += map(reading.then, self.working(error.readings, changed))
        return found[:MOST_READINGS]


def _counted_points(
    table: Table, options: ReadOptions, chosen: list[int], free: list[int]
) -> tuple[Floats, Flags | None]:
    """The points of all rows, and which of them count, unless all do."""
    points = points_of(table, chosen, options.decimal)
    has_gaps = np.isnan(points.min(initial=0.0))
    lacking: Any = np.isnan(points).any(axis=1) if has_gaps else np.zeros(table.rows, bool)
    counted = counted_rows(table, options, free, lacking)
    if count := np.count_nonzero(lacking & counted):
        refuse_faults(table, options, chosen, points, counted)
        if count == np.count_nonzero(counted):
            raise FileError(f"every row lacks one of {table.titles(chosen)}; choose --columns")
        table.notes.append(f"passed over {count} of {table.rows} rows, which lack an objective")
        counted &= ~lacking
    return points, None if counted.all() else counted


def _refuse_unknown_letters(table: Table) -> None:
    """Numbers are the same in every code page, but cells that are written out again are not."""
    import pyarrow.compute as pc

    pattern = f"{UNKNOWN_LETTER}[89a-f][0-9a-f]"
    texts = (column.cells for column in table.columns if column.is_text)
    in_cells = any(pc.any(pc.match_substring_regex(cells, pattern)).as_py() for cells in texts)
    if in_cells or re.search(pattern, str(table.names)):
        readings = (Reading(f"it is {kind}", encoding=page) for kind, page in _CODE_PAGES.items())
        raise FileError("it is not in UTF-8, so its letters depend on its --encoding", *readings)


def open_fronts(
    path: str | os.PathLike[str] | FileBytes, options: ReadOptions, carries: bool = False
) -> FrontFile:
    """Read a file without printing anything.

    If the caller `carries` the other columns along to its output, they keep their spelling.
    """
    options.check()
    path = path if isinstance(path, FileBytes) else os.fspath(path)
    with opened(path) as stream:
        reader = _Reader(stream, shown(path), carries)
        try:
            return reader.read(options)
        except FileError as error:
            readings = reader.working(error.readings, options)
            raise FileError(str(error), *readings, place=error.place) from None


def read_variables(path: str, names: list[str] | None = None) -> Floats:
    """A starting population, for which there are no options. So any doubt refuses it."""
    options = ReadOptions()
    with opened(path) as stream:
        try:
            table = read_table(stream, options)
            chosen = choose_variables(table, names)
            points = points_of(table, chosen, None)
            for mark in summaries_of(table, list(range(len(table.columns)))):
                raise FileError(f"it has rows that {mark.why}; delete them")
            refuse_faults(table, options, chosen, points, np.ones(table.rows, bool))
        except FileError as error:
            raise FileError(str(error), place=error.place) from None
    return points


def read_fronts(
    path: str | os.PathLike[str],
    *,
    columns: Wanted = None,
    by: Wanted = None,
    union: bool = False,
    skip_incomplete: bool = False,
    header: bool | None = None,
    decimal: str | None = None,
    array: str | None = None,
    all_rows: bool = False,
    skip_marked: bool = False,
    transpose: bool | None = None,
    encoding: str | None = None,
    hidden: bool | None = None,
    quiet: bool = False,
) -> list[Floats]:
    """The sets of points in a file of any kind in docs/formats.md, as a list of arrays.

    A note on standard error names the objectives, and counts the rows. Nothing is guessed: a file
    that could be read in several ways raises `ValueError`, with the options for each, spelt as the
    command line's flags. So does a broken one, with its line and the cause.

    - `path`: the file, or "-" for standard input.
    - `columns`: the objectives, by name, number from 1, range ("7-10") or pattern ("values_*"). By
      default they are those that the file declares, or a family such as f1, f2, ..., or else all
      columns of numbers but an index and x1, x2, ...
    - `by`: columns whose values group the rows into sets.
    - `union`: whether to make one set of all the rows.
    - `skip_incomplete`: whether to pass over rows that lack an objective, which are otherwise
      refused.
    - `header`: whether a first row of numbers holds the columns' names.
    - `decimal`: the decimal mark, "." or ",", where the file leaves it open.
    - `array`: the name of the array or the sheet to read.
    - `all_rows`: whether to count rows that are marked as infeasible or failed, or labelled
      as summaries.
    - `skip_marked`: whether to leave out all rows that seem to be such.
    - `transpose`: whether the file's columns are the points.
    - `encoding`: that of a text which is not in UTF-8, such as "cp1250".
    - `hidden`: whether a sheet's hidden rows and columns count.
    - `quiet`: whether to leave out the note.
    """
    options = columns, by, union, skip_incomplete, header, decimal, array, all_rows, skip_marked
    file = open_fronts(path, ReadOptions(*options, transpose, encoding, hidden))
    if not quiet:
        for note in file.notes():
            logger.info(f"{file.name}: {note}")
    return file.sets
