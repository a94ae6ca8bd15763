"""An experiment's stored runs, gathered for a report."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.experiments.folder import ExperimentFolder, Instance
from hvdist.experiments.run_file import DONE
from hvdist.experiments.runs_table import MISSING, row_of, state_of

Row = dict[str, Any]
Samples = dict[str, Floats]  # by algorithm, on one problem; none is empty


class Indicator(NamedTuple):
    column: str
    title: str
    higher_is_better: bool


INDICATORS = (
    Indicator("hypervolume", "Hypervolume", True),
    Indicator("hypervolume_normalised", "Normalised hypervolume", True),
    Indicator("igd_plus", "IGD+", False),
    Indicator("epsilon", "Additive epsilon", False),
    Indicator("spacing", "Spacing", False),
    Indicator("seconds", "Time in seconds", False),
)


@dataclass
class Comparison:
    """The scored runs on one instance."""

    instance: Instance
    runs: dict[str, list[Row]] = field(default_factory=dict)  # by algorithm
    planned: Counter[str] = field(default_factory=Counter)

    @property
    def title(self) -> str:
        return f"{self.instance.problem}, {self.instance.objectives} objectives"

    def samples(self, column: str) -> Samples:
        values = {
            algorithm: np.array([row[column] for row in rows], float)
            for algorithm, rows in self.runs.items()
        }
        return {name: v[np.isfinite(v)] for name, v in values.items() if np.isfinite(v).any()}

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
            row = row_of(folder, cell, position, record) if record else {}
            state, comparison = state_of(row) if row else MISSING, self.comparisons[cell.instance]
            self.states[state] += 1
            comparison.planned[cell.algorithm] += 1
            if record and state == DONE:
                row |= {
                    "history": np.array(record["history"] or []),
                    "history_ref": record["history_ref"],
                    "history_estimated": any(record["history_stderr"] or ()),
                }
                comparison.runs.setdefault(cell.algorithm, []).append(row)
                self.versions.add(row.pop("versions"))
                del row["settings"]
            else:
                self.unfinished.append((folder.name(cell, position), state, row.get("error") or ""))

    def flagged(self, column: str) -> int:
        return sum(
            bool(row[column]) for c in self.comparisons for rows in c.runs.values() for row in rows
        )
