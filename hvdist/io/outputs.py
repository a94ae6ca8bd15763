"""Writing rows for the user: never over an input, and so that they read back as they were meant."""

import io
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.io.declaration import FORMAT, VERSION, Declaration
from hvdist.io.fronts import open_fronts
from hvdist.io.options import ReadOptions
from hvdist.io.streams import FileBytes
from hvdist.io.table import as_list
from hvdist.io.writing import metadata, table_text
from hvdist.runtime.atomic import write_alone

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
SUFFIXES = (".parquet", *SEPARATORS, ".npy")
ROWS_READ_BACK = 100  # more than the reader needs to judge a table's columns
Columns = Mapping[str, Any]


def check_output(
    path: Path, inputs: Iterable[str | Path] = (), suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuse before the work what could not, or must not, be written after it."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"{path}: there is no such folder, or it is one")
    refuse_replacing_inputs(path, inputs)


def refuse_replacing_inputs(path: Path, inputs: Iterable[str | Path]) -> None:
    for source in inputs if path.is_file() else ():
        with suppress(OSError):  # why an input cannot be read shows when it is opened
            status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
            if os.path.samestat(status, path.stat()):
                raise ValueError(f"{path} is an input, and would be replaced; write elsewhere")


def write_rows(path: Path, columns: Columns, declaration: Declaration) -> None:
    """Write columns in the format that the suffix names."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        data = _parquet_file(columns, declaration)
    elif suffix == ".npy":
        data = _numpy_file(path, columns, declaration)
    else:
        data = rows_text(columns, declaration, SEPARATORS[suffix]).encode()
    write_alone(path, data)


def rows_text(columns: Columns, declaration: Declaration, separator: str) -> str:
    """A table with a header. It declares its columns only if the reader would not know them."""
    if columns and not _reads_back(columns, declaration, separator):
        rows = len(next(iter(columns.values())))
        nothing = "nan" if separator == " " else None  # white space cannot hold an empty cell
        columns = {**columns, declaration.word: [nothing] * rows}
    return table_text(columns, separator)


def bare_text(columns: Columns, declaration: Declaration) -> str:
    """Rows of numbers alone, as other hypervolume programs read them."""
    word = _word_without_header(columns, declaration)
    return (word and f"# {word}\n") + table_text(columns, " ", header=False)


def _reads_back(columns: Columns, declaration: Declaration, separator: str) -> bool:
    if any(declaration.maximise) or declaration.variables:
        return False
    text = table_text({name: cells[:ROWS_READ_BACK] for name, cells in columns.items()}, separator)
    return _names_read(text) == list(declaration.objectives)


def _names_read(text: str) -> list[str | None] | None:
    with suppress(ValueError):
        return open_fronts(
            FileBytes("", text.encode()), ReadOptions(union=True, all_rows=True)
        ).names
    return None


def _word_without_header(columns: Columns, declaration: Declaration) -> str:
    is_plain = list(columns) == list(declaration.objectives) and not any(declaration.maximise)
    if is_plain:
        first = {name: cells[:ROWS_READ_BACK] for name, cells in columns.items()}
        is_plain = _names_read(table_text(first, " ", header=False)) == [None] * len(columns)
    return "" if is_plain else declaration._replace(columns=list(columns)).word


def _numpy_file(path: Path, columns: Columns, declaration: Declaration) -> bytes:
    arrays = [np.asarray(as_list(column)) for column in columns.values()]
    if any(array.dtype.kind not in "iuf" for array in arrays):
        raise ValueError(f"{path}: a .npy file cannot hold labels; write CSV or Parquet")
    data = io.BytesIO()
    np.save(data, np.column_stack(arrays) if arrays else np.empty((0, 0)))
    data.write(_word_without_header(columns, declaration).encode())  # NumPy reads only the array
    return data.getvalue()


def _parquet_file(columns: Columns, declaration: Declaration) -> bytes:
    """With Arrow's own schema, since Parquet's has no durations, time zones or categories."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    objectives, maximise, variables, _ = map(list, declaration)
    about = metadata(FORMAT, VERSION, objectives=objectives, maximise=maximise, variables=variables)
    data = io.BytesIO()
    pq.write_table(pa.table(dict(columns), metadata=about), data, write_page_checksum=True)
    return data.getvalue()
