"""evaluations.parquet: a row for each evaluation of a run.

Parquet cannot be appended to. So rows go to small files in a hidden folder, and are merged into
the one file when the run stops, and at each checkpoint while they are few.
"""

import json
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.errors import warn_on_permission_error
from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import numbered_names
from hvdist.io.column_names import ColumnNames, unused_name
from hvdist.io.stored import DamagedFileError, check_version
from hvdist.io.writing import METADATA_KEY, metadata, parquet_bytes
from hvdist.moea.extras import arrow_column, as_texts, by_name
from hvdist.problems.definition import Problem, space_of
from hvdist.problems.function import Extra
from hvdist.runtime.atomic import atomic_open, write_atomically

FORMAT, VERSION = "evaluations", 3
FILE_NAME, PARTS = "evaluations.parquet", ".evaluations"
USUAL_COLUMNS = 5  # beside the variables and the objectives
CELLS_HELD = 200_000  # numbers kept in memory, and in a row group: under 2 MB


class LogRow(NamedTuple):
    place: int  # among the results, from 1
    candidate_id: int
    x: Floats
    f: Floats
    violation: float
    constraints: Floats
    fault: str | None
    extra: Extra | None = None


def has_log(folder: Path) -> bool:
    return (folder / FILE_NAME).exists() or (folder / PARTS).exists()


def gathered_rows(folder: Path) -> int:
    """Merge whatever a log has into its file, and count the rows: 0 if the file is not ours."""
    with suppress(DamagedFileError):
        if (first := next(_first_groups(folder), None)) is not None:
            extras = json.loads(first.schema.metadata[METADATA_KEY]).get("extras", ())
            usual = first.drop_columns(list(extras)).schema
            schema = _schema_of_all(folder, usual)
            about = json.loads(usual.metadata[METADATA_KEY]) | {
                "extras": schema.names[len(usual) :]
            }
            schema = schema.with_metadata({METADATA_KEY: json.dumps(about)})
            return _merge(folder, schema, len(usual), sys.maxsize, lambda group: group)
    return 0


class Log:
    def __init__(self, folder: Path, problem: Problem, told: int) -> None:
        """Go on after `told` evaluations. Later rows are dropped: those will be made again."""
        self._folder, self._parts, self._problem = folder, folder / PARTS, problem
        self._most = max(1, CELLS_HELD // (problem.variables + problem.objectives + USUAL_COLUMNS))
        self._held: list[LogRow] = []
        self._last, self.rows = told, 0
        self._names = names = ColumnNames.of(problem, problem.variables, problem.objectives)
        self._about = {"objectives": names.objectives, "maximise": problem.maximise.tolist()}
        self._about |= names.about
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
            with warn_on_permission_error():  # the parts stay, and the same call merges them
                self._merge()

    def _table(self, rows: list[LogRow]) -> Any:
        """The columns that every log has, and then the constraints and the extras of these rows."""
        import pyarrow as pa

        problem, further = self._problem, self._names.further
        x = np.array([row.x for row in rows]).reshape(-1, problem.variables)
        f = np.array([row.f for row in rows]).reshape(-1, problem.objectives)
        columns = {
            further("evaluation"): pa.array([row.place for row in rows], pa.int64()),
            further("id"): pa.array([row.candidate_id for row in rows], pa.int64()),
            **self._names.columns(space_of(problem).columns(x), f),
            further("violation"): np.array([row.violation for row in rows], float),
            further("failed"): pa.array([row.fault is not None for row in rows], pa.bool_()),
            further("error"): pa.array([row.fault for row in rows], pa.string()),
        }
        g = np.full((len(rows), max((len(row.constraints) for row in rows), default=0)), np.nan)
        for values, row in zip(g, rows if g.size else (), strict=False):
            values[: len(row.constraints)] = row.constraints
        names = problem.constraint_names or numbered_names("g", g.shape[1])
        for name, values in zip(names, g.T, strict=False):
            columns[unused_name(name, columns)] = values
        for name, cells in by_name([row.extra for row in rows]).items():
            columns[unused_name(name, columns)] = arrow_column(cells)
        return pa.table(columns)

    def _write_part(self) -> None:
        if self._held:
            table = self._table(self._held)
            self._parts.mkdir(exist_ok=True)
            part = self._parts / f"{self._held[0].place:015}.parquet"
            write_atomically(part, parquet_bytes(table, self._metadata_for(table.schema)))
            self._held = []

    def _metadata_for(self, schema: Any) -> dict[bytes, str]:
        further = schema.names[self._problem.variables + self._problem.objectives + USUAL_COLUMNS :]
        extras = {"extras": further} if further else {}
        return metadata(FORMAT, VERSION, **self._about | extras)

    def _merge(self) -> None:
        usual = self._table([]).schema
        schema = _schema_of_all(self._folder, usual)
        schema = schema.with_metadata(self._metadata_for(schema))
        self.rows = _merge(self._folder, schema, len(usual), self._last, self._with_late_faults)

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


def _first_groups(folder: Path) -> Iterator[Any]:
    return (group for source in _sources(folder) for group in islice(_row_groups(source), 1))


def _schema_of_all(folder: Path, usual: Any) -> Any:
    """The `usual` columns, and all further ones. One whose type has changed becomes text."""
    import pyarrow as pa

    fields = {field.name: field for field in usual}
    for group in _first_groups(folder):
        for field in list(group.schema)[len(usual) :]:
            both = [pa.schema([each]) for each in (fields.get(field.name, field), field)]
            try:
                fields[field.name] = pa.unify_schemas(both, promote_options="permissive")[0]
            except pa.ArrowException:
                fields[field.name] = field.with_type(pa.string())
    return pa.schema(fields.values())


def _conformed(group: Any, schema: Any, usual: int) -> Any:
    """The `usual` columns go by place, since the problem's names may have changed."""
    import pyarrow as pa

    columns, own = (
        group.columns[:usual],
        dict(zip(group.column_names[usual:], group.columns[usual:], strict=True)),
    )
    for field in list(schema)[usual:]:
        column = own.get(field.name, pa.nulls(len(group)))
        if column.type != field.type and field.type == pa.string():
            column = pa.array(as_texts(column.to_pylist()), field.type)
        columns.append(column.cast(field.type, safe=False))
    return pa.table(columns, schema=schema)


def _merge(
    folder: Path, schema: Any, usual: int, last_wanted: int, amend: Callable[[Any], Any]
) -> int:
    """Write the file anew, with the parts and without later evaluations. Returns its rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    held, written, rows = schema.empty_table(), 0, 0
    with (
        atomic_open(folder / FILE_NAME) as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for group in (group for source in _sources(folder) for group in _row_groups(source)):
            group = _conformed(group, schema, usual)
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
                rows = file.read_row_group(group, use_threads=False)
                yield rows.replace_schema_metadata({METADATA_KEY: json.dumps(about)})
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):  # the system's own, whereas Arrow's have no number
            raise
        raise DamagedFileError(f"{path}: the file is damaged or cut short ({error})") from None
