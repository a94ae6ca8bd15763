"""Huge fronts: growth of time and memory, and awkward fronts."""

import subprocess
import sys
from functools import partial

import numpy as np

import hvdist
from benchmarks.measuring import Table, figure, race
from benchmarks.peers import front
from hvdist.inputs.arrays import Floats


def timed(*fronts: Floats) -> list[float]:
    calls = [partial(hvdist.contributions, f, 1.1, threads=1, progress=False) for f in fronts]
    return [timing.median for timing in race(dict(zip("abc", calls, strict=False))).values()]


def peak_megabytes(n: int, m: int, call: str) -> float:
    """Of a whole process that makes a spherical front and does `call` on it. Linux only."""
    code = (
        f"import hvdist; points = hvdist.sample_front('spherical', {n}, {m}, seed=0); {call}\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", code])) / 1024


def awkward(kind: str, n: int) -> Floats:
    rng = np.random.default_rng(0)
    if kind == "clustered":
        rays = front("spherical", 20, 4)[rng.integers(20, size=n)] + 1e-6 * rng.random((n, 4))
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)
    if kind == "tied":
        return np.round(front("spherical", n, 4) * 30) / 30
    if kind == "one dominates all":
        return np.vstack([np.zeros(4), front("spherical", n, 4)])
    return rng.random((n, 4)) if kind == "cloud" else front(kind, n, 4)


def run() -> list[Table]:
    header = ["Front", "Seconds", "Growth from a tenth of the points", "Peak MB"]
    growth = Table("Contributions of spherical fronts, one thread", header)
    for m, sizes in {4: (10**4, 10**5, 10**6), 5: (10**3, 10**4, 10**5), 6: (10**3, 10**4)}.items():
        seconds = timed(*(front("spherical", n, m) for n in sizes))
        for n, before, now in zip(sizes[1:], seconds, seconds[1:], strict=False):
            peak = peak_megabytes(n, m, "hvdist.contributions(points, 1.1)")
            ratio = now / before
            growth.add(
                f"{n:,}×{m}",
                figure(now),
                figure(ratio),
                f"{peak:.0f}",
                points=n,
                objectives=m,
                seconds=now,
                tenth=before,
            )

    odd = Table(
        "Contributions of 200,000 awkward points in 4 objectives",
        ["Front", "Seconds", "Growth from a tenth of the points"],
    )
    for kind in ("degenerate", "clustered", "tied", "cloud", "one dominates all"):
        small, large = timed(awkward(kind, 20_000), awkward(kind, 200_000))
        odd.add(kind, figure(large), figure(large / small), kind=kind, seconds=large, tenth=small)
    return [growth, odd]
