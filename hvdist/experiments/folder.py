"""The folder of an experiment.

    grid.json      what should be there: the cells, and each problem's reference and bounds
    runs/          a file for each run, named after a hash of its settings
    states/        the latest state of each run, from which it is resumed or extended
    runs.parquet   a row for each run, with its scores
    true_fronts/   those that the user has given
    .index.parquet for speed alone

A run whose settings change gets another name, so the old file stays and cannot pass for it.
"""

import hashlib
import json
import math
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.errors import warn_on_permission_error
from hvdist.experiments import checked_files, runs_table
from hvdist.experiments.runs_table import Row, RunsTable, state_of, without_scores
from hvdist.experiments.score_settings import ScoreSettings
from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import reference_beyond
from hvdist.io.stored import (
    DamagedFileError,
    read_stored_json,
    refuse_others_json,
    refuse_others_parquet,
)
from hvdist.runtime.atomic import clear_unfinished, write_atomically

FORMAT, VERSION = "grid", 5
# While work goes on: the least time between two writings of the table, and their most share of it.
TABLE_SECONDS, TABLE_SHARE = 60.0, 0.02


@lru_cache(maxsize=4096)
def slug(label: str) -> str:
    """A harmless part of a file name. It need not be unique."""
    return re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")[:40] or "x"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass
class ScoredProblem:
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

    def describe_run(self, row: Row) -> Row:
        """The row of a run, with the columns that all runs on this instance share."""
        normalised = None
        if row["hypervolume"] is not None and self.ref and self.ideal:
            ends = zip(self.ref, self.ideal, self.maximise, strict=True)
            sides = [best - ref if is_maximised else ref - best for ref, best, is_maximised in ends]
            if min(sides) > 0 and (box := math.prod(sides)) > 0:
                normalised = row["hypervolume"] / box
        shared = {name: getattr(self, name) for name in ("objectives", "ref", "ideal", "nadir")}
        return row | shared | {"hypervolume_normalised": normalised}

    def forget_derived_bounds(self) -> None:
        """Those that came from the fronts, so that further fronts count for them too."""
        if self.extremes is not None:
            is_derived = self.ref == self.reference_for(self.ideal, self.nadir)
            self.ref = None if is_derived else self.ref
            self.ideal = None if self.ideal == self.extremes["best"] else self.ideal
            self.nadir = None if self.nadir == self.extremes["worst"] else self.nadir

    def reference_for(self, best: Any, worst: Any) -> list[float]:
        signs = np.where(self.maximise, -1, 1)
        return (signs * reference_beyond(signs * best, signs * worst)).tolist()


@dataclass
class RunGroup:
    """The runs of one algorithm on one instance."""

    algorithm: str
    instance: int
    seeds: list[int]
    keys: list[str]  # one hash for all seeds, or one for each
    is_imported: bool = False  # into a grid, by `evaluate`


