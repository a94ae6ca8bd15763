"""The sets that a command works on, with their shared reference."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hvdist import checks
from hvdist.arrays import Floats, Ints
from hvdist.cli.options import connected, maximised
from hvdist.engine.door import as_table, refuse_bad_values, warn_of_outsiders
from hvdist.engine.reference import normalised, reference_beyond
from hvdist.errors import HvdistWarning, TimeLimitError
from hvdist.io.fronts import FrontFile, open_fronts, unused_name


class Set(NamedTuple):
    file: FrontFile
    number: int  # within its file, from 0
    start: int  # its first row there
    points: Floats


class Inputs:
    def __init__(self, paths: list[str], args: Namespace) -> None:
        self._args = args
        self.files = [open_fronts(path, args.columns, args.header, args.decimal) for path in paths]
        self.objectives = self._common_objectives()
        self.maximise = maximised(args.maximise, self.objectives)
        signs = np.where(self.maximise, -1.0, 1.0)
        tables = [file.points.reshape(-1, self.objectives) for file in self.files]
        for file, points in zip(self.files, tables, strict=True):
            for row, k in np.argwhere(points * signs == -np.inf):
                title = file.table.title(file.objectives[k])
                raise ValueError(
                    f"{file.name}, {file.table.place(row)}: {title} is infinitely good"
                )
        if args.ref is not None:
            given = as_table(np.empty((0, self.objectives)), args.ref)[1]
            refuse_bad_values(np.empty((0, self.objectives)), given, signs)
        for note in (note for file in self.files for note in file.notes):
            args.say(note)

        if args.normalise or args.ref is None:
            best, worst = _extremes([points * signs for points in tables])
        if args.normalise:
            args.say(f"normalised: 0 is {_shown(signs * best)}; 1 is {_shown(signs * worst)}")
            tables = [normalised(points * signs, best, worst) for points in tables]
            self.maximise, signs = [False] * self.objectives, np.ones(self.objectives)
            best, worst = 0 * signs, signs
        self.ref = signs * (reference_beyond(best, worst) if args.ref is None else signs * args.ref)
        if args.ref is None:
            args.say(f"reference point: {_shown(self.ref)}")

        self.sets = []
        for file, points in zip(self.files, tables, strict=True):
            starts = [0] if args.union else file.table.set_starts
            for number, part in enumerate(np.split(points, starts[1:])):
                self.sets.append(Set(file, number, starts[number], part))
        inside = sum(
            int((points * signs < self.ref * signs).all(axis=1).sum()) for points in tables
        )
        if inside < (total := sum(map(len, tables))):
            warn_of_outsiders(total - inside, total)

    @property
    def described(self) -> dict[str, Any]:
        sets = [{"file": s.file.name, "set": s.number, "points": len(s.points)} for s in self.sets]
        return {"reference": self.ref.tolist(), "sets": sets}

    def columns_of(self, rows: Ints, added: dict[str, Any]) -> dict[str, Any]:
        """Rows of the first file with all their columns, their sets if several, and `added`."""
        columns = self.files[0].columns_of(rows)
        if len(self.sets) > 1 and "set" not in map(str.lower, columns):
            columns["set"] = np.searchsorted([each.start for each in self.sets], rows, "right") - 1
        for name, values in added.items():
            columns[unused_name(name, columns)] = values
        return columns

    def each(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> list[Any]:
        """Call a public function on every set, within one time limit."""
        args, answers = self._args, []
        limit = (
            None if args.time_limit is None else checks.positive("--time-limit", args.time_limit)
        )
        options |= {"maximise": self.maximise, "threads": args.threads, "progress": args.progress}
        with connected(args) as cluster, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*beyond the reference", HvdistWarning)
            started = time.monotonic()
            for each in self.sets:
                left = limit and max(1e-3, round(limit - (time.monotonic() - started), 2))
                try:
                    answers.append(
                        function(
                            each.points,
                            self.ref,
                            *arguments,
                            cluster=cluster,
                            time_limit=left,
                            **options,
                        )
                    )
                except TimeLimitError as error:
                    place = each.file.name + f", set {each.number}" * (len(each.file.sets) > 1)
                    raise TimeLimitError(f"{place}: {error}") from None
        return answers

    def _common_objectives(self) -> int:
        filled = [file for file in self.files if file.objectives]
        for file in filled:
            if len(file.objectives) != len(filled[0].objectives):
                counts = (f"{f.name} has {len(f.objectives)}" for f in (filled[0], file))
                raise ValueError(f"the files differ in their objectives: {' but '.join(counts)}")
            try:
                as_table(file.points, 0.0 if self._args.ref is None else self._args.ref)
            except ValueError as error:
                raise ValueError(f"{file.name}: {error}") from None
        return len(filled[0].objectives) if filled else int(np.size(self._args.ref))


def _extremes(tables: list[Floats]) -> tuple[Floats, Floats]:
    """Over all the points that are not infinitely bad."""
    points = np.concatenate(tables)
    points = points[np.isfinite(points).all(axis=1)]
    points = points if len(points) else np.zeros((1, points.shape[1]))
    return points.min(axis=0), points.max(axis=0)


def _shown(values: Floats) -> str:
    return " ".join(map(repr, (values + 0.0).tolist()))
