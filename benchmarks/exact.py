"""How quick are exact answers on one thread, against moocore, pygmo and Optuna?"""

from functools import partial
from itertools import product
from typing import Any

import moocore
import numpy as np
import optuna
from matplotlib.figure import Figure
from optuna._hypervolume.hssp import _solve_hssp
from optuna.visualization._hypervolume_history import _get_hypervolume_history_info

import hvdist
from benchmarks.measuring import ALONE, Call, Table, duration, figure, once, race
from benchmarks.peers import Duel, duel, front
from hvdist.inputs.arrays import Floats
from hvdist.problems.shapes import SHAPES
from hvdist.reports.drawing import COLOURS, render_figure, style

# Job, points, objectives, and the peer (None for the faster). `shapes` has further sizes.
HEADLINE_JOBS = [
    ("contributions", 100, 5, "pygmo"),
    ("contributions", 90, 9, "pygmo"),
    ("contributions", 2000, 5, "pygmo"),
    ("contributions", 10_000, 4, "pygmo"),
    ("hypervolume", 1000, 5, None),
    ("hypervolume", 1000, 6, None),
    *((job, 10**6, m, "moocore") for job in ("hypervolume", "contributions") for m in (2, 3)),
    *((job, 10, 3, "moocore") for job in ("hypervolume", "contributions")),
    ("least", 100, 8, "pygmo"),
]


def headlines() -> list[Table]:
    header = ["Job", "Front", "hvdist", "Peer", "Ratio"]
    table = Table("Spherical fronts", header)
    for job, n, m, peer in HEADLINE_JOBS:
        found = duel(job, front("spherical", n, m), 1.1, peer)
        cells = f"{n:,}×{m}", found.ours, f"{found.peer} {found.theirs}", figure(found.ratio)
        table.add(job, *cells, job=job, points=n, objectives=m, **found.record)
    return [table]


# By objectives.
POINTS = {2: 1000, 3: 1000, 4: 1000, 5: 500, 6: 200, 8: 100, 10: 50, 12: 35, 15: 25}
FRONTS = (*SHAPES, "converged", "blocks")
JOBS = ("contributions", "hypervolume")


def shapes() -> list[Table]:
    tables = []
    for job in JOBS:
        header = ["Front", *(f"{n}×{m}" for m, n in POINTS.items())]
        title = "the faster peer's time over ours, in bold where the peer wins"
        table = Table(f"{job.capitalize()}: {title}", header, in_manual=False)
        for shape in FRONTS:
            cells = []
            for m, n in POINTS.items():
                if shape == "blocks" and not 4 <= m <= 6:
                    cells.append("")
                    continue
                size = min(n, 100) if shape == "converged" or (shape == "random" and m <= 3) else n
                points = front(shape, size, m)
                found = duel(job, points, np.maximum(1.1, 1.1 * points.max(axis=0)))
                cells.append(found.cell)
                table.records.append(
                    {"job": job, "shape": shape, "points": size, "objectives": m} | found.record
                )
            table.add(shape, *cells)
        tables.append(table)
    losses = Table("Where a peer wins", ["Job", "Front", "Peer", "Ratio"])
    for record in (record for table in tables for record in table.records):
        ours, theirs = (np.median(record[f"{who}_seconds"]) for who in ("hvdist", "peer"))
        if theirs < ours:
            name = "{shape} {points:,}×{objectives}".format(**record)
            peer = f"{record['peer']} {duration(theirs)}"
            losses.add(record["job"], name, peer, figure(theirs / ours))
    return [*tables, losses]


