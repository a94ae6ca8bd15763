"""Each problem's true front for a report, or the undominated union of all runs in its place."""

import math
from pathlib import Path

import numpy as np

import hvdist
from hvdist.experiments.run_file import read_front
from hvdist.experiments.true_front import HASH_PREFIX, stored_true_front
from hvdist.reports.comparisons import Comparison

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
