"""What `hvdist doctor` has measured of GPUs against CPUs, by hardware, and what follows from it."""

import json
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from hvdist.atomic import write_alone
from hvdist.cache import cache_folder
from hvdist.cluster.connection import Connection
from hvdist.io.stored import DamagedFileError, read_stored_json
from hvdist.work.cores import thread_count

FILE_NAME, FORMAT, VERSION = "gpus.json", "gpus", 1
LEAST_SPEEDUP = 1.15  # a smaller ratio of two timings could be noise
START_UPS = 2  # a job must save so many start-up times, since a start also slows the CPUs a little


class Trial(NamedTuple):
    """The time of one job on all cores, and with the GPUs too once those were warm."""

    volumes: bool  # the GPUs measured; if not, they made limit sets
    objectives: int
    points: int
    cpu_seconds: float
    gpu_seconds: float

    @property
    def gain(self) -> float:
        return self.cpu_seconds / self.gpu_seconds


class Timings(NamedTuple):
    gpus: list[str]  # this machine's that were used, by their labels
    start_seconds: float
    trials: list[Trial]

    def points_for_limit_sets(self, objectives: int) -> float:
        """The number of points from which GPUs that make limit sets pay for their start."""
        for trial in self.trials:
            if (trial.volumes, trial.objectives) == (
                False,
                objectives,
            ) and trial.gain > LEAST_SPEEDUP:
                saved = trial.cpu_seconds - trial.gpu_seconds
                return trial.points * max(1.0, START_UPS * self.start_seconds / saved)
        return float("inf")

    def gain_on_volumes(self, objectives: int) -> float:
        """The speed-up in the trial that is nearest in its number of objectives."""
        trials = [trial for trial in self.trials if trial.volumes]
        trials.sort(key=lambda trial: abs(trial.objectives - objectives))
        return trials[0].gain if trials else 0.0


def hardware_of(cluster: Connection | None) -> str:
    return f"{processor()}, {thread_count(None)} cores" if cluster is None else cluster.hardware


@cache
def processor() -> str:
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return named[1]
    return platform.processor() or platform.machine()


def _read(path: Path) -> dict[str, Any]:
    """A file that is missing or damaged holds nothing. One from a newer hvdist raises."""
    with suppress(OSError, DamagedFileError, KeyError, TypeError):
        return dict(read_stored_json(path, FORMAT, VERSION)["hardware"])
    return {}


@cache
def stored_timings(hardware: str) -> Timings | None:
    with suppress(ValueError, KeyError, TypeError, ZeroDivisionError):
        if folder := cache_folder():
            found = _read(folder / FILE_NAME)[hardware]
            trials = [Trial(**trial) for trial in found["trials"]]
            if all(trial.gain > 0 and trial.points > 0 for trial in trials):
                return Timings(list(found["gpus"]), float(found["start_seconds"]), trials)
    return None


def store_timings(hardware: str, timings: Timings) -> Path:
    """Store the timings beside those of other hardware, which may share this home folder."""
    if (folder := cache_folder()) is None:
        raise OSError("there is no writable folder for the timings; set HVDIST_CACHE_DIR")
    entry = timings._asdict() | {"trials": [trial._asdict() for trial in timings.trials]}
    known = _read(folder / FILE_NAME) | {hardware: entry}
    document = {"format": FORMAT, "version": VERSION, "hardware": known}
    write_alone(folder / FILE_NAME, json.dumps(document, indent=1).encode())
    stored_timings.cache_clear()
    return folder / FILE_NAME
