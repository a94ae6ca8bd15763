"""What can be measured of the GPU's kernels without a GPU: their instructions and registers.

They run on the tests' double of CuPy, and need g++, the extra cuda13 and ../shared/sketch/gpu.
"""

import importlib
import math
import os
import re
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Container, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measuring import ROOT, Table, figure, race
from benchmarks.peers import front
from hvdist.actors.cpu import work_for
from hvdist.arrays import Floats, Ints
from hvdist.engine.front import prepare
from hvdist.engine.gpu_trials import GPUS_ONLY
from hvdist.engine.workers import Workers
from hvdist.gpu import program
from hvdist.gpu.device import Device
from hvdist.gpu.devices import local_gpus
from hvdist.gpu.limit_sets import TreeOnDevice
from hvdist.monitor import Monitor
from hvdist.work import gpu_dispatch
from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import TimeSlice
from hvdist.work.sources import MadeLimitSets, SearchedLimitSets
from hvdist.work.tasks import Rows

SKETCH = ROOT.parent / "shared" / "sketch" / "gpu"
VOLUMES = [(100, 8, 50), (1000, 8, 6), (100, 10, 6), (100_000, 4, 500), (30, 16, 2)]
LIMIT_SETS = [(100_000, 4, 200), (100_000, 5, 100), (100_000, 6, 100)]  # points, objectives, tried
A100_MULTIPROCESSORS = 108
A100_WARPS = A100_MULTIPROCESSORS * program.WARPS_PER_MULTIPROCESSOR
ATOMIC = re.compile(r"atom\.global\.add\.u32\s+(\S+), (\[\S+\]), (\S+);")
CEILING = re.compile(r"cvt\.rpi\.f32\.f32\s+(\S+), (\S+);")
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def double() -> Iterator[Any]:
    """Gives the real CuPy's NVRTC."""
    nvrtc = importlib.import_module("cupy.cuda").nvrtc
    nvrtc.getVersion()  # which loads the library, while the real CuPy is still there
    folders = [str(ROOT / "tests" / "doubles"), str(SKETCH)]
    real = {n: sys.modules.pop(n) for n in [*sys.modules] if n.split(".")[0] in ("cupy", "cupyx")}
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, DOUBLE_FOLDER=folder, HVDIST_QUIET="1"),
        patch.multiple(sys, path=folders + sys.path, dont_write_bytecode=True),
        patch.multiple(gpu_dispatch, PATIENCE_SECONDS=1e9, START_SECONDS=1e9, SLICE_SECONDS=1e9),
    ):
        yield nvrtc
    local_gpus.cache_clear()
    for name in ("cupy", "cupy.emulation", "cupyx"):
        sys.modules.pop(name, None)
    sys.modules.update(real)


