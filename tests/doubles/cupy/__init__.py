"""A double of the part of CuPy that hvdist uses. It runs the real kernels, through warps.h.

Work is queued on a stream, and done only when something waits for it. New memory is poisoned, and
so is a host buffer while a copy into it is under way. So a missing wait or a buffer reused too soon
gives wrong answers, where a real GPU would usually get away with it. As in CuPy, a device starts
when it is first made current, and a module compiles when it is first asked for a kernel.

DOUBLE_GPUS is the number of devices, and what they do is logged in DOUBLE_FOLDER. DOUBLE_FAULT is
"EVENT[@DEVICE][#N]=ACTION": from its N-th time on, the event fails, hangs while that variable is
set, ends the process ("crash") or takes so many seconds. The events are "import", "count", "start",
"compile", "upload", and each kernel's name.
"""

import os
import re
import threading
import time
from collections import Counter, deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from cupy import emulation

_local = threading.local()
_seen, _started, _starting = Counter(), set(), {}


class Pinned(np.ndarray):
    pass


class OutOfMemoryError(MemoryError):
    pass


def _device():
    return getattr(_local, "device", 0)


def _stream():
    return getattr(_local, "stream", None) or _null_streams.setdefault(_device(), Stream(True))


def _happens(event):
    visible, fault = os.environ.get("CUDA_VISIBLE_DEVICES"), os.environ.get("DOUBLE_FAULT", "")
    device = visible.split(",")[_device()] if visible else str(_device())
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


class _Current:
    def __enter__(self):
        vars(_local).setdefault("before", []).append(getattr(_local, self.kind, 0))
        setattr(_local, self.kind, self.value)
        return self

    def __exit__(self, *_):
        setattr(_local, self.kind, _local.before.pop())


class Device(_Current):
    def __init__(self, number):
        self.kind, self.value = "device", number

    def __enter__(self):
        super().__enter__()
        with _starting.setdefault(self.value, threading.Lock()):
            if self.value not in _started:
                _happens("start")
                _started.add(self.value)


class Stream(_Current):
    def __init__(self, non_blocking):
        assert non_blocking
        self.kind, self.value, self.device = "stream", self, _device()
        self.queue, self.done = deque(), 0

    def synchronize(self, upto=None):
        while self.queue and (upto is None or self.done < upto):
            self.done += 1
            self.queue.popleft()()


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
        self.data, self.device, self.shape, self.dtype = data, device, data.shape, data.dtype

    def __len__(self):
        return len(self.data)

    def __getitem__(self, part):
        assert isinstance(part, slice) and part.step is None
        assert 0 <= (part.start or 0) <= (part.stop or len(self)) <= len(self)
        return Array(self.data[part], self.device)

    def get(self, stream, out, blocking):
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        assert isinstance(out, Pinned) and not blocking, "only pinned memory is copied unawaited"
        _poison(out)
        stream.queue.append(lambda: np.copyto(out, self.data))


def empty(shape, dtype):
    return Array(_poison(np.empty(shape, dtype)), _device())


def asarray(host):
    assert host.flags.c_contiguous, "kernels ignore strides"
    array = empty(host.shape, host.dtype)
    _happens("upload")
    _stream().queue.append(lambda: np.copyto(array.data, host))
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
            self._built = emulation.library(self._code)

        def launch(grid, block, arguments):
            assert "".join(map(_letter, arguments)) == emulation.letters(self._built, name)

            def run():  # a real kernel's fault, too, shows only when it is waited for
                _happens(name)
                words = [
                    a.data.ctypes.data if isinstance(a, Array) else int(a.view(np.int64))
                    for a in arguments
                ]
                emulation.run(self._built, name, grid[0], block[0], words)

            _stream().queue.append(run)

        return launch


def _device_count():
    _happens("count")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return len(visible.split(",")) if visible else int(os.environ.get("DOUBLE_GPUS", "1"))


_null_streams = {}
cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    Stream=Stream,
    get_current_stream=_stream,
    runtime=SimpleNamespace(
        getDevice=_device,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda number: {"name": b"double", "multiProcessorCount": 1},
    ),
)
_happens("import")
