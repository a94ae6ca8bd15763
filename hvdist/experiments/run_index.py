"""The records of all runs of a folder in one file, since opening thousands takes many seconds.

The runs' own files remain the truth. An entry counts only while its file has the size and the time
that it had, and an index that is missing or damaged is made again from them.
"""

import json
import os
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from hvdist.atomic import write_atomically
from hvdist.experiments.run_file import Record, RunFile, read_record
from hvdist.experiments.score_settings import DISTANCES, SETTINGS_KEY
from hvdist.io.stored import read_stored_parquet
from hvdist.io.writing import metadata, parquet_bytes

FORMAT, VERSION = "index", 2
FILE_NAME = ".index.parquet"  # hidden from queries over a folder's Parquet files


def stamp_of(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns}"


class _IndexEntry(NamedTuple):
    stamp: str
    summary: str  # both as JSON
    record: str


def _summary_of(name: str, record: Record) -> str:
    """What decides whether a run is finished. Most runs of a cell have the same."""
    summary: Record = {
        key: record.get(key) for key in ("status", "error", "scoring_failure", "settings")
    }
    if f"_s{record['settings'].get('seed')}_" in name:
        summary["settings"] = record["settings"] | {"seed": None}
    for part, keys in (
        ("scores", (SETTINGS_KEY, "none_inside")),
        ("data", ("problem", "variation")),
    ):
        summary[part] = record.get(part) and {key: record[part].get(key) for key in keys}
    for name in DISTANCES:
        if name in (record.get("scores") or ()):
            summary["scores"][name] = None  # its value would make every summary differ
    return json.dumps(summary)


_parsed = lru_cache(maxsize=16)(json.loads)


class RunIndex:
    """The records in `folder/runs` when this was made, and those stored through it since."""

    def __init__(self, folder: Path) -> None:
        self._runs, self._file = folder / "runs", folder / FILE_NAME
        self._stamps: dict[str, str] = {}
        with suppress(FileNotFoundError), os.scandir(self._runs) as files:
            for file in files:
                with suppress(FileNotFoundError):  # a driver's unfinished file
                    self._stamps[file.name] = stamp_of(file.stat())
        self._entries: dict[str, _IndexEntry] = {}
        self.saved_with: str | None = None  # what `save` was told, until a record changes
        with suppress(OSError, ValueError, KeyError):  # also one from a newer hvdist
            self._load()

    def record(self, name: str) -> Record | None:
        """A run's record, without its history. None if the file is missing or damaged."""
        return json.loads(entry.record) if (entry := self._entry(name)) else None

    def summary(self, name: str) -> Record | None:
        """A part of the record that is far quicker to get. Runs share it, so do not change it."""
        return _parsed(entry.summary) if (entry := self._entry(name)) else None

    def store(self, name: str, file: RunFile) -> None:
        write_atomically(path := self._runs / name, file.data)
        self._enter(name, stamp_of(path.stat()), json.loads(file.record), file.record)

    def save(self, mark: str) -> None:
        import pyarrow as pa

        entries = self._entries.copy()  # after a Ctrl-C a thread may still be storing
        columns = {key: [getattr(e, key) for e in entries.values()] for key in _IndexEntry._fields}
        table = pa.table({"file": [*entries], **columns})
        write_atomically(self._file, parquet_bytes(table, metadata(FORMAT, VERSION, mark=mark)))
        self.saved_with = mark

    def _entry(self, name: str) -> _IndexEntry | None:
        if name not in self._entries and name in self._stamps:
            if (record := read_record(self._runs / name)) is None:
                del self._stamps[name]
            else:
                self._enter(name, self._stamps[name], record, json.dumps(record))
        return self._entries.get(name)

    def _enter(self, name: str, stamp: str, record: Record, text: str) -> None:
        self._entries[name] = _IndexEntry(stamp, sys.intern(_summary_of(name, record)), text)
        self.saved_with = None

    def _load(self) -> None:
        table, about = read_stored_parquet(self._file, FORMAT, VERSION)
        columns = (table[key].to_pylist() for key in ("file", *_IndexEntry._fields))
        self._entries = {
            name: _IndexEntry(stamp, sys.intern(summary), record)
            for name, stamp, summary, record in zip(*columns, strict=True)
            if self._stamps.get(name) == stamp
        }
        self.saved_with = about["mark"] if len(self._entries) == len(table) else None
