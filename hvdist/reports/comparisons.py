"""An experiment's stored runs, gathered for a report."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.experiments.folder import ExperimentFolder, Instance
from hvdist.experiments.run_file import DONE
from hvdist.experiments.runs_table import outcome_of, row_of

Row = dict[str, Any]


class Scores(NamedTuple):
    """The values of one algorithm's runs on one problem. There is at least one."""

    values: Floats
    error: float = 0.0  # the typical standard error of one of them

    @property
    def median(self) -> float:
        return float(np.median(self.values))


class Indicator(NamedTuple):
    column: str
    title: str
    higher_is_better: bool


INDICATORS = (
    Indicator("hypervolume", "Hypervolume", True),
    Indicator("hypervolume_normalised", "Normalised hypervolume", True),
    Indicator("igd_plus", "IGD+", False),
    Indicator("igd", "IGD", False),
    Indicator("gd", "GD", False),
    Indicator("epsilon", "Additive epsilon", False),
    Indicator("spacing", "Spacing", False),
    Indicator("seconds", "Time in seconds", False),
)


def _error(row: Row, column: str) -> float:
    if not (column.startswith("hypervolume") and row[column] and row["hypervolume_stderr"]):
        return 0.0
    return row["hypervolume_stderr"] / row["hypervolume"] * row[column]


@dataclass
class Comparison:
    """The scored runs on one instance."""

    instance: Instance
    runs: dict[str, list[Row]] = field(default_factory=dict)  # by algorithm
    planned: Counter[str] = field(default_factory=Counter)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by algorithm, of one run

    def scores(self, column: str) -> dict[str, Scores]:
        found = {}
        for algorithm, rows in self.runs.items():
            values = np.array([row[column] for row in rows], float)
            errors = np.array([_error(row, column) for row in rows])
            if (known := np.isfinite(values)).any():
                typical = math.hypot(*errors[known]) / math.sqrt(known.sum())
                found[algorithm] = Scores(values[known], typical)
        return found

    def median_run(self, algorithm: str) -> Row:
        rows = sorted(self.runs[algorithm], key=lambda row: row["hypervolume"])
        return rows[(len(rows) - 1) // 2]


class Results:
    def __init__(self, path: Path) -> None:
        folder = ExperimentFolder.open(path)
        self.path = path
        self.algorithms = list(dict.fromkeys(cell.algorithm for cell in folder.cells))
        self.comparisons = [Comparison(instance) for instance in folder.instances]
        self.states: Counter[str] = Counter()
        self.unfinished: list[tuple[str, str, str]] = []  # a run's name, state and error
        self.versions: set[str] = set()
        for cell, position, record in folder.records():
            comparison = self.comparisons[cell.instance]
            state, error = outcome_of(record, comparison.instance)
            self.states[state] += 1
            comparison.planned[cell.algorithm] += 1
            if record and state == DONE:
                comparison.settings[cell.algorithm] = record["settings"]
                row = row_of(folder, cell, position, record)
                comparison.runs.setdefault(cell.algorithm, []).append(row)
                self.versions.add(row.pop("versions"))
                del row["settings"]
            else:
                self.unfinished.append((folder.name(cell, position), state, error or ""))

    def flagged(self, column: str) -> int:
        return sum(
            bool(row[column]) for c in self.comparisons for rows in c.runs.values() for row in rows
        )
