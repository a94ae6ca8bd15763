"""The hypervolumes of a problem's runs against their evaluations, all at one reference."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.experiments.folder import ScoredProblem
from hvdist.experiments.run_file import read_details
from hvdist.experiments.runs_table import Row
from hvdist.inputs.arrays import Floats
from hvdist.reports.comparisons import Comparison
from hvdist.runtime.monitor import Monitor


class Course(NamedTuple):
    evaluations: Floats
    volumes: Floats
    ref: list[float] | None
    is_estimated: bool


def courses_of(path: Path, comparison: Comparison) -> dict[str, list[Course]]:
    """Each algorithm's courses, or none at all if their references differ.

    Imported fronts count no evaluations, and have no course.
    """
    courses: dict[str, list[Course]] = {}
    for algorithm, rows in comparison.runs.items():
        for row in (row for row in rows if row["evaluations"]):
            details = read_details(path / row["file"])
            if details["fronts"]:
                course = _measure_fronts(details["fronts"], row, comparison.instance)
            else:
                course = _as_recorded(details)
            if len(course.evaluations) > 1:
                courses.setdefault(algorithm, []).append(course)
    refs = {str(course.ref) for runs in courses.values() for course in runs}
    return courses if len(refs) == 1 else {}


def _as_recorded(details: dict[str, Any]) -> Course:
    evaluations, volumes = np.reshape(details.get("history", []), (-1, 2)).T
    is_estimated = any(details.get("history_stderr") or ())
    return Course(evaluations, volumes, details.get("history_ref"), is_estimated)


def _measure_fronts(stored: Any, row: Row, instance: ScoredProblem) -> Course:
    """The course at the scoring reference. It ends at the run's own score."""
    # Most reports have no use for the kernels, which are slow to load.
    from hvdist.engine.method_choice import hypervolume_is_quick
    from hvdist.engine.workers import Workers
    from hvdist.kernels.estimates.rounds import StoppingRule
    from hvdist.moea.front_volumes import volume_of
    from hvdist.moea.history import HISTORY_SAMPLES, unpack_fronts

    signs = np.where(instance.maximise, -1.0, 1.0)
    workers = Workers(Monitor(""), 1)
    measured = {}
    for told, front in unpack_fronts(stored, instance.objectives) or ():
        is_quick = hypervolume_is_quick(*front.shape)
        effort = None if is_quick else StoppingRule(told, 0.0, float(HISTORY_SAMPLES))
        measured[told] = volume_of(signs * front, signs * instance.ref, effort, workers)
    measured[row["evaluations"]] = row["hypervolume"], row["hypervolume_stderr"] or 0.0
    volumes, errors = np.transpose(list(measured.values()))
    return Course(np.array(list(measured), float), volumes, instance.ref, bool(errors.any()))
