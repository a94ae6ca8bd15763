"""The runs of `make paper` beside Table 3 of Manoatl Lopez and others (2015)."""

from pathlib import Path
from typing import Any

import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.measuring import Table, figure

RUNS = Path("out/gpu-paper/runs.parquet")
MEASURES, OBJECTIVES = ("hypervolume", "spacing", "seconds"), range(2, 10)
# SMGPUS-EMOA's mean hypervolume, spacing and minutes, from 2 objectives up.
TABLE_3 = {
    "dtlz1": [
        (0.873162, 0.001457, 0.1354),
        (0.97325, 0.009791, 0.5578),
        (0.994162, 0.016266, 0.9542),
        (0.99851, 0.02788, 1.9638),
        (0.99958, 0.034769, 9.4954),
        (0.999876, 0.041381, 52.7094),
        (0.99993, 0.059126, 437.9792),
        (0.99997, 0.056958, 1673.3501),
    ],
    "dtlz2": [
        (3.210868, 0.007602, 0.1339),
        (7.426069, 0.040691, 0.2926),
        (15.575445, 0.06661, 0.673),
        (31.678164, 0.086913, 1.3908),
        (63.753512, 0.135595, 10.4016),
        (127.79839, 0.181875, 49.7891),
        (255.837758, 0.192845, 525.0347),
        (511.846819, 0.168345, 1713.133),
    ],
    "dtlz3": [
        (3.20903, 0.0076, 0.4559),
        (7.421543, 0.041999, 1.4572),
        (15.57325, 0.067938, 2.1452),
        (31.678284, 0.085466, 4.2416),
        (63.74412, 0.161621, 23.9932),
        (127.788183, 0.223037, 133.1065),
        (255.815976, 0.192676, 1021.2014),
        (511.840859, 0.180436, 4437.1247),
    ],
    "dtlz4": [
        (3.065692, 0.006722, 0.3511),
        (7.145613, 0.032301, 2.5011),
        (15.406114, 0.057918, 3.4136),
        (30.787056, 0.062325, 5.6853),
        (63.368461, 0.098488, 26.3014),
        (127.726866, 0.177763, 125.5394),
        (255.731938, 0.194006, 1629.4346),
        (511.694486, 0.184917, 4199.4646),
    ],
    "wfg1": [
        (6.611425, 0.009437, 0.6304),
        (64.496605, 0.049191, 4.2319),
        (635.368636, 0.070628, 5.0127),
        (5981.306146, 0.075655, 6.6857),
        (69980.43159, 0.072144, 28.7109),
        (975295.6509, 0.074721, 154.8892),
        (16252223.0, 0.071669, 992.7482),
    ],
}


def means() -> list[dict[str, Any]]:
    """A record for each problem and number of objectives."""
    runs = pq.read_table(RUNS).filter(pc.field("status") == "done")
    summary = [(name, "mean") for name in MEASURES] + [("hypervolume", "stddev"), ("seed", "count")]
    cells = runs.group_by(["problem", "objectives"]).aggregate(summary).to_pylist()
    return sorted(cells, key=lambda cell: (cell["problem"], cell["objectives"]))


def published(cell: dict[str, Any]) -> tuple[float, float, float] | None:
    rows = TABLE_3.get(cell["problem"], [])[cell["objectives"] - 2 :]
    return rows[0] if rows else None


def difference(cell: dict[str, Any]) -> str:
    theirs = published(cell)
    return f"{cell['hypervolume_mean'] / theirs[0] - 1:+.3%}" if theirs else ""


def differences(cells: list[dict[str, Any]]) -> Table:
    found = {(cell["problem"], cell["objectives"]): difference(cell) for cell in cells}
    header = ["Problem", *map(str, OBJECTIVES)]
    table = Table("Our mean hypervolume against the published one, by objectives", header)
    for problem in TABLE_3:
        table.add(problem, *(found.get((problem, m), "") for m in OBJECTIVES))
    return table


def details(cells: list[dict[str, Any]]) -> Table:
    header = ["Problem", "Seeds", "Hypervolume", "Published", "Spacing", "Published"]
    title = "Means, with the deviation of our hypervolumes"
    table = Table(title, [*header, "Seconds", "Published"], in_manual=False)
    for cell in cells:
        volume, spacing, seconds = (cell[f"{name}_mean"] for name in MEASURES)
        ours = f"{volume:.8g} ± {cell['hypervolume_stddev']:.1g}", f"{spacing:.3g}", figure(seconds)
        theirs = "", "", ""
        if row := published(cell):
            theirs = f"{row[0]:.8g}", f"{row[1]:.3g}", figure(60 * row[2])
        pairs = (text for pair in zip(ours, theirs, strict=True) for text in pair)
        table.add(f"{cell['problem']}, {cell['objectives']}", cell["seed_count"], *pairs, **cell)
    return table


def run() -> list[Table]:
    cells = means()
    return [differences(cells), details(cells)]
