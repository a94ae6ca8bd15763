"""The scores of one front."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hvdist.distances import epsilon, gd, igd, igd_plus, spacing
from hvdist.engine.front import prepare_front
from hvdist.errors import TimeLimitError
from hvdist.estimates import estimate_hypervolume
from hvdist.experiments.run_file import (
    FAILED,
    TIMEOUT,
    ImportedFront,
    Record,
    RunFile,
    read_front,
    run_file,
)
from hvdist.experiments.score_settings import DISTANCES, SETTINGS_KEY, ScoreSettings
from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import finite_points
from hvdist.io.streams import FileBytes
from hvdist.problems.suites import SuiteProblem
from hvdist.runtime.monitor import Progress
from hvdist.volumes import hypervolume

# Of a test problem, for IGD and its kin; stored scores depend on this number.
TRUE_FRONT_POINTS = 5000


@cache
def _true_front(name: str, objectives: int) -> Floats | None:
    return SuiteProblem(name, objectives, None, None).true_front(TRUE_FRONT_POINTS)


def score(
    front: Floats,
    score_settings: ScoreSettings,
    threads: int,
    time_limit: float | None,
    progress: Progress = False,
) -> dict[str, Any]:
    ref, maximise, _, estimate, _, device = score_settings
    front = np.ascontiguousarray(front).reshape(-1, len(ref))
    kept = prepare_front(front, ref, maximise, quiet=True).kept
    inside = front if kept is None else front[kept]
    options: dict[str, Any] = {
        "maximise": maximise,
        "threads": threads,
        "time_limit": time_limit,
        "progress": progress,
    }
    stderr = None
    if estimate:
        # Under one seed for all, the errors of similar fronts might go the same way.
        seed, rtol = zlib.crc32(inside.tobytes()), None if estimate is True else estimate
        volume, stderr, _ = estimate_hypervolume(
            inside, ref, rtol=rtol, seed=seed, device=device, **options
        )
    else:
        volume = hypervolume(inside, ref, device="cpu", **options)
    finite = finite_points(front)
    return {
        SETTINGS_KEY: score_settings.key,
        "hypervolume": volume,
        "hypervolume_stderr": stderr,
        "estimated": bool(stderr),
        "none_inside": not len(inside),
        "spacing": spacing(finite) if len(finite) > 1 else None,
        **_distances(front, score_settings),
    }


def _distances(front: Floats, score_settings: ScoreSettings) -> dict[str, float | None]:
    ref, maximise, true_front, _, targets, _ = score_settings
    if targets is None and true_front:
        targets = _true_front(true_front, len(ref))
    if targets is None or not len(finite := finite_points(front)):
        return dict.fromkeys(DISTANCES)
    return {
        "igd_plus": igd_plus(finite, targets, maximise=maximise),
        "epsilon": epsilon(finite, targets, maximise=maximise),
        "igd": igd(finite, targets),
        "gd": gd(finite, targets),
    }


class ScoringRequest(NamedTuple):
    source: ImportedFront | FileBytes
    instance: int
    time_limit: float | None
    has_volume: bool  # which may have taken hours, so that only IGD and GD are added

    @property
    def seconds(self) -> None:
        """For `dispatch`, which need not watch it: the engine keeps to the time limit."""

    def answer(self, outcome: Record) -> RunFile | Record:
        """A draft's file, with this outcome of scoring it. A file that is stored stays as it is."""
        if isinstance(self.source, FileBytes):
            return outcome
        record, front, names = self.source
        return run_file(record | outcome, front, objective_names=names)

    def failure(self, settings: ScoreSettings, status: str, error: str) -> RunFile | Record:
        return self.answer({"scoring_failure": [status, f"in scoring: {error}", settings.key]})

    def scored(
        self, settings: Sequence[ScoreSettings], threads: int, progress: Progress = False
    ) -> RunFile | Record:
        own, source = settings[self.instance], self.source
        front = source.front if isinstance(source, ImportedFront) else read_front(source)
        try:
            if self.has_volume:
                distances = _distances(front, own)
                added = {name: distances[name] for name in ("igd", "gd")}
                return self.answer({"scores": {SETTINGS_KEY: own.key, **added}})
            return self.answer({"scores": score(front, own, threads, self.time_limit, progress)})
        except (TimeLimitError, ValueError) as error:
            status = TIMEOUT if isinstance(error, TimeLimitError) else FAILED
            return self.failure(own, status, str(error))
