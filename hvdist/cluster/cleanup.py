"""Run as a script beside an embedded Ray: clears up if the driver is killed outright.

Ray's agents would otherwise outlive it by minutes. Arguments: Ray's folder, and the ids of the
processes that the driver started. The driver holds the other end of standard input.
"""

import shutil
import sys
import threading
from contextlib import suppress

import psutil


def with_descendants(processes: set[psutil.Process]) -> set[psutil.Process]:
    """Those that still run, and their descendants. A `Process` is safe against reused ids."""
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            found |= {process, *process.children(recursive=True)}
    return found


def kill_trees(processes: set[psutil.Process]) -> None:
    """Kill these processes and their descendants, but never this process itself."""
    for process in with_descendants(processes) - {psutil.Process()}:
        with suppress(psutil.Error):
            process.kill()


def end(processes: set[psutil.Process], folder: str) -> None:
    kill_trees(processes)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    known = started = {psutil.Process(int(pid)) for pid in sys.argv[2:]}
    waiting = threading.Thread(target=sys.stdin.read)  # Windows cannot select on a pipe
    waiting.start()
    while waiting.is_alive():
        known = with_descendants(started) | {process for process in known if process.is_running()}
        waiting.join(2.0)
    end(known, sys.argv[1])
