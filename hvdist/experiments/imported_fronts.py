"""Fronts made by any optimiser, stored and scored as the runs of an experiment."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.cluster.connection import Cluster
from hvdist.errors import warn
from hvdist.experiments.folder import ExperimentFolder, RunGroup, ScoredProblem, digest
from hvdist.experiments.front_paths import (
    FoundFront,
    describe_runs,
    named_runs,
    refuse_unclear_layout,
)
from hvdist.experiments.front_reading import Read, read_all
from hvdist.experiments.run_file import DONE, FAILED, ImportedFront, run_file
from hvdist.experiments.runs_table import Row
from hvdist.experiments.scoring import ScoringQueue, settle_references
from hvdist.experiments.true_front import KnownFront, store_true_fronts, stored_true_front
from hvdist.inputs.arrays import MAX_OBJECTIVES, Floats
from hvdist.inputs.names import fold_name
from hvdist.inputs.points import refuse_bad_values
from hvdist.inputs.reference import checked_point
from hvdist.io.column_names import own_names
from hvdist.io.fronts import FrontFile
from hvdist.io.options import ReadOptions
from hvdist.io.outputs import refuse_replacing_inputs
from hvdist.problems.suites import PROBLEM_NAMES, SuiteProblem
from hvdist.runtime.atomic import lock_folder
from hvdist.runtime.cores import thread_count
from hvdist.runtime.monitor import Monitor, Progress
from hvdist.runtime.notes import logger, printable


@dataclass
class FrontImporter:
    """Turns the files' sets into runs. New ones become `drafts`, to be stored with their scores."""

    folder: ExperimentFolder
    source: Path
    options: ReadOptions
    maximise: Callable[[list[str | None]], list[bool]] | None  # of objectives by their names
    ref: Any
    estimate: bool
    rtol: float | None
    known_front: KnownFront
    device: str = "cpu"
    drafts: dict[str, ImportedFront] = field(default_factory=dict)
    _cells: dict[tuple[str, int], tuple[RunGroup, set[int]]] = field(
        default_factory=dict
    )  # and seeds
    # For each problem and number of objectives: the first file with names, and the directions.
    _first: dict[tuple[str, int], FrontFile] = field(default_factory=dict)
    _directions: dict[tuple[str, int], list[bool]] = field(default_factory=dict)

    def join_grid(self) -> None:
        """If the folder is a grid's, add to that, and score the fronts as its own runs are."""
        if (grid := self.folder.earlier) is None or grid.kind != "grid":
            return
        given = self.known_front[:3]
        if self.ref is not None or self.estimate or self.rtol or given != (None,) * 3:
            raise ValueError(f"{grid.path} holds a grid, so only its config says how to score")
        self.folder.kind, self.folder.cells = "grid", [c for c in grid.cells if not c.is_imported]
        self.folder.instances = deepcopy(grid.instances)
        for instance in self.folder.instances:
            instance.forget_derived_bounds()
            instance.targets = stored_true_front(grid.path, instance)

    def _instance_in_grid(self, run: FoundFront, objectives: int) -> int:
        """A file that could not be read has no `objectives`."""
        instances = dict(enumerate(self.folder.instances))
        fitting = {n: i for n, i in instances.items() if objectives in (0, i.objectives)}
        named = [n for n, i in fitting.items() if fold_name(i.problem) == fold_name(run.problem)]
        if not named and len(fitting) == 1 and run.problem == self._unnamed_problem:
            named = [*fitting]
        if not named:
            titles = "; ".join(instance.title for instance in instances.values())
            raise ValueError(
                f"{run.path}: the grid has no {run.problem} of that size, only {titles}"
            )
        own = (cell for cell in self.folder.cells if not cell.is_imported)
        if any((cell.algorithm, cell.instance) == (run.algorithm, named[0]) for cell in own):
            raise ValueError(f"{run.path}: the grid has its own {run.algorithm}; rename this one")
        return named[0]

    @property
    def _unnamed_problem(self) -> str:
        """The name that a problem gets where the paths have none."""
        return (self.source.parent if self.source.is_file() else self.source).resolve().name

    def take(self, files: list[FoundFront], read: list[Read]) -> None:
        """Add the files' sets. All that was found is said before any is stored."""
        groups: list[tuple[FoundFront, dict[str, str]]] = []
        contents: list[tuple[list[bool], Floats | None, str | None]] = []
        said: dict[str, list[str]] = defaultdict(list)
        for found, opened in zip(files, read, strict=True):
            if not isinstance(opened, str):  # either file may be at fault, so neither just fails
                opened = opened.matched_to(self._first_like(found, opened))
            try:
                file, maximise = self._checked(found, opened)
            except ValueError as error:
                warn(str(error))
                groups.append((found, {}))
                contents.append(([], None, str(error)))
                continue
            # How many rows count differs from file to file, and would make a line for each.
            for note in file.notes(maximise, with_rows=len(files) == 1):
                said[note].append(file.name)
            groups += [(found, group.labels) for group in file.groups]
            contents += [(maximise, front, None) for front in file.sets]
        for note, names in said.items():
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            logger.info(f"{names[0]}{more}: {note}")
        runs = named_runs(groups)
        refuse_unclear_layout(runs, self.source, self.options.by is not None)
        logger.info(describe_runs(runs))
        if self.folder.kind == "grid":  # all are placed before any is stored
            for run, (maximise, *_) in zip(runs, contents, strict=True):
                self._instance_in_grid(run, len(maximise))
        for run, (found, _), (maximise, front, fault) in sorted(
            zip(runs, groups, contents, strict=True), key=lambda entry: entry[2][1] is None
        ):
            known = (i.maximise for i in self.folder.instances if i.problem == run.problem)
            first = self._first.get((found.problem, len(maximise)))
            if self.folder.kind == "grid":
                instance = self._instance_in_grid(run, len(maximise))
                if not (self.maximise or any(maximise)):  # the files do not say
                    maximise = []
            else:
                instance = self._instance(run.problem, maximise or next(known, []), first)
            if front is not None:
                front = self._in_order_of(self.folder.instances[instance], front, maximise, first)
            self._add(run, instance, front, fault)

    @staticmethod
    def _in_order_of(
        instance: ScoredProblem, front: Floats, maximise: list[bool], like: FrontFile | None
    ) -> Floats:
        """With `by`, the runs of one problem can come from paths that name different ones."""
        order = list(range(instance.objectives))
        if like and instance.objective_names and _names_in(like):
            order = like.order_for(instance.objective_names, f"the first of {instance.problem}")
        if maximise and [maximise[k] for k in order] != instance.maximise:
            raise ValueError(f"the fronts of {instance.problem} differ in what they maximise")
        return front if order == sorted(order) else front[:, order]

    def _first_like(self, found: FoundFront, file: FrontFile) -> FrontFile:
        return self._first.get((found.problem, len(file.objectives)), file)

    def _checked(self, found: FoundFront, file: Read) -> tuple[FrontFile, list[bool]]:
        """A file and the directions of its objectives."""
        if isinstance(file, str):
            raise ValueError(file)
        objectives = len(file.objectives)
        first = self._first_like(found, file)
        try:
            if not 0 < objectives <= MAX_OBJECTIVES:
                raise ValueError(f"it has {objectives} objectives, not 1 to {MAX_OBJECTIVES}")
            runs = [found.labelled(group.labels) for group in file.groups]
            if runs[0].seed is not None and len(set(runs)) < len(runs):
                raise ValueError(f"it holds {len(runs)} sets, some of them under one seed")
            maximise = self.maximise(first.names) if self.maximise else file.maximise
            if maximise != self._directions.setdefault((found.problem, objectives), maximise):
                raise ValueError("it maximises otherwise than the files before; give --maximise")
            for front in file.sets:
                refuse_bad_values(front, np.zeros(1), np.where(maximise, -1.0, 1.0))
            if self.ref is not None:
                checked_point("ref", self.ref, objectives)
        except ValueError as error:
            raise ValueError(f"{file.name}: {error}") from None
        if any(file.names):
            self._first.setdefault((found.problem, objectives), file)
        return file, maximise

    def _instance(self, problem: str, maximise: list[bool], first: FrontFile | None) -> int:
        objectives = len(maximise)
        for number, instance in enumerate(self.folder.instances):
            if (instance.problem, instance.objectives) == (problem, objectives):
                return number
        instance = ScoredProblem(
            problem,
            objectives,
            maximise,
            estimate=self.estimate or self.rtol is not None,
            rtol=self.rtol,
            device=self.device,
            objective_names=_names_in(first) if first else None,
        )
        if self.ref is not None and objectives:
            instance.ref = checked_point("ref", self.ref, objectives)
        name = problem.lower()
        fits = objectives == 2 or (objectives > 2 and not name.startswith("zdt"))
        if name in PROBLEM_NAMES and fits and not any(instance.maximise):
            known = SuiteProblem(name, objectives, None, None)
            if known.ideal is not None and known.nadir is not None:
                instance.true_front = name
                instance.ideal, instance.nadir = known.ideal.tolist(), known.nadir.tolist()
        if objectives:
            self.known_front.apply(self.folder, instance, first)
        self.folder.instances.append(instance)
        return len(self.folder.instances) - 1

    def _add(
        self, found: FoundFront, instance: int, front: Floats | None, error: str | None
    ) -> None:
        place = found.algorithm, instance
        if place not in self._cells:
            self._cells[place] = RunGroup(*place, [], [], self.folder.kind == "grid"), set()
            self.folder.cells.append(self._cells[place][0])
        cell, seeds = self._cells[place]
        seed = max(cell.seeds, default=0) + 1 if found.seed is None else found.seed
        if seed in seeds:
            raise ValueError(
                f"{found.path} is a second file for seed {seed}; choose with --pattern"
            )
        content = error if front is None else hashlib.sha256(front.tobytes()).hexdigest()
        seeds.add(seed)
        cell.seeds.append(seed)
        cell.keys.append(digest([found.algorithm, found.problem, content]))
        name = self.folder.file_name(cell, len(cell.seeds) - 1)
        maximise = self.folder.instances[instance].maximise
        if (row := self.folder.table.row(name)) and _directions_in(row) == maximise:
            return
        problem = self.folder.instances[instance].problem  # as a grid spells it
        record = {"algorithm": found.algorithm, "problem": problem, "seed": seed}
        settings = {"source": str(found.path), "maximise": maximise}
        record |= {"error": error, "settings": settings}
        if front is None:
            self.folder.table.store(name, run_file(record | {"status": FAILED}))
        else:
            names = self.folder.instances[instance].objective_names
            self.drafts[name] = ImportedFront(record | {"status": DONE}, front, names)


