"""Starting NVIDIA's driver without the GIL.

CuPy holds the GIL while the driver starts and while a context is made, which takes up to seconds
and stops every CPU thread. Through ctypes it is released, and CuPy then finds the work done.
Nothing is raised here: CuPy meets the same fault next, and names it.
"""

import ctypes
import sys
from contextlib import suppress

_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


def start_driver() -> ctypes.CDLL | None:
    with suppress(OSError, AttributeError):
        driver = ctypes.CDLL(_LIBRARY)
        return None if driver.cuInit(0) else driver
    return None


def make_context(number: int) -> None:
    device, context = ctypes.c_int(), ctypes.c_void_p()
    if (driver := start_driver()) and not driver.cuDeviceGet(ctypes.byref(device), number):
        driver.cuDevicePrimaryCtxRetain(ctypes.byref(context), device)
