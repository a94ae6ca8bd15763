"""The CUDA sources, compiled by NVRTC for a number of objectives; launches, and copies."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.imported import remembered

SOURCES = ("limit_sets.cu", "volumes.cu", "two_objectives.cu")
OPTIONS = ("--std=c++17", "--fmad=false")  # a fused multiply-add would round unlike the CPU
WARP, BLOCK = 32, 256
WARPS_PER_MULTIPROCESSOR = 32  # the most blocks that one runs at a time
# Read with the launchers that they belong to, since an upgrade may replace them later.
_FOLDER = Path(__file__).parent.parent / "kernels" / "cuda"
_TEXTS = {name: remembered(str(_FOLDER / name)).decode() for name in (*SOURCES, "warp.cuh")}


def source(name: str, objectives: int) -> str:
    # NVRTC is given no folder to look in.
    code = _TEXTS[name].replace('#include "warp.cuh"', _TEXTS["warp.cuh"])
    return f"#define OBJECTIVES {objectives}\n{code}"


def kernel_names(code: str) -> list[str]:
    return re.findall(r"__global__ void (?:__\S+\s+)?(\w+)\(", code)


class Program:
    """One source file on the current device, which runs so many `warps` at a time."""

    def __init__(self, name: str, objectives: int) -> None:
        import cupy

        code, runtime = source(name, objectives), cupy.cuda.runtime
        module = cupy.RawModule(code=code, options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in kernel_names(code)}
        multiprocessors = runtime.getDeviceProperties(runtime.getDevice())["multiProcessorCount"]
        self.warps: int = WARPS_PER_MULTIPROCESSOR * multiprocessors

    def launch(self, name: str, blocks: int, threads: int, *arguments: Any) -> None:
        """Queue a kernel on the current stream. CuPy checks no types, so numbers get one."""
        exact = tuple(
            np.int64(a) if isinstance(a, int) else np.float64(a) if isinstance(a, float) else a
            for a in arguments
        )
        self._kernels[name]((blocks,), (threads,), exact)


def uploaded(array: NDArray[Any]) -> Any:
    import cupy

    return cupy.asarray(np.ascontiguousarray(array))


def wait() -> None:
    """For the current stream. The thread sleeps, where the stream's own wait would spin a core."""
    import cupy

    event = cupy.cuda.Event(block=True, disable_timing=True)
    event.record(cupy.cuda.get_current_stream())
    event.synchronize()


def downloaded(*arrays: Any) -> list[NDArray[Any]]:
    """In pinned memory, which is scarce: copy out what is to be kept."""
    import cupy
    import cupyx

    copies = [cupyx.empty_pinned(array.shape, array.dtype) for array in arrays]
    for array, copy in zip(arrays, copies, strict=True):
        array.get(out=copy, stream=cupy.cuda.get_current_stream(), blocking=False)
    wait()
    return [np.asarray(copy) for copy in copies]
