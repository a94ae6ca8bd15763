"""The speed targets of the exact engine."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

from benchmarks.measuring import Table, duration, figure, once, race, verdict
from benchmarks.peers import OURS, duel, front

# Job, points, objectives, the peer (None for the faster), and the ratio wanted.
TARGETS = [
    ("contributions", 100, 5, "pygmo", 10),
    ("contributions", 100, 6, "pygmo", 30),
    ("contributions", 100, 7, "pygmo", 20),
    ("contributions", 100, 8, "pygmo", 90),
    ("contributions", 90, 9, "pygmo", 90),
    ("contributions", 2000, 5, "pygmo", 50),
    ("contributions", 500, 6, "pygmo", 55),
    ("contributions", 10_000, 4, "pygmo", 100),
    ("hypervolume", 1000, 4, None, 2),
    ("hypervolume", 1000, 5, None, 5),
    ("hypervolume", 1000, 6, None, 12),
    ("hypervolume", 100, 8, None, 35),
    *((job, 10**6, m, "moocore", 1.5) for job in ("hypervolume", "contributions") for m in (2, 3)),
    *(
        (job, *size, "moocore", 1)
        for job in ("hypervolume", "contributions")
        for size in [(10, 3), (20, 5)]
    ),
    ("least", 100, 8, "pygmo", 100),
]


def run() -> list[Table]:
    header = ["Job", "Front", "hvdist", "Peer", "Ratio", "Target", ""]
    table = Table("One thread, spherical fronts unless said, reference 1.1", header)
    cases = [(job, "spherical", n, m, 1.1, peer, wanted, {}) for job, n, m, peer, wanted in TARGETS]
    cases.append(("least", "converged", 100, 8, 2.0, "pygmo", 50, {}))
    cases.append(("contributions", "spherical", 100, 7, 1.1, "pygmo", 1, {"method": "wfg"}))
    for job, shape, n, m, ref, peer, wanted, options in cases:
        found = duel(job, front(shape, n, m), ref, peer, **options)
        table.add(
            job + " by WFG" * bool(options),
            f"{n:,}×{m}" + ", converged, reference 2" * (shape == "converged"),
            found.ours,
            f"{found.peer} {found.theirs}",
            figure(found.ratio),
            wanted,
            verdict(found.ratio >= wanted),
            job=job,
            shape=shape,
            points=n,
            objectives=m,
            **found.record,
        )
    return [table, two_threads(), waiting()]


def two_threads() -> Table:
    table = Table(
        "Two threads against one (target 1.7)", ["Job", "Front", "One", "Two", "Ratio", ""]
    )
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
            verdict(ratio >= 1.7),
            job=job,
            points=n,
            objectives=m,
            one=one.samples,
            two=two.samples,
        )
    return table


def waiting() -> Table:
    table = Table("Whole commands, from an empty cache", ["Command", "Time", "Target", ""])

    def add(what: str, seconds: float, wanted: float) -> None:
        table.add(
            what,
            duration(seconds),
            f"{wanted} s",
            verdict(seconds < wanted),
            what=what,
            seconds=seconds,
        )

    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"HVDIST_CACHE_DIR": scratch}

        def command(name: str, n: int, m: int) -> list[str]:
            np.savetxt(f"{scratch}/front", front("spherical", n, m))
            return [sys.executable, "-m", "hvdist", name, f"{scratch}/front", "-r", "1.1", "-q"]

        def call(*job: object) -> partial[bytes]:
            return partial(subprocess.check_output, command(*job), env=environment)

        for m in (5, 32):
            add(f"the first `contrib` in {m} objectives", once(call("contrib", 10, m)).median, 15)
        add("a small `hv` after that", race({"": call("hv", 10, 5)})[""].median, 1.5)
        with subprocess.Popen(
            command("hv", 400, 32), env=environment, stderr=subprocess.DEVNULL
        ) as endless:
            time.sleep(3)
            endless.send_signal(signal.SIGINT)
            add("from Ctrl-C to the end of an endless `hv`", once(endless.wait).median, 1)
    return table
