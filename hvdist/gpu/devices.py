"""Finding this machine's GPUs."""

import atexit
import os
from concurrent.futures import Future, wait
from functools import cache, partial
from typing import Any

from hvdist.errors import DeviceError, cause_of
from hvdist.gpu.device import Device
from hvdist.gpu.driver import start_driver
from hvdist.inputs import checks
from hvdist.runtime.interrupts import fulfil
from hvdist.work.gpus import Gpu
from hvdist.work.spare_threads import start_on_a_thread

STREAMS = 7  # for each GPU: the number in the GPU paper (Manoatl Lopez and others, 2015)
# To wait for open calls at exit, since CUDA can crash a process that ends in one.
EXIT_SECONDS = 2.0
CUDA13_NEEDS = "if the driver has CUDA 13 and the GPU is a T4 or newer (not a V100 or P100)"
FORKED = 'CUDA does not work in a fork of a process that has used it: start this one with "spawn"'

_open_calls: set[Future[Any]] = set()
atexit.register(lambda: wait([*_open_calls], EXIT_SECONDS))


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


def _submit(device: Device, method: str, *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    _open_calls.add(future)
    future.add_done_callback(_open_calls.discard)
    start_on_a_thread(partial(fulfil, future, getattr(device, method), *arguments))
    return future


@cache
def local_gpus() -> list[Gpu]:
    """This machine's GPUs. All calls share them, so that each starts and compiles only once."""
    streams = stream_count()
    return [
        Gpu(f"GPU {number}, {name}", streams, partial(_submit, Device(number)))
        for number, name in enumerate(device_names())
    ]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=local_gpus.cache_clear)  # a child cannot use their contexts
    os.register_at_fork(after_in_child=_open_calls.clear)
