"""The table of configs/many-objective.toml, as far as it has been run."""

from pathlib import Path

import pandas as pd

from benchmarks.measuring import Table

RUNS = Path("out/many-objective/runs.parquet")
ALGORITHMS = ["sms-emoa", "nsga3", "moead"]


def run() -> list[Table]:
    runs = pd.read_parquet(RUNS).query("status == 'done'")
    means = runs.pivot_table("hypervolume_normalised", ["problem", "objectives"], "algorithm")
    shares, sizes = means[ALGORITHMS].dropna(), sorted(set(runs.objectives))
    title = "Normalised hypervolume of SMS-EMOA / NSGA-III / MOEA/D, the best in bold"
    table = Table(title, ["Problem", *(f"{size} objectives" for size in sizes)])
    for problem in shares.index.unique("problem"):
        cells = dict.fromkeys(sizes, "not run")
        for size, row in shares.loc[problem].round(3).iterrows():
            cells[size] = " / ".join(
                f"**{v:.3f}**" if 0 < v == row.max() else f"{v:.3f}" for v in row
            )
        table.add(problem, *cells.values(), problem=problem, cells=cells)
    return [table]
