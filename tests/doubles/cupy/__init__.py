"""A double of the part of CuPy that hvdist uses. It runs the real kernels, through warps.h.

Work is queued on a stream, and done only when something waits for it. New memory is poisoned, and
so is a host buffer while a copy into it is under way. So a missing wait or a buffer reused too soon
gives wrong answers, where a real GPU would usually get away with it.

As in CuPy:
- The driver starts at the first call, and a device when it is first made current. Both hold the GIL
  ("gil" in the log), unless they were started through ctypes, for which there is a double too.
- The end of `with Device(n)` makes the previous device current, and so starts it.
- CUDA fails in a fork of a process that has started the driver.
- A module compiles when it is first asked for a kernel; not under CUDA 13 for a DOUBLE_ARCHITECTURE
  below 750.
- Memory that is no longer used stays in a pool until that is told to free it.

DOUBLE_GPUS is the number of devices, and what they do is logged in DOUBLE_FOLDER. DOUBLE_FAULT is
"EVENT[@DEVICE][#N]=ACTION": from its N-th time on, the event fails, hangs while that variable is
set, ends the process ("crash") or takes so many seconds. The events are "import", "driver",
"count", "attribute", "start", "compile", "upload", and each kernel's name.
"""

import ctypes
import os
import re
import sys
import threading
import time
import weakref
from collections import Counter, defaultdict, deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from cupy import emulation

_local = threading.local()
_seen, _started, _starting = Counter(), {}, {}


class Pinned(np.ndarray):
    pass


class OutOfMemoryError(MemoryError):
    pass


def _device():
    return getattr(_local, "device", 0)


def _stream():
    return getattr(_local, "stream", None) or _null_streams.setdefault(_device(), Stream(True))


def _happens(event, number=None):
    number = _device() if number is None else number
    visible, fault = os.environ.get("CUDA_VISIBLE_DEVICES"), os.environ.get("DOUBLE_FAULT", "")
    device = visible.split(",")[number] if visible else str(number)
    with open(Path(os.environ["DOUBLE_FOLDER"], "log"), "a") as log:
        log.write(f"{os.getpid()} {device} {threading.get_ident()} {event}\n")
    _seen[event, device] += 1
    found = re.fullmatch(rf"{event}(?:@{device})?(?:#(\d+))?=(.*)", fault)
    if not found or _seen[event, device] < int(found[1] or 1):
        return
    if found[2] == "fail":
        kind = OSError if event == "import" else OutOfMemoryError
        raise kind(f"the double's {event} failed")
    if found[2] == "crash":
        os._exit(1)
    while found[2] == "hang" and os.environ.get("DOUBLE_FAULT") == fault:
        time.sleep(0.01)
    time.sleep(0 if found[2] == "hang" else float(found[2]))


def _poison(array):
    array[...] = {"f": np.nan, "i": -(2**40)}.get(array.dtype.kind) or np.iinfo(array.dtype).max
    return array


class CUDARuntimeError(RuntimeError):
    pass


def _start(event, number, holds_gil):
    """Once for the driver, and once for each device."""
    if _started.get(("driver", 0), os.getpid()) != os.getpid():
        raise CUDARuntimeError("cudaErrorInitializationError: initialization error")
    if event != "driver":
        _start("driver", 0, holds_gil)
    with _starting.setdefault((event, number), threading.Lock()):
        if (event, number) not in _started:
            _happens(event, number)
            _started[event, number] = os.getpid()
            if holds_gil:
                _happens("gil", number)


def _status_of(*start):
    with suppress(Exception):
        _start(*start, holds_gil=False)
        return 0
    return 1


_driver = SimpleNamespace(
    cuInit=lambda flags: _status_of("driver", 0),
    cuDeviceGet=lambda device, number: setattr(device._obj, "value", number),
    cuDevicePrimaryCtxRetain=lambda context, device: _status_of("start", device.value),
)


class _Library(ctypes.CDLL):
    """Gives the driver's double, for as long as a double is what `import cupy` gives."""

    def __new__(cls, name=None, *arguments, **options):
        driver = getattr(sys.modules.get("cupy"), "_driver", None)
        return driver if driver and name == "libcuda.so.1" else super().__new__(cls)


if ctypes.CDLL.__name__ == "CDLL":
    ctypes.CDLL = _Library


class Device:
    def __init__(self, number):
        self._number = number

    def use(self):
        _start("start", self._number, holds_gil=True)
        _local.device = self._number

    def __enter__(self):
        self._previous = _device()
        self.use()

    def __exit__(self, *_):
        Device(self._previous).use()


class Pool:
    def __init__(self):
        self._used, self._kept = [], []

    def lend(self, block):
        self._used.append(None)
        weakref.finalize(block, self._take_back)
        return block

    def _take_back(self):
        self._kept.append(None)
        self._used.pop()

    def blocks(self):
        return len(self._used) + len(self._kept)

    def free_all_blocks(self):
        self._kept.clear()


