"""The everyday measures against moocore, and the running hypervolume against Optuna's history."""

from functools import partial

import moocore
import numpy as np
import optuna
from optuna.visualization._hypervolume_history import _get_hypervolume_history_info

import hvdist
from benchmarks.measuring import ALONE, Call, Table, figure, once, race
from benchmarks.peers import Duel, front
from hvdist.inputs.arrays import Floats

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


def dominance() -> Table:
    header = ["Job", "Points", *(f"{n:,}×{m}" for n, m in SIZES)]
    table = Table("Dominance: moocore's time over ours, in bold where the peer wins", header)
    for ours, theirs in [
        (hvdist.nondominated, partial(moocore.is_nondominated, keep_weakly=True)),
        (hvdist.pareto_ranks, moocore.pareto_rank),
    ]:
        for kind in ("spherical", "cloud", "converging", "tied"):
            sets = (points_of(kind, *size) for size in SIZES)
            duels = [against("moocore", partial(ours, p), partial(theirs, p)) for p in sets]
            cells, records = [d.cell for d in duels], [d.record for d in duels]
            table.add(f"`{ours.__name__}`", kind, *cells, job=ours.__name__, duels=records)
    return table


def distances() -> Table:
    sizes = [(100, 1000, 2), (100, 5000, 3), (5000, 5000, 3), (200, 5000, 6), (275, 20_000, 15)]
    header = ["Job", *(f"{n:,} to {targets:,}×{m}" for n, targets, m in sizes)]
    table = Table("Distances to a true front: moocore's time over ours", header)
    for ours, theirs in [
        (hvdist.igd_plus, moocore.igd_plus),
        (hvdist.igd, moocore.igd),
        (hvdist.gd, lambda points, targets: moocore.igd(targets, points)),
        (hvdist.epsilon, moocore.epsilon_additive),
    ]:
        pairs = [
            (1.02 * hvdist.sample_front("spherical", n, m, seed=1), front("spherical", targets, m))
            for n, targets, m in sizes
        ]
        duels = [against("moocore", partial(ours, *p), partial(theirs, *p)) for p in pairs]
        records = [d.record for d in duels]
        table.add(f"`{ours.__name__}`", *(d.cell for d in duels), job=ours.__name__, duels=records)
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
    table = Table("What points add, on one thread", ["Job", "hvdist", "Peer", "Ratio"])

    def add(job: str, duel: Duel) -> None:
        cells = duel.ours, f"{duel.peer} {duel.theirs}", figure(duel.ratio)
        table.add(job, *cells, job=job, **duel.record)

    for n, offered, m in [(100, 1000, 2), (1000, 1000, 3), (200, 300, 5), (60, 20, 8)]:
        points = front("spherical", n, m)
        candidates = 0.99 * hvdist.sample_front("spherical", offered, m, seed=1)
        ours = partial(hvdist.improvements, points, candidates, 1.1, **ALONE)
        duel = against("moocore", ours, partial(by_whole_volumes, points, candidates), 1e-12)
        add(f"`improvements` of {offered:,} on {n:,}×{m}", duel)
    for kind, n in [("cloud", 5000), ("converging", 5000), ("spherical", 1000)]:
        points = points_of(kind, n, 4)
        ours = partial(hvdist.running_hypervolume, points, 2.1, **ALONE)
        duel = against("Optuna", ours, optunas_history(points, 2.1))
        add(f"`running_hypervolume`, {kind} {n:,}×4", duel)
    return table


def run() -> list[Table]:
    return [dominance(), distances(), gains()]
