"""Ten to twenty objectives: estimates, and selection on them."""

from functools import cache, partial

import numpy as np

import hvdist
from benchmarks.measuring import ALONE, Table, Timing, duration, figure, once, race

RTOL, EVALUATIONS, EXACT_SECONDS = 0.05, 30_000, 60
SIZES = (10, 275), (15, 135), (20, 135)  # objectives and members
ALGORITHMS = "sms-emoa", "nsga3"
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


def times() -> Table:
    header = ["Objectives × members", "SMS-EMOA", "NSGA-III", "Times as long"]
    title = f"The time of {EVALUATIONS:,} evaluations of DTLZ2, with `rtol={RTOL}`"
    table = Table(title, [*header, f"Evaluations of an exact run in {EXACT_SECONDS} s"])
    for objectives, size in SIZES:
        ours, theirs = (final("dtlz2", objectives, size, name).seconds for name in ALGORITHMS)
        problem, options = hvdist.problem("dtlz2", objectives), {"seed": 1, **ALONE}
        exact = hvdist.run(
            problem, "sms-emoa", population=size, time_limit=EXACT_SECONDS, **options
        )
        cells = duration(ours), duration(theirs), figure(ours / theirs), f"{exact.evaluations:,}"
        table.add(f"{objectives} × {size}", *cells, objectives=objectives, seconds=[ours, theirs])
    return table


def shares() -> Table:
    header = ["Problem", "Objectives × members", "SMS-EMOA", "NSGA-III"]
    table = Table("The normalised hypervolume after such runs", header)
    cases = [("dtlz2", *size) for size in SIZES]
    cases += [(name, *size) for name in ("dtlz1", "dtlz3", "wfg4") for size in SIZES[:2]]
    for name, m, size in cases:
        volumes = [share_of_cube(name, final(name, m, size, a).f) for a in ALGORITHMS]
        cells = (f"{volume:.4f}" for volume in volumes)
        table.add(name, f"{m} × {size}", *cells, problem=name, objectives=m, volumes=volumes)
    return table


def quality() -> Table:
    header = ["Objectives", "Times quicker", "Normalised hypervolume, exact", f"With `rtol={RTOL}`"]
    table = Table("Estimates against exact selection: 100 members, 15,000 evaluations", header)
    for m in (7, 8, 9):
        run, seconds, cells = (
            partial(hvdist.run, hvdist.problem("dtlz2", m), "sms-emoa", **ALONE),
            [],
            [],
        )
        for rtol in (None, RTOL):
            run(evaluations=1000, seed=0, rtol=rtol)
            results = [run(evaluations=15_000, seed=seed, rtol=rtol) for seed in range(1, 6)]
            inside = [result.f[(result.f < 1.1).all(axis=1)] for result in results]
            volumes = [hvdist.hypervolume(points, 1.1) / 1.1**m for points in inside]
            seconds.append(np.mean([result.seconds for result in results]))
            cells.append(f"{np.mean(volumes):.4f} ± {np.std(volumes, ddof=1):.4f}")
        table.add(m, figure(seconds[0] / seconds[1]), *cells, objectives=m, seconds=seconds)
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
    return [times(), shares(), quality(), estimates(), against_exact()]
