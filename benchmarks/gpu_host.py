"""The host's own time on the GPU path, with kernels that take none. It needs g++ and cuda13."""

import importlib
import math
import os
import sys
import time
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import hvdist
from benchmarks.measuring import Table, figure
from benchmarks.no_gpu import A100_MULTIPROCESSORS, double, limit_sets_on_cpu
from benchmarks.peers import front
from hvdist.arrays import Floats
from hvdist.engine.front import prepare
from hvdist.engine.gpu_trials import GPUS_ONLY, GpuBenchmark
from hvdist.engine.workers import Workers
from hvdist.gpu.devices import local_gpus
from hvdist.monitor import Monitor
from hvdist.work import gpu_dispatch
from hvdist.work.gpu_dispatch import SLICE_SECONDS
from hvdist.work.jobs import BoxJob

STEPS = {3: 2000, 5: 2000, 7: 1000, 9: 300, 10: 50, 11: 10}
FRONTS = [(200_000, 4), (1_000_000, 4), (50_000, 5)]
ROUNDS = 5


class LookedUp:
    """Kernels that look up what a CPU found for one front: the emulator would take hours.

    A box is known by its owner's first objective, and is measured in one task.
    """

    def __init__(self, points: Floats) -> None:
        workers = Workers(Monitor(""))
        source, _ = workers.limit_sets(*prepare(points, 1.1, False)[:3], in_tree=True)
        boxes = limit_sets_on_cpu(source)
        self._rows, self._offsets = np.concatenate(boxes), np.cumsum([0, *map(len, boxes)])
        self._keys = pd.Index(source.tree.points[:, 0])
        self._volumes = workers.measure(BoxJob(source))[:, 0]
        self.seconds: list[float] = []
        self.launches: list[int] = []
        self.memory: list[Any] = []

    def kept(self, array: Any) -> Any:
        """The device's memory is the host's here, and unmapping it must not count as its time."""
        self.memory.append(array)
        return array

    def run(self, built: Any, name: str, blocks: int, threads: int, arguments: list[Any]) -> None:
        started = time.thread_time()
        getattr(self, name)(blocks, *arguments)
        self.seconds.append(time.thread_time() - started)

    def limit_sets(self, blocks: int, *arguments: Any) -> None:
        owners, room, _, boxes, spans = arguments[-5:]
        offsets = self._offsets[owners[0] : owners[-1] + 2]
        rows, offsets = self._rows[offsets[0] : offsets[-1]][:room], offsets - offsets[0]
        boxes[: len(rows)] = rows
        spans[:, 0], spans[:, 1] = np.where(offsets[1:] <= room, offsets[:-1], -1), np.diff(offsets)
        self.launches.append(blocks)

    def rank_points(self, blocks: int, boxes: Any, spans: Any, ranks: Any, values: Any) -> None:
        values[spans[:, 0], 0] = self._volumes[self._keys.get_indexer(boxes[spans[:, 0], 0])]

    def volumes(self, blocks: int, ranks: Any, values: Any, spans: Any, *arguments: Any) -> None:
        roots, results = arguments[3][:blocks, -1], arguments[-1][:blocks]
        results[:, 0], results[:, 1], results[:, 2] = values[spans[roots, 0], 0], 0, roots

    def move_tasks(self, blocks: int, tasks: Any, to: Any, words: int, pushed: Any) -> None:
        to.reshape(-1)[:words], pushed[0] = tasks.reshape(-1)[:words], 0


def cpu_seconds(call: Any) -> tuple[Any, float]:
    started = time.process_time()
    return call(), time.process_time() - started


def whole_fronts() -> Table:
    header = ["Front", "The host's time over one core's", "Launches of limit sets"]
    table = Table("The host's time for contributions, with an A100 that takes no time", header)
    for n, m in FRONTS:
        points = front("spherical", n, m)
        local_gpus()[0].warming((0,) * m, True).result()
        kernels, alone, hosting = LookedUp(points), [], []
        for _ in range(ROUNDS):
            expected, seconds = cpu_seconds(
                lambda p=points: hvdist.contributions(p, 1.1, threads=1)
            )
            alone.append(seconds)
            kernels.seconds, kernels.launches, kernels.memory = [], [], []
            with (
                patch("cupy.emulation.run", kernels.run),
                patch.multiple("cupy", _happens=lambda *_: None, _poison=kernels.kept),
                patch.object(gpu_dispatch, "SLICE_SECONDS", SLICE_SECONDS),
            ):
                (found, _), seconds = cpu_seconds(
                    lambda p=points: GpuBenchmark().timed(GPUS_ONLY, p)
                )
            hosting.append(seconds - math.fsum(kernels.seconds))
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=0)
        core, host = np.median(alone), np.median(hosting)
        cells = f"{host / core:.1%}", len(kernels.launches)
        table.add(f"{n:,}×{m}", *cells, points=n, objectives=m, core=alone, host=hosting)
    return table


def host_time(m: int, device: str, start: Any) -> tuple[float, int, Any]:
    """For a step: the time of all threads, less the emulator's. The emulator stops the others."""
    emulation, in_kernels = importlib.import_module("cupy.emulation"), [0.0]
    emulate = emulation.run

    def timed(*launch: Any) -> None:
        started = time.thread_time()
        emulate(*launch)
        in_kernels.append(time.thread_time() - started)

    def step() -> None:
        ids, x = optimiser.ask(1)
        optimiser.tell(ids, problem.evaluate(x))

    options = {"initial": start, "seed": 1, "threads": 1, "device": device}
    optimiser = hvdist.Optimiser(problem := hvdist.problem("dtlz2", m), **options)
    for _ in range(len(start) + 5):
        step()
    usual = sys.getswitchinterval()
    sys.setswitchinterval(10)  # or they would keep waking up, to ask the emulator for the GIL
    # The double's `_happens` keeps a log, whose time is not the host's.
    with patch.object(emulation, "run", timed), patch("cupy._happens", lambda *_: None):
        started = time.process_time()
        for _ in range(STEPS[m]):
            step()
        seconds = time.process_time() - started - math.fsum(in_kernels)
    sys.setswitchinterval(usual)
    return seconds / STEPS[m], len(in_kernels) - 1, optimiser.result().f


def steps() -> Table:
    header = ["Objectives", '`device="gpu"` over `"cpu"`', "Launches in a step"]
    table = Table("The host's time for a step of SMS-EMOA, with a GPU that takes no time", header)
    for m in STEPS:
        start = hvdist.run(hvdist.problem("dtlz2", m), evaluations=5000, seed=1, rtol=0.1).x
        local_gpus()[0].warming((0,) * m, True).result()
        runs = [host_time(m, device, start) for device in ("cpu", "gpu") * (3 if m < 10 else 2)]
        assert all(np.array_equal(f, runs[0][2]) for *_, f in runs)
        cpu, gpu = (min(run[0] for run in runs[side::2]) for side in (0, 1))
        cells = f"{gpu / cpu:.2f}", figure(runs[-1][1] / STEPS[m])
        table.add(m, *cells, objectives=m, cpu=cpu, gpu=gpu)
    return table


def run() -> list[Table]:
    with double(), patch.dict(os.environ, DOUBLE_MULTIPROCESSORS=str(A100_MULTIPROCESSORS)):
        fronts = whole_fronts()
    with double():
        return [fronts, steps()]
