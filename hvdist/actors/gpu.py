"""The GPU actor. Ray shows it one device, and runs as many calls at once as it has streams."""

from collections.abc import Iterator
from contextlib import contextmanager

from hvdist.actors.base import Actor
from hvdist.arrays import Floats
from hvdist.errors import DeviceError
from hvdist.gpu.streams import Gpu
from hvdist.gpu.two_objectives import contributions_on_gpu
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import MadeSets, Searched
from hvdist.work.tasks import Rows


@contextmanager
def _plain_errors() -> Iterator[None]:
    """The driver may have no CuPy with which to rebuild one of CuPy's errors."""
    try:
        yield
    except Exception as error:
        raise DeviceError(f"{type(error).__name__}: {error}") from None


class GpuActor(Actor):
    def set_up(self, setup: int) -> None:
        self._gpu = Gpu(0, streams=setup)

    def make(self, job: BoxJob, key: int, rows: Rows) -> tuple[int, MadeSets]:
        """Two objects: the driver reads the first, and only passes on the second."""
        assert isinstance(job.source, Searched)
        with _plain_errors():
            return self._gpu.make(key, job.source, rows)

    def two_objectives(self, points: Floats, ref: Floats) -> Floats:
        with _plain_errors():
            return contributions_on_gpu(0, points, ref)
