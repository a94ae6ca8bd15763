"""evaluations.parquet: a row for each evaluation of a run.

Parquet cannot be appended to. So rows go to small files in a hidden folder, and are merged into
the one file at checkpoints, as often as that costs little, and at the end.
"""

import json
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.atomic import replacing, write_whole
from hvdist.errors import unless_refused
from hvdist.io.stored import DamagedFileError, check_version
from hvdist.io.writing import METADATA_KEY, metadata, numbered, parquet_bytes
from hvdist.problems.definition import Problem

FORMAT, VERSION = "evaluations", 1
FILE_NAME, PARTS = "evaluations.parquet", ".evaluations"
CELLS_HELD = 200_000  # in memory, and in a row group
MERGING_SHARE = 0.05  # of the run's time, once the file is larger than that
LONGEST_ERROR = 1000


def has_log(folder: Path) -> bool:
    return (folder / FILE_NAME).exists() or (folder / PARTS).exists()


class Log:
    def __init__(self, folder: Path, problem: Problem, told: int) -> None:
        """Go on after `told` evaluations. Later rows are dropped: those will be made again."""
        self._file, self._parts, self._problem = folder / FILE_NAME, folder / PARTS, problem
        self._most = max(1, CELLS_HELD // (problem.variables + problem.objectives + 5))
        self._numbers = np.empty((self._most, problem.variables + problem.objectives + 1))
        self._labels: list[tuple[int, int, str | None]] = []
        self._last, self._next_merge, self.rows = told, 0.0, 0
        objectives = [f"f{k + 1}" for k in range(problem.objectives)]
        self._about = metadata(
            FORMAT, VERSION, objectives=objectives, maximise=problem.maximise.tolist()
        )
        self._merge()

    def add(
        self, told: int, ticket: int, x: Floats, f: Floats, violation: float, error: str | None
    ) -> None:
        if len(self._labels) == self._most:
            self._write_part()
        row = self._numbers[len(self._labels)]
        row[: len(x)], row[len(x) : -1], row[-1] = x, f, violation
        text = error and error[:LONGEST_ERROR].encode(errors="backslashreplace").decode()
        self._labels.append((told, ticket, text))
        self._last = told

    def flush(self) -> None:
        """After this, all rows so far are on disk."""
        self._write_part()
        if self.rows <= self._most or time.monotonic() > self._next_merge:
            with unless_refused():
                self._merge()

    def close(self) -> None:
        self._write_part()
        if self._parts.exists():
            with unless_refused():  # the parts stay, and the same call merges them
                self._merge()

    def _table(self) -> Any:
        import pyarrow as pa

        told, tickets, errors = zip(*self._labels, strict=True) if self._labels else ((), (), ())
        x, f, violation = np.hsplit(self._numbers[: len(told)], [self._problem.variables, -1])
        return pa.table(
            {
                "evaluation": pa.array(told, pa.int64()),
                "id": pa.array(tickets, pa.int64()),
                **numbered("x", x),
                **numbered("f", f),
                "violation": violation[:, 0],
                "failed": pa.array([error is not None for error in errors], pa.bool_()),
                "error": pa.array(errors, pa.string()),
            }
        )

    def _write_part(self) -> None:
        if self._labels:
            self._parts.mkdir(exist_ok=True)
            part = self._parts / f"{self._labels[0][0]:015}.parquet"
            write_whole(part, parquet_bytes(self._table(), self._about))
            self._labels = []

    def _merge(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        started, schema = time.monotonic(), self._table().schema.with_metadata(self._about)
        sources = [self._file] * self._file.exists() + sorted(self._parts.glob("[0-9]*.parquet"))
        held, written, self.rows = schema.empty_table(), 0, 0
        with replacing(self._file) as file, pq.ParquetWriter(file, schema) as writer:
            for group in (group for source in sources for group in _row_groups(source)):
                numbers = group["evaluation"].to_numpy()
                # A crash just after a merge leaves parts that are in the file already.
                first, last = numbers.searchsorted([written, self._last], "right")
                if first < last:
                    held = pa.concat_tables([held, group[first:last]])
                    written, self.rows = numbers[last - 1], self.rows + last - first
                if len(held) >= self._most:
                    writer.write_table(held)
                    held = schema.empty_table()
            if len(held):
                writer.write_table(held)
        shutil.rmtree(self._parts, ignore_errors=True)
        self._next_merge = started + (time.monotonic() - started) / MERGING_SHARE


def _row_groups(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            about = json.loads((file.metadata.metadata or {}).get(METADATA_KEY, b"null"))
            check_version(path, about, FORMAT, VERSION)
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, use_threads=False)
    except pa.ArrowException as error:
        raise DamagedFileError(f"{path}: the file is damaged or cut short ({error})") from None
