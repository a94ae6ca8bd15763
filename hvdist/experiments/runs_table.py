"""The table of runs, runs.parquet."""

import json
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from hvdist.atomic import replacing
from hvdist.experiments.folder import Cell, ExperimentFolder, Instance
from hvdist.experiments.indicators import SETTINGS_KEY
from hvdist.experiments.run_file import DONE, Record
from hvdist.io.writing import metadata

FORMAT, VERSION = "runs", 1
MISSING, UNSCORED = "missing", "unscored"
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
}


def current_scores(record: Record, instance: Instance) -> dict[str, Any]:
    """The record's scores; none if they were taken with another reference."""
    scores = record.get("scores") or {}
    return (
        scores
        if instance.score_settings and scores.get(SETTINGS_KEY) == instance.score_settings.key
        else {}
    )


def row_of(folder: ExperimentFolder, cell: Cell, position: int, record: Record) -> dict[str, Any]:
    instance = folder.instances[cell.instance]
    row = record | vars(instance) | current_scores(record, instance)
    row |= {name: json.dumps(record[name]) for name in ("settings", "versions")}
    row["file"] = folder.file(cell, position).relative_to(folder.path).as_posix()
    if "hypervolume" not in row and record.get("scoring_failure"):
        row["status"], row["error"] = record["scoring_failure"]
    elif "hypervolume" in row and instance.ref and instance.ideal:
        sides = np.where(instance.maximise, -1, 1) * np.subtract(instance.ref, instance.ideal)
        if np.all(sides > 0) and np.prod(sides) > 0:
            row["hypervolume_normalised"] = row["hypervolume"] / float(np.prod(sides))
    return {name: row.get(name) for name in COLUMNS}


def state_of(row: dict[str, Any]) -> str:
    return UNSCORED if row["status"] == DONE and row["hypervolume"] is None else row["status"]


def write_table(folder: ExperimentFolder) -> Counter[str]:
    """Write a few rows at a time. Returns how many runs are in each state, or flagged."""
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
    counts: Counter[str] = Counter()
    records = folder.records()
    with replacing(folder.path / "runs.parquet") as file, pq.ParquetWriter(file, schema) as writer:
        while batch := list(islice(records, 500)):
            rows = [
                row_of(folder, cell, position, record) for cell, position, record in batch if record
            ]
            writer.write_table(pa.Table.from_pylist(rows, schema))
            counts.update(state_of(row) for row in rows)
            counts[MISSING] += len(batch) - len(rows)
            counts["none_inside"] += sum(bool(row["none_inside"]) for row in rows)
    return counts
