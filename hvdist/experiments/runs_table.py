"""The table of runs, runs.parquet."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from hvdist.atomic import atomic_open
from hvdist.experiments.folder import Cell, ExperimentFolder, Instance, digest
from hvdist.experiments.run_file import DONE, Record
from hvdist.experiments.run_index import stamp_of
from hvdist.experiments.score_settings import DISTANCES, SETTINGS_KEY
from hvdist.io.writing import metadata

FORMAT, VERSION = "runs", 3
NOT_RUN, UNSCORED = "missing", "unscored"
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
}


def current_scores(record: Record, instance: Instance) -> dict[str, Any]:
    """The record's scores; none if they were taken with another reference."""
    scores = record.get("scores") or {}
    settings = instance.score_settings
    return scores if settings and scores.get(SETTINGS_KEY) == settings.key else {}


def is_fully_scored(record: Record, instance: Instance) -> bool:
    """Whether a run has all its scores. Older versions of the format lack IGD and GD."""
    scores = current_scores(record, instance)
    return bool(scores) and (not instance.true_front or all(name in scores for name in DISTANCES))


def outcome_of(record: Record | None, instance: Instance) -> tuple[str, str | None]:
    """A run's state, and its error if it has one."""
    if record is None:
        return NOT_RUN, None
    if current_scores(record, instance):
        return record["status"], record.get("error")
    status, error = record.get("scoring_failure") or (record["status"], record.get("error"))
    return UNSCORED if status == DONE else status, error


def row_of(folder: ExperimentFolder, cell: Cell, position: int, record: Record) -> dict[str, Any]:
    instance = folder.instances[cell.instance]
    row = record | vars(instance) | current_scores(record, instance)
    row |= {name: json.dumps(record[name]) for name in ("settings", "versions")}
    row["file"] = f"runs/{folder.file_name(cell, position)}"
    if "hypervolume" not in row and record.get("scoring_failure"):
        row["status"], row["error"] = record["scoring_failure"]
    elif "hypervolume" in row and instance.ref and instance.ideal:
        ends = zip(instance.ref, instance.ideal, instance.maximise, strict=True)
        sides = [best - ref if is_maximised else ref - best for ref, best, is_maximised in ends]
        if min(sides) > 0 and (box := math.prod(sides)) > 0:
            row["hypervolume_normalised"] = row["hypervolume"] / box
    if "hypervolume" in row:  # as nulls, these would drop out of a median, and flatter the run
        undefined = [name for name in DISTANCES if instance.true_front and row.get(name, 0) is None]
        row |= dict.fromkeys(undefined if row["points"] else [*undefined, "spacing"], math.inf)
    return {name: row.get(name) for name in COLUMNS}


def write_runs_table(folder: ExperimentFolder) -> Counter[str]:
    """Write the table unless it is current. Returns how many runs are in each state, or flagged."""
    counts: Counter[str] = Counter()
    for cell, _, run in folder.summaries():
        counts[state := outcome_of(run, folder.instances[cell.instance])[0]] += 1
        if run and state == DONE and run["scores"]["none_inside"]:
            counts["none_inside"] += 1
    path, described = folder.path / "runs.parquet", digest([VERSION, folder.described()])
    if not path.exists() or folder.index.saved_with != f"{described} {stamp_of(path.stat())}":
        _write_rows(folder, path)
        folder.index.save(f"{described} {stamp_of(path.stat())}")
    return counts


def _write_rows(folder: ExperimentFolder, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {
        "text": pa.string(),
        "whole": pa.int64(),
        "number": pa.float64(),
        "flag": pa.bool_(),
        "point": pa.list_(pa.float64()),
    }
    schema = pa.schema(
        {name: types[kind] for name, kind in COLUMNS.items()}, metadata(FORMAT, VERSION)
    )
    records = folder.records()
    with (
        atomic_open(path) as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        while batch := list(islice(records, 5000)):
            rows = [
                row_of(folder, cell, position, record) for cell, position, record in batch if record
            ]
            writer.write_table(pa.Table.from_pylist(rows, schema))


@contextmanager
def table_kept_current(folder: ExperimentFolder) -> Iterator[None]:
    """If anything ends the work early, even Ctrl-C, write the table of what was stored."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            write_runs_table(folder)
        raise
