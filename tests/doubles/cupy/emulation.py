"""Building a CUDA source for the CPU with warps.h, and calling its kernels."""

import ctypes
import hashlib
import os
import re
import subprocess
import threading
from pathlib import Path

HEADER = Path(__file__).parent.parent / "warps.h"


def library(code):
    exports = "".join(
        f"EXPORT({name})\n" for name in re.findall(r"__global__ void (?:__\S+\s+)?(\w+)\(", code)
    )
    flags = ["-fsanitize=address", "-g"] if os.environ.get("DOUBLE_ASAN") else []
    flags += [f"-D__CUDA_ARCH__={os.environ.get('DOUBLE_ARCHITECTURE', 800)}"]
    text = f"{HEADER.read_text()}\n{code}\n{exports}"
    name = hashlib.sha256(f"{text}{flags}".encode()).hexdigest()[:16]
    path = Path(os.environ["DOUBLE_FOLDER"], f"{name}.so")
    if not path.exists():
        own = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = [
            "g++",
            "-std=c++17",
            "-O1",
            "-ffp-contract=off",
            "-fno-strict-aliasing",
            "-fno-gnu-unique",
            "-shared",
            "-fPIC",
            *flags,
        ]
        subprocess.run([*command, "-x", "c++", "-", "-o", own], input=text.encode(), check=True)
        own.replace(path)
    built = ctypes.PyDLL(str(path))  # it keeps the GIL, so to other threads a kernel takes no time
    built.code = code
    return built


def letters(built, name):
    function = getattr(built, f"letters_{name}")
    function.restype = ctypes.c_char_p
    return function().decode()


def words_of(arguments):
    """An array's address, or a number's bits."""
    return [a.ctypes.data if a.ndim else int(a.view("int64")) for a in arguments]


def run(built, name, blocks, threads, arguments):
    words = (ctypes.c_longlong * len(arguments))(*words_of(arguments))
    launch = getattr(built, f"launch_{name}")
    status = launch(ctypes.c_longlong(blocks), ctypes.c_longlong(threads), words)
    assert status == 0, f"{name}: {'a warp diverged' if status == 1 else 'bad launch shape'}"
