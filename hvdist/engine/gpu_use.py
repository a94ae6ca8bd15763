"""The GPUs of one call, here or on a cluster, and whether `device="auto"` uses them.

That follows from counted work and from the hardware's properties, never from a clock or from what
has been started already. So the same call on the same machine gives the same digits. CUDA is not
started for a short call: a process that has done so cannot use a GPU in the children that it forks.
"""

import glob
import math
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

from hvdist.cluster.connection import Connection
from hvdist.errors import DeviceError, warn
from hvdist.gpu.devices import local_gpus
from hvdist.runtime.clock import working_clock
from hvdist.runtime.cores import thread_count
from hvdist.runtime.interrupts import POLL_SECONDS, start_in_background
from hvdist.runtime.monitor import Monitor
from hvdist.work import gpu_chunks
from hvdist.work.gpu_chunks import GpuChunks
from hvdist.work.gpus import Gpu, GpuFaults, Strength

# Given the seconds of one core that would be enough for a GPU, it forecasts those of the job.
WorkForecast = Callable[[float], float]

DEVICE_FILE = "/dev/nvidia[0-9]*"  # a container has only those of its own GPUs
GPU_START_SECONDS = 3.0  # for the driver, a context and the kernels: 0.7 to 2.4 s on an H200
# Of all cores. Finding out that a GPU is too weak takes about a second, so no shorter job asks.
LEAST_WAIT_SECONDS = 8.0
WANTED_GAIN = 1.5  # since a forecast can be off by so much
_finding = threading.Lock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_finding.acquire, after_in_parent=_finding.release, after_in_child=_finding.release
    )


@cache
def _has_gpu() -> bool:
    """Whether the machine's files show a GPU. Asking CUDA would start it."""
    # Ray leaves the variable unset in a worker that was given no GPU. They may all be others'.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible in ("", "-1") or (visible is None and "RAY_RAYLET_PID" in os.environ):
        return False
    if sys.platform == "win32" or os.path.exists("/dev/dxg"):  # the second is Linux on Windows
        return shutil.which("nvidia-smi") is not None
    return bool(glob.glob(DEVICE_FILE))


class GpuUse:
    def __init__(
        self, monitor: Callable[[], Monitor], device: str, cluster: Connection | None
    ) -> None:
        self._monitor = monitor
        self._device = device
        self._cluster = cluster
        self.chosen: list[Gpu] = []  # of this machine
        self.faults = GpuFaults(self._tell)

    def require(self) -> None:
        if self._cluster is None:
            with _finding:  # or calls that come together would each start and compile for it
                self.chosen = local_gpus()
        else:
            self._cluster.require_gpus()

    def pay(self, forecast: WorkForecast, exact: bool) -> bool:
        """Whether to give them a job, which is `exact` or an estimate."""
        if self._device != "auto":
            return self._device == "gpu"
        if not (self._cluster.gpus if self._cluster else _has_gpu()):
            return False
        cores = max(1, self._cluster.cpus if self._cluster else thread_count(None))
        seconds = forecast(LEAST_WAIT_SECONDS * cores)
        if seconds < LEAST_WAIT_SECONDS * cores:
            return False
        gpu_cores = sum(gpu.exact if exact else gpu.estimating for gpu in self._strengths)
        if not gpu_cores:
            return False
        return WANTED_GAIN * (GPU_START_SECONDS + seconds / gpu_cores) < seconds / cores

    @contextmanager
    def warm(self, *warming: Any, keep_seconds: float = 0.0) -> Iterator[GpuChunks]:
        """Chunks for GPUs of which one is warm, unless all have failed. See `GpuChunks.close`."""
        chunks = GpuChunks(self.faults, *warming)
        try:
            with self._off_the_clock():
                self.wait_for(chunks)
            yield chunks
        finally:
            if self._cluster is None:
                chunks.close(keep_seconds)
            else:
                self._cluster.pipeline().release_gpus(chunks, keep_seconds)

    def wait_for(self, chunks: GpuChunks) -> None:
        """Drive `chunks` for as long as they are awaited."""
        if self._cluster is not None:
            self._cluster.pipeline().wait_for_gpus(chunks, self._monitor())
            return
        answered = threading.Event()
        chunks.wake = lambda _: answered.set()
        while self.step(chunks):
            answered.wait(POLL_SECONDS)
            answered.clear()
            self._monitor().check(chunks.share_done)

    def step(self, chunks: GpuChunks) -> bool:
        """Step `chunks` on this machine's GPUs. Returns whether they are still awaited."""
        chunks.step(self.chosen, working_clock())
        self.faults.report()
        return chunks.is_awaited

    @cached_property
    def _strengths(self) -> list[Strength]:
        """On a cluster, the first GPU to answer stands for all."""
        if self._cluster is not None:
            with self.warm("strength") as chunks:
                return [*chunks.warm_answers.values()][:1] * self._cluster.gpus
        with self._off_the_clock():
            finding = start_in_background(self._local_strengths)
            wait([finding], gpu_chunks.START_SECONDS)
        if not finding.done():
            self._tell("this job is long enough for a GPU, but the driver is slow or hangs")
        elif isinstance(error := finding.exception(), DeviceError):
            self._tell(f"this job is long enough for a GPU, but there is a fault ({error})")
        else:
            return finding.result()
        return []

    def _local_strengths(self) -> list[Strength]:
        self.require()
        answers = [gpu.call_once("strength") for gpu in self.chosen]
        working = [answer for answer in answers if not answer.exception()]
        return [answer.result() for answer in working or answers]

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        """Starting and compiling do not count towards the time limit."""
        monitor = self._monitor()
        started = monitor.elapsed
        with monitor.overtime(math.inf), monitor.within(0, 0):
            yield
        monitor.leave_out(monitor.elapsed - started)

    def _tell(self, fault: str) -> None:
        """A call that asked for no GPU gets a note, since a warning may be turned into an error."""
        tell = warn if self._device == "gpu" else self._monitor().say
        tell(f"{fault}; other workers do the work")
