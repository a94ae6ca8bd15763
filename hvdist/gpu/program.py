"""The CUDA sources, compiled by NVRTC for a number of objectives; launches, and copies."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.errors import DeviceError
from hvdist.gpu.walk_macros import walk_macros

SOURCES = ("limit_sets.cu", "volumes.cu", "two_objectives.cu", "walks.cu")
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")  # a fused multiply-add would round unlike the CPU
# Threads: in a warp, and in a block of the kernels that use no warp operations.
WARP, BLOCK_THREADS = 32, 256
# This sizes launches and buffers. It is the most blocks that a multiprocessor can hold.
WARPS_PER_MULTIPROCESSOR = 32
OLDEST_FOR_CUDA13 = (7, 5)  # compute capability
# Read with the launchers that they belong to, since an upgrade may replace them later.
_FOLDER = Path(__file__).parent.parent / "kernels" / "cuda"
_TEXTS = {path.name: path.read_text("utf-8") for path in _FOLDER.glob("*.cu*")}


def source(name: str, objectives: int) -> str:
    # NVRTC is given no folder to look in.
    code = re.sub(r'#include "(.+)"', lambda included: _TEXTS[included[1]], _TEXTS[name])
    macros = walk_macros(objectives) if name == "walks.cu" else {}
    lines = [f"#define {macro} {text}\n" for macro, text in macros.items()]
    return f"#define OBJECTIVES {objectives}\n{''.join(lines)}{code}"


def kernel_names(code: str) -> list[str]:
    return re.findall(r"__global__ void (?:__\S+\s+)?(\w+)\(", code)


class Program:
    """One source file on the current device, which runs at most so many `warps` at a time."""

    def __init__(self, name: str, objectives: int) -> None:
        import cupy

        code, runtime = source(name, objectives), cupy.cuda.runtime
        properties = runtime.getDeviceProperties(runtime.getDevice())
        module = cupy.RawModule(code=code, options=NVRTC_OPTIONS)
        try:
            self._kernels = {name: module.get_function(name) for name in kernel_names(code)}
        except Exception:
            capability = properties["major"], properties["minor"]
            if capability < OLDEST_FOR_CUDA13 and cupy.cuda.nvrtc.getVersion()[0] >= 13:
                raise DeviceError(
                    "CUDA 13 cannot compile for a GPU of compute capability {}.{}: uninstall "
                    "cupy-cuda13x, and install hvdist with its extra [cuda12]".format(*capability)
                ) from None
            raise
        self.warps: int = WARPS_PER_MULTIPROCESSOR * properties["multiProcessorCount"]

    def launch(self, name: str, blocks: int, threads: int, *arguments: Any) -> None:
        """Queue a kernel on the current stream. CuPy checks no types, so numbers get one."""
        self._kernels[name]((blocks,), (threads,), tuple(map(_with_exact_type, arguments)))


def _with_exact_type(argument: Any) -> Any:
    if isinstance(argument, int):
        return np.int64(argument)
    return np.float64(argument) if isinstance(argument, float) else argument


def uploaded(array: NDArray[Any]) -> Any:
    import cupy

    return cupy.asarray(np.ascontiguousarray(array))


def wait() -> None:
    """Wait for the current stream, asleep. The stream's own wait would keep a core spinning."""
    import cupy

    event = cupy.cuda.Event(block=True, disable_timing=True)
    event.record(cupy.cuda.get_current_stream())
    event.synchronize()


def downloaded(*arrays: Any) -> list[NDArray[Any]]:
    """Copy arrays to pinned host memory. That is scarce, so copy again what is to be kept."""
    import cupy
    import cupyx

    copies = [cupyx.empty_pinned(array.shape, array.dtype) for array in arrays]
    for array, copy in zip(arrays, copies, strict=True):
        array.get(out=copy, stream=cupy.cuda.get_current_stream(), blocking=False)
    wait()
    return [np.asarray(copy) for copy in copies]
