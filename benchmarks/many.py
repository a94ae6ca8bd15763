"""Ten to twenty objectives: selection on estimates, and the estimator against the first release."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import hvdist
from benchmarks.first_release import first_release
from benchmarks.measuring import Table, Timing, duration, figure, once, race, verdict

ALONE = {"threads": 1, "progress": False}
RTOL, EVALUATIONS, SEEDS = 0.05, 30_000, 12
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
    header = ["Problem", "SMS-EMOA", "NSGA-III", "Ratio", "Target", "", "Hypervolume", "NSGA-III's"]
    title = "30,000 evaluations with `rtol=0.05`, one seed; shares of the cube up to 1.1 nadirs"
    table = Table(title, header)
    cases = [("dtlz2", 15, 135, 6), ("dtlz2", 10, 275, 6), ("dtlz2", 20, 135, 12)]
    cases += [(n, *size, 12) for n in ("dtlz1", "dtlz3", "wfg4") for size in [(15, 135), (10, 275)]]
    for name, objectives, size, wanted in cases:
        both = [final(name, objectives, size, algorithm) for algorithm in ("sms-emoa", "nsga3")]
        times, volumes = [r.seconds for r in both], [share_of_cube(name, r.f) for r in both]
        ratio = times[0] / times[1]
        table.add(
            f"{name}, {objectives}×{size}",
            *map(duration, times),
            figure(ratio),
            wanted,
            verdict(ratio <= wanted and (wanted > 6 or volumes[0] > volumes[1])),
            *(f"{volume:.4f}" for volume in volumes),
            problem=name,
            objectives=objectives,
            seconds=times,
            volumes=volumes,
        )
    return table


def quality() -> Table:
    header = ["Selection", "Mean time", "Mean share of the cube", "Difference (target 0.1%)", ""]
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
            *([f"{difference:+.3%}", verdict(difference > -1e-3)] if rtol else ["", ""]),
            rtol=rtol,
            shares=shares,
        )
    return table


def true_error(timings: list[Timing], truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean([(timing.value[0] / truth - 1) ** 2 for timing in timings])))


def mean_time(timings: list[Timing]) -> float:
    return float(np.mean([timing.median for timing in timings]))


def against_release(released: Callable[..., Timing]) -> Table:
    """The truth is an estimate thirty times finer, which the first release's mean must confirm."""
    header = [
        "135×15",
        "First release",
        "Its true error",
        "Now",
        "True error",
        "Ratio",
        "Target",
        "",
    ]
    table = Table("Time to an equal true error (root mean square)", header)

    def add(
        job: str, theirs: list[Timing], ours: list[Timing], truth: np.ndarray, wanted: int
    ) -> None:
        errors = [true_error(timings, truth) for timings in (theirs, ours)]
        ratio = mean_time(theirs) / mean_time(ours)
        cells = [
            duration(mean_time(theirs)),
            f"{errors[0]:.1e}",
            duration(mean_time(ours)),
            f"{errors[1]:.1e}",
        ]
        met = ratio >= wanted and errors[1] <= max(errors[0], 1e-10)
        table.add(
            job, *cells, figure(ratio), wanted, verdict(met), job=job, errors=errors, ratio=ratio
        )

    population = final("dtlz2", 15, 135, "sms-emoa").f
    fronts = {"population": population} | {
        s: hvdist.sample_front(s, 135, 15, seed=1) for s in SHAPES
    }
    for name, points in fronts.items():
        ref = 1.1 * (1 if name == "population" else np.maximum(1, points.max(axis=0)))
        points = points[(points < ref).all(axis=1)]
        estimate = partial(hvdist.estimate_hypervolume, points, ref, **ALONE)
        old = partial(released, "estimate_hypervolume", points, ref, **ALONE)
        old(samples=1)
        theirs = [old(seed=seed) for seed in range(SEEDS)]
        values = [timing.value[0] for timing in theirs]
        truth = estimate(rtol=max(1e-10, np.std(values) / np.mean(values) / 30), seed=SEEDS).value
        assert abs(np.mean(values) - truth) <= 1.5 * np.std(values) + 1e-10 * truth
        rtol = max(1e-10, true_error(theirs, truth))
        while True:
            ours = [once(partial(estimate, rtol=rtol, seed=seed)) for seed in range(2 * SEEDS)]
            if true_error(ours, truth) <= max(1e-10, true_error(theirs, truth)):
                break
            rtol *= 0.8
        wanted = {"population": 50, "spherical": 10, "linear": 10}.get(name, 4)
        add(f"Hypervolume, {name}", theirs, ours, truth, wanted)

    estimate = partial(hvdist.estimate_contributions, population, 1.5, **ALONE)
    truth = estimate(rtol=3e-4, seed=SEEDS).value
    ours = [once(partial(estimate, rtol=RTOL, seed=seed)) for seed in range(3)]
    old = partial(released, "estimate_contributions", population, 1.5, seed=1, **ALONE)
    old(samples=1)
    theirs, samples = old(), 80_000
    while theirs.median < 10 and true_error([more := old(samples=samples)], truth) > true_error(
        ours, truth
    ):
        theirs, samples = more, 4 * samples
    add("Contributions, population, `rtol=0.05`", [theirs], ours, truth, 15)
    return table


def against_exact() -> Table:
    table = Table("Against the exact call", ["Job", "Estimated", "Exact", "Ratio", "Target", ""])

    def add(job: str, ours: Timing, exact: float, wanted: int, cut: str = "") -> None:
        ratio = exact / ours.median
        cells = [cut + duration(exact), cut + figure(ratio), wanted, verdict(ratio >= wanted)]
        table.add(job, ours, *cells, job=job, ours=ours.samples, exact=exact)

    points = hvdist.sample_front("linear", 100, 15, seed=1)
    hvdist.hypervolume(points[:30], 1.1)
    exact, seeds = once(partial(hvdist.hypervolume, points, 1.1, **ALONE)), iter(range(1000))
    ours = race(
        {"": lambda: hvdist.estimate_hypervolume(points, 1.1, rtol=1e-5, seed=next(seeds), **ALONE)}
    )[""]
    assert abs(ours.value.value - exact.value) < 4 * ours.value.stderr
    add("Hypervolume, linear 100×15, `rtol=1e-5`", ours, exact.median, 300)

    points = hvdist.sample_front("spherical", 125, 15, seed=1)
    remove = partial(hvdist.select, points, 1.1, 25, strategy="remove", **ALONE)
    ours, job = race({"": partial(remove, rtol=RTOL)})[""], "25 of 125×15 by `remove`, `rtol=0.05`"
    hvdist.select(points[:30], 1.1, 25, strategy="remove")
    try:
        exact = once(partial(remove, time_limit=60))
    except hvdist.TimeLimitError:
        add(job, ours, 60, 50, "over ")
    else:
        kept, best = (hvdist.hypervolume(points[timing.value], 1.1) for timing in (ours, exact))
        assert kept > 0.99 * best
        add(job, ours, exact.median, 50)
    return table


def run() -> list[Table]:
    tables = [runs(), quality()]
    with first_release() as released:
        return [*tables, against_release(released), against_exact()]
