"""Run as a script beside an embedded Ray: clears up if the driver is killed outright.

Ray's agents would otherwise outlive it by minutes. Arguments: Ray's folder, and the ids of the
processes that the driver started. The driver holds the other end of standard input.
"""

import select
import shutil
import sys
from contextlib import suppress

import psutil


def with_descendants(processes: set[psutil.Process]) -> set[psutil.Process]:
    """Those that still run. A `Process` knows when it began, so a reused id is never mistaken."""
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            found |= {process, *process.children(recursive=True)}
    return found


def end(processes: set[psutil.Process], folder: str) -> None:
    for process in with_descendants(processes):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    known = started = {psutil.Process(int(pid)) for pid in sys.argv[2:]}
    while True:
        known = with_descendants(started) | {process for process in known if process.is_running()}
        if select.select([sys.stdin], [], [], 2.0)[0]:
            break
    end(known, sys.argv[1])
