"""Results that exist before a run: reading them from a table, a file or a `Result`."""

import hashlib
import io
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_named_points
from hvdist.inputs.names import fold_name, match_names, numbered_names
from hvdist.io.arrow import table_of
from hvdist.io.column_names import ColumnNames
from hvdist.io.formats import read_table
from hvdist.io.options import FileError, ReadOptions
from hvdist.io.points import points_of, refuse_faults
from hvdist.io.rows import counted_rows
from hvdist.io.streams import opened
from hvdist.io.table import Column, Table, as_arrow
from hvdist.moea import log, result
from hvdist.moea.result import Result
from hvdist.problems.definition import Problem, function_of, misfits, space_of
from hvdist.problems.function import Extra, plain, violation_of

# Variables, objectives, violation, constraints and extras.
KnownRow = tuple[Floats, Floats, float, Floats, Extra]


class Known(NamedTuple):
    summary: dict[str, Any]  # among a run's settings: how many `results`, and their `hash`
    rows: list[KnownRow]  # none for a run that has taken them in already; NaN marks a failure


def read_known(given: Any, problem: Problem) -> Known | None:
    if given is None or isinstance(given, Known):
        return given
    is_several = isinstance(given, list) and all(map(_is_source, given))
    rows: dict[bytes, KnownRow] = {}
    for source in given if is_several else [given]:
        for row in _rows_of(source, problem):
            if (key := row[0].tobytes()) not in rows or np.isnan(rows[key][1]).any():
                rows[key] = row
    if not rows:
        raise ValueError("known holds no results")
    numbers = np.concatenate([np.hstack(row[:4]) for row in rows.values()])
    content = hashlib.sha256(np.nan_to_num(numbers).tobytes()).hexdigest()[:16]
    worked = sum(not np.isnan(f).any() for _, f, *_ in rows.values())
    return Known({"results": worked, "hash": content}, list(rows.values()))


def _is_source(given: Any) -> bool:
    return isinstance(given, str | os.PathLike | Result) or hasattr(given, "__arrow_c_stream__")


def _rows_of(source: Any, problem: Problem) -> list[KnownRow]:
    if not isinstance(source, str | os.PathLike):
        try:
            return _rows_in(_table_of(source, problem), problem)
        except FileError as error:
            raise ValueError(f"known{error.place and ', '}{error.place}: {error}") from None
    path = Path(source)
    if path.is_dir():
        path /= log.FILE_NAME if (path / log.FILE_NAME).exists() else result.FILE_NAME
    with opened(str(path)) as stream:
        try:
            return _rows_in(
                read_table(stream, ReadOptions(), bool(space_of(problem).labels)), problem
            )
        except FileError as error:  # without its advice, since there are no options to give
            raise FileError(str(error), place=error.place) from None


def _table_of(source: Any, problem: Problem) -> Table:
    import pyarrow as pa

    if isinstance(source, Result):
        if function_of(problem).constraints is None:  # the members' violations are not stored
            more = len(source.population_x)
            source = replace(
                source,
                x=np.vstack([source.x, source.population_x]),
                f=np.vstack([source.f, source.population_f]),
                violation=np.append(source.violation, np.zeros(more)),
                extras={name: cells + [None] * more for name, cells in source.extras.items()},
            )
        return read_table(io.BytesIO(result.result_bytes(source, None)), ReadOptions())
    try:
        if isinstance(source, np.ndarray) and source.dtype.names:
            source = {name: source[name] for name in source.dtype.names}
        if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
            return table_of(pa.Table.from_pylist(source))
        if not isinstance(source, tuple | list | np.ndarray):
            return table_of(pa.table(source))
        if not isinstance(source, tuple):
            rows = np.atleast_2d(np.array(source, object if space_of(problem).labels else float))
            source = rows[:, : problem.variables], rows[:, problem.variables :]
        space = space_of(problem)
        x = np.atleast_2d(space.rows("x", source[0]))
        f = as_named_points("f", source[1], problem.objective_names)
        outputs = np.column_stack([f, *source[2:]]).astype(float)
        if x.shape != (len(outputs), problem.variables):
            raise ValueError(f"x has shape {x.shape}, for {len(outputs)} results")
        cells = [*(space.columns(x) if space.labels else x.T), *outputs.T]
        return Table([Column(None, pa.array(column)) for column in cells], len(x))
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise FileError(f"it is no table, file, Result or pair (x, f) ({error})") from None


def _columns_named(table: Table, names: list[str]) -> list[int] | None:
    own = [name or "" for name in table.names]
    if set(map(fold_name, names)) <= set(map(fold_name, own)):
        return match_names("its header", own, names, may_have_more=True)
    return None


