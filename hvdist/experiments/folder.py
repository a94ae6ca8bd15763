"""The folder of an experiment.

    grid.json      what should be there: the cells, and each problem's reference and bounds
    runs/          a file for each run, named after a hash of its settings
    checkpoints/   of the runs that are under way
    states/        in which finished runs ended, to give them more evaluations
    runs.parquet   a row for each run, made from the files above
    true_fronts/   those that the user has given
    .index.parquet the runs' records, for speed alone

A run whose settings change gets another name, so the old file stays and cannot pass for it.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.atomic import clear_unfinished, write_atomically
from hvdist.engine.reference import reference_beyond
from hvdist.experiments import run_index
from hvdist.experiments.run_file import Record
from hvdist.experiments.run_index import RunIndex
from hvdist.experiments.score_settings import ScoreSettings
from hvdist.io.stored import (
    DamagedFileError,
    read_stored_json,
    refuse_others_json,
    refuse_others_parquet,
)

FORMAT, VERSION = "grid", 4


@lru_cache(maxsize=4096)
def slug(label: str) -> str:
    """A harmless part of a file name. It need not be unique."""
    return re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")[:40] or "x"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass
class Instance:
    """A problem in some number of objectives, and how every algorithm on it is scored."""

    problem: str
    objectives: int
    maximise: list[bool]
    true_front: str | None = None
    estimate: bool = False
    ref: list[float] | None = None  # these three are None until the fronts decide them
    ideal: list[float] | None = None
    nadir: list[float] | None = None
    rtol: float | None = None  # of the estimates; without it they take a fixed effort
    objective_names: list[str] | None = None
    # The "best" and "worst" values of the undominated points of all runs, with a hash of those
    # "runs". They are kept because finding them means reading every front.
    extremes: dict[str, Any] | None = None
    # The rest are not in grid.json.
    targets: Floats | None = None  # a user's true front
    targets_file: Path | None = None  # where that is kept
    device: str = "cpu"  # that makes the estimates

    @property
    def title(self) -> str:
        return f"{self.problem}, {self.objectives} objectives"

    @property
    def score_settings(self) -> ScoreSettings | None:
        if self.ref is None:
            return None
        estimate = self.rtol or self.estimate
        return ScoreSettings(
            self.ref, self.maximise, self.true_front, estimate, self.targets, self.device
        )

    def described(self) -> dict[str, Any]:
        left_out = "targets", "targets_file", "device"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def reference_for(self, best: Any, worst: Any) -> list[float]:
        signs = np.where(self.maximise, -1, 1)
        return (signs * reference_beyond(signs * best, signs * worst)).tolist()


@dataclass
class Cell:
    """The runs of one algorithm on one instance."""

    algorithm: str
    instance: int
    seeds: list[int]
    keys: list[str]  # one hash for all seeds, or one for each


@dataclass
class ExperimentFolder:
    path: Path
    kind: str  # "grid" or "evaluate"
    instances: list[Instance] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path) -> "ExperimentFolder":
        if not (path / "grid.json").is_file():
            raise ValueError(f"{path} holds no results of `hvdist grid` or `hvdist evaluate`")
        stored = read_stored_json(path / "grid.json", FORMAT, VERSION)
        instances = [Instance(**instance) for instance in stored["instances"]]
        return cls(path, stored["kind"], instances, [Cell(**cell) for cell in stored["cells"]])

    @cached_property
    def earlier(self) -> "ExperimentFolder | None":
        """The experiment as the last command left it. A damaged one is made anew."""
        if (self.path / "grid.json").exists():
            with suppress(DamagedFileError):
                return ExperimentFolder.open(self.path)
        return None

    def earlier_instance(self, instance: Instance) -> Instance | None:
        candidates = self.earlier.instances if self.earlier else []
        return next((each for each in candidates if each.title == instance.title), None)

    def begin(self) -> None:
        """Take over the folder, which the caller has locked."""
        refuse_others_json(self.path / "grid.json", FORMAT)
        if self.earlier and self.earlier.kind != self.kind:
            raise ValueError(
                f"{self.path} holds results of `hvdist {self.earlier.kind}`; choose another folder"
            )
        for name, kind in {"runs.parquet": "runs", run_index.FILE_NAME: run_index.FORMAT}.items():
            refuse_others_parquet(self.path / name, kind, (self.path / "grid.json").exists())
        for name in ("runs", "checkpoints", "states"):
            (self.path / name).mkdir(exist_ok=True)
            clear_unfinished(self.path, f"{name}/*")
        clear_unfinished(
            self.path, "grid.json", "runs.parquet", run_index.FILE_NAME, "true_fronts/*"
        )

    def save(self) -> None:
        write_atomically(self.path / "grid.json", json.dumps(self.described()).encode())

    def described(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "kind": self.kind,
            "instances": [instance.described() for instance in self.instances],
            "cells": [vars(cell) for cell in self.cells],
        }

    @cached_property
    def index(self) -> RunIndex:
        return RunIndex(self.path)

    def file_name(self, cell: Cell, position: int) -> str:
        instance, key = self.instances[cell.instance], cell.keys[position % len(cell.keys)]
        stem = f"{slug(instance.problem)}_m{instance.objectives}_{slug(cell.algorithm)}"
        return f"{stem}_s{cell.seeds[position]}_{key}.parquet"

    def checkpoint(self, cell: Cell, position: int) -> Path:
        stem = self.file_name(cell, position).removesuffix(".parquet")
        return self.path / f"checkpoints/{stem}.json"

    def name(self, cell: Cell, position: int) -> str:
        instance = self.instances[cell.instance]
        place = f"{instance.problem} ({instance.objectives} objectives)"
        return f"{cell.algorithm} on {place}, seed {cell.seeds[position]}"

    def summaries(self, instance: int | None = None) -> Iterator[tuple[Cell, int, Record | None]]:
        """Every run that should be there, with enough of its record to tell its state."""
        return self._each_run(self.index.summary, instance)

    def records(self) -> Iterator[tuple[Cell, int, Record | None]]:
        return self._each_run(self.index.record, None)

    def _each_run(
        self, read: Callable[[str], Record | None], instance: int | None
    ) -> Iterator[tuple[Cell, int, Record | None]]:
        for cell in self.cells:
            if instance in (None, cell.instance):
                for position in range(len(cell.seeds)):
                    yield cell, position, read(self.file_name(cell, position))