def plot(tables: list[Table]) -> bytes:
    with style():
        drawing = Figure(figsize=(9, 3.4))
        panels: Any = drawing.subplots(1, 2, sharey=True)
        for axes, job, table in zip(panels, JOBS, tables, strict=False):
            for colour, shape in zip(COLOURS, FRONTS, strict=False):
                records = [record for record in table.records if record["shape"] == shape]
                ratios = [np.divide.outer(r["peer_seconds"], r["hvdist_seconds"]) for r in records]
                low, middle, high = np.array([np.percentile(r, [25, 50, 75]) for r in ratios]).T
                objectives = [record["objectives"] for record in records]
                axes.plot(
                    objectives,
                    middle,
                    "o-",
                    color=colour,
                    markersize=3,
                    linewidth=1.3,
                    label=shape,
                )
                axes.fill_between(objectives, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.axhline(1, color="0.2", linewidth=0.8)
            axes.set(title=job.capitalize(), xlabel="objectives", yscale="log", xticks=list(POINTS))
            axes.yaxis.set_major_formatter("{x:g}×")
            axes.grid(axis="y", alpha=0.25)
        panels[0].set_ylabel("speed against the faster of\nmoocore and pygmo, one thread")
        panels[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
        return render_figure(drawing, "png")


SIZES = [(1000, 2), (10**6, 2), (1000, 3), (10**5, 3), (300, 4), (30_000, 4), (1000, 6)]
SIZES += [(30_000, 6), (200, 10), (10_000, 10), (5000, 20)]


def points_of(kind: str, n: int, m: int) -> Floats:
    cloud = np.random.default_rng(0).random((n, m))
    if kind == "converging":  # as in the log of a run
        return front("spherical", n, m) * (1 + cloud[:, :1] * np.linspace(1, 0, n)[:, None] ** 2)
    if kind == "tied":
        return np.round(front("spherical", n, m) * 30)
    return cloud if kind == "cloud" else front(kind, n, m)


def against(peer: str, ours: Call, theirs: Call, noise: float = 0.0) -> Duel:
    mine, other = race({"hvdist": ours, peer: theirs}, {peer: once(theirs)}).values()
    np.testing.assert_allclose(np.array(mine.value, float), other.value, rtol=1e-9, atol=noise)
    return Duel(mine, peer, other)


def summarise(table: Table, job: str, duels: dict[str, Duel]) -> None:
    ratios = [duel.ratio for duel in duels.values()]
    lost = "; ".join(f"{name}: {duel.cell}" for name, duel in duels.items() if duel.ratio < 1)
    records = {name: duel.record for name, duel in duels.items()}
    cells = len(duels), *map(figure, np.percentile(ratios, [0, 50, 100])), lost
    table.add(f"`{job}`", *cells, job=job, duels=records)


def dominance_and_distances() -> Table:
    header = ["Job", "Cases", "Least", "Median", "Greatest", "Where the peer wins"]
    table = Table("Ratios to moocore", header)
    for ours, theirs in [
        (hvdist.nondominated, partial(moocore.is_nondominated, keep_weakly=True)),
        (hvdist.pareto_ranks, moocore.pareto_rank),
    ]:
        duels = {}
        for kind, (n, m) in product(("spherical", "cloud", "converging", "tied"), SIZES):
            points = points_of(kind, n, m)
            duel = against("moocore", partial(ours, points), partial(theirs, points))
            duels[f"{kind} {n:,}×{m}"] = duel
        summarise(table, ours.__name__, duels)
    sizes = [(100, 1000, 2), (100, 5000, 3), (5000, 5000, 3), (200, 5000, 6), (275, 20_000, 15)]
    for ours, theirs in [
        (hvdist.igd_plus, moocore.igd_plus),
        (hvdist.epsilon, moocore.epsilon_additive),
    ]:
        duels = {}
        for n, targets, m in sizes:
            pair = (
                1.02 * hvdist.sample_front("spherical", n, m, seed=1),
                front("spherical", targets, m),
            )
            duel = against("moocore", partial(ours, *pair), partial(theirs, *pair))
            duels[f"{n:,} to {targets:,}×{m}"] = duel
        summarise(table, ours.__name__, duels)
    return table


def by_whole_volumes(points: Floats, candidates: Floats) -> Floats:
    volumes = [moocore.hypervolume(np.vstack([points, c]), ref=1.1) for c in candidates]
    return np.array(volumes) - moocore.hypervolume(points, ref=1.1)


def optunas_history(points: Floats, ref: float) -> Call:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(directions=["minimize"] * points.shape[1])
    study.add_trials([optuna.trial.create_trial(values=list(row)) for row in points])
    return lambda: _get_hypervolume_history_info(study, np.full(points.shape[1], ref)).values


def gains() -> Table:
    table = Table("Gains and subsets", ["Job", "hvdist", "Peer", "Ratio"])

    def add(job: str, duel: Duel) -> None:
        cells = duel.ours, f"{duel.peer} {duel.theirs}", figure(duel.ratio)
        table.add(job, *cells, job=job, **duel.record)

    for n, offered, m in [(1000, 1000, 3), (200, 300, 5)]:
        points = front("spherical", n, m)
        candidates = 0.99 * hvdist.sample_front("spherical", offered, m, seed=1)
        ours = partial(hvdist.improvements, points, candidates, 1.1, **ALONE)
        duel = against("moocore", ours, partial(by_whole_volumes, points, candidates), 1e-12)
        add(f"`improvements` of {offered:,} on {n:,}×{m}", duel)
    for kind, n in [("cloud", 5000), ("spherical", 1000)]:
        points = points_of(kind, n, 4)
        ours = partial(hvdist.running_hypervolume, points, 2.1, **ALONE)
        duel = against("Optuna", ours, optunas_history(points, 2.1))
        add(f"`running_hypervolume`, {kind} {n:,}×4", duel)
    points = front("spherical", 500, 5)
    ours = partial(hvdist.select, points, 1.1, 50, strategy="add", **ALONE)
    greedy = partial(_solve_hssp, points, np.arange(500), 50, np.full(5, 1.1))
    add("`select`, 50 of 500×5", against("Optuna", ours, lambda: np.sort(greedy())))
    return table


SUITES = {
    "speed": headlines,
    "shapes": shapes,
    "measures": lambda: [dominance_and_distances(), gains()],
}
