"""Finding this machine's GPUs. Each has a thread for each stream, which lasts with the process."""

import atexit
import os
import queue
import threading
from concurrent.futures import Future, wait
from functools import cache
from typing import Any

from hvdist import checks
from hvdist.errors import DeviceError, cause_of
from hvdist.gpu.device import Device
from hvdist.gpu.driver import start_driver
from hvdist.interrupts import fulfil
from hvdist.work.gpu_dispatch import Gpu

STREAMS = 7  # for each GPU: the number in the GPU paper (Manoatl Lopez and others, 2015)
# To wait for open calls at exit, since CUDA can crash a process that ends in one.
EXIT_SECONDS = 2.0
CUDA13_NEEDS = "if the driver has CUDA 13 and the GPU is a T4 or newer (not a V100 or P100)"
FORKED = 'CUDA does not work in a fork of a process that has used it: start this one with "spawn"'


def stream_count() -> int:
    chosen = os.environ.get("HVDIST_STREAMS", str(STREAMS))
    return checks.whole("HVDIST_STREAMS", int(chosen) if chosen.isdecimal() else chosen, 1, 64)


def device_names() -> list[str]:
    """The names of the GPUs. Raises `DeviceError`, with the reason, if there are none."""
    try:
        import cupy
    except ImportError as error:
        extra = f"install hvdist with its extra [cuda12], or [cuda13] {CUDA13_NEEDS}"
        raise DeviceError(f"a GPU needs CuPy ({cause_of(error)}): {extra}") from None
    except Exception as error:
        is_folder = isinstance(error, OSError)
        hint = "; CUPY_CACHE_DIR must be a folder that it can write" if is_folder else ""
        raise DeviceError(f"CuPy cannot start ({cause_of(error)}){hint}") from None
    start_driver()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        hint = f"; {FORKED}" if "InitializationError" in str(error) else ""
        raise DeviceError(f"no usable GPU was found ({cause_of(error)}){hint}") from None
    if not count:
        raise DeviceError("no usable GPU was found")
    return [_name(cupy.cuda.runtime, number) for number in range(count)]


def _name(runtime: Any, number: int) -> str:
    try:
        return str(runtime.getDeviceProperties(number)["name"].decode())
    except Exception:  # its first call will say why, and the others are still of use
        return "unknown"


class _StreamThreads:
    """A thread for each stream. The standard executors keep a process alive if one hangs."""

    def __init__(self, device: Device, most: int) -> None:
        self._device, self._most, self._started = device, most, 0
        self._calls: queue.SimpleQueue[tuple[Future[Any], str, Any]] = queue.SimpleQueue()
        self._starting = threading.Lock()
        self._open: set[Future[Any]] = set()
        atexit.register(lambda: wait([*self._open], EXIT_SECONDS))

    def submit(self, method: str, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        self._calls.put((future, method, arguments))
        with self._starting:
            if self._started < min(self._most, len(self._open)):
                self._started += 1
                threading.Thread(target=self._serve, daemon=True, name="hvdist-gpu").start()
        return future

    def _serve(self) -> None:
        while True:
            self._answer(*self._calls.get())

    def _answer(self, future: Future[Any], method: str, arguments: Any) -> None:
        fulfil(future, getattr(self._device, method), *arguments)


@cache
def local_gpus() -> list[Gpu]:
    """This machine's GPUs. All calls share them, so that each starts and compiles only once."""
    streams = stream_count()
    return [
        Gpu(f"GPU {number}, {name}", streams, _StreamThreads(Device(number), streams).submit)
        for number, name in enumerate(device_names())
    ]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=local_gpus.cache_clear)  # a child has none of the threads
