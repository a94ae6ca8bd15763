"""How long do huge fronts take, exactly and by estimates?"""

from functools import partial

import numpy as np

import hvdist
from benchmarks.measuring import ALONE, Table, duration, figure, once, race
from benchmarks.peers import front

RTOL, COARSE_RTOL = 0.05, 0.3


REF = 1.2
CHECKED_ROWS = 40


def exact_growth() -> Table:
    header = ["Front", "Time", "Growth from a tenth of the points"]
    table = Table("Exact contributions of spherical fronts", header)
    for n, m in [(10**6, 4), (10**5, 5), (10**4, 6)]:
        calls = {
            str(size): partial(hvdist.contributions, front("spherical", size, m), REF, **ALONE)
            for size in (n // 10, n)
        }
        tenth, whole = race(calls).values()
        growth = figure(whole.median / tenth.median)
        table.add(f"{n:,}×{m}", whole, growth, points=n, objectives=m, seconds=whole.samples)
    return table


def require_agreement(one: hvdist.Estimate, other: hvdist.Estimate) -> None:
    allowed = 5 * np.hypot(one.stderr, other.stderr) + 1e-9 * one.value
    assert np.all(np.abs(one.value - other.value) <= allowed), (one, other)


def contributions() -> Table:
    """The difference between some rows and one leaves out the setting up, which is then shared."""
    table = Table(f"An estimated contribution, with `rtol={RTOL}`", ["Front", "Time for a point"])
    for shape, n, m, count in [
        *((shape, 10**5, 10, 400) for shape in ("inverted", "spherical", "linear")),
        ("spherical", 10**6, 10, 400),
        ("spherical", 10**5, 15, 30),
    ]:
        rows = np.random.default_rng(1).choice(n, count, replace=False)
        estimate = partial(hvdist.estimate_contributions, front(shape, n, m), REF, seed=1, **ALONE)
        coarse = estimate(rows=rows, rtol=COARSE_RTOL)
        one, some = (once(partial(estimate, rows=r, rtol=RTOL)) for r in (rows[:1], rows))
        require_agreement(some.value, coarse)
        each = (some.median - one.median) / (count - 1) + one.median / n
        table.add(f"{shape} {n:,}×{m}", duration(each), shape=shape, points=n, seconds=each)
    return table


def whole_jobs() -> Table:
    header = ["Front", "Hypervolume, `rtol=0.001`", f"275 points, `rtol={RTOL}`"]
    table = Table("Whole jobs on 1,000,000×10", [*header, "Volume over an exact choice's"])
    estimate = partial(hvdist.estimate_hypervolume, ref=REF, seed=1, **ALONE)
    select = partial(hvdist.select, ref=REF, **ALONE)
    for shape in ("spherical", "convex", "inverted"):
        small = front(shape, 20_000, 8)
        rough, exact = (small[select(small, k=156, rtol=rtol)] for rtol in (RTOL, None))
        ratio = hvdist.hypervolume(rough, REF) / hvdist.hypervolume(exact, REF)
        points = front(shape, 10**6, 10)
        select(points[:5000], k=60, rtol=RTOL)
        coarse = estimate(points, rtol=1e-2)
        volume = once(partial(estimate, points, rtol=1e-3))
        require_agreement(volume.value, coarse)
        subset = once(partial(select, points, k=275, rtol=RTOL))
        seconds = [volume.median, subset.median]
        table.add(shape, volume, subset, f"{ratio:.4f}", shape=shape, seconds=seconds)
    return table


def all_contributions() -> Table:
    points = front("spherical", 100_000, 10)
    estimate = partial(hvdist.estimate_contributions, points, REF, device="cpu", progress=False)
    close = estimate(rtol=RTOL / 10, seed=2, rows=range(CHECKED_ROWS)).value
    timing = once(partial(estimate, rtol=RTOL, seed=1))
    values, errors, _ = timing.value
    assert np.all((values > 0) & (errors <= RTOL * values))
    worst = np.max(np.abs(values[:CHECKED_ROWS] - close) / errors[:CHECKED_ROWS])
    assert worst < 5
    header = ["Time", "Median stated error", f"Worst of {CHECKED_ROWS}, against a tenth the `rtol`"]
    table = Table("All contributions of spherical 100,000×10, on all cores", header)
    cells = f"{np.median(errors / values):.1%}", f"{worst:.1f} standard errors"
    table.add(timing, *cells, seconds=timing.median)
    return table


SUITES = {
    "huge": lambda: [exact_growth(), contributions(), whole_jobs()],
    "whole": lambda: [all_contributions()],
}
