"""Results that exist before a run: reading them from a table, a file or a `Result`."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.io.arrow import table_of
from hvdist.io.column_names import ColumnNames, numbered_names
from hvdist.io.formats import read_table
from hvdist.io.options import FileError, ReadOptions
from hvdist.io.points import points_of, refuse_faults
from hvdist.io.rows import counted_rows
from hvdist.io.streams import opened
from hvdist.io.table import Column, Table, as_arrow
from hvdist.matching import fold_name, match_names
from hvdist.moea import log, result
from hvdist.moea.result import Result
from hvdist.problems.definition import Problem, function_of, misfits
from hvdist.problems.function import violation_of

KnownRow = tuple[Floats, Floats, float, Floats]  # variables, objectives, violation, constraints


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
    numbers = np.concatenate([np.hstack(row) for row in rows.values()])
    content = hashlib.sha256(np.nan_to_num(numbers).tobytes()).hexdigest()[:16]
    worked = sum(not np.isnan(f).any() for _, f, _, _ in rows.values())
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
            return _rows_in(read_table(stream, ReadOptions()), problem)
        except FileError as error:  # without its advice, since there are no options to give
            raise FileError(str(error), place=error.place) from None


def _table_of(source: Any, problem: Problem) -> Table:
    import pyarrow as pa

    if isinstance(source, Result):
        x, f, violation = source.x, source.f, source.violation
        if function_of(problem).constraints is None:  # the members' violations are not stored
            x, f = np.vstack([x, source.population_x]), np.vstack([f, source.population_f])
            violation = np.append(violation, np.zeros(len(source.population_x)))
        names = result.column_names(source)
        table = table_of(pa.table(names.columns(x, f) | {names.further("violation"): violation}))
        table.variables = list(range(x.shape[1]))
        table.declared = list(range(x.shape[1], x.shape[1] + f.shape[1]))
        table.marks_are_sure = True
        return table
    try:
        if isinstance(source, np.ndarray) and source.dtype.names:
            source = {name: source[name] for name in source.dtype.names}
        if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
            return table_of(pa.Table.from_pylist(source))
        if not isinstance(source, tuple | list | np.ndarray):
            return table_of(pa.table(source))
        matrix = np.column_stack(source) if isinstance(source, tuple) else np.atleast_2d(source)
        return Table([Column(None, as_arrow(c)) for c in matrix.astype(float).T], len(matrix))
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
        raise FileError("the problem has constraints, so it needs g1, g2 and so on, or violation")
    chosen = variables + objectives + (constraints or summed)
    values = points_of(table, chosen, None)
    x, f, g = np.hsplit(values, [len(variables), len(variables + objectives)])
    violation, g = violation_of(g), g if constraints else g[:, :0]

    lacking = np.asarray(np.isnan(values).any(axis=1))
    free = [k for k in range(len(table.columns)) if k not in chosen + summed]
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
    return [(x[row] + 0.0, f[row], float(violation[row]), g[row]) for row in rows]
