"""The records of a folder's runs, each read only once."""

import json
import os
from contextlib import suppress
from pathlib import Path

from hvdist.atomic import write_whole
from hvdist.experiments.run_file import Record, RunFile, read_record


def stamp_of(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns}"


class RunIndex:
    """Of `folder/runs` as it was when this was made, and of what has been stored through it."""

    def __init__(self, folder: Path) -> None:
        self._runs = folder / "runs"
        self._stamps: dict[str, str] = {}
        with suppress(FileNotFoundError), os.scandir(self._runs) as files:
            for file in files:
                with suppress(FileNotFoundError):  # a driver's unfinished file
                    self._stamps[file.name] = stamp_of(file.stat())
        self._texts: dict[str, str] = {}
        self._records: dict[str, Record] = {}
        self.saved_with: str | None = None  # what `save` was told, until a record changes

    def record(self, name: str) -> Record | None:
        """Without the run's history. None if the file is missing or damaged."""
        if (record := self._records.get(name)) is not None or name not in self._stamps:
            return record
        if name in self._texts:
            record = json.loads(self._texts[name])
        elif (record := read_record(self._runs / name)) is None:
            del self._stamps[name]
            return None
        else:
            self._texts[name], self.saved_with = json.dumps(record), None
        self._records[name] = record
        return record

    def store(self, name: str, file: RunFile) -> None:
        write_whole(path := self._runs / name, file.data)
        self._records.pop(name, None)
        self._texts[name] = file.record
        self._stamps[name] = stamp_of(path.stat())
        self.saved_with = None

    def save(self, mark: str) -> None:
        self.saved_with = mark
