"""Reading many files of fronts. Weighing the evidence in a small one takes milliseconds of Python,
so workers do it: a cluster's, which are sent the bytes, or processes of this machine."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from hvdist.actors.base import Actor
from hvdist.cluster.connection import Cluster, connection_of
from hvdist.experiments.dispatch import dispatch, within_a_chunk
from hvdist.io.account import Reading
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.raw import FileBytes
from hvdist.processes import batches, in_processes
from hvdist.watch import Watch

FILES_FOR_A_WORKER = 200  # that are read in the time that it takes to start
SMALL_BYTES = 1 << 20  # a larger file is read about as fast as it is sent
BATCH_FILES = 25

Read = FrontFile | str  # or why it cannot be read


def _read(reading: Reading, source: Path | FileBytes) -> Read:
    try:
        return open_fronts(source, reading).without_cells()
    except ValueError as error:
        return str(error)


def _read_batch(reading: Reading, paths: Sequence[Path]) -> list[Read]:
    return [_read(reading, path) for path in paths]


class ReadingActor(Actor):
    def set_up(self, setup: Reading) -> None:
        self._reading = setup

    def read(self, files: list[FileBytes]) -> tuple[list[Read], float]:
        return within_a_chunk(partial(_read, self._reading), files)


class FrontReader:
    """To `dispatch`, its items are the small files."""

    method = "read"

    def __init__(self, paths: list[Path], reading: Reading, watch: Watch) -> None:
        self._paths, self._reading, self.watch = paths, reading, watch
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

    def order(self, item: int) -> FileBytes:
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
        self.watch.show(len(self._found) / len(self._paths))


def _is_small(path: Path) -> bool:
    """And readable. Why another is not is found out as it is opened."""
    with suppress(OSError):
        return path.stat().st_size < SMALL_BYTES and os.access(path, os.R_OK)
    return False
