"""runs.parquet: a row for each run, with its scores. It saves opening thousands of files.

A row has the checksum of its run's file, which also covers what Parquet's own checksums do not.
"""

import json
import math
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hvdist.experiments.checked_files import read_stamps, stamp_of, write_stamps
from hvdist.experiments.run_file import DONE, Record, RunFile, read_record
from hvdist.experiments.score_settings import DISTANCES, SETTINGS_KEY
from hvdist.io.stored import DamagedFileError, read_stored_parquet
from hvdist.io.streams import FileBytes
from hvdist.io.writing import metadata, parquet_bytes
from hvdist.runtime.atomic import write_atomically

FORMAT, VERSION = "runs", 4
FILE_NAME = "runs.parquet"
NOT_RUN, UNSCORED = "missing", "unscored"
Row = dict[str, Any]
COLUMNS = {
    "algorithm": "text",
    "problem": "text",
    "objectives": "whole",
    "seed": "whole",
    "status": "text",
    "hypervolume": "number",
    "hypervolume_normalised": "number",
    "hypervolume_stderr": "number",
    "estimated": "flag",
    "none_inside": "flag",
    "spacing": "number",
    "igd_plus": "number",
    "epsilon": "number",
    "evaluations": "whole",
    "failed_evaluations": "whole",
    "seconds": "number",
    "points": "whole",
    "ref": "point",
    "ideal": "point",
    "nadir": "point",
    "error": "text",
    "file": "text",
    "settings": "text",
    "versions": "text",
    "igd": "number",
    "gd": "number",
    "time_limit": "number",
    "scored_under": "text",
    "checksum": "whole",
}
STATE_COLUMNS = ("file", "seed", "status", "error", "none_inside", "scored_under", "checksum")
_NO_SCORES = dict.fromkeys(
    ("hypervolume", "hypervolume_stderr", "estimated", "none_inside", "spacing", *DISTANCES)
)


def state_of(row: Row | None) -> str:
    if row is None:
        return NOT_RUN
    return UNSCORED if row["status"] == DONE and not row["scored_under"] else row["status"]


def has_front(row: Row) -> bool:
    """Whether the run itself is done. Its scoring may have failed."""
    return row["status"] == DONE or row["scored_under"] is not None


def without_scores(row: Row) -> Row:
    return row | _NO_SCORES | {"status": DONE, "error": None, "scored_under": None}


def with_scores(row: Row, outcome: Record) -> Row:
    """The row with the `scores` of a record, or with its `scoring_failure`."""
    if scores := outcome.get("scores"):
        _, _, true_front, _ = key = scores[SETTINGS_KEY]
        row = row | {name: scores[name] for name in _NO_SCORES if name in scores}
        row |= {"status": DONE, "error": None, "scored_under": json.dumps(key)}
        # As nulls, these would drop out of a median, and flatter the run.
        undefined = [name for name in DISTANCES if true_front and scores.get(name, 0) is None]
        return row | dict.fromkeys(
            undefined if row["points"] else [*undefined, "spacing"], math.inf
        )
    if failure := outcome.get("scoring_failure"):
        status, error, *key = failure
        row = without_scores(row)
        return row | {"status": status, "error": error, "scored_under": json.dumps(key and key[0])}
    return row


def _row_of(name: str, file: RunFile) -> Row:
    row = {column: file.record.get(column) for column in COLUMNS}
    row |= {column: json.dumps(row[column]) for column in ("settings", "versions")}
    row |= {"file": f"runs/{name}", "checksum": zlib.crc32(file.data)}
    return with_scores(row, file.record)


class RunsTable:
    """The rows of the files that were in runs/ when this was made, or have been stored since.

    With only some `columns` it is a quick look, which trusts the files that have not been touched.
    """

    def __init__(self, folder: Path, columns: Sequence[str] | None = None) -> None:
        self._runs, self._file = folder / "runs", folder / FILE_NAME
        self._written: list[Row] | None = None
        self._is_quick, self._stored_stamps = bool(columns), read_stamps(folder)
        self._stamps: dict[str, str] = {}
        with suppress(FileNotFoundError, DamagedFileError):
            table, about = read_stored_parquet(self._file, FORMAT, VERSION, columns)
            if about["version"] == VERSION:  # before that, the runs' files hold all scores
                self._written = table.to_pylist()
        self._rows = {row["file"].removeprefix("runs/"): row for row in self._written or ()}
        self._unchecked: dict[str, os.DirEntry[str]] = {}
        with suppress(FileNotFoundError), os.scandir(self._runs) as files:
            self._unchecked = {file.name: file for file in files}
        self._rows = {name: row for name, row in self._rows.items() if name in self._unchecked}

    def row(self, name: str) -> Row | None:
        """None if the file is missing or damaged."""
        if (file := self._unchecked.pop(name, None)) is not None:
            try:
                self._check(file)
            except (FileNotFoundError, DamagedFileError):
                self._rows.pop(name, None)
        return self._rows.get(name)

    def _check(self, file: os.DirEntry[str]) -> None:
        row, status = self._rows.get(file.name), file.stat()
        stamp = self._stored_stamps.get(file.name)
        if row and self._is_quick and stamp == stamp_of(status, row["checksum"]):
            return
        with open(file, "rb", buffering=0) as stream:
            data = stream.read()
        if row is None or row["checksum"] != zlib.crc32(data):
            if row and has_front(row):  # such a file is never replaced
                raise DamagedFileError(file.path)
            record = read_record(FileBytes(file.path, data))
            self._rows[file.name] = _row_of(file.name, RunFile(data, record))
        self._stamps[file.name] = stamp_of(status, self._rows[file.name]["checksum"])

    def store(self, name: str, file: RunFile) -> None:
        write_atomically(self._runs / name, file.data)
        self._unchecked.pop(name, None)
        self._rows[name] = row = _row_of(name, file)
        self._stamps[name] = stamp_of((self._runs / name).stat(), row["checksum"])

    def replace(self, name: str, row: Row) -> None:
        self._rows[name] = row

    def write(self, rows: list[Row]) -> None:
        import pyarrow as pa

        if (stamps := self._stamps.copy()) != self._stored_stamps:  # a thread may be storing
            write_stamps(self._file.parent, stamps)
            self._stored_stamps = stamps
        if rows == self._written:
            return
        types = {
            "text": pa.string(),
            "whole": pa.int64(),
            "number": pa.float64(),
            "flag": pa.bool_(),
            "point": pa.list_(pa.float64()),
        }
        table = pa.Table.from_pylist(rows, pa.schema({n: types[k] for n, k in COLUMNS.items()}))
        write_atomically(self._file, parquet_bytes(table, metadata(FORMAT, VERSION)))
        self._written = rows
