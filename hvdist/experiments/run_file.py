"""The file of one run: its front as columns, and the rest as metadata.

It is a result file (moea/result.py) with one more entry, the record, and with the run's name,
settings and versions repeated as columns, for queries over many files.
"""

import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from hvdist import __version__
from hvdist.arrays import Floats
from hvdist.atomic import write_whole
from hvdist.io.stored import DamagedFileError, read_stored_parquet
from hvdist.io.writing import metadata, numbered, parquet_bytes
from hvdist.moea.result import FORMAT, VERSION, Result, columns_of, details_of, numbered_columns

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


def record_bytes(
    record: Record,
    front: Floats | None = None,
    result: Result | None = None,
    data: dict[str, Any] | None = None,
) -> bytes:
    """`record` has at least algorithm, problem, seed, status and settings."""
    import pyarrow as pa

    front = np.empty((0, 0)) if front is None else front
    record = {"versions": versions(), "points": len(front), **record}
    if len(front):
        finite = np.ma.masked_invalid(front)
        record["least"] = finite.min(axis=0).filled(np.inf).tolist()
        record["most"] = finite.max(axis=0).filled(-np.inf).tolist()
    columns: dict[str, Any] = dict(columns_of(result) if result else numbered("f", front))
    rows = len(result.f if result else front)
    for name in ("algorithm", "problem", "seed", "settings", "versions"):
        value = record[name]
        columns[name] = pa.repeat(json.dumps(value) if isinstance(value, dict) else value, rows)
    details = details_of(result) if result else None
    about = metadata(FORMAT, VERSION, hvdist=__version__, record=record, run=details, data=data)
    return parquet_bytes(pa.table(columns), about)


def read_record(path: Path) -> Record | None:
    """With the run's history and data, if any. None if the file is missing or damaged."""
    try:
        about = read_stored_parquet(path, FORMAT, VERSION, metadata_only=True)[1]
    except (FileNotFoundError, DamagedFileError):
        return None
    run = about.get("run") or {}
    history = {name: run.get(name) for name in ("history", "history_ref", "history_stderr")}
    return about["record"] | history | {"data": about.get("data")}


def read_front(path: Path) -> Floats:
    """The feasible points."""
    table = read_stored_parquet(path, FORMAT, VERSION)[0]
    front = numbered_columns("f", table)
    return front[:0] if "violation" in table.column_names else front


def update_record(path: Path, changes: Record) -> None:
    table, about = read_stored_parquet(path, FORMAT, VERSION)
    about["record"] |= changes
    kind, number = about.pop("format"), about.pop("version")
    write_whole(
        path, parquet_bytes(table.replace_schema_metadata(), metadata(kind, number, **about))
    )
