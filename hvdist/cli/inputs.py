"""The sets that a command works on, with their shared reference."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hvdist.cli.options import maximised_flags, open_cluster, read_options
from hvdist.errors import OutsidersWarning, TimeLimitError
from hvdist.inputs import checks
from hvdist.inputs.arrays import Floats, Ints
from hvdist.inputs.points import as_table, refuse_bad_values, warn_of_outsiders
from hvdist.inputs.reference import checked_bounds, extremes, normalised, reference_beyond
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.outputs import check_output
from hvdist.runtime.clock import working_clock
from hvdist.runtime.notes import logger


class Set(NamedTuple):
    """One set of points in a file."""

    file: FrontFile
    number: int  # within its file, from 0
    rows: slice | Ints  # in its file, of those that count
    points: Floats

    @property
    def title(self) -> str:
        return (
            f"{self.file.name}, set {self.number}" if len(self.file.groups) > 1 else self.file.name
        )

    def in_file(self, places: Any) -> Any:
        """The rows in its file of some of its points."""
        return self.file.numbers_of(self.rows)[places]

    @property
    def every_row(self) -> Ints:
        """Its rows in its file, including those that count for nothing."""
        return self.file.numbers_of(self.file.groups[self.number].rows)

    def in_set(self, place: int) -> int:
        """The place of one of its points in `every_row`."""
        return int(np.searchsorted(self.every_row, self.in_file(place)))


class Inputs:
    def __init__(self, paths: list[str], args: Namespace, carries: bool = False) -> None:
        """A command that `carries` gives rows back, with the columns that are no objectives."""
        self.args = args
        if carries and args.output:
            check_output(args.output, paths)
        files = [open_fronts(path, read_options(args), carries) for path in paths]
        first = next((file for file in files if any(file.names)), files[0])
        self.files = [file.matched_to(first) for file in files]
        self.objectives = self._common_objectives()
        self.names: list[str | None] = first.names if any(first.names) else [None] * self.objectives
        self.maximise = self.given_maximise = self._directions()
        signs = np.where(self.maximise, -1.0, 1.0)
        places = [(f, n, f.rows_of(group)) for f in self.files for n, group in enumerate(f.groups)]
        tables = [file.points[rows].reshape(-1, self.objectives) for file, _, rows in places]
        for (file, _, rows), points in zip(places, tables, strict=True):
            if len(cells := np.argwhere(points == -np.inf * signs)):
                row, k = cells[0]
                place = file.table.place(file.numbers_of(rows)[row])
                title = file.table.title(file.objectives[k])
                raise ValueError(f"{file.name}, {place}: {title} is infinitely good")
        if args.ref is not None:
            given = as_table(np.empty((0, self.objectives)), args.ref)[1]
            refuse_bad_values(np.empty((0, self.objectives)), given, signs)
        for file in self.files:
            for note in file.notes(self.maximise if file.objectives else None):
                logger.info(f"{file.name}: {note}")

        self._bounds = None
        if args.normalise or args.ideal is not None or args.nadir is not None:
            best, worst = self._scale([points * signs for points in tables], signs)
            zero, one = _format_point(signs * best), _format_point(signs * worst)
            logger.info(f"normalised: 0 is {zero}; 1 is {one}")
            tables = [normalised(points * signs, best, worst) for points in tables]
            self.maximise = [False] * self.objectives
            self._bounds = (0 * best, 0 * best + 1)
        self.sets = [Set(*place, points) for place, points in zip(places, tables, strict=True)]

    @property
    def titles(self) -> list[str]:
        """The objectives' names, or f1.. where they have none."""
        return [name or f"f{place}" for place, name in enumerate(self.names, 1)]

    @cached_property
    def ref(self) -> Floats:
        """The reference point. It is chosen, and announced, only if a command needs it."""
        args = self.args
        signs = np.where(self.maximise, -1.0, 1.0)
        tables = [each.points * signs for each in self.sets]
        if args.ref is None:
            top = reference_beyond(*self._bounds or extremes(np.concatenate(tables)))
            logger.info(f"reference point: {_format_point(signs * top)}")
        else:
            top = signs * args.ref
        inside = sum(int((points < top).all(axis=1).sum()) for points in tables)
        if inside < (total := sum(map(len, tables))):
            warn_of_outsiders(total - inside, total)
        return signs * top

    @property
    def described(self) -> dict[str, Any]:
        sets = [
            {"file": s.file.name, "set": s.number, "points": len(s.points)}
            | ({"by": labels} if (labels := s.file.groups[s.number].labels) else {})
            for s in self.sets
        ]
        reference = {"reference": self.ref.tolist()} if "ref" in vars(self) else {}
        return reference | {"sets": sets, "objectives": self.names}

    def by_row(self, values: list[Any]) -> Floats:
        """Each set's values in the order of the first file's rows; 0 where one does not count."""
        spread = np.zeros(len(self.files[0].points))
        for each, some in zip(self.sets, values, strict=True):
            spread[each.rows] = some
        return spread

    def each(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> list[Any]:
        """Call a public function on every set, within one time limit."""

        def on_points(each: Set, ref: Floats, **how: Any) -> Any:
            return function(each.points, ref, *arguments, **how)

        return self.each_set(on_points, **options)

    def each_set(self, function: Callable[..., Any], **options: Any) -> list[Any]:
        """Like `each`, for a function that takes the `Set` itself."""
        args = self.args
        answers = []
        ref = self.ref
        limit = (
            None if args.time_limit is None else checks.positive("--time-limit", args.time_limit)
        )
        options |= {"maximise": self.maximise, "threads": args.threads, "progress": args.progress}
        with (
            open_cluster(args) as cluster,
            warnings.catch_warnings(action="ignore", category=OutsidersWarning),
        ):  # `ref` has warned
            started = working_clock()
            for each in self.sets:
                left = limit and max(1e-3, round(limit - (working_clock() - started), 2))
                try:
                    options |= {"cluster": cluster, "time_limit": left}
                    answers.append(function(each, ref, **options))
                except TimeLimitError as error:
                    raise TimeLimitError(f"{each.title}: {error}") from None
        return answers

    def _directions(self) -> list[bool]:
        """Which objectives are maximised: as the caller says, or else as the files say."""
        if self.args.maximise is not None:
            return maximised_flags(self.args.maximise, self.names)
        saying = {tuple(f.maximise): f for f in self.files if f.table.declared and f.objectives}
        if len(saying) > 1:
            names = " and ".join(file.name for file in saying.values())
            raise ValueError(f"{names} differ in what they maximise; settle it with --maximise")
        return list(next(iter(saying), [False] * self.objectives))

    def _scale(self, tables: list[Floats], signs: Floats) -> tuple[Floats, Floats]:
        """The best and worst values, to be minimised: as given, or else of all the points."""
        given = self.args.ideal, self.args.nadir
        best, worst = extremes(np.concatenate(tables))
        if given == (None, None):
            return best, worst
        ends = (signs * e if g is None else g for g, e in zip(given, (best, worst), strict=True))
        ideal, nadir = checked_bounds(next(ends), next(ends), self.maximise)
        return signs * ideal, signs * nadir

    def _common_objectives(self) -> int:
        filled = [file for file in self.files if file.objectives]
        for file in filled:
            if len(file.objectives) != len(filled[0].objectives):
                counts = (f"{f.name} has {len(f.objectives)}" for f in (filled[0], file))
                raise ValueError(f"the files differ in their objectives: {' but '.join(counts)}")
            try:
                as_table(file.points, 0.0 if self.args.ref is None else self.args.ref)
            except ValueError as error:
                hint = "; choose with --columns" if len(file.objectives) > 2 else ""
                raise ValueError(
                    f"{file.name}: {error} ({file.table.titles(file.objectives)}){hint}"
                ) from None
        return len(filled[0].objectives) if filled else int(np.size(self.args.ref))


def _format_point(values: Floats) -> str:
    return " ".join(map(repr, (values + 0.0).tolist()))
