"""The table of configs/many-objective.toml, for the seeds that have been run on every problem."""

from pathlib import Path

import pandas as pd

from benchmarks.measuring import Table

RUNS = Path("out/many-objective/runs.parquet")
ALGORITHMS = ["auto", "sms-emoa", "nsga3", "moead"]


def run() -> list[Table]:
    runs = pd.read_parquet(RUNS).query("status == 'done'")
    each_seed = len(runs.groupby(["problem", "objectives", "algorithm"]))
    runs = runs.groupby("seed").filter(lambda of_seed: len(of_seed) == each_seed)
    means = runs.pivot_table("hypervolume_normalised", ["problem", "objectives"], "algorithm")
    shares, sizes = means[ALGORITHMS].dropna(), sorted(set(runs.objectives))
    title = (
        "Normalised hypervolume of `auto` / SMS-EMOA / NSGA-III / MOEA/D, the best in bold; "
        f"means of {runs.seed.nunique()} seeds"
    )
    table = Table(title, ["Problem", *(f"{size} objectives" for size in sizes)], in_manual=False)
    for problem in shares.index.unique("problem"):
        cells = dict.fromkeys(sizes, "not run")
        for size, row in shares.loc[problem].round(3).iterrows():
            cells[size] = " / ".join(
                f"**{v:.3f}**" if 0 < v == row.max() else f"{v:.3f}" for v in row
            )
        table.add(problem, *cells.values(), problem=problem, cells=cells)
    return [table]
