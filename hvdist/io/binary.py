"""Reading NumPy and Parquet files as tables."""

import io
from typing import Any

import numpy as np

from hvdist.arrays import MAX_POINTS
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table


def _column(name: str | None, cells: Any) -> Column:
    if cells.dtype.kind == "c" or cells.ndim != 1:
        return Column(
            name, cells, fault=FileError(f"values of type {cells.dtype} are not real numbers")
        )
    return Column(name, cells, cells.astype(float) if cells.dtype.kind in "iuf" else None)


def read_npy(data: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header can fail in the tokenizer, or ask for all memory
        raise FileError(f"not a readable array of numbers ({error})") from None
    if array.dtype.names and array.ndim == 1:
        return Table([_column(name, array[name]) for name in array.dtype.names], len(array))
    if array.ndim not in (2, 3):
        raise FileError(
            f"an array of shape {array.shape}; save points as rows, objectives as columns"
        )
    rows = array.reshape(int(np.prod(array.shape[:-1])), array.shape[-1])
    table = Table([_column(None, column) for column in rows.T], len(rows))
    if array.ndim == 3 and len(rows):
        table.set_starts = list(range(0, len(rows), array.shape[1]))
    return table


def read_parquet(data: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows > MAX_POINTS:
            raise FileError(f"{file.metadata.num_rows:,} rows are over the limit of {MAX_POINTS:,}")
        arrow = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"the Parquet file is damaged or cut short ({error})") from None
    indices = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    columns = []
    for name, cells in zip(arrow.column_names, arrow.columns, strict=True):
        column, kind = Column(name, cells, is_index=name in indices), cells.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            column.numbers = cells.cast(pa.float64(), safe=False).to_numpy()  # nulls become NaN
        elif pa.types.is_nested(kind):
            column.fault = FileError(f"{name!r} holds {kind}; give each objective its own column")
        columns.append(column)
    return Table(columns, arrow.num_rows)
