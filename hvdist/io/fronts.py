"""Reading fronts from any supported file: its table, then the columns, then the rows."""

import os
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from hvdist import checks
from hvdist.arrays import Flags, Floats, Ints
from hvdist.errors import say
from hvdist.io.cells import complaint, settle_decimal_marks, transposed
from hvdist.io.columns import choose_objectives, choose_variables, requested
from hvdist.io.declaration import apply_declaring_column
from hvdist.io.formats import read_table
from hvdist.io.reading_log import ReadingLog, ReadOptions, Wanted
from hvdist.io.rows import counted_rows, marks_of, summaries_of
from hvdist.io.sets import Group, groups_of
from hvdist.io.streams import FileBytes, FileError, Stream, opened, shown
from hvdist.io.table import MAX_COLUMNS, Column, Table
from hvdist.matching import fold_name, match_names


class FrontFile(NamedTuple):
    """A file that has been read: its table, and what was decided about its columns and rows."""

    name: str
    table: Table
    log: ReadingLog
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
        columns = [Column(name, []) for name in self.table.names]
        return self._replace(table=replace(self.table, columns=columns, matrix=None, lines=None))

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
            if not (self.log.options.counts_columns or is_prose):
                raise
        self.log.notes.append(f"its objectives were matched by place to those of {holder}")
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
        return [*self.log.notes] if is_plain else ["; ".join(parts), *self.log.notes]


def _numbers(table: Table, chosen: list[int], decimal: str | None) -> Floats:
    for k in chosen:
        if fault := table.columns[k].fault:
            raise FileError(f"in {table.title(k)}, {fault}")
        if table.columns[k].numbers is None and table.rows:
            cause = complaint(table, k, 0) if table.columns[k].is_doubtful else ""
            raise FileError(cause or f"{table.title(k)} holds no numbers", table.place(0))
    settle_decimal_marks(table, chosen, decimal)
    return table.numbers_of(chosen)


def _check(options: ReadOptions) -> None:
    for name in ("union", "skip_incomplete", "all_rows", "skip_marked", "transpose", "strict"):
        checks.flag(name, getattr(options, name))
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if options.union and options.by is not None:
        raise ValueError("by makes several sets and union makes one; give one of them")
    if options.all_rows and options.skip_marked:
        raise ValueError("--all-rows counts the rows that --skip-marked leaves out; give one")
    try:
        "".encode(options.encoding or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f"unknown encoding {options.encoding!r}; give one like cp1250") from None


def _read_declared(stream: Stream, log: ReadingLog, as_text: Container[int] = ()) -> Table:
    table = read_table(stream, log, as_text)
    apply_declaring_column(table, log.options.columns is not None)
    return table


def open_fronts(
    path: str | os.PathLike[str] | FileBytes, options: ReadOptions, carries: bool = False
) -> FrontFile:
    """Read a file without printing anything.

    If the caller `carries` the other columns along to its output, they keep their spelling.
    """
    _check(options)
    log = ReadingLog(options)
    path = path if isinstance(path, FileBytes) else os.fspath(path)
    with opened(path) as stream:
        table = _read_declared(stream, log, range(MAX_COLUMNS) if options.transpose else ())
        if not table.rows:
            log.guess("it holds no points, and was taken as an empty set")
            if not table.columns:
                nothing = np.empty((0, 0)), None, [Group(slice(0, 0), {})]
                return FrontFile(shown(path), table, log, [], {}, *nothing)
        elif options.transpose and not table.is_transposed:
            table = transposed(table)
        by = [] if options.by is None else requested(options.by, table.names)
        chosen, left_out = choose_objectives(table, log, by)
        if carries and table.matrix and (parsed := set(table.matrix[0]) - set(chosen)):
            stream.seek(0)
            table = _read_declared(stream, ReadingLog(options), parsed)
        explained = chosen + table.named_by_user
        try:
            points = _numbers(table, chosen, options.decimal)
            marks = chain(summaries_of(table, chosen, points), marks_of(table, explained))
            counted = counted_rows(table, log, chosen, points, marks)
        except FileError as error:
            raise FileError(log.blamed_for(error), error.place) from None
        groups = groups_of(table, log, explained, by)
    if len(groups) > 1:
        log.notes.append(f"{len(groups)} sets")
    return FrontFile(shown(path), table, log, chosen, left_out, points, counted, groups)


def read_variables(path: str, names: list[str] | None = None) -> Floats:
    log = ReadingLog(ReadOptions())
    with opened(path) as stream:
        table = _read_declared(stream, log)
        points = _numbers(table, chosen := choose_variables(table, names), None)
        for mark in summaries_of(table, chosen, points):
            if mark.is_heeded:
                raise FileError(f"its last rows are no members, as {mark.why}; delete them")
        counted_rows(table, log, chosen, points, ())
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
    transpose: bool = False,
    encoding: str | None = None,
    strict: bool = False,
    quiet: bool = False,
) -> list[Floats]:
    """The sets of points in a file of any kind in docs/formats.md, as a list of arrays.

    Each choice that the reader makes is said on standard error. A guess is an `HvdistWarning` that
    names the options which settle it, spelt as the command line's flags. A broken or ambiguous file
    raises `ValueError`, which names the line and the cause.

    - `path`: the file, or "-" for standard input.
    - `columns`: the objectives, by name, number from 1, range ("7-10") or pattern ("values_*"). By
      default they are those that the file declares, or a family such as f1, f2, ..., or else all
      columns of numbers but variables and bookkeeping.
    - `by`: columns whose values group the rows into sets.
    - `union`: whether to make one set of all the rows.
    - `skip_incomplete`: whether to pass over rows that lack an objective, which are otherwise
      refused.
    - `header`: whether a first row of numbers holds the columns' names.
    - `decimal`: the decimal mark, "." or ",", where the file leaves it open.
    - `array`: the name of the array or the sheet to read.
    - `all_rows`: whether to count rows that are marked as infeasible or failed, and summaries. By
      default they are left out.
    - `skip_marked`: whether to leave out all rows that seem to be such, without a warning.
    - `transpose`: whether the file's columns are the points.
    - `encoding`: that of a text which is not in UTF-8, such as "cp1250".
    - `strict`: whether to raise `ValueError` in place of a guess.
    - `quiet`: whether to say nothing but warnings.
    """
    options = columns, by, union, skip_incomplete, header, decimal, array, all_rows, skip_marked
    file = open_fronts(path, ReadOptions(*options, transpose, encoding, strict))
    file.log.warn(file.name)
    if not quiet:
        for note in file.notes():
            say(f"{file.name}: {note}")
    return file.sets
