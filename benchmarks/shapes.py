"""Every shape of front from 2 to 15 objectives, and public fronts, against the faster peer."""

from pathlib import Path
from typing import Any

import moocore
import numpy as np
from matplotlib.figure import Figure

import hvdist
from benchmarks.measuring import Table
from benchmarks.peers import duel, front
from hvdist.problems.shapes import SHAPES
from hvdist.reports.drawing import COLOURS, render_figure, style

# By objectives.
POINTS = {2: 1000, 3: 1000, 4: 1000, 5: 500, 6: 200, 8: 100, 10: 50, 12: 35, 15: 25}
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PUBLIC = [
    "moocore-testsuite/data/DTLZDiscontinuousShape.3d.front.1000pts.10",
    "moocore-testsuite/data/ran.1000pts.4d.10",
    "moocore-testsuite/data/DTLZSphereShape.5d.front.500pts.10",
    "moocore-testsuite/data/DTLZLinearShape.6d.front.50pts.10",
    "moocore-testsuite/data/DTLZLinearShape.8d.front.60pts.10",
    "moocore-testsuite/data/DTLZLinearShape.9d.front.60pts.10",
    "moocore-testsuite/data/ran.10pts.9d.10",
    "jmetal/ZDT1.pf",
    "jmetal/DTLZ7.4D.pf",
    "jmetal/DTLZ2.6D.pf",
    "jmetal/DTLZ1.8D.pf",
]
FRONTS = (*SHAPES, "converged", "blocks")
JOBS = ("contributions", "hypervolume")


def run() -> list[Table]:
    tables = []
    for job in JOBS:
        header = ["Front", *(f"{n}×{m}" for m, n in POINTS.items())]
        title = "the faster peer's time over ours, in bold where the peer wins"
        table = Table(f"{job.capitalize()}: {title}", header)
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
    return [*tables, public()] if DATA.is_dir() else tables


def public() -> Table:
    table = Table(
        "Public fronts: each file's first set, thinned to 120 points from 8 objectives",
        ["File", "Size", *map(str.capitalize, JOBS)],
    )
    for name in PUBLIC:
        points = moocore.filter_dominated(hvdist.read_fronts(DATA / name, quiet=True)[0])
        if points.shape[1] >= 8:  # with more, the peers take minutes
            points = points[:: len(points) // 120 + 1]
        ref = points.max(axis=0) + 0.1 * np.ptp(points, axis=0)
        duels = {job: duel(job, points, ref) for job in JOBS}
        table.add(
            Path(name).name,
            "×".join(map(str, points.shape)),
            *(d.cell for d in duels.values()),
        )
        table.records += [{"job": job, "file": name} | found.record for job, found in duels.items()]
    return table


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
