"""evaluations.parquet: a row for each evaluation of a run.

Parquet cannot be appended to. So rows go to small files in a hidden folder, and are merged into
the one file at checkpoints, as often as that costs little, and at the end.
"""

import json
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.atomic import atomic_open, write_atomically
from hvdist.errors import unless_refused
from hvdist.io.column_names import ColumnNames
from hvdist.io.stored import DamagedFileError, check_version
from hvdist.io.writing import METADATA_KEY, metadata, parquet_bytes
from hvdist.problems.definition import Problem

FORMAT, VERSION = "evaluations", 2
FILE_NAME, PARTS = "evaluations.parquet", ".evaluations"
CELLS_HELD = 200_000  # numbers kept in memory, and in a row group: under 2 MB
MERGING_SHARE = 0.05  # the most of a run's time that merging a larger file may take
LONGEST_ERROR = 1000  # characters of an error's message, so that a traceback cannot swell the file


def has_log(folder: Path) -> bool:
    return (folder / FILE_NAME).exists() or (folder / PARTS).exists()


def gathered_rows(folder: Path) -> int:
    """Merge whatever a log has into its file, and count the rows: 0 if the file is not ours."""
    with suppress(DamagedFileError):
        if (first := next((g for s in _sources(folder) for g in _row_groups(s)), None)) is not None:
            return _merge(folder, first.schema, sys.maxsize, len(first))
    return 0


class Log:
    def __init__(self, folder: Path, problem: Problem, told: int) -> None:
        """Go on after `told` evaluations. Later rows are dropped: those will be made again."""
        self._folder, self._parts, self._problem = folder, folder / PARTS, problem
        self._most = max(1, CELLS_HELD // (problem.variables + problem.objectives + 5))
        self._numbers = np.empty((self._most, problem.variables + problem.objectives + 1))
        self._labels: list[tuple[int, int, str | None]] = []
        self._last, self._next_merge, self.rows = told, 0.0, 0
        self._names = names = ColumnNames.of(problem, problem.variables, problem.objectives)
        about = {"objectives": names.objectives, "maximise": problem.maximise.tolist()}
        self._about = metadata(FORMAT, VERSION, **about | names.about)
        self._merge()

    def add(
        self,
        told: int,
        candidate_id: int,
        x: Floats,
        f: Floats,
        violation: float,
        error: str | None,
    ) -> None:
        if len(self._labels) == self._most:
            self._write_part()
        row = self._numbers[len(self._labels)]
        row[: len(x)], row[len(x) : -1], row[-1] = x, f, violation
        text = error and error[:LONGEST_ERROR].encode(errors="backslashreplace").decode()
        self._labels.append((told, candidate_id, text))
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

        told, candidate_ids, errors = (
            zip(*self._labels, strict=True) if self._labels else ((), (), ())
        )
        x, f, violation = np.hsplit(self._numbers[: len(told)], [self._problem.variables, -1])
        further = self._names.further
        return pa.table(
            {
                further("evaluation"): pa.array(told, pa.int64()),
                further("id"): pa.array(candidate_ids, pa.int64()),
                **self._names.columns(x, f),
                further("violation"): violation[:, 0],
                further("failed"): pa.array([error is not None for error in errors], pa.bool_()),
                further("error"): pa.array(errors, pa.string()),
            }
        )

    def _write_part(self) -> None:
        if self._labels:
            self._parts.mkdir(exist_ok=True)
            part = self._parts / f"{self._labels[0][0]:015}.parquet"
            write_atomically(part, parquet_bytes(self._table(), self._about))
            self._labels = []

    def _merge(self) -> None:
        started, schema = time.monotonic(), self._table().schema.with_metadata(self._about)
        self.rows = _merge(self._folder, schema, self._last, self._most)
        self._next_merge = started + (time.monotonic() - started) / MERGING_SHARE


def _sources(folder: Path) -> list[Path]:
    return [*folder.glob(FILE_NAME), *sorted(folder.glob(f"{PARTS}/[0-9]*.parquet"))]


def _merge(folder: Path, schema: Any, last_wanted: int, group_rows: int) -> int:
    """Write the file anew, with the parts and without later evaluations. Returns its rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    held, written, rows = schema.empty_table(), 0, 0
    with (
        atomic_open(folder / FILE_NAME) as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for group in (group for source in _sources(folder) for group in _row_groups(source)):
            group = group.rename_columns(schema.names)  # the problem's names may have changed
            numbers = group.column(0).to_numpy()  # of the evaluations
            # A crash just after a merge leaves parts that are in the file already.
            first, last = numbers.searchsorted([written, last_wanted], "right")
            if first < last:
                held = pa.concat_tables([held, group[first:last]])
                written, rows = numbers[last - 1], rows + int(last - first)
            if len(held) >= group_rows:
                writer.write_table(held)
                held = schema.empty_table()
        if len(held):
            writer.write_table(held)
    shutil.rmtree(folder / PARTS, ignore_errors=True)
    return rows


def _row_groups(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with open(path, "rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            about = json.loads((file.metadata.metadata or {}).get(METADATA_KEY, b"null"))
            check_version(path, about, FORMAT, VERSION)
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):  # the system's own, whereas Arrow's have no number
            raise
        raise DamagedFileError(f"{path}: the file is damaged or cut short ({error})") from None
