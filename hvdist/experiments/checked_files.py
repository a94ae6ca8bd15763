""".index.parquet: the size and times that each run's file had when its checksum was last found
right. It lets a quick look pass over those files, and may be deleted."""

import os
from contextlib import suppress
from pathlib import Path

from hvdist.io.stored import read_stored_parquet
from hvdist.io.writing import metadata, parquet_bytes
from hvdist.runtime.atomic import write_atomically

FORMAT, VERSION = "index", 3
FILE_NAME = ".index.parquet"  # hidden from queries over a folder's Parquet files


def stamp_of(status: os.stat_result, checksum: int) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {checksum}"


def read_stamps(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, KeyError):  # also one from a newer hvdist
        table = read_stored_parquet(folder / FILE_NAME, FORMAT, VERSION, ["file", "stamp"])[0]
        return dict(zip(table["file"].to_pylist(), table["stamp"].to_pylist(), strict=True))
    return {}


def write_stamps(folder: Path, stamps: dict[str, str]) -> None:
    import pyarrow as pa

    table = pa.table({"file": list(stamps), "stamp": list(stamps.values())})
    write_atomically(folder / FILE_NAME, parquet_bytes(table, metadata(FORMAT, VERSION)))
