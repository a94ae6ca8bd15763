"""Subsets of huge fronts on estimates: their time, and their volume against an exact choice's."""

from functools import cache, partial

import numpy as np

import hvdist
from benchmarks.huge import RTOL, front
from benchmarks.measuring import ALONE, Table, duration, figure, once

SHAPES = ("spherical", "linear", "convex", "inverted", "degenerate", "discontinuous")
REF = 1.2
# The objectives, the points kept, and the best volume that Shang and others report for them.
PUBLISHED = ((8, 156, 0.0618), (10, 275, 0.0142))

select = partial(hvdist.select, ref=REF, **ALONE)


@cache
def chosen(shape: str, count: int, objectives: int, k: int) -> tuple[float, np.ndarray]:
    """The seconds that a choice on estimates takes, and its points."""
    points = front(shape, count, objectives)
    timing = once(partial(select, points, k=k, rtol=RTOL))
    return timing.median, points[timing.value]


def shapes() -> Table:
    header = ["Front", "275 of 100,000×10", "275 of 1,000,000×10"]
    table = Table(f"Subsets with `rtol={RTOL}`", [*header, "Volume over an exact choice's"])
    select(front("spherical", 5000, 10), k=60, rtol=RTOL)
    for shape in SHAPES:
        points = front(shape, 20_000, 8)
        rough, exact = (points[select(points, k=156, rtol=rtol)] for rtol in (RTOL, None))
        ratio = hvdist.hypervolume(rough, REF) / hvdist.hypervolume(exact, REF)
        times = [chosen(shape, count, 10, 275)[0] for count in (100_000, 1_000_000)]
        table.add(shape, *map(duration, times), f"{ratio:.4f}")
    return table


def published() -> Table:
    table = Table("From a convex front of a million", ["Job", "Our volume", "Best published"])
    for objectives, k, best in PUBLISHED:
        _, points = chosen("convex", 1_000_000, objectives, k)
        volume = hvdist.estimate_hypervolume(points, REF, rtol=1e-5, seed=1).value
        table.add(f"{k} in {objectives} objectives", figure(volume), best)
    return table


def run() -> list[Table]:
    return [shapes(), published()]