pools = defaultdict(Pool)


def get_default_memory_pool():
    return pools[_device()]


def get_default_pinned_memory_pool():
    return pools["pinned"]


class Stream:
    def __init__(self, non_blocking):
        assert non_blocking
        self.device, self.queue, self.done = _device(), deque(), 0

    def __enter__(self):
        vars(_local).setdefault("before", []).append(getattr(_local, "stream", None))
        _local.stream = self

    def __exit__(self, *_):
        _local.stream = _local.before.pop()

    def synchronize(self, upto=None):
        try:
            while self.queue and (upto is None or self.done < upto):
                self.done += 1
                self.queue.popleft()()
        except Exception:
            self.queue.clear()
            raise


class Event:
    def __init__(self, block, disable_timing):
        self._place = None

    def record(self, stream):
        self._place = stream, stream.done + len(stream.queue)

    def synchronize(self):
        if self._place:
            self._place[0].synchronize(self._place[1])


class Array:
    def __init__(self, data, device, base=None):
        self._base = base  # which keeps the memory from its pool
        self.data, self.device, self.shape, self.dtype = data, device, data.shape, data.dtype

    def __len__(self):
        return len(self.data)

    def __getitem__(self, part):
        assert isinstance(part, slice) and part.step is None
        assert 0 <= (part.start or 0) <= (part.stop or len(self)) <= len(self)
        return Array(self.data[part], self.device, self)

    def get(self, stream, out, blocking):
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        assert isinstance(out, Pinned) and not blocking, "only pinned memory is copied unawaited"
        _poison(out)
        stream.queue.append(partial(np.copyto, out, self.data))


def empty(shape, dtype):
    return get_default_memory_pool().lend(Array(_poison(np.empty(shape, dtype)), _device()))


def zeros(shape, dtype):
    array = empty(shape, dtype)
    _stream().queue.append(partial(array.data.fill, 0))
    return array


def copyto(target, source):
    assert (target.shape, target.dtype) == (source.shape, source.dtype), "it would need a kernel"
    _stream().queue.append(partial(np.copyto, target.data, source.data))


def asarray(host):
    assert host.flags.c_contiguous, "kernels ignore strides"
    array = empty(host.shape, host.dtype)
    _happens("upload")
    _stream().queue.append(partial(np.copyto, array.data, host))
    return array


def _letter(argument):
    if isinstance(argument, Array):
        assert argument.device == _device() == _stream().device, "memory of another device"
        return argument.dtype.char.upper() if argument.dtype.char in "dlIH" else "?"
    return {np.int64: "l", np.float64: "d"}.get(type(argument), "?")


class RawModule:
    def __init__(self, code, options):
        self._code, self._built = code, None

    def get_function(self, name):
        if self._built is None:
            _happens("compile")
            if _architecture() < 750 and _nvrtc_version()[0] >= 13:
                raise RuntimeError("nvrtc: error: invalid value for --gpu-architecture (-arch)")
            self._built = emulation.library(self._code)

        def launch(grid, block, arguments):
            assert "".join(map(_letter, arguments)) == emulation.letters(self._built, name)
            values = [a.data if isinstance(a, Array) else a for a in arguments]

            def run():  # a real kernel's fault, too, shows only when it is waited for
                _happens(name)
                emulation.run(self._built, name, grid[0], block[0], values)

            _stream().queue.append(run)

        return launch


def _architecture():
    return int(os.environ.get("DOUBLE_ARCHITECTURE", 800))


def _nvrtc_version():
    return int(os.environ.get("DOUBLE_CUDA", 13)), 0


def _properties(number):
    major, minor = divmod(_architecture() // 10, 10)
    size = int(os.environ.get("DOUBLE_MULTIPROCESSORS", 1))
    return {"name": b"double", "multiProcessorCount": size, "major": major, "minor": minor}


def _attribute(name, number):
    _start("driver", 0, holds_gil=True)
    _happens("attribute", number)
    return int(os.environ.get(f"DOUBLE_{name}", {"MULTIPROCESSORS": 1, "RATIO": 2}[name]))


def _device_count():
    _start("driver", 0, holds_gil=True)
    _happens("count")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return len(visible.split(",")) if visible else int(os.environ.get("DOUBLE_GPUS", "1"))


_null_streams = {}
cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    Stream=Stream,
    get_current_stream=_stream,
    nvrtc=SimpleNamespace(getVersion=_nvrtc_version),
    runtime=SimpleNamespace(
        cudaDevAttrMultiProcessorCount="MULTIPROCESSORS",
        cudaDevAttrSingleToDoublePrecisionPerfRatio="RATIO",
        deviceGetAttribute=_attribute,
        getDevice=_device,
        getDeviceCount=_device_count,
        getDeviceProperties=_properties,
    ),
)
_happens("import")
