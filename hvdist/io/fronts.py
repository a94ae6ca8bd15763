"""Reading fronts from any supported file: its table, then the columns, then the rows."""

import os
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from hvdist import checks
from hvdist.arrays import Flags, Floats, Ints
from hvdist.io.account import Account, Reading, Wanted
from hvdist.io.cells import complaint, settle_decimal_marks, transposed
from hvdist.io.columns import choose_objectives, choose_variables, requested
from hvdist.io.formats import read_table
from hvdist.io.marks import marks_of, summaries_of
from hvdist.io.raw import FileBytes, FileError, opened, shown
from hvdist.io.rows import counted_rows
from hvdist.io.sets import Group, groups_of
from hvdist.io.table import MAX_COLUMNS, Column, Table
from hvdist.matching import loosely, places_by_name
from hvdist.watch import say


class FrontFile(NamedTuple):
    name: str
    table: Table
    account: Account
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
        """Those that count."""
        if self.counted is None:
            return group.rows
        return self.numbers_of(group.rows)[self.counted[group.rows]]

    @staticmethod
    def numbers_of(rows: slice | Ints) -> Ints:
        return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows

    @property
    def maximise(self) -> list[bool]:
        """By the file's own word."""
        return [k in self.table.maximised for k in self.objectives]

    def without_cells(self) -> "FrontFile":
        """With its points and its columns' names alone, to be kept or sent cheaply."""
        columns = [Column(name, []) for name in self.table.names]
        return self._replace(table=replace(self.table, columns=columns, matrix=None, lines=None))

    def matched_to(self, first: "FrontFile") -> "FrontFile":
        """With its objectives in the order of another file's, if they have the same names."""
        own, theirs = ([loosely(name or "") for name in file.names] for file in (self, first))
        if own == theirs or not all(own + theirs) or len(own) != len(theirs):
            return self
        order, titles = None, first.table.titles(first.objectives)
        with suppress(ValueError):
            order = places_by_name(self.name, own, theirs)
        if order is not None:
            objectives = [self.objectives[k] for k in order]
            return self._replace(objectives=objectives, points=self.points[:, order])
        what = f"its objectives were matched by place to those of {first.name}: {titles}"
        is_prose = not (self.table.names_are_sure and first.table.names_are_sure)
        if self.account.reading.counts_columns or (is_prose and theirs[0] not in own[1:]):
            self.account.notes.append(what)
        else:
            numbers = f"--columns {','.join(str(k + 1) for k in self.objectives)}"
            same = numbers if self.objectives == first.objectives else "give them the same names"
            self.account.guess(what, same, "give each objective one name in all files")
        return self

    def notes(self, maximise: list[bool] | None = None, with_rows: bool = True) -> list[str]:
        """Led by one on the objectives and their directions, the other columns, and the rows."""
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
        note = taken + f"; left out {', '.join(left)}" * bool(left)
        note += f"; {count} of {table.rows} rows count" * with_rows
        is_plain = not (left or any(self.names) or any(flags)) and self.counted is None
        return [note] * (not is_plain) + self.account.notes


def _numbers(table: Table, chosen: list[int], decimal: str | None) -> Floats:
    for k in chosen:
        if fault := table.columns[k].fault:
            raise FileError(f"in {table.title(k)}, {fault}")
        if table.columns[k].numbers is None and table.rows:
            cause = complaint(table, k, 0) if table.columns[k].is_doubtful else ""
            raise FileError(cause or f"{table.title(k)} holds no numbers", table.place(0))
    settle_decimal_marks(table, chosen, decimal)
    return table.numbers_of(chosen)


def _check(reading: Reading) -> None:
    for name in ("union", "skip_incomplete", "all_rows", "skip_marked", "transpose", "strict"):
        checks.flag(name, getattr(reading, name))
    if reading.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {reading.decimal!r}")
    if reading.union and reading.by is not None:
        raise ValueError("by makes several sets and union makes one; give one of them")
    if reading.all_rows and reading.skip_marked:
        raise ValueError("--all-rows counts the rows that --skip-marked leaves out; give one")
    try:
        "".encode(reading.encoding or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f"unknown encoding {reading.encoding!r}; give one like cp1250") from None


def open_fronts(
    path: str | os.PathLike[str] | FileBytes, reading: Reading, carries: bool = False
) -> FrontFile:
    """Says nothing. If the caller `carries` the other columns along, they keep their spelling."""
    _check(reading)
    account = Account(reading)
    path = path if isinstance(path, FileBytes) else os.fspath(path)
    with opened(path) as stream:
        table = read_table(stream, account, range(MAX_COLUMNS * reading.transpose))
        if not table.rows:
            account.guess("it holds no points, and was taken as an empty set")
            if not table.columns:
                nothing = np.empty((0, 0)), None, [Group(slice(0, 0), {})]
                return FrontFile(shown(path), table, account, [], {}, *nothing)
        elif reading.transpose and not table.is_transposed:
            table = transposed(table)
        by = [] if reading.by is None else requested(reading.by, table.names)
        chosen, left_out = choose_objectives(table, account, by)
        if carries and table.matrix and (parsed := set(table.matrix[0]) - set(chosen)):
            stream.seek(0)
            table = read_table(stream, Account(reading), parsed)
        explained = chosen + table.named_by_user
        try:
            points = _numbers(table, chosen, reading.decimal)
            marks = chain(summaries_of(table, chosen, points), marks_of(table, explained))
            counted = counted_rows(table, account, chosen, points, marks)
        except FileError as error:
            raise FileError(account.blamed_for(error), error.place) from None
        groups = groups_of(table, account, explained, by)
    account.notes += [f"{len(groups)} sets"] * (len(groups) > 1)
    return FrontFile(shown(path), table, account, chosen, left_out, points, counted, groups)


def read_variables(path: str, names: list[str] | None = None) -> Floats:
    account = Account(Reading())
    with opened(path) as stream:
        table = read_table(stream, account)
        points = _numbers(table, chosen := choose_variables(table, names), None)
        for mark in (mark for mark in summaries_of(table, chosen, points) if mark.is_heeded):
            raise FileError(f"its last rows are no members, as {mark.why}; delete them")
        counted_rows(table, account, chosen, points, ())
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
    """The sets of points in a file, of any kind in docs/formats.md; "-" is standard input.

    `columns` gives the objectives by name, number from 1, range ("7-10") or pattern ("values_*").
    Without it they are those that the file declares, or a family such as f1, f2, ..., or else all
    numbers but variables and bookkeeping. `by` makes a set of each group of rows, and `union` one
    of all. Rows marked as infeasible or failed, and summaries, are left out: `all_rows` counts
    them, and `skip_marked` confirms that they go. `skip_incomplete` passes over rows that lack an
    objective. `transpose` takes columns as points. `header`, `decimal` ("." or ","), `encoding` and
    `array` (the name of one, or of a sheet) settle what a file leaves open.

    Each choice is said on standard error, unless `quiet`. A guess is an `HvdistWarning` that names
    the options which settle it, spelt as the command line's flags; with `strict` it is refused. A
    broken or ambiguous file raises `ValueError`, naming the line and the cause.
    """
    options = columns, by, union, skip_incomplete, header, decimal, array, all_rows, skip_marked
    file = open_fronts(path, Reading(*options, transpose, encoding, strict))
    file.account.warn(file.name)
    for note in () if quiet else file.notes():
        say(f"{file.name}: {note}")
    return file.sets
