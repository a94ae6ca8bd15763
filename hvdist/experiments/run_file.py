"""The file of one run: its front as columns, and the rest as metadata.

It is a result file (moea/result.py) with one more entry, the record, and with the run's name,
settings and versions repeated as columns, for queries over many files.
"""

import json
import platform
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist import __version__
from hvdist.arrays import Floats
from hvdist.io.column_names import ColumnNames, numbered_names
from hvdist.io.stored import DamagedFileError, read_stored_parquet
from hvdist.io.streams import FileBytes
from hvdist.io.writing import metadata, parquet_bytes
from hvdist.moea.result import (
    FORMAT,
    VERSION,
    Result,
    column_names,
    columns_of,
    details_of,
    stacked,
)

Record = dict[str, Any]
DONE, FAILED, TIMEOUT = "done", "failed", "timeout"


@cache
def versions() -> dict[str, str]:
    found = {"hvdist": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "pyarrow", "ray", "pymoo"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found | {"machine": f"{platform.system()} {platform.machine()}"}


class RunFile(NamedTuple):
    data: bytes
    record: str  # what `read_record` would give, as JSON


class Draft(NamedTuple):
    """A front that has no file yet."""

    record: Record
    front: Floats
    objective_names: list[str] | None = None


def with_extent(record: Record, front: Floats) -> Record:
    """The record with the number of the front's points, and their least and largest finite
    values."""
    record = {"points": len(front), **record}
    if len(front) and "least" not in record:
        finite = np.isfinite(front)
        record["least"] = front.min(axis=0, where=finite, initial=np.inf).tolist()
        record["most"] = front.max(axis=0, where=finite, initial=-np.inf).tolist()
    return record


def run_file(
    record: Record,
    front: Floats | None = None,
    result: Result | None = None,
    data: dict[str, Any] | None = None,
    objective_names: list[str] | None = None,
    fronts: Any = None,
) -> RunFile:
    """The file of a run. `record` has at least algorithm, problem, seed, status and settings.

    The `objective_names` are for a front that has no `result`. `fronts` are those in the state of
    its `History`.
    """
    import pyarrow as pa

    front = np.empty((0, 0)) if front is None else front
    record = {"versions": versions(), **with_extent(record, front)}
    if result:
        names, columns = column_names(result), columns_of(result)
    else:
        names = ColumnNames([], objective_names or numbered_names("f", front.shape[1]))
        columns = names.columns(front[:, :0], front)
    rows = len(result.f if result else front)
    for name in ("algorithm", "problem", "seed", "settings", "versions"):
        value = json.dumps(record[name]) if isinstance(record[name], dict) else record[name]
        columns[names.further(name)] = pa.repeat(value, rows)
    details = details_of(result) if result else None
    about = {"hvdist": __version__, "record": record, "run": details, "data": data, **names.about}
    about["fronts"] = fronts
    return _encoded(pa.table(columns), FORMAT, VERSION, about)


def _encoded(table: Any, kind: str, number: int, about: dict[str, Any]) -> RunFile:
    data = parquet_bytes(table, metadata(kind, number, **about))
    return RunFile(data, json.dumps(_record_in(about)))


def _record_in(about: dict[str, Any]) -> Record:
    return about["record"] | {"data": about.get("data")}


def read_record(path: Path) -> Record | None:
    """A run's record with its `DataRecord`, or None if the file is missing or damaged."""
    try:
        return _record_in(read_stored_parquet(path, FORMAT, VERSION, metadata_only=True)[1])
    except (FileNotFoundError, DamagedFileError):
        return None


def read_details(path: Path) -> dict[str, Any]:
    """The fields of its `Result` that are not columns, and the `fronts` of its history."""
    about = read_stored_parquet(path, FORMAT, VERSION, metadata_only=True)[1]
    return (about.get("run") or {}) | {"fronts": about.get("fronts")}


def read_front(path: Path) -> Floats:
    """The feasible points of a run's front."""
    return _front_in(*read_stored_parquet(path, FORMAT, VERSION))


def _front_in(table: Any, about: dict[str, Any]) -> Floats:
    names = ColumnNames.stored(table.column_names, about)
    front = stacked(table, names.objectives)
    return front[:0] if names.further("violation") in table.column_names else front


def amended(source: Draft | FileBytes, changes_for: Callable[[Record, Floats], Record]) -> RunFile:
    """The file of a run, with changes to its record that depend on that and its front."""
    if isinstance(source, Draft):
        record = source.record | changes_for(source.record, source.front)
        return run_file(record, source.front, objective_names=source.objective_names)
    table, about = read_stored_parquet(source, FORMAT, VERSION)
    about["record"] |= changes_for(about["record"], _front_in(table, about))
    kind, number = about.pop("format"), about.pop("version")
    return _encoded(table.replace_schema_metadata(), kind, number, about)
