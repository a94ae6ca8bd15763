"""Reading many files of fronts at once, on this machine's cores: each takes Python's time."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from hvdist.experiments.front_paths import FoundFront
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.options import ReadOptions
from hvdist.runtime.monitor import Monitor
from hvdist.runtime.processes import batches, map_in_processes

FILES_FOR_A_WORKER = 200  # so many are read in the time that a worker takes to start
BATCH_FILES = 25  # for one call to a helper process: some tens of milliseconds

Read = FrontFile | str  # or why it is broken


def _read_batch(options: ReadOptions, paths: Sequence[Path]) -> list[Read]:
    """A file that is broken, or lacks values, is a failed run. One in doubt refuses them all."""
    files: list[Read] = []
    for path in paths:
        try:
            files.append(open_fronts(path, options).without_cells())
        except ValueError as error:
            readings = getattr(error, "readings", ())
            if readings and not readings[0].options.get("skip_incomplete"):
                raise ValueError(str(error)) from None
            files.append(str(error))
    return files


def read_all(
    fronts: list[FoundFront], options: ReadOptions, cores: int, monitor: Monitor
) -> list[Read]:
    paths = [front.path for front in fronts]
    read_batch = partial(_read_batch, options._replace(transpose=bool(options.transpose)))
    processes = min(cores, len(paths) // FILES_FOR_A_WORKER)
    found: dict[Path, Read] = {}
    with closing(map_in_processes(read_batch, batches(paths, BATCH_FILES), processes)) as done:
        for some, files in done:
            found.update(zip(some, files, strict=True))
            monitor.show(len(found) / len(paths))
    if options.transpose is None:
        _refuse_wide_shapes(fronts, found, options)
    return [found[path] for path in paths]


def _refuse_wide_shapes(
    fronts: list[FoundFront], found: dict[Path, Read], options: ReadOptions
) -> None:
    """A run may end with few points. Its shape is in doubt only if its problem has no taller."""
    shapes: dict[tuple[str, int], list[tuple[int, Path]]] = defaultdict(list)
    for front in fronts:
        if isinstance(file := found[front.path], FrontFile):
            shapes[front.problem, len(file.objectives)].append((file.table.rows, front.path))
    for (_, columns), files in shapes.items():
        rows, tallest = max(files)
        if rows < columns:
            open_fronts(tallest, options)
