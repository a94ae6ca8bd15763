"""The surrogate against Optuna's Gaussian-process sampler, which needs PyTorch."""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.measuring import Table
from benchmarks.surrogate import RUNNERS, SEEDS, optunas, scores

NAMES, BUDGET = ("truss2d", "srn", "dtlz2:2", "dtlz5:3"), 100


def shares(name: str) -> dict[str, float]:
    runs = {who: [RUNNERS[who](name, seed) for seed in SEEDS] for who in ("Surrogate", "`auto`")}
    runs["Optuna's GP"] = [optunas(name, seed, "GPSampler", BUDGET) for seed in SEEDS]
    return scores(name, runs, BUDGET)


def run() -> list[Table]:
    columns = ["Surrogate", "Optuna's GP", "`auto`"]
    table = Table(f"The normalised hypervolume after {BUDGET} evaluations", ["Problem", *columns])
    with ProcessPoolExecutor() as pool:
        for name, found in zip(NAMES, pool.map(shares, NAMES), strict=True):
            cells = (f"{found[who]:.3f}" for who in columns)
            table.add(name.replace(":", ", "), *cells, problem=name, **found)
    return [table]
