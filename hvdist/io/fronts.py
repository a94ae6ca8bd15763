"""Reading fronts from any supported file: its table, then the columns, then the rows."""

import csv
import os
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hvdist import checks
from hvdist.arrays import Flags, Floats, Ints
from hvdist.errors import warn
from hvdist.io.cells import check_decimal_marks, stripped, typed
from hvdist.io.columns import choose_objectives, choose_variables, requested
from hvdist.io.formats import read_table
from hvdist.io.options import Reading, Wanted
from hvdist.io.raw import FileError, opened
from hvdist.io.rows import Group, counted_rows, groups_of
from hvdist.io.table import Table
from hvdist.watch import say


class FrontFile(NamedTuple):
    name: str
    table: Table
    objectives: list[int]  # which of the table's columns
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

    def doubt_directions(self, are_given: bool) -> None:
        if self.table.maximised and not are_given:
            self.table.doubts.append("it says that it has objectives to maximise; add --maximise")

    def matched_to(self, first: "FrontFile") -> "FrontFile":
        """With its objectives in the order of another file's, if they have the same names."""
        own, theirs = ([(name or "").casefold() for name in file.names] for file in (self, first))
        if own == theirs or not all(own + theirs) or len(own) != len(theirs):
            return self
        titles = first.table.titles(first.objectives)
        if sorted(own) != sorted(theirs) or len(set(own)) < len(own):
            is_sure = self.table.names_are_sure and first.table.names_are_sure
            said = (
                self.table.doubts
                if is_sure or (set(own) & set(theirs) and own[0] != theirs[0])
                else self.table.notes
            )
            said.append(f"its objectives were matched by place to those of {first.name}: {titles}")
            return self
        order = [own.index(name) for name in theirs]
        self.table.notes.append(f"took its objectives in the order {titles}")
        return self._replace(
            objectives=[self.objectives[k] for k in order], points=self.points[:, order]
        )

    def columns_of(self, rows: Ints) -> dict[str, Any]:
        """All the file's columns in some rows, under names that differ, to be written again."""
        columns: dict[str, Any] = {}
        for k, column in enumerate(self.table.columns):
            place = self.objectives.index(k) if k in self.objectives else None
            if place is not None and column.is_text:
                cells = self.points[rows, place]
            else:
                cells = column.at(rows)
                cells = typed(stripped(cells)) if column.is_text and self.table.lines else cells
            unnamed = f"f{place + 1}" if place is not None else "label" if k else "index"
            columns[unused_name(column.name or unnamed, columns)] = cells
        return columns


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _shown(path: str) -> str:
    return "<stdin>" if path == "-" else path if path.isprintable() else repr(path)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except (FileError, csv.Error) as error:
        place = getattr(error, "place", "")
        raise ValueError(f"{_shown(path)}{', ' * bool(place)}{place}: {error}") from None
    except MemoryError:
        raise MemoryError(f"{_shown(path)}: there is not enough memory to read it") from None


def _numbers(table: Table, chosen: list[int], usual_mark: str, reading: Reading) -> Floats:
    for k in chosen:
        if fault := table.columns[k].fault:
            raise FileError(f"in {table.title(k)}, {fault}")
        if table.columns[k].numbers is None and table.rows:
            raise FileError(f"{table.title(k)} holds no numbers", table.place(0))
    check_decimal_marks(table, chosen, usual_mark, reading.decimal)
    return table.numbers_of(chosen)


def open_fronts(path: str | os.PathLike[str], reading: Reading) -> FrontFile:
    """Says nothing: the table has the notes and the doubts."""
    if reading.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {reading.decimal!r}")
    if reading.union and reading.by is not None:
        raise ValueError("by makes several sets and union makes one; give one of them")
    with _naming(path := os.fspath(path)):
        with opened(path) as stream:
            table, usual_mark = read_table(stream, reading)
        if not table.rows:
            table.notes.append("it holds no points")
        if not table.columns and not table.rows:
            return FrontFile(
                _shown(path), table, [], np.empty((0, 0)), None, [Group(slice(0, 0), {})]
            )
        by = [] if reading.by is None else requested(reading.by, [c.name for c in table.columns])
        chosen = choose_objectives(table, reading.columns, by)
        points = _numbers(table, chosen, usual_mark, reading)
        counted = counted_rows(table, chosen, points, reading)
        groups = groups_of(table, chosen, by, reading.union)
    if len(groups) > 1:
        table.notes.append(f"{len(groups)} sets")
    return FrontFile(_shown(path), table, chosen, points, counted, groups)


def tell_of(file: FrontFile, quiet: bool) -> None:
    for note in () if quiet else file.table.notes:
        say(f"{file.name}: {note}")
    for doubt in file.table.doubts:
        warn(f"{file.name}: {doubt}")


def read_variables(path: str) -> Floats:
    with _naming(path), opened(path) as stream:
        table, usual_mark = read_table(stream, Reading())
        chosen = choose_variables(table)
        points = _numbers(table, chosen, usual_mark, Reading())
        counted_rows(table, chosen, points, Reading(), marks=False)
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
    quiet: bool = False,
) -> list[Floats]:
    """The sets of points in a file, of any kind in docs/formats.md; "-" is standard input.

    `columns` gives the objectives by name, number from 1, range ("7-10") or pattern ("values_*").
    Without it they are those that the file declares, or a family such as f1, f2, ..., or else all
    numbers but variables and bookkeeping. `by` makes a set of each group of rows, and `union` one
    of all. Rows marked as infeasible or failed are left out, and with `skip_incomplete` those that
    lack an objective. `header`, `decimal` ("." or ",") and `array` (the name of one, or of a sheet)
    settle what a file leaves open.

    Each choice is said on standard error, unless `quiet`; one in real doubt is an `HvdistWarning`.
    A broken or ambiguous file raises `ValueError`, naming the line and the cause.
    """
    flags = checks.flag("union", union), checks.flag("skip_incomplete", skip_incomplete)
    file = open_fronts(path, Reading(columns, by, *flags, header, decimal, array))
    tell_of(file, quiet)
    return file.sets
