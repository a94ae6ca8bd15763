"""Trying GPUs against the CPUs, for `hvdist doctor` and the benchmarks."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.cluster.connection import Cluster
from hvdist.engine.front import Front, prepare
from hvdist.engine.gpu_timings import Trial
from hvdist.engine.methods import box_contributions, fastest_contributions
from hvdist.engine.workers import Workers
from hvdist.errors import DeviceError, HvdistWarning
from hvdist.monitor import Monitor
from hvdist.work.gpu_dispatch import Gpu, GpuRole

GPUS_ONLY = GpuRole(volumes=True, awaited=True, alone=True)
GPU_RTOL = 1e-10  # the accuracy that every exact answer promises


@dataclass
class GpuBenchmark:
    """Times some of this machine's GPUs, by default all, or those of a cluster."""

    gpus: list[Gpu] | None = None
    cluster: Cluster | None = None

    def timed(
        self,
        role: GpuRole | None,
        points: Floats,
        ref: Any = 1.1,
        method: Callable[[Front, Workers], Any] = fastest_contributions,
    ) -> tuple[Any, float]:
        """An answer and its seconds, on the CPUs alone if `role` is None. Raises if a GPU fails."""
        started = time.perf_counter()
        workers = Workers(Monitor(""), None, "gpu" if role else "cpu", self.cluster)
        if role is not None:
            workers.require_gpus(role)
            workers.gpus.chosen = self.gpus or workers.gpus.chosen
        front = prepare(points, ref, False, quiet=True)
        try:
            with warnings.catch_warnings(action="error", category=HvdistWarning):
                found = method(front, workers)
        except HvdistWarning as fault:
            raise DeviceError(str(fault).partition("; the CPUs")[0]) from None
        found = front.unscaled(found)
        if np.ndim(found):
            found = front.in_input_order(found)
        return found, time.perf_counter() - started

    def start(self, points: Floats) -> float:
        """The seconds that a first call takes beyond a second. Raises if its answer is wrong."""
        (found, first), (_, second) = self.timed(GPUS_ONLY, points), self.timed(GPUS_ONLY, points)
        _require_agreement(found, self.timed(None, points)[0])
        return max(0.0, first - second)

    def trial(self, volumes: bool, points: Floats) -> Trial:
        """Time the CPUs and the GPUs in turn, twice, and keep the better time of each."""
        role, times = GpuRole(volumes, awaited=True), []
        # `auto` never changes its method for a GPU's sake, since that would change its digits.
        method = fastest_contributions if volumes else partial(box_contributions, in_tree=True)
        for _ in range(2):
            (expected, on_cpus), (found, with_gpus) = (
                self.timed(r, points, method=method) for r in (None, role)
            )
            _require_agreement(found, expected)
            times.append((on_cpus, with_gpus))
        return Trial(volumes, points.shape[1], len(points), *np.min(times, axis=0).tolist())


def _require_agreement(found: Floats, expected: Floats) -> None:
    if not np.allclose(found, expected, rtol=GPU_RTOL, atol=0):
        raise DeviceError("its answer DIFFERS from the CPU's")
