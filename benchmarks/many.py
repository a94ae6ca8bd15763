"""Ten to twenty objectives: estimates, and selection on them."""

from functools import cache, partial

import numpy as np

import hvdist
from benchmarks.measuring import ALONE, Table, Timing, duration, figure, once, race

RTOL, EVALUATIONS = 0.05, 30_000
SHAPES = ("spherical", "linear", "convex", "inverted", "discontinuous", "degenerate", "random")


@cache
def final(name: str, objectives: int, size: int, algorithm: str) -> hvdist.Result:
    problem, own = hvdist.problem(name, objectives), {"rtol": RTOL} if algorithm != "nsga3" else {}
    options = {"population": size, "seed": 1, **own, **ALONE}
    hvdist.run(problem, algorithm, evaluations=2 * size, **options)
    if own:  # a long run also needs the kernels of long estimates, now and then
        hvdist.estimate_contributions(problem.true_front(40), 50, rtol=1e-4, **ALONE)
    return hvdist.run(problem, algorithm, evaluations=EVALUATIONS, **options)


def share_of_cube(name: str, front: np.ndarray, rtol: float = 3e-5) -> float:
    points = front / hvdist.problem(name, front.shape[1]).nadir
    inside = points[(points < 1.1).all(axis=1)]
    return hvdist.estimate_hypervolume(inside, 1.1, rtol=rtol, seed=1).value / 1.1 ** front.shape[1]


def runs() -> Table:
    header = ["Problem", "SMS-EMOA", "NSGA-III", "Ratio", "Hypervolume", "NSGA-III's"]
    title = "30,000 evaluations with `rtol=0.05`, one seed; shares of the cube up to 1.1 nadirs"
    table = Table(title, header)
    cases = [("dtlz2", 15, 135), ("dtlz2", 10, 275), ("dtlz2", 20, 135)]
    cases += [(n, *size) for n in ("dtlz1", "dtlz3", "wfg4") for size in [(15, 135), (10, 275)]]
    for name, objectives, size in cases:
        both = [final(name, objectives, size, algorithm) for algorithm in ("sms-emoa", "nsga3")]
        times, volumes = [r.seconds for r in both], [share_of_cube(name, r.f) for r in both]
        ratio = times[0] / times[1]
        table.add(
            f"{name}, {objectives}×{size}",
            *map(duration, times),
            figure(ratio),
            *(f"{volume:.4f}" for volume in volumes),
            problem=name,
            objectives=objectives,
            seconds=times,
            volumes=volumes,
        )
    return table


def quality() -> Table:
    header = ["Selection", "Mean time", "Mean share of the cube", "Difference"]
    table = Table("DTLZ2, 9×100, 15,000 evaluations, 5 seeds, scored exactly", header)
    problem, exact = hvdist.problem("dtlz2", 9), None
    for rtol in (None, RTOL):
        hvdist.run(problem, evaluations=1000, seed=0, rtol=rtol, **ALONE)
        results = [
            hvdist.run(problem, evaluations=15_000, seed=s, rtol=rtol, **ALONE) for s in range(1, 6)
        ]
        shares = [hvdist.hypervolume(r.f[(r.f < 1.1).all(axis=1)], 1.1) / 1.1**9 for r in results]
        exact = exact or np.mean(shares)
        difference = np.mean(shares) / exact - 1
        table.add(
            f"`rtol={rtol}`" if rtol else "exact",
            duration(np.mean([result.seconds for result in results])),
            f"{np.mean(shares):.5f} ± {np.std(shares, ddof=1):.5f}",
            f"{difference:+.3%}" if rtol else "",
            rtol=rtol,
            shares=shares,
        )
    return table


def estimates() -> Table:
    """The coarser estimate of each must agree with the finer, within their errors."""
    jobs = {
        "Hypervolume, `rtol=1e-3`": partial(hvdist.estimate_hypervolume, rtol=1e-3),
        "`rtol=1e-4`": partial(hvdist.estimate_hypervolume, rtol=1e-4),
        "Contributions, `rtol=0.05`": partial(hvdist.estimate_contributions, rtol=RTOL),
    }
    table = Table("The time of an estimate on 135 points in 15 objectives", ["Front", *jobs])
    fronts = {"a final population": final("dtlz2", 15, 135, "sms-emoa").f}
    fronts |= {shape: hvdist.sample_front(shape, 135, 15, seed=1) for shape in SHAPES}
    for name, points in fronts.items():
        ref = 1.1 * np.maximum(1, points.max(axis=0))
        calls = [partial(job, points, ref, seed=k, **ALONE) for k, job in enumerate(jobs.values())]
        timings = list(race(dict(zip(jobs, calls, strict=True))).values())
        coarse, fine = (timing.value for timing in timings[:2])
        assert abs(coarse.value - fine.value) <= 4 * np.hypot(coarse.stderr, fine.stderr) + 1e-10
        table.add(name, *timings, front=name, seconds=[timing.samples for timing in timings])
    return table


def against_exact() -> Table:
    table = Table("Against the exact call", ["Job", "Estimated", "Exact", "Ratio"])

    def add(job: str, ours: Timing, exact: float, cut: str = "") -> None:
        ratio = exact / ours.median
        cells = [cut + duration(exact), cut + figure(ratio)]
        table.add(job, ours, *cells, job=job, ours=ours.samples, exact=exact)

    points = hvdist.sample_front("linear", 100, 15, seed=1)
    hvdist.hypervolume(points[:30], 1.1)
    exact, seeds = once(partial(hvdist.hypervolume, points, 1.1, **ALONE)), iter(range(1000))
    ours = race(
        {"": lambda: hvdist.estimate_hypervolume(points, 1.1, rtol=1e-5, seed=next(seeds), **ALONE)}
    )[""]
    assert abs(ours.value.value - exact.value) < 4 * ours.value.stderr
    add("Hypervolume, linear 100×15, `rtol=1e-5`", ours, exact.median)

    points = hvdist.sample_front("spherical", 125, 15, seed=1)
    remove = partial(hvdist.select, points, 1.1, 25, strategy="remove", **ALONE)
    ours, job = race({"": partial(remove, rtol=RTOL)})[""], "25 of 125×15 by `remove`, `rtol=0.05`"
    hvdist.select(points[:30], 1.1, 25, strategy="remove")
    try:
        exact = once(partial(remove, time_limit=60))
    except hvdist.TimeLimitError:
        add(job, ours, 60, "over ")
    else:
        kept, best = (hvdist.hypervolume(points[timing.value], 1.1) for timing in (ours, exact))
        assert kept > 0.99 * best
        add(job, ours, exact.median)
    return table


def run() -> list[Table]:
    return [runs(), quality(), estimates(), against_exact()]
