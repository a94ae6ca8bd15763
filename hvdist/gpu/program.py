"""The CUDA sources, compiled by NVRTC on first use, and their launch."""

from importlib.resources import files
from typing import Any

import numpy as np

SOURCES = ("limit_sets.cu", "two_objectives.cu")
OPTIONS = ("--std=c++17", "--fmad=false")  # a fused multiply-add would round unlike the CPU
WARP, BLOCK = 32, 256


def source(name: str) -> str:
    return files("hvdist.kernels.cuda").joinpath(name).read_text("utf-8")


class Program:
    """One source file on the current device."""

    def __init__(self, name: str) -> None:
        import cupy

        self._module = cupy.RawModule(code=source(name), options=OPTIONS)
        self._kernels: dict[str, Any] = {}

    def launch(self, name: str, blocks: int, threads: int, *arguments: Any) -> None:
        """Queue a kernel on the current stream. CuPy checks no types, so integers get one."""
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        exact = tuple(np.int64(a) if isinstance(a, int) else a for a in arguments)
        self._kernels[name]((blocks,), (threads,), exact)
