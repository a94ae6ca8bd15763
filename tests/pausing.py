"""Pausing threads at random lines of hvdist, as a loaded machine may."""

import random
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import hvdist

PACKAGE = Path(hvdist.__file__).parent
# Where threads meet. The kernels and their callers work on arrays of their own.
SHARED = (
    *(
        f"work/{name}.py"
        for name in ("threads", "scheduler", "tally", "gpus", "gpu_chunks", "spare_threads")
    ),
    *("gpu/device.py", "gpu/devices.py", "engine/gpu_use.py", "cluster", "runtime/monitor.py"),
    *("runtime/interrupts.py", "compiling/decorators.py"),
)
_PATHS = tuple(str(PACKAGE / part) for part in SHARED)
assert all(Path(path).exists() for path in _PATHS)
LONGEST_PAUSE = 0.0005
USUAL_VISITS = 12  # to a line; beyond these it is paused at ever more rarely, to keep tests quick


@contextmanager
def pausing(seed):
    """For this thread, and those that start meanwhile. Gives the count of pauses at each line.

    The seed fixes the draws, but not which thread makes them.
    """
    luck, visits, pauses, is_on = random.Random(seed), Counter(), Counter(), True

    def at_line(frame, event, _):
        if event == "line" and is_on:
            line = frame.f_code.co_filename, frame.f_lineno
            visits[line] += 1
            if luck.random() < 0.4 * min(1, USUAL_VISITS / visits[line]):
                pauses[line] += 1
                time.sleep(luck.random() * LONGEST_PAUSE)
        return at_line

    def at_call(frame, *_):
        return at_line if is_on and frame.f_code.co_filename.startswith(_PATHS) else None

    earlier = sys.gettrace(), threading.gettrace()
    threading.settrace(at_call)
    sys.settrace(at_call)
    try:
        yield pauses
    finally:
        is_on = False
        sys.settrace(earlier[0])
        threading.settrace(earlier[1])