class Counting:
    """Runs NVRTC's output for sm_80 in place of the emulator, and counts warp instructions."""

    def __init__(self, nvrtc: Any) -> None:
        self._nvrtc, self.counts, self.busy, self.longest = nvrtc, Counter(), Counter(), 0.0

    @cache  # noqa: B019
    def kernel(self, code: str, name: str) -> Any:
        handle = self._nvrtc.createProgram(code, "kernels.cu", (), ())
        self._nvrtc.compileProgram(handle, ["-arch=sm_80", *program.NVRTC_OPTIONS])
        ptx = self._nvrtc.getPTX(handle).decode().rstrip("\0")
        plain = r"ld.global.u32 \1, \2; add.u32 %sum, \1, \3; st.global.u32 \2, %sum;"
        by_floor = r"neg.f32 %up, \2; cvt.rmi.f32.f32 %up, %up; neg.f32 \1, %up;"
        ptx = CEILING.sub(by_floor, ATOMIC.sub(plain, ptx))  # the simulator has neither
        return importlib.import_module("simt").Kernel(ptx, name)

    def run(self, code: str, name: str, blocks: int, threads: int, arguments: list[Any]) -> None:
        words = importlib.import_module("cupy.emulation").words_of(arguments)
        with _ONE_AT_A_TIME:
            counts = self.kernel(code, name).run(words, range(blocks * threads // program.WARP))
        self.counts[name] += counts[:, 0].sum()
        self.busy[name] += counts[:, -1].sum() / program.WARP
        self.longest = max(self.longest, counts[:, 0].max() * (name == "volumes"))

    @contextmanager
    def afresh(self, only: Container[str] | None = None) -> Iterator[None]:
        """Count from nothing: all kernels, or `only` some, while the emulator runs the others."""
        self.counts, self.busy, self.longest = Counter(), Counter(), 0.0
        emulate = importlib.import_module("cupy.emulation").run

        def run(built: Any, name: str, *launch: Any) -> None:
            if only is None or name in only:
                self.run(built.code, name, *launch)
            else:
                emulate(built, name, *launch)

        with patch("cupy.emulation.run", run):
            yield


def sampled(n: int, m: int, tried: int) -> SearchedLimitSets:
    source, _ = Workers(Monitor("")).limit_sets(
        *prepare(front("spherical", n, m), 1.1, False)[:3], True
    )
    return source._replace(owners=np.random.default_rng(0).choice(n, tried, replace=False))


def limit_sets_on_cpu(source: SearchedLimitSets) -> list[Floats]:
    boxes: list[Floats] = []
    while len(boxes) < len(source.owners):
        rows, offsets = source.boxes(len(boxes), len(source.owners), 0.0)
        boxes += np.split(rows, offsets[1:-1])
    return boxes


def volumes(counting: Counting) -> Table:
    header = [
        "Front",
        "Boxes tried",
        "For each ns of one core",
        "Lanes busy",
        "Longest task",
        "Error",
    ]
    table = Table("Warp instructions for volumes, with ranking and handing back", header)
    for n, m, tried in VOLUMES:
        job, gpu = BoxJob(sampled(n, m, tried)), Workers(Monitor(""), 1, "gpu")
        gpu.require_gpus(GPUS_ONLY)
        local_gpus()[0].warming(job.source.dims, True).result()
        boxes = limit_sets_on_cpu(job.source)
        sets = MadeLimitSets(0, np.concatenate(boxes), np.cumsum([0, *map(len, boxes)]))
        alone = partial(work_for, job, Rows(0, tried, sets), TimeSlice(1e9, 1), time.perf_counter)
        seconds = min(race({"": alone})[""].samples)
        with counting.afresh():
            error = np.abs(gpu.measure(job) / Workers(Monitor("")).measure(job) - 1).max()
        assert error < 1e-10
        used = counting.counts.total() - counting.counts["limit_sets"]
        rate = used / seconds / 1e9
        busy = counting.busy["volumes"] / counting.counts["volumes"]
        cells = figure(rate), f"{busy:.0%}", f"{counting.longest:,.0f}", f"{error:.0e}"
        table.add(f"{n:,}×{m}", tried, *cells, points=n, objectives=m, instructions=used, rate=rate)
    return table


def limit_sets(counting: Counting) -> Table:
    header = ["Front", "Instructions", "For each ns of one core", "Left to a CPU"]
    table = Table("Warp instructions for a limit set", header)
    for n, m, tried in LIMIT_SETS:
        source, device, done = sampled(n, m, tried), Device(0), 0
        expected = limit_sets_on_cpu(source)
        on_cpu = type(source).boxes
        with counting.afresh(), patch.object(type(source), "boxes", autospec=True) as fallback:
            fallback.side_effect = on_cpu
            while done < tried:
                made = device.work(BoxJob(source), 1, [Rows(done, tried)], False, 0.0).rest[-1]
                assert np.array_equal(made.sets.rows, np.concatenate(expected[done : made.stop]))
                done = made.stop
        now, left = counting.counts.total(), sum(call.args[2] for call in fallback.mock_calls)
        seconds = min(race({"": partial(limit_sets_on_cpu, source)})[""].samples)
        cells = figure(now / tried), figure(now / seconds / 1e9), f"{left} of {tried}"
        table.add(f"{n:,}×{m}", *cells, objectives=m, instructions=now / tried)
    return table


class Replayed(TreeOnDevice):
    """Launches as on an A100, with the CPU's limit sets in place of the kernel's."""

    def __init__(self, source: SearchedLimitSets) -> None:
        super().__init__(SimpleNamespace(warps=A100_WARPS), source)
        self.blocks, self.without_room = [], 0

    def _on_device(self, owners: Ints) -> tuple[Floats, Ints, Ints]:
        boxes = limit_sets_on_cpu(self._source._replace(owners=owners))
        sizes = np.array([len(box) for box in boxes])
        fits = sizes.cumsum() <= self._room
        self.blocks.append(len(owners))
        self.without_room += np.count_nonzero(~fits)
        return np.concatenate(boxes), np.where(fits, sizes.cumsum() - sizes, -1), sizes


def launches() -> Table:
    header = ["Front", "Points in a launch", "Limit sets that do not fit"]
    table = Table("Limit sets, replayed for an A100", header)
    for n, m, _ in LIMIT_SETS:
        tree, done = Replayed(sampled(n, m, n)._replace(owners=np.arange(n))), 0
        while done < n // (m - 3) ** 1.5:
            done += len(tree.limit_sets(done, n).sizes)
        lost = tree.without_room / sum(tree.blocks)
        table.add(
            f"{n:,}×{m}", f"{np.median(tree.blocks):,.0f}", f"{lost:.1%}", objectives=m, lost=lost
        )
    return table


def resident(nvrtc: Any) -> Table:
    """Registers are dealt in eights, from four files of 16,384."""
    header = ["Objectives", "Registers", "Warps on a multiprocessor", "On the whole device"]
    table = Table("The warps of `volumes` that an A100 holds at once", header)
    for m in (4, 6, 8, 10, 16):
        handle = nvrtc.createProgram(program.source("volumes.cu", m), "volumes.cu", (), ())
        nvrtc.compileProgram(handle, ["-arch=sm_80", "--ptxas-options=-v", *program.NVRTC_OPTIONS])
        log = nvrtc.getProgramLog(handle).partition("entry function 'volumes'")[2]
        registers = int(re.findall(r"Used (\d+) registers", log)[0])
        each = 4 * (16_384 // (program.WARP * 8 * math.ceil(registers / 8)))
        warps = min(each, program.WARPS_PER_MULTIPROCESSOR)
        table.add(
            m, registers, warps, f"{A100_MULTIPROCESSORS * warps:,}", objectives=m, warps=warps
        )
    return table


def run() -> list[Table]:
    if not SKETCH.is_dir():
        sys.exit("counting instructions needs ../shared/sketch/gpu/simt.py")
    with double() as nvrtc:
        counting = Counting(nvrtc)
        return [volumes(counting), limit_sets(counting), resident(nvrtc), launches()]
