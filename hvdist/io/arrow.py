"""Reading Parquet and Feather files as tables."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hvdist.io.cells import text_column
from hvdist.io.raw import FileError, Stream, check_size, head_of
from hvdist.io.table import Column, Table, check_shape
from hvdist.io.writing import METADATA_KEY


def read_parquet(stream: Stream) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(stream.read()))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        check_size(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        table = _table(file.read(use_threads=False))
    except (FileError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise FileError(f"the Parquet file is damaged or cut short ({error})") from None
    with suppress(ValueError, AttributeError, KeyError, TypeError):  # then it is not ours after all
        _declare(table, json.loads((about.metadata or {})[METADATA_KEY]))
    return table


def read_feather(stream: Stream) -> Table:
    import pyarrow as pa
    from pyarrow import feather

    head, data = head_of(stream), pa.py_buffer(stream.read())
    try:
        if head.startswith(b"FEA1"):
            return _table(feather.read_table(pa.BufferReader(data)))
        if not head.startswith(b"ARROW1"):
            reader = pa.ipc.open_stream(data)
            batches = iter(reader)
        else:
            reader = pa.ipc.open_file(data)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        # Looked at one by one first, so that nothing too large is unpacked and held whole.
        size = 0
        for batch in batches:
            check_size(size := size + batch.nbytes)
        whole = pa.ipc.open_file(data) if head.startswith(b"ARROW1") else pa.ipc.open_stream(data)
        arrow = whole.read_all()
        arrow.validate(full=True)
        return _table(arrow)
    except (FileError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise FileError(f"the Feather file is damaged or cut short ({error})") from None


def _table(arrow: Any) -> Table:
    indices = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    check_shape(arrow.num_rows, arrow.num_columns)
    pairs = zip(arrow.column_names, arrow.columns, strict=True)
    columns = [column for name, cells in pairs for column in _columns(name, cells)]
    for column in columns:
        column.is_index = column.name in indices
    return Table(columns, arrow.num_rows)


def _columns(name: str, cells: Any) -> Iterator[Column]:
    """A struct, or lists of one length, give a column for each part."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        yield (
            Column(name, cells.cast(kind.value_type))
            if types.is_string(kind.value_type) or types.is_large_string(kind.value_type)
            else next(_columns(name, cells.cast(kind.value_type)))
        )
    elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        yield Column(name, cells, cells.cast(pa.float64(), safe=False).to_numpy())  # nulls: NaN
    elif "string" in str(kind) and not types.is_nested(kind):
        yield text_column(name, cells.cast(pa.large_string()))
    elif types.is_struct(kind):
        for part, inner in zip(kind, cells.flatten(), strict=True):
            yield from _columns(f"{name}_{part.name}", inner)
    elif (
        "list" in str(kind)[:16]
        and len(lengths := pc.unique(pc.list_value_length(cells)).drop_null()) == 1
    ):
        check_shape(len(cells), lengths[0].as_py())
        for k in range(lengths[0].as_py()):
            yield from _columns(f"{name}_{k + 1}", pc.list_element(cells, k))
    else:
        fault = f"it holds {kind}; give each objective its own column"
        yield Column(name, cells, fault=fault if types.is_nested(kind) else None)


def _declare(table: Table, about: dict[str, Any]) -> None:
    """What our own metadata says."""
    names = [column.name or "" for column in table.columns]
    if about["format"] == "result":
        table.declared = [k for k, name in enumerate(names) if re.fullmatch(r"f\d+", name)]
        table.maximised = any(about["run"]["settings"]["maximise"])
    elif about["format"] in ("points", "evaluations"):
        table.declared = [names.index(name) for name in about["objectives"]]
        table.maximised = any(about["maximise"])
    elif about["format"] == "runs":
        table.column_doubts.append("it is a table of runs; their fronts are in the folder runs/")
