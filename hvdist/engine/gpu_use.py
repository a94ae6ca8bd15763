"""Which GPUs a call uses, and for what.

A GPU's volumes differ from a CPU's in their last digits, and who measures what depends on timing.
Its limit sets are the very same. So `device="auto"` lets GPUs make limit sets only, and only where
a stored measurement says that this pays. Only then does it start CUDA, on another thread: a
process that has done so cannot use a GPU in the children that it forks.
"""

import glob
import math
import os
import shutil
import sys
import threading
from concurrent.futures import Future
from functools import cache

from hvdist.clock import working_clock
from hvdist.cluster.connection import Connection
from hvdist.engine.gpu_timings import LEAST_SPEEDUP, hardware_of, stored_timings
from hvdist.errors import warn
from hvdist.gpu.devices import local_gpus
from hvdist.gpu.limit_sets import suits_the_kernel
from hvdist.interrupts import in_background
from hvdist.monitor import Monitor
from hvdist.work.gpu_dispatch import Gpu, GpuDispatcher, GpuFaults, GpuRole, GpuWork
from hvdist.work.jobs import BoxJob, Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.threads import wait_for_gpus

LONG_SECONDS = 10.0  # a job on CPUs mentions the GPUs after this long, when the user starts to wait
DEVICE_FILE = "/dev/nvidia[0-9]*"  # a container has only those of its own GPUs
_advised: set[str] = set()
_finding = threading.Lock()


@cache
def _search() -> Future[list[Gpu]]:
    return in_background(local_gpus)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_search.cache_clear)  # a child has none of the threads
    os.register_at_fork(
        before=_finding.acquire, after_in_parent=_finding.release, after_in_child=_finding.release
    )


def _has_gpu() -> bool:
    """Whether the machine's files show a GPU. Asking CUDA would start it."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    if sys.platform == "win32" or os.path.exists("/dev/dxg"):  # the second is Linux on Windows
        return shutil.which("nvidia-smi") is not None
    return bool(glob.glob(DEVICE_FILE))


class GpuUse:
    def __init__(self, monitor: Monitor, device: str, cluster: Connection | None) -> None:
        self._monitor, self._cluster, self._started = monitor, cluster, working_clock()
        self.role = GpuRole(volumes=True) if device == "gpu" else None
        self.chosen: list[Gpu] = []  # of this machine
        # A call that asked for no GPU gets notes, since a warning may be turned into an error.
        self.faults = GpuFaults(warn if device == "gpu" else monitor.say)

    def require(self) -> None:
        if self._cluster is None:
            with _finding:  # or calls that come together would each start and compile for it
                self.chosen = local_gpus()
        else:
            self._cluster.require_gpus()

    def dispatcher(self, job: Job, scheduler: Scheduler, tally: Tally) -> GpuDispatcher | None:
        if not isinstance(job, BoxJob):
            return None
        role = self.role or (GpuRole(volumes=False) if self._limit_sets_pay(job) else None)
        if role is not None and (job.by_wfg or job.skip_below == math.inf):
            role = role._replace(volumes=False)
        if role is None or not (role.volumes or suits_the_kernel(job.source)):
            return None
        return GpuDispatcher(job, role, scheduler, tally, self.faults)

    def wait_for(self, gpu_work: GpuWork) -> None:
        if self._cluster is None:
            wait_for_gpus(gpu_work, self.local, self._monitor)
        else:
            self._cluster.pipeline().wait_for_gpus(gpu_work, self._monitor)

    def release(self, gpu_work: GpuWork) -> None:
        if self._cluster is None:
            gpu_work.close()
        else:
            self._cluster.pipeline().release_gpus(gpu_work)

    def local(self) -> list[Gpu]:
        """This machine's GPUs. With `auto`, none until they are found and match the stored
        timings."""
        if self.role is None and not self.chosen and _search().done():
            timings = stored_timings(hardware_of(None))
            if error := _search().exception():
                self.faults.add(f"{error}; the CPUs do the work")
            elif timings is not None:
                found = [gpu for gpu in _search().result() if gpu.label in timings.gpus]
                self.chosen = found if len(found) == len(timings.gpus) else []
        return self.chosen

    def advise(self, objectives: int) -> None:
        """Once in a process, tell a long job on CPUs what the GPUs could do."""
        if _advised or working_clock() - self._started < LONG_SECONDS or self._monitor.is_quiet:
            return
        if not (self._cluster.gpus if self._cluster else _has_gpu()):
            return
        _advised.add(hardware := hardware_of(self._cluster))
        if (timings := stored_timings(hardware)) is None:
            command = "hvdist doctor --cluster ADDRESS" if self._cluster else "hvdist doctor"
            self._monitor.say(
                f"there is a GPU, but this job is on CPUs; `{command}` measures whether it pays"
            )
        elif (gain := timings.gain_on_volumes(objectives)) > LEAST_SPEEDUP:
            self._monitor.say(
                f'device="gpu" (--device gpu) was {gain:.1f} times as quick on a job like this'
            )

    def _limit_sets_pay(self, job: BoxJob) -> bool:
        if not suits_the_kernel(job.source):
            return False
        timings = stored_timings(hardware_of(self._cluster))
        return bool(timings and job.count >= timings.points_for_limit_sets(len(job.source.dims)))
