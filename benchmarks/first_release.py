"""The first release as a peer: taken from git, and called in a process of its own."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from benchmarks.measuring import Timing

COMMIT = "bf2a8f7"
ROOT = Path(__file__).resolve().parent.parent
SERVER = """
import sys, time, hvdist
from multiprocessing.connection import Connection

assert hvdist.__file__.startswith(sys.argv[2])
pipe = Connection(int(sys.argv[1]))
while call := pipe.recv():
    name, arguments, options = call
    if name == "run":
        arguments = (hvdist.problem(*arguments),)
    function, started = getattr(hvdist, name), time.perf_counter()
    value = function(*arguments, **options)
    value = getattr(value, "f", value)  # of a run
    pipe.send((tuple(value) if isinstance(value, tuple) else value, time.perf_counter() - started))
"""


@contextmanager
def first_release() -> Iterator[Callable[..., Timing]]:
    """Gives a function that times one call, by the name of a public function."""
    ours, theirs = Pipe()

    def call(name: str, *arguments: Any, **options: Any) -> Timing:
        ours.send((name, arguments, options))
        value, seconds = ours.recv()
        return Timing(value, [seconds])

    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", COMMIT, "hvdist"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=folder, check=True)
        command = [sys.executable, "-c", SERVER, str(theirs.fileno()), folder]
        quiet = os.environ | {"HVDIST_QUIET": "1"}
        with subprocess.Popen(command, cwd=folder, env=quiet, pass_fds=[theirs.fileno()]):
            theirs.close()
            try:
                yield call
            finally:
                ours.send(None)
