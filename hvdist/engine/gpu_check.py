"""Checking GPUs' answers against the CPUs', for `hvdist doctor` and the benchmarks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.cluster.connection import Cluster
from hvdist.engine.front import Front, prepare_front
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.errors import DeviceError
from hvdist.inputs.arrays import Floats
from hvdist.runtime.monitor import Monitor
from hvdist.work.gpus import Gpu, GpuFaults

GPU_RTOL = 1e-10  # the accuracy that every exact answer promises


def measure_on(
    gpus: Gpu | Cluster, front: Front, method: Callable[[Front, Workers], Any]
) -> Floats | float:
    """The answer of one of this machine's GPUs, or of a cluster's. Raises if a GPU fails."""

    def refuse(fault: str) -> None:
        raise DeviceError(fault)

    workers = Workers(Monitor(""), None, "gpu", None if isinstance(gpus, Gpu) else gpus)
    workers.on_gpus = True
    workers.gpus.faults = GpuFaults(refuse)
    if isinstance(gpus, Gpu):
        workers.gpus.chosen = [gpus]
    found: Floats | float = method(front, workers)
    return found


def check_answers(gpus: Gpu | Cluster, points: Floats, ref: float) -> None:
    """Raise `DeviceError` unless the contributions and the hypervolume are the CPUs'."""
    front = prepare_front(points, ref, False)
    for method in (fastest_contributions, fastest_hypervolume):
        expected = method(front, Workers(Monitor("")))
        if not np.allclose(measure_on(gpus, front, method), expected, rtol=GPU_RTOL, atol=0):
            raise DeviceError("its answer DIFFERS from the CPU's")