def _columns_of(table: Table, problem: Problem) -> tuple[list[int], list[int], list[int]]:
    """Those of the variables, the objectives and the constraints."""
    names = ColumnNames.of(problem, problem.variables, problem.objectives)
    n, m = problem.variables, problem.objectives
    if not any(table.names) or not (table.names_are_sure or _columns_named(table, names.variables)):
        places = list(range(len(table.columns)))
        if len(places) < n + m:
            raise FileError(f"it has {len(places)} columns, not {n} variables and {m} objectives")
        return places[:n], places[n : n + m], places[n + m :]
    found = []
    for wanted, letter, declared in (
        (names.variables, "x", table.variables),
        (names.objectives, "f", table.declared),
    ):
        numbered = numbered_names(letter, len(wanted))
        columns = _columns_named(table, wanted) or _columns_named(table, numbered)
        if columns is None and wanted == numbered and table.marks_are_sure:
            columns = declared
        if not columns:
            raise FileError(f"it needs the columns {', '.join(wanted)}; rename its own to those")
        has_more = _columns_named(table, [f"{letter}{len(wanted) + 1}"]) and wanted == numbered
        if len(columns) != len(wanted) or has_more:
            raise FileError(f"it does not have the problem's {n} variables and {m} objectives")
        found.append(columns)
    if named := _columns_named(table, problem.constraint_names or [""]):
        return found[0], found[1], named
    constraints: list[int] = []
    while more := _columns_named(table, [names.further(f"g{len(constraints) + 1}")]):
        constraints += more
    return found[0], found[1], constraints


def _rows_in(table: Table, problem: Problem) -> list[KnownRow]:
    variables, objectives, constraints = _columns_of(table, problem)
    names = ColumnNames.of(problem, problem.variables, problem.objectives)
    summed = _columns_named(table, [names.further("violation")]) or []
    count = function_of(problem).constraints
    if constraints and not callable(count) and len(constraints) != (count or 0):
        raise FileError(f"it has {len(constraints)} constraints, but the problem {count or 0}")
    if count is not None and not (constraints or summed or table.marks_are_sure):
        wanted = ", ".join(problem.constraint_names or ["g1, g2 and so on"])
        raise FileError(f"the problem has constraints, so it needs {wanted}, or violation")
    table = with_positions(table, variables, problem)
    chosen = variables + objectives + (constraints or summed)
    values = points_of(table, chosen, None)
    x, f, g = np.hsplit(values, [len(variables), len(variables + objectives)])
    violation, g = violation_of(g), g if constraints else g[:, :0]

    lacking = np.asarray(np.isnan(values).any(axis=1))
    others = [k for k in range(len(table.columns)) if k not in chosen + summed + table.declaring]
    free = [k for k in others if k not in table.extras]
    try:
        counts = counted_rows(table, ReadOptions(), free, lacking)
    except FileError as doubt:
        cause = f"{doubt.readings[0].condition} or not? Delete those rows, or what marks them"
        raise FileError(f"do {cause}", place=doubt.place) from None
    # A row that merely lacks a result may not have been tried.
    refuse_faults(table, ReadOptions(chosen, skip_incomplete=True), chosen, values, counts)
    has_failed = ~counts | ~np.isfinite(f).all(axis=1) | ~np.isfinite(violation)
    rows = np.flatnonzero(~(lacking & counts) & ~np.isnan(x).any(axis=1))
    for row, k in np.argwhere(misfits(x[rows], problem))[:1]:
        cause = f"{table.title(variables[k])} cannot be {x[rows[row], k]:g} in this problem"
        raise FileError(f"{cause}; delete such rows", place=table.place(rows[row]))
    if count is None and violation[rows].any():
        raise FileError("it has infeasible rows, but the problem has no constraints")
    f[has_failed] = np.nan
    kept = [k for k in others if (k in table.extras or not table.marks_are_sure) and table.names[k]]
    kept = [
        k for k in kept if table.names[k] not in ("evaluation", "id", "failed", "error")
    ]  # a log's
    cells = {str(table.names[k]): _cells_of(table.columns[k]) for k in kept}
    extras = ({name: column[row] for name, column in cells.items()} for row in rows)
    return list(zip(x[rows] + 0.0, f[rows], violation[rows].tolist(), g[rows], extras, strict=True))


def _cells_of(column: Column) -> list[Any]:
    is_numeric = column.is_text and column.plain is not None
    return list(map(plain, (column.plain if is_numeric else column.cells).to_pylist()))


def with_positions(table: Table, variables: list[int], problem: Problem) -> Table:
    """A copy in which each choice is the position of its option."""
    columns, space = list(table.columns), space_of(problem)
    for k in space.labels:
        column = columns[variables[k]]
        try:
            positions = space.positions(k, column.texts, "it")
        except ValueError as error:
            raise FileError(str(error)) from None
        columns[variables[k]] = Column(column.name, as_arrow(np.array(positions, float)))
    return replace(table, columns=columns)


def read_designs(path: str, problem: Problem) -> Any:
    """A starting population with choices, in the user's values."""
    with opened(path) as stream:
        table, names = (
            read_table(stream, ReadOptions(header=True), True),
            problem.variable_names or [],
        )
        variables = match_names(
            "its header", [n or "" for n in table.names], names, may_have_more=True
        )
        table = with_positions(table, variables, problem)
        x = points_of(table, variables, None)
        refuse_faults(table, ReadOptions(variables), variables, x, np.ones(len(x), bool))
    return space_of(problem).values(x)
