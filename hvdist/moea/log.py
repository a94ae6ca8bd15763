"""evaluations.parquet: a row for each evaluation of a run.

Parquet cannot be appended to. So rows go to small files in a hidden folder, and are merged into
the one file when the run stops, and at each checkpoint while they are few.
"""

import json
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.atomic import atomic_open, write_atomically
from hvdist.errors import unless_refused
from hvdist.io.column_names import ColumnNames, numbered_names
from hvdist.io.stored import DamagedFileError, check_version
from hvdist.io.writing import METADATA_KEY, metadata, parquet_bytes
from hvdist.problems.definition import Problem

FORMAT, VERSION = "evaluations", 3
FILE_NAME, PARTS = "evaluations.parquet", ".evaluations"
CELLS_HELD = 200_000  # numbers kept in memory, and in a row group: under 2 MB


class LogRow(NamedTuple):
    place: int  # among the results, from 1
    candidate_id: int
    x: Floats
    f: Floats
    violation: float
    constraints: Floats
    fault: str | None


def has_log(folder: Path) -> bool:
    return (folder / FILE_NAME).exists() or (folder / PARTS).exists()


def gathered_rows(folder: Path) -> int:
    """Merge whatever a log has into its file, and count the rows: 0 if the file is not ours."""
    with suppress(DamagedFileError):
        if (schema := _widest_schema(folder)) is not None:
            return _merge(folder, schema, sys.maxsize, lambda group: group)
    return 0


class Log:
    def __init__(self, folder: Path, problem: Problem, told: int) -> None:
        """Go on after `told` evaluations. Later rows are dropped: those will be made again."""
        self._folder, self._parts, self._problem = folder, folder / PARTS, problem
        self._most = max(1, CELLS_HELD // (problem.variables + problem.objectives + 5))
        self._held: list[LogRow] = []
        self._last, self.rows = told, 0
        self._names = names = ColumnNames.of(problem, problem.variables, problem.objectives)
        about = {"objectives": names.objectives, "maximise": problem.maximise.tolist()}
        self._about = metadata(FORMAT, VERSION, **about | names.about)
        self.late_faults: Mapping[int, str] = {}  # by id, of rows that were logged as results
        self._merge()

    def add(self, row: LogRow) -> None:
        if len(self._held) == self._most:
            self._write_part()
        self._held.append(row)
        self._last = row.place

    def rewind(self, told: int) -> None:
        self._write_part()
        self._last = told
        self._merge()

    def flush(self) -> None:
        """After this, all rows so far are on disk."""
        self._write_part()
        if self.rows <= self._most:
            self.close()

    def close(self) -> None:
        self._write_part()
        if self._parts.exists():
            with unless_refused():  # the parts stay, and the same call merges them
                self._merge()

    def _table(self, rows: list[LogRow], constraints: int) -> Any:
        import pyarrow as pa

        x = np.array([row.x for row in rows]).reshape(-1, self._problem.variables)
        f = np.array([row.f for row in rows]).reshape(-1, self._problem.objectives)
        g = np.full((len(rows), constraints), np.nan)
        for values, row in zip(g, rows if constraints else (), strict=False):
            values[: len(row.constraints)] = row.constraints
        further = self._names.further
        return pa.table(
            {
                further("evaluation"): pa.array([row.place for row in rows], pa.int64()),
                further("id"): pa.array([row.candidate_id for row in rows], pa.int64()),
                **self._names.columns(x, f),
                further("violation"): np.array([row.violation for row in rows], float),
                further("failed"): pa.array([row.fault is not None for row in rows], pa.bool_()),
                further("error"): pa.array([row.fault for row in rows], pa.string()),
                **dict(zip(map(further, numbered_names("g", constraints)), g.T, strict=True)),
            }
        )

    def _write_part(self) -> None:
        if self._held:
            table = self._table(self._held, max(len(row.constraints) for row in self._held))
            self._parts.mkdir(exist_ok=True)
            part = self._parts / f"{self._held[0].place:015}.parquet"
            write_atomically(part, parquet_bytes(table, self._about))
            self._held = []

    def _merge(self) -> None:
        # How many constraints there are shows only when an evaluation has worked.
        constraints = max(
            0, len(_widest_schema(self._folder) or ()) - self._table([], 0).num_columns
        )
        schema = self._table([], constraints).schema.with_metadata(self._about)
        self.rows = _merge(self._folder, schema, self._last, self._with_late_faults)

    def _with_late_faults(self, group: Any) -> Any:
        import pyarrow as pa

        ids = group.column(1).to_numpy()
        if not np.isin(ids, list(self.late_faults)).any():
            return group
        failed, error = map(self._names.further, ("failed", "error"))
        faults = list(map(self.late_faults.get, ids.tolist(), group[error].to_pylist()))
        changed = {failed: [fault is not None for fault in faults], error: faults}
        return pa.table(group.to_pydict() | changed, group.schema)


def _sources(folder: Path) -> list[Path]:
    return [*folder.glob(FILE_NAME), *sorted(folder.glob(f"{PARTS}/[0-9]*.parquet"))]


def _widest_schema(folder: Path) -> Any:
    firsts = (next(_row_groups(source), None) for source in _sources(folder))
    return max((group.schema for group in firsts if group is not None), key=len, default=None)


def _merge(folder: Path, schema: Any, last_wanted: int, amend: Callable[[Any], Any]) -> int:
    """Write the file anew, with the parts and without later evaluations. Returns its rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    held, written, rows = schema.empty_table(), 0, 0
    with (
        atomic_open(folder / FILE_NAME) as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for group in (group for source in _sources(folder) for group in _row_groups(source)):
            # By place, since the problem's names may have changed.
            lacking = [np.full(len(group), np.nan)] * (len(schema) - group.num_columns)
            group = pa.table([*group.columns, *lacking], schema=schema)
            numbers = group.column(0).to_numpy()  # of the evaluations
            # A crash just after a merge leaves parts that are in the file already.
            first, last = numbers.searchsorted([written, last_wanted], "right")
            if first < last:
                held = pa.concat_tables([held, amend(group[first:last])])
                written, rows = numbers[last - 1], rows + int(last - first)
            if len(held) * len(schema) >= CELLS_HELD:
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
