"""Subsets of huge fronts on estimates: their time, and their volume against exact greed's."""

from functools import partial

import moocore
import numpy as np

import hvdist
from benchmarks.huge import RTOL, front
from benchmarks.measuring import ALONE, Table, duration, figure, once, race

SHAPES = ("spherical", "linear", "convex", "inverted", "degenerate", "discontinuous")
REF = 1.2
# The objectives, the points kept, and the best volume that Shang and others report for them.
PUBLISHED = ((8, 156, 0.0618), (10, 275, 0.0142))

select = partial(hvdist.select, ref=REF, **ALONE)


def peer_seconds() -> float:
    """A yardstick for the machine's speed at this moment."""
    call = partial(moocore.hypervolume, front("spherical", 1000, 5), ref=1.1)
    return race({"": call})[""].median


def shapes() -> Table:
    header = ["Front", "275 of 100,000×10", "Of 1,000,000×10", "Scaled, for each candidate"]
    table = Table(f"Subsets with `rtol={RTOL}`", [*header, "156 of 20,000×8 over exact greed"])
    select(front("spherical", 5000, 10), k=60, rtol=RTOL)
    for shape in SHAPES:
        points = front(shape, 20_000, 8)
        rough, exact = (points[select(points, k=156, rtol=rtol)] for rtol in (RTOL, None))
        ratio = hvdist.hypervolume(rough, REF) / hvdist.hypervolume(exact, REF)
        times, scaled = [], []
        for count in (100_000, 1_000_000):
            points, before = front(shape, count, 10), peer_seconds()
            times.append(once(partial(select, points, k=275, rtol=RTOL)).median)
            scaled.append(times[-1] / count * 0.025 / np.mean([before, peer_seconds()]))
        each = " and ".join(figure(1e6 * seconds) for seconds in scaled) + " µs"
        table.add(shape, *map(duration, times), each, f"{ratio:.4f}")
    return table


def published() -> Table:
    table = Table("From a convex front of a million", ["Job", "Time", "Volume", "Best published"])
    for objectives, k, best in PUBLISHED:
        points = front("convex", 1_000_000, objectives)
        timing = once(partial(select, points, k=k, rtol=RTOL))
        volume = hvdist.estimate_hypervolume(points[timing.value], REF, rtol=1e-5, seed=1).value
        table.add(f"{k} in {objectives} objectives", timing, figure(volume), best)
    return table


def run() -> list[Table]:
    return [shapes(), published()]
