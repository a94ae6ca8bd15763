"""Tables as the bytes of CSV and Parquet files."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from hvdist.io.cells import NUMBER
from hvdist.io.table import as_list

METADATA_KEY = b"hvdist"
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
