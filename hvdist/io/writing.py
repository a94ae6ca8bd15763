"""Writing tables of points and results."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.atomic import atomic_open, write_atomically
from hvdist.io.cells import NUMBER
from hvdist.io.table import as_list

SUFFIXES = (".parquet", ".csv", ".tsv", ".txt", ".npy")
METADATA_KEY = b"hvdist"
POINTS_VERSION = 2  # of the format "points"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_COMPUTED = re.compile(r"(?s)\s*(?:=|[-+@].*[-+*=^&|!(])")  # but not -O3 or +5%, which do no harm


def csv_text(rows: Iterable[Iterable[Any]], separator: str = ",", risk: Any = _FORMULA) -> str:
    """Rows as CSV. A cell that matches `risk` could run as a formula, and gets a ' in front."""

    def as_text(cell: Any) -> str:
        text = "" if cell is None else str(cell)
        return f"'{text}" if risk.match(text) and not NUMBER.fullmatch(text.strip()) else text

    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerows([c if isinstance(c, float) else as_text(c) for c in row] for row in rows)
    return text.getvalue()


def table_text(columns: Mapping[str, Any], separator: str, header: bool = True) -> str:
    rows = zip(*map(as_list, columns.values()), strict=True)
    return csv_text(chain([columns], rows) if header else rows, separator, _COMPUTED)


def check_output(path: Path, suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse before the work what could not be written after it."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"{path}: there is no such folder, or it is one")


def metadata(kind: str, version: int, **details: Any) -> dict[bytes, str]:
    """What every Parquet file of ours carries: its format's name and version, and more, as JSON."""
    return {METADATA_KEY: json.dumps({"format": kind, "version": version, **details})}


def parquet_bytes(table: Any, about: dict[bytes, str]) -> bytes:
    import pyarrow.parquet as pq

    data = io.BytesIO()
    # Without the Arrow schema, which would hold a second copy of the metadata.
    with pq.ParquetWriter(
        data, table.schema, store_schema=False, write_page_checksum=True
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(about)
    return data.getvalue()


def write_table(
    path: Path, columns: Mapping[str, Any], objectives: list[str], maximise: list[bool]
) -> None:
    """Write columns in the format that the suffix names. Parquet also says which are objectives."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        import pyarrow as pa

        table = pa.table(dict(columns))
        about = metadata("points", POINTS_VERSION, objectives=objectives, maximise=maximise)
        write_atomically(path, parquet_bytes(table, about))
        return
    with atomic_open(path) as file:
        if suffix == ".npy":
            arrays = [np.asarray(as_list(column)) for column in columns.values()]
            if any(array.dtype.kind not in "iuf" for array in arrays):
                raise ValueError(f"{path}: a .npy file cannot hold labels; write CSV or Parquet")
            np.save(file, np.column_stack(arrays) if arrays else np.empty((0, 0)))
        else:
            separator = {".csv": ",", ".tsv": "\t", ".txt": " "}[suffix]
            file.write(table_text(columns, separator).encode())
