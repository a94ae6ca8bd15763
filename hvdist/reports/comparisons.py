"""An experiment's stored runs, gathered for a report."""

import json
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hvdist
from hvdist.experiments.folder import ExperimentFolder, ScoredProblem
from hvdist.experiments.run_file import DONE, FAILED, TIMEOUT, read_front
from hvdist.experiments.runs_table import Row, state_of
from hvdist.experiments.true_front import HASH_PREFIX, stored_true_front
from hvdist.inputs.arrays import Flags, Floats


class Scores(NamedTuple):
    """The values of one algorithm's runs on one problem. There is at least one."""

    values: Floats
    error: float = 0.0  # the typical standard error of one of them
    lost: int = 0  # further runs that failed, timed out or have no such value
    is_last: Flags | None = None  # which rank below all others, whatever their values

    @property
    def median(self) -> float:
        return float(np.median(self.values))

    def merits(self, higher_is_better: bool) -> Floats:
        """The values as they rank, with higher ones better."""
        merits = self.values if higher_is_better else -self.values
        return merits if self.is_last is None else np.where(self.is_last, -np.inf, merits)

    def ranks_last(self) -> bool:
        """Whether half of the runs or more gave nothing, so that their middle is no result."""
        last = 0 if self.is_last is None else int(self.is_last.sum())
        return 2 * (last + self.lost) >= len(self.values) + self.lost


class Indicator(NamedTuple):
    column: str
    title: str
    higher_is_better: bool


INDICATORS = (
    Indicator("hypervolume_normalised", "Normalised hypervolume", True),
    Indicator("hypervolume", "Hypervolume", True),
    Indicator("igd_plus", "IGD+", False),
    Indicator("igd", "IGD", False),
    Indicator("gd", "GD", False),
    Indicator("epsilon", "Additive epsilon", False),
    Indicator("spacing", "Spacing", False),
    Indicator("seconds", "Time in seconds", False),
)


def is_infeasible(row: Row) -> bool:
    return not row["points"]


def is_outside(row: Row) -> bool:
    return bool(row["none_inside"] and row["points"])


def _error(row: Row, column: str) -> float:
    if not (column.startswith("hypervolume") and row[column] and row["hypervolume_stderr"]):
        return 0.0
    return row["hypervolume_stderr"] / row["hypervolume"] * row[column]


@dataclass
class Comparison:
    """The scored runs on one instance."""

    instance: ScoredProblem
    runs: dict[str, list[Row]] = field(default_factory=dict)  # by algorithm
    planned: Counter[str] = field(default_factory=Counter)
    lost: Counter[str] = field(default_factory=Counter)  # runs that failed or timed out
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by algorithm, of one run
    best_front: Floats | None = None  # the true one, or else what stands in for it
    is_against_union: bool = False

    def scores(self, column: str) -> dict[str, Scores]:
        found = {}
        for algorithm, rows in self.runs.items():
            values = np.array([row[column] for row in rows], float)
            errors = np.array([_error(row, column) for row in rows])
            is_last = np.array([is_infeasible(row) and column != "seconds" for row in rows])
            if (known := ~np.isnan(values)).any():
                typical = math.hypot(*errors[known]) / math.sqrt(known.sum())
                lost = self.lost[algorithm] + int((~known).sum())
                found[algorithm] = Scores(values[known], typical, lost, is_last[known])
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
        for cell, position, row in folder.runs():
            comparison, state = self.comparisons[cell.instance], state_of(row)
            self.states[state] += 1
            comparison.planned[cell.algorithm] += 1
            if row and state == DONE:
                if cell.algorithm not in comparison.runs:
                    comparison.settings[cell.algorithm] = json.loads(row["settings"])
                row = comparison.instance.describe_run(row)
                comparison.runs.setdefault(cell.algorithm, []).append(row)
                self.versions.add(row.pop("versions"))
                del row["settings"]
            else:
                comparison.lost[cell.algorithm] += int(state in (FAILED, TIMEOUT))
                error = row and row["error"]
                self.unfinished.append((folder.name(cell, position), state, error or ""))

    def count_runs(self, holds: Callable[[Row], object]) -> int:
        groups = (rows for comparison in self.comparisons for rows in comparison.runs.values())
        return sum(bool(holds(row)) for rows in groups for row in rows)


TRUE_POINTS_DRAWN = 450  # enough to show its shape
MOST_IN_UNION = 20_000  # points, beyond which an even part of them stands for all


def add_best_front(path: Path, comparison: Comparison) -> None:
    """Against a union it also adds each run's IGD+, which so depends on all the other runs."""
    instance = comparison.instance
    if (name := instance.true_front) and name.startswith(HASH_PREFIX):
        comparison.best_front = stored_true_front(path, instance)
    elif name:
        comparison.best_front = hvdist.problem(name, instance.objectives).true_front(
            TRUE_POINTS_DRAWN
        )
    elif rows := [row for runs in comparison.runs.values() for row in runs]:
        fronts = [read_front(path / row["file"]).reshape(-1, instance.objectives) for row in rows]
        fronts = [front[np.isfinite(front).all(axis=1)] for front in fronts]
        if not len(every := np.unique(np.vstack(fronts), axis=0)):
            return
        union = every[hvdist.nondominated(every, maximise=instance.maximise)]
        comparison.best_front = union = union[:: 1 + (len(union) - 1) // MOST_IN_UNION]
        comparison.is_against_union = True
        for row, front in zip(rows, fronts, strict=True):
            row["igd_plus"] = math.inf
            if len(front):
                row["igd_plus"] = hvdist.igd_plus(front, union, maximise=instance.maximise)
