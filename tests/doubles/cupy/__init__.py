"""A double of the part of CuPy that hvdist uses. It runs the real kernels, through warps.h.

Work is queued on a stream, and done only when something waits for it. New memory is poisoned, and
so is a host buffer while a copy into it is under way. So a missing wait or a buffer reused too soon
gives wrong answers, where a real GPU would usually get away with it.

DOUBLE_GPUS is the number of devices. With DOUBLE_FAIL_AFTER, launches after so many run out of
memory. Uploads and launches are logged in DOUBLE_FOLDER.
"""

import itertools
import os
import threading
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from cupy import emulation

_local = threading.local()
_launches = itertools.count()


def _log(event):
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    with open(Path(os.environ["DOUBLE_FOLDER"], "log"), "a") as log:
        log.write(f"{os.getpid()} {visible} {_device()} {id(_stream())} {event}\n")


def _poison(array):
    array[...] = np.nan if array.dtype.kind == "f" else -(2**40)
    return array


def _device():
    return getattr(_local, "device", 0)


def _stream():
    return getattr(_local, "stream", None) or _null_streams.setdefault(_device(), Stream(True))


class Pinned(np.ndarray):
    pass


class OutOfMemoryError(MemoryError):
    pass


class _Current:
    def __enter__(self):
        self._before = getattr(_local, self.kind, 0)
        setattr(_local, self.kind, self.value)
        return self

    def __exit__(self, *_):
        setattr(_local, self.kind, self._before)


class Device(_Current):
    def __init__(self, number):
        assert number < _device_count()
        self.kind, self.value = "device", number


class Stream(_Current):
    def __init__(self, non_blocking):
        assert non_blocking
        self.kind, self.value, self.device = "stream", self, _device()
        self.queue, self.done = deque(), 0

    def synchronize(self, upto=None):
        while self.queue and (upto is None or self.done < upto):
            self.queue.popleft()()
            self.done += 1


class Event:
    def __init__(self, block, disable_timing):
        self._place = None

    def record(self, stream):
        self._place = stream, stream.done + len(stream.queue)

    def synchronize(self):
        if self._place:
            self._place[0].synchronize(self._place[1])


class Array:
    def __init__(self, data, device):
        self.data, self.device = data, device

    def __len__(self):
        return len(self.data)

    def __getitem__(self, part):
        assert isinstance(part, slice) and part.step is None and part.stop <= len(self)
        return Array(self.data[part], self.device)

    def get(self, stream=None, out=None, blocking=True):
        stream, out = stream or _stream(), np.empty_like(self.data) if out is None else out
        assert (out.shape, out.dtype) == (self.data.shape, self.data.dtype)
        assert blocking or isinstance(out, Pinned), "only pinned memory is copied asynchronously"
        _poison(out)
        stream.queue.append(lambda: np.copyto(out, self.data))
        if blocking:
            stream.synchronize()
        return out


def empty(size, dtype):
    return Array(_poison(np.empty(size, dtype)), _device())


def asarray(host):
    assert host.flags.c_contiguous, "kernels ignore strides"
    array = empty(host.shape, host.dtype)
    _stream().queue.append(lambda: np.copyto(array.data, host))
    _log("upload")
    return array


def _letter(argument):
    if isinstance(argument, Array):
        assert argument.device == _device() == _stream().device, "memory of another device"
        return {"float64": "D", "int64": "L"}[argument.data.dtype.name]
    return "I" if type(argument) is np.int64 else "?"


class RawModule:
    def __init__(self, code, options):
        self._built = emulation.library(code)

    def get_function(self, name):
        def launch(grid, block, arguments):
            assert "".join(map(_letter, arguments)) == emulation.letters(self._built, name)
            if next(_launches) >= float(os.environ.get("DOUBLE_FAIL_AFTER", "inf")):
                raise OutOfMemoryError("out of memory")

            def run():
                words = [a.data.ctypes.data if isinstance(a, Array) else int(a) for a in arguments]
                emulation.run(self._built, name, grid[0], block[0], words)

            _stream().queue.append(run)
            _log(name)

        return launch


def _device_count():
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return len(visible.split(",")) if visible else int(os.environ.get("DOUBLE_GPUS", "1"))


_null_streams = {}
cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    Stream=Stream,
    get_current_stream=_stream,
    runtime=SimpleNamespace(
        getDeviceCount=_device_count, getDeviceProperties=lambda number: {"name": b"double"}
    ),
)