@dataclass
class ExperimentFolder:
    path: Path
    kind: str  # "grid" or "evaluate"
    instances: list[ScoredProblem] = field(default_factory=list)
    cells: list[RunGroup] = field(default_factory=list)
    _next_table: float = field(default_factory=lambda: time.monotonic() + TABLE_SECONDS)

    @classmethod
    def open(cls, path: Path) -> "ExperimentFolder":
        if not (path / "grid.json").is_file():
            raise ValueError(f"{path} holds no results of `hvdist grid` or `hvdist evaluate`")
        stored = read_stored_json(path / "grid.json", FORMAT, VERSION)
        instances = [ScoredProblem(**instance) for instance in stored["instances"]]
        return cls(path, stored["kind"], instances, [RunGroup(**cell) for cell in stored["cells"]])

    @cached_property
    def earlier(self) -> "ExperimentFolder | None":
        """The experiment as the last command left it. A damaged one is made anew."""
        if (self.path / "grid.json").exists():
            with suppress(DamagedFileError):
                return ExperimentFolder.open(self.path)
        return None

    def earlier_instance(self, instance: ScoredProblem) -> ScoredProblem | None:
        candidates = self.earlier.instances if self.earlier else []
        return next((each for each in candidates if each.title == instance.title), None)

    def begin(self) -> None:
        """Take over the folder, which the caller has locked."""
        refuse_others_json(self.path / "grid.json", FORMAT)
        if self.earlier and self.earlier.kind != self.kind:
            raise ValueError(
                f"{self.path} holds results of `hvdist {self.earlier.kind}`; choose another folder"
            )
        is_ours = (self.path / "grid.json").exists()
        for kind in (runs_table, checked_files):
            refuse_others_parquet(self.path / kind.FILE_NAME, kind.FORMAT, is_ours)
        for name in ("runs", "states"):
            (self.path / name).mkdir(exist_ok=True)
        files = "grid.json", runs_table.FILE_NAME, checked_files.FILE_NAME
        clear_unfinished(self.path, *files, "runs/*", "states/*", "checkpoints/*", "true_fronts/*")

    def keep_imported(self) -> None:
        """Add the others' fronts that a grid's folder has of the problems that it still has."""
        numbers = {instance.title: number for number, instance in enumerate(self.instances)}
        own = {(cell.algorithm, cell.instance) for cell in self.cells}
        for cell in self.earlier.cells if self.earlier else ():
            assert self.earlier is not None
            number = numbers.get(self.earlier.instances[cell.instance].title)
            if cell.is_imported and number is not None and (cell.algorithm, number) not in own:
                self.cells.append(replace(cell, instance=number))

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
    def table(self) -> RunsTable:
        return RunsTable(self.path)

    def file_name(self, cell: RunGroup, position: int) -> str:
        instance, key = self.instances[cell.instance], cell.keys[position % len(cell.keys)]
        stem = f"{slug(instance.problem)}_m{instance.objectives}_{slug(cell.algorithm)}"
        return f"{stem}_s{cell.seeds[position]}_{key}.parquet"

    def name(self, cell: RunGroup, position: int) -> str:
        instance = self.instances[cell.instance]
        place = f"{instance.problem} ({instance.objectives} objectives)"
        return f"{cell.algorithm} on {place}, seed {cell.seeds[position]}"

    def runs(self, instance: int | None = None) -> Iterator[tuple[RunGroup, int, Row | None]]:
        """Every run that should be there, with its row, but without scores that are out of date."""
        for cell in (cell for cell in self.cells if instance in (None, cell.instance)):
            settings = self.instances[cell.instance].score_settings
            current = None, settings and json.dumps(settings.key)
            for position, seed in enumerate(cell.seeds):
                row = self.table.row(self.file_name(cell, position))
                if row is None or row["seed"] != seed:
                    yield cell, position, None
                else:
                    yield (
                        cell,
                        position,
                        row if row["scored_under"] in current else without_scores(row),
                    )

    def write_table(self) -> Counter[str]:
        """Returns how many runs are in each state, or have no point inside the reference."""
        counts: Counter[str] = Counter()
        rows = []
        for cell, _, row in self.runs():
            counts[state_of(row)] += 1
            if row is not None:
                counts["none_inside"] += bool(row["none_inside"])
                rows.append(self.instances[cell.instance].describe_run(row))
        self.table.write(rows)
        return counts

    @contextmanager
    def keeping_table_current(self) -> Iterator[None]:
        """If anything ends the work early, even Ctrl-C, write the table of what was stored."""
        try:
            yield
        except BaseException:
            with suppress(OSError):
                self.write_table()
            raise

    def write_table_if_due(self) -> None:
        started = time.monotonic()
        if started > self._next_table:
            with warn_on_permission_error():
                self.write_table()
            seconds = time.monotonic() - started
            self._next_table = time.monotonic() + max(TABLE_SECONDS, seconds / TABLE_SHARE)
