"""The exact engine against its peers, on two threads, and from a cold start."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

from benchmarks.measuring import Table, duration, figure, once, race
from benchmarks.peers import OURS, duel, front

# Job, points, objectives, and the peer (None for the faster).
JOBS = [
    ("contributions", 100, 5, "pygmo"),
    ("contributions", 100, 6, "pygmo"),
    ("contributions", 100, 7, "pygmo"),
    ("contributions", 100, 8, "pygmo"),
    ("contributions", 90, 9, "pygmo"),
    ("contributions", 2000, 5, "pygmo"),
    ("contributions", 500, 6, "pygmo"),
    ("contributions", 10_000, 4, "pygmo"),
    ("hypervolume", 1000, 4, None),
    ("hypervolume", 1000, 5, None),
    ("hypervolume", 1000, 6, None),
    ("hypervolume", 100, 8, None),
    *((job, 10**6, m, "moocore") for job in ("hypervolume", "contributions") for m in (2, 3)),
    *(
        (job, *size, "moocore")
        for job in ("hypervolume", "contributions")
        for size in [(10, 3), (20, 5)]
    ),
    ("least", 100, 8, "pygmo"),
]


def run() -> list[Table]:
    header = ["Job", "Front", "hvdist", "Peer", "Ratio"]
    table = Table("One thread, spherical fronts unless said, reference 1.1", header)
    cases = [(job, "spherical", n, m, 1.1, peer, {}) for job, n, m, peer in JOBS]
    cases.append(("least", "converged", 100, 8, 2.0, "pygmo", {}))
    cases.append(("contributions", "spherical", 100, 7, 1.1, "pygmo", {"method": "wfg"}))
    for job, shape, n, m, ref, peer, options in cases:
        found = duel(job, front(shape, n, m), ref, peer, **options)
        table.add(
            job + " by WFG" * bool(options),
            f"{n:,}×{m}" + ", converged, reference 2" * (shape == "converged"),
            found.ours,
            f"{found.peer} {found.theirs}",
            figure(found.ratio),
            job=job,
            shape=shape,
            points=n,
            objectives=m,
            **found.record,
        )
    return [table, two_threads(), waiting()]


def two_threads() -> Table:
    table = Table("Two threads against one", ["Job", "Front", "One", "Two", "Ratio"])
    for job, n, m in [
        ("contributions", 400, 8),
        ("contributions", 20_000, 5),
        ("contributions", 50_000, 4),
        ("hypervolume", 300, 9),
        ("hypervolume", 30_000, 5),
        *((job, 10**6, m) for job in ("hypervolume", "contributions") for m in (2, 3)),
    ]:
        call = partial(OURS[job], front("spherical", n, m), 1.1, progress=False)
        one, two = race({str(t): partial(call, threads=t) for t in (1, 2)}).values()
        assert np.array_equal(one.value, two.value)
        ratio = one.median / two.median
        table.add(
            job,
            f"{n:,}×{m}",
            one,
            two,
            figure(ratio),
            job=job,
            points=n,
            objectives=m,
            one=one.samples,
            two=two.samples,
        )
    return table


def waiting() -> Table:
    table = Table("Whole commands, from an empty cache", ["Command", "Time"])

    def add(what: str, seconds: float) -> None:
        table.add(what, duration(seconds), what=what, seconds=seconds)

    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"HVDIST_CACHE_DIR": scratch}

        def command(name: str, n: int, m: int) -> list[str]:
            np.savetxt(f"{scratch}/front", front("spherical", n, m))
            return [sys.executable, "-m", "hvdist", name, f"{scratch}/front", "-r", "1.1", "-q"]

        def call(*job: object) -> partial[bytes]:
            return partial(subprocess.check_output, command(*job), env=environment)

        for m in (5, 32):
            add(f"the first `contrib` in {m} objectives", once(call("contrib", 10, m)).median)
        add("a small `hv` after that", race({"": call("hv", 10, 5)})[""].median)
        with subprocess.Popen(
            command("hv", 400, 32), env=environment, stderr=subprocess.DEVNULL
        ) as endless:
            time.sleep(3)
            endless.send_signal(signal.SIGINT)
            add("from Ctrl-C to the end of an endless `hv`", once(endless.wait).median)
    return table
