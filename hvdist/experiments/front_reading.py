"""Reading many files of fronts at once.

Weighing the evidence in a small file takes milliseconds of Python, so workers do it. They are a
cluster's actors, which are sent the bytes, or else processes of this machine.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from hvdist.actors.base import Actor
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.experiments.dispatch import dispatch, within_a_chunk
from hvdist.helper_processes import batches, in_processes
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.reading_log import ReadOptions
from hvdist.io.streams import FileBytes
from hvdist.monitor import Monitor

FILES_FOR_A_WORKER = 200  # so many are read in the time that a worker takes to start
SMALL_BYTES = 1 << 20  # a larger file is read about as fast as it is sent
BATCH_FILES = 25  # for one call to a helper process: some tens of milliseconds

Read = FrontFile | str  # or why it cannot be read


def _read(options: ReadOptions, source: Path | FileBytes) -> Read:
    try:
        return open_fronts(source, options).without_cells()
    except ValueError as error:
        return str(error)


def _read_batch(options: ReadOptions, paths: Sequence[Path]) -> list[Read]:
    return [_read(options, path) for path in paths]


class ReadingActor(Actor):
    def set_up(self, setup: ReadOptions) -> None:
        self._reading = setup

    def read(self, files: list[FileBytes]) -> tuple[list[Read], float]:
        return within_a_chunk(partial(_read, self._reading), files)


class FrontReader:
    """Reads some files. The small ones are its `Items` for `dispatch`."""

    method = "read"

    def __init__(self, paths: list[Path], options: ReadOptions, monitor: Monitor) -> None:
        self._paths, self._reading, self.monitor = paths, options, monitor
        self._small = [path for path in paths if _is_small(path)]
        self._found: dict[Path, Read] = {}

    def read(self, connected: Callable[[], Cluster] | None, cores: int) -> list[Read]:
        workers = len(self) // FILES_FOR_A_WORKER
        if connected and workers > 1:
            pool = connection_of(connected()).pool(ReadingActor, self._reading, workers)
            with closing(pool):
                dispatch(self, pool)
        else:
            work, lots = partial(_read_batch, self._reading), batches(self._small, BATCH_FILES)
            with closing(in_processes(work, lots, min(cores, workers))) as done:
                for paths, files in done:
                    self._found.update(zip(paths, files, strict=True))
                    self.tick()
        for path in (path for path in self._paths if path not in self._found):
            self._found[path] = _read(self._reading, path)
            self.tick()
        return [self._found[path] for path in self._paths]

    def __len__(self) -> int:
        return len(self._small)

    def request(self, item: int) -> FileBytes:
        path = self._small[item]
        return FileBytes(str(path), path.read_bytes())

    def time_limit(self, item: int) -> None:
        return None

    def deliver(self, item: int, answer: Read) -> bool:
        self._found[self._small[item]] = answer
        return True

    def give_up(self, item: int, status: str, error: str) -> None:
        self.deliver(item, f"{self._small[item]}: in reading it, {error}")

    def tick(self) -> None:
        self.monitor.show(len(self._found) / len(self._paths))


def _is_small(path: Path) -> bool:
    """Whether a file is small and readable. Why another is not readable shows when it is opened."""
    with suppress(OSError):
        return path.stat().st_size < SMALL_BYTES and os.access(path, os.R_OK)
    return False
