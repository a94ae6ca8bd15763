"""The file of one run: its front as columns, and the rest as metadata.

It is a result file (moea/result.py) with one more entry, the record, and with the run's name,
settings and versions repeated as columns, for queries over many files. It is written once. Its
record has the first scores, if there are any; later ones are only in the table of runs.
"""

import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist import __version__
from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import numbered_names
from hvdist.io.column_names import ColumnNames
from hvdist.io.stored import read_stored_parquet
from hvdist.io.streams import FileBytes
from hvdist.io.writing import metadata, parquet_bytes
from hvdist.moea.result import (
    FORMAT,
    VERSION,
    Result,
    about_columns,
    column_names,
    columns_of,
    details_of,
    stacked,
)
from hvdist.moea.witnesses import Witnesses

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
    record: Record


class ImportedFront(NamedTuple):
    """A front that has no file yet."""

    record: Record
    front: Floats
    objective_names: list[str] | None = None


def run_file(
    record: Record,
    front: Floats | None = None,
    result: Result | None = None,
    witnesses: Witnesses | None = None,
    objective_names: list[str] | None = None,
    fronts: Any = None,
) -> RunFile:
    """The file of a run. `record` has at least algorithm, problem, seed, status and settings.

    The `objective_names` are for a front that has no `result`. `fronts` are those in the state of
    its `History`.
    """
    import pyarrow as pa

    front = np.empty((0, 0)) if front is None else front
    record = {"versions": versions(), "points": len(front), **record}
    if result:
        names, columns = column_names(result), columns_of(result)
    else:
        names = ColumnNames([], objective_names or numbered_names("f", front.shape[1]))
        columns = names.columns((), front)
    rows = len(result.f if result else front)
    for name in ("algorithm", "problem", "seed", "settings", "versions"):
        value = json.dumps(record[name]) if isinstance(record[name], dict) else record[name]
        columns[names.further(name)] = pa.repeat(value, rows)
    details = details_of(result) if result else None
    about: dict[str, Any] = {"hvdist": __version__, "record": record, "run": details, **names.about}
    about |= about_columns(result) if result else {}
    about["witnesses"] = witnesses and witnesses.stored()
    about["fronts"] = fronts
    return RunFile(parquet_bytes(pa.table(columns), metadata(FORMAT, VERSION, **about)), record)


def read_record(file: FileBytes) -> Record:
    """Its columns are read too, so that damage to them shows."""
    return read_stored_parquet(file, FORMAT, VERSION)[1]["record"]


def read_details(path: Path) -> dict[str, Any]:
    """The fields of its `Result` that are not columns, and the `fronts` of its history."""
    about = read_stored_parquet(path, FORMAT, VERSION, columns=[])[1]
    return (about.get("run") or {}) | {"fronts": about.get("fronts")}


def read_front(file: Path | FileBytes) -> Floats:
    """The feasible points of a run's front."""
    table, about = read_stored_parquet(file, FORMAT, VERSION)
    names = ColumnNames.stored(table.column_names, about)
    front = stacked(table, names.objectives)
    return front[:0] if names.further("violation") in table.column_names else front