def _directions_in(row: Row) -> Any:
    """Those that a stored front's file declares, as `read_fronts` finds them."""
    if row["hypervolume"] is not None:
        return json.loads(row["scored_under"])[1]
    return json.loads(row["settings"]).get("maximise")


def _names_in(file: FrontFile) -> list[str] | None:
    """The names of a file's objectives, if each has one of its own."""
    names = [printable(name or "") for name in file.names]
    return own_names("f", names) if all(names) and len(set(names)) == len(names) else None


def evaluate_fronts(
    importer: FrontImporter,
    files: list[FoundFront],
    connect: Callable[[], Cluster] | None,
    threads: int | None,
    time_limit: float | None,
    progress: Progress,
) -> Counter[str]:
    folder = importer.folder
    with lock_folder(folder.path), ExitStack() as stack:
        connected = cache(lambda: stack.enter_context(connect())) if connect else None
        for name in ("grid.json", "runs.parquet"):
            refuse_replacing_inputs(folder.path / name, [importer.source])
        importer.join_grid()
        folder.begin()
        with Monitor("reading", progress) as monitor:
            importer.take(files, read_all(files, importer.options, thread_count(threads), monitor))
        folder.keep_imported()
        store_true_fronts(folder)
        settle_references(folder, importer.drafts)
        with folder.keeping_table_current(), Monitor("scoring", progress) as monitor:
            unscored = ScoringQueue(folder, monitor, lambda _: time_limit, importer.drafts)
            logger.info(
                f"{len(unscored)} of {sum(len(c.seeds) for c in folder.cells)} fronts to score"
            )
            folder.write_table()  # without the rows of files that are to be made again
            if unscored and connected:
                unscored.score_on(connected())
            elif unscored:
                unscored.score_here(threads)
            return folder.write_table()
