"""Finding this machine's GPUs, and giving a job their streams."""

import os
from functools import partial

from hvdist import checks
from hvdist.arrays import Floats
from hvdist.errors import DeviceError, warn
from hvdist.gpu.streams import STREAMS, Gpu
from hvdist.gpu.two_objectives import contributions_on_gpu
from hvdist.work.sources import Searched
from hvdist.work.threads import Stream


def stream_count() -> int:
    chosen = os.environ.get("HVDIST_STREAMS", str(STREAMS))
    return checks.whole("HVDIST_STREAMS", int(chosen) if chosen.isdecimal() else chosen, 1, 64)


def device_count() -> int:
    """Raises DeviceError, with the reason, if there are none."""
    try:
        import cupy
    except ImportError as error:
        extra = "install hvdist with its extra [cuda12] or [cuda13]"
        raise DeviceError(
            f"a GPU needs CuPy ({str(error).strip().splitlines()[0]}): {extra}"
        ) from None
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise DeviceError(f"no usable GPU was found ({error})") from None
    if not count:
        raise DeviceError("no usable GPU was found")
    return count


def warn_of_failure(error: BaseException) -> None:
    cause = str(error).strip().splitlines() or [""]
    warn(f"a GPU failed ({type(error).__name__}: {cause[0]}); the CPUs took over its work")


class Devices:
    def __init__(self, numbers: list[int] | None = None) -> None:
        self._numbers = numbers or list(range(device_count()))
        self._gpus = [Gpu(number, stream_count()) for number in self._numbers]

    def streams(self, source: Searched) -> list[Stream]:
        key = object()
        return [partial(gpu.make, key, source) for gpu in self._gpus for _ in range(gpu.streams)]

    def two_objectives(self, points: Floats, ref: Floats) -> Floats:
        return contributions_on_gpu(self._numbers[0], points, ref)

    def give_up(self, error: BaseException) -> None:
        self._gpus = []
        warn_of_failure(error)
