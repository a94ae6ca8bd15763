"""Reading Parquet and Feather files as tables."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hvdist.io.declaration import FORMAT, VERSION, Declaration
from hvdist.io.options import FileError, ReadOptions
from hvdist.io.stored import check_version
from hvdist.io.streams import Stream, check_size
from hvdist.io.table import Column, Table, check_shape
from hvdist.io.writing import METADATA_KEY

_ADDED = re.compile("(?:contribution|stderr|rank|set)_*")  # to the rows that a command writes


def read_parquet(stream: Stream, _: ReadOptions) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(stream.read()), page_checksum_verification=True)
    about = file.metadata
    check_shape(about.num_rows, about.num_columns)
    check_size(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    table = table_of(file.read(use_threads=False))
    with suppress(json.JSONDecodeError, AttributeError, KeyError, TypeError):  # then it is not ours
        _declare(table, json.loads((about.metadata or {})[METADATA_KEY]))
    return table


def read_feather(stream: Stream, _: ReadOptions) -> Table:
    from pyarrow import ipc

    data = stream.read()
    opener = ipc.open_file if (is_file := data.startswith(b"ARROW1")) else ipc.open_stream
    reader, size = opener(data), 0
    # Looked at one by one first, so that nothing too large is unpacked and held whole.
    for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
        batch.validate(full=True)
        check_size(size := size + batch.nbytes)
    return table_of(opener(data).read_all())


def table_of(arrow: Any) -> Table:
    indices = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    check_shape(arrow.num_rows, arrow.num_columns)
    columns = []
    for name, cells in zip(arrow.column_names, arrow.columns, strict=True):
        for column in _columns(name, cells):
            column.is_index = column.name in indices
            column.whole = name, cells
            columns.append(column)
    return Table(columns, arrow.num_rows)


def _columns(name: str, cells: Any) -> Iterator[Column]:
    """The columns in one of Arrow's. A struct, or lists of one length, give one for each part."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = cells.type
    is_list = "list" in str(kind)[:16]
    if pa.types.is_dictionary(kind):
        yield from _columns(name, cells.cast(kind.value_type))
    elif str(kind) == "string_view":
        yield Column(name, cells.cast(pa.large_string()))
    elif pa.types.is_struct(kind):
        for part, inner in zip(kind, cells.flatten(), strict=True):
            yield from _columns(f"{name}_{part.name}", inner)
    elif is_list and len(lengths := pc.unique(pc.list_value_length(cells)).drop_null()) == 1:
        check_shape(len(cells), lengths[0].as_py())
        for k in range(lengths[0].as_py()):
            for column in _columns(f"{name}_{k + 1}", pc.list_element(cells, k)):
                column.is_item = True
                yield column
    else:
        yield Column(name, cells)


def _declare(table: Table, about: dict[str, Any]) -> None:
    """Mark the objectives, variables and directions that hvdist's own metadata declares."""
    if about["format"] == "runs":
        table.doubts.append(FileError("it is a table of runs; read the fronts in runs/"))
    if about["format"] not in ("result", FORMAT, "evaluations"):
        return
    if about["format"] == FORMAT:
        check_version("its metadata", about, FORMAT, VERSION)
    table.extras = [k for k, name in enumerate(table.names) if name in about.get("extras", ())]
    own = (name or "" for k, name in enumerate(table.names) if k not in table.extras)
    family = [name for name in own if re.fullmatch(r"f\d+", name)]
    is_family = about["format"] == "result" or len(family) > 1
    objectives = about.get("objectives") or (family if is_family else [])
    if not objectives and about["format"] == FORMAT:  # version 1 does not name them
        added = [k for k, name in enumerate(table.names) if _ADDED.fullmatch(name or "")]
        table.bookkeeping = dict.fromkeys(added, "hvdist's")
    maximise = _directions_in(about) or [False] * len(objectives)
    declaration = Declaration(objectives, maximise, about.get("variables", ()))
    declaration.apply(table)
    table.marks_are_sure = about["format"] != FORMAT  # which only carries others' columns


def _directions_in(about: dict[str, Any]) -> list[bool] | None:
    if about.get("run"):
        return about["run"]["settings"]["maximise"]
    if record := about.get("record"):  # another optimiser's front has those of its scores
        scores = record.get("scores")
        return scores["yardstick"][1] if scores else record["settings"].get("maximise")
    return about.get("maximise")
