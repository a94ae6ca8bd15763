"""Choosing among methods, subset strategies and estimates."""

from functools import partial

import moocore
import numpy as np
from optuna._hypervolume.hssp import _solve_hssp

import hvdist
from benchmarks.measuring import ALONE, Table, duration, figure, once, race
from benchmarks.peers import OURS, front
from benchmarks.scaling import peak_megabytes

METHODS = {
    "hypervolume": ("auto", "wfg", "iihso", "hso-mww", "hso-mdp", "hso-unordered"),
    "contributions": ("auto", "wfg", "ihso", "naive"),
    "least": ("auto", "ihso"),
}


def methods() -> Table:
    fronts = {
        f"{shape} {n}×{m}": front(shape, n, m)
        for shape, n, m in [
            ("spherical", 300, 4),
            ("spherical", 60, 6),
            ("random", 30, 8),
            ("discontinuous", 30, 8),
            ("degenerate", 30, 7),
        ]
    }
    table = Table("All methods, one thread", ["Job", "Method", *fronts])
    for job, names in METHODS.items():
        columns = [
            race({name: partial(OURS[job], points, 1.1, method=name, **ALONE) for name in names})
            for points in fronts.values()
        ]
        for name in names:
            for column in columns:
                np.testing.assert_allclose(
                    column[name].value,
                    column["auto"].value,
                    rtol=1e-10,
                    atol=1e-13 * (name == "naive"),
                )
            table.add(
                job,
                name,
                *(duration(column[name].median) for column in columns),
                job=job,
                method=name,
                seconds=[column[name].samples for column in columns],
            )
    return table


def recomputing(points: np.ndarray, k: int) -> np.ndarray:
    rows = np.arange(len(points))
    while len(rows) > k:
        rows = np.delete(rows, hvdist.contributions(points[rows], 1.1, **ALONE).argmin())
    return rows


def subsets() -> list[Table]:
    table = Table(
        "Subset selection on spherical fronts, one thread",
        ["Job", "hvdist", "Against", "Ratio"],
    )
    five, six = front("spherical", 500, 5), front("spherical", 200, 6)
    greedy = partial(_solve_hssp, five, np.arange(500), 50, np.full(5, 1.1))
    for title, points, k, strategy, rival, peer in [
        ("add, 50 of 500×5", five, 50, "add", "Optuna", greedy),
        (
            "remove, 100 of 200×6",
            six,
            100,
            "remove",
            "our full recomputation",
            partial(recomputing, six, 100),
        ),
    ]:
        ours, theirs = race(
            {
                "ours": partial(hvdist.select, points, 1.1, k, strategy=strategy, **ALONE),
                "peer": peer,
            }
        ).values()
        assert sorted(theirs.value) == ours.value.tolist()
        ratio = theirs.median / ours.median
        table.add(
            title,
            ours,
            f"{rival} {theirs}",
            figure(ratio),
            job=title,
            ours=ours.samples,
            peer=theirs.samples,
        )

    memory = Table(
        "Choosing 100 points in 4 objectives", ["Points", "Time", "Peak MB of the process"]
    )
    for n in (10**4, 10**5, 10**6):
        taken = once(partial(hvdist.select, front("spherical", n, 4), 1.1, 100, **ALONE))
        memory.add(
            f"{n:,}", taken, f"{peak_megabytes(n, 4, 'hvdist.select(points, 1.1, 100)'):.0f}"
        )

    shares = (0.1, 0.25, 0.4, 0.6, 0.8)
    crossing = Table(
        "The time of `remove` over that of `add`, for k of n points",
        ["Front", *(f"k = {share} n" for share in shares)],
    )
    for n, m in [(1000, 3), (2000, 4), (200, 6), (100, 8)]:
        cells = []
        for share in shares:
            call = partial(hvdist.select, front("spherical", n, m), 1.1, int(share * n), **ALONE)
            add, remove = race({s: partial(call, strategy=s) for s in ("add", "remove")}).values()
            cells.append(f"{remove.median / add.median:.2f}")
        crossing.add(f"{n}×{m}", *cells)
    return [table, memory, crossing]


def estimates() -> Table:
    """moocore's methods are deterministic, so errors are averaged over several fronts."""
    header = [
        "Front",
        "Time",
        "Our error",
        "Our stated error",
        "moocore's error",
        "Ratio",
    ]
    table = Table(
        "Relative error (root mean square of 6 fronts), against `hv_approx`'s best in equal time",
        header,
    )
    for shape, n, m in [
        ("spherical", 100, 10),
        ("spherical", 45, 15),
        ("linear", 300, 10),
        ("linear", 90, 15),
        ("convex", 1000, 10),
        ("convex", 300, 15),
    ]:
        times, ours, stated, theirs = (
            [],
            [],
            [],
            {"Rphi-FWE+": [], "DZ2019-HW": [], "DZ2019-MC": []},
        )
        for seed in range(6):
            points = hvdist.sample_front(shape, n, m, seed=seed)
            exact = hvdist.hypervolume(points, 1.1, progress=False)
            hvdist.estimate_hypervolume(points, 1.1, samples=1, **ALONE)
            taken = once(partial(hvdist.estimate_hypervolume, points, 1.1, seed=seed, **ALONE))
            times.append(taken.median)
            ours.append(taken.value.value / exact - 1)
            stated.append(taken.value.stderr / exact)
            for method, errors in theirs.items():
                call = partial(moocore.hv_approx, points, ref=1.1, method=method, seed=seed)
                samples = int(10_000 * taken.median / once(partial(call, nsamples=10_000)).median)
                errors.append(call(nsamples=samples) / exact - 1)
        our, said, *others = np.sqrt(np.mean(np.square([ours, stated, *theirs.values()]), axis=1))
        ratio = min(others) / our if our else np.inf
        table.add(
            f"{shape} {n}×{m}",
            duration(np.median(times)),
            f"{our:.1e}",
            f"{said:.1e}",
            f"{min(others):.1e}",
            figure(ratio),
            shape=shape,
            objectives=m,
            ours=ours,
            theirs=theirs,
        )
    return table


def run() -> list[Table]:
    return [methods(), *subsets(), estimates()]
