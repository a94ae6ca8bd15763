"""Which stored runs of a grid belong to a user's problem as it is now.

Runs are named after a hash of the problem's source, its definition. An edit that leaves its values
as they were keeps the earlier definition, and so the runs. Any other edit has the runs done anew.
"""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hvdist.moea.result import Result, read_result_file
from hvdist.moea.store import read_checkpoint, result_in
from hvdist.moea.value_check import ValueCheck, refusal
from hvdist.moea.witnesses import Witnesses
from hvdist.problems.definition import DEFINITION, Problem, function_of, identity_of


class StoredRun(NamedTuple):
    path: Path
    result: Result
    witnesses: Witnesses


def _read_run(path: Path) -> StoredRun:
    if path.suffix == ".parquet":
        return StoredRun(path, *read_result_file(path))
    if (state := read_checkpoint(path))["strategy"] is None:
        raise ValueError(f"{path} holds no points")
    return StoredRun(path, result_in(state), Witnesses(state["witnesses"]))


class StoredRuns:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @cached_property
    def _samples(self) -> list[StoredRun]:
        """The newest run with points under each hash of settings, the newest first."""
        patterns = "runs/[!.]*.parquet", "states/[!.]*.json", "checkpoints/[!.]*.json"
        paths = [path for pattern in patterns for path in self._folder.glob(pattern)]
        samples: dict[str, StoredRun] = {}
        for path in sorted(paths, key=lambda path: -path.stat().st_mtime_ns):
            key = path.stem[:16] if path.parent.name == "states" else path.stem[-16:]
            with suppress(ValueError):  # a run that has failed, or a damaged file
                if key not in samples and len((run := _read_run(path)).result.x):
                    samples[key] = run
        return list(samples.values())

    def of(self, problem: Problem) -> dict[str, StoredRun]:
        """A run of each definition: that of its present source alone, if there is one."""
        identity = identity_of(problem)
        own = identity.pop(DEFINITION)
        found: dict[str, StoredRun] = {}
        for run in self._samples:
            if identity.items() <= run.result.settings.items():
                found.setdefault(run.result.settings[DEFINITION], run)
        return {own: found[own]} if own in found else found


def definition_by_values(problem: Problem, stored: dict[str, StoredRun], check: ValueCheck) -> str:
    """Raises if the values have changed although the source has not."""
    own = function_of(problem).digest()
    for definition, (path, result, witnesses) in stored.items():
        if not (change := check.change_since(result, witnesses)):
            return definition
        if definition == own:
            raise refusal(path, problem, change)
    return own
