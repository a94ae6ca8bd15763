"""Hypervolumes of structured fronts in four to six objectives, against moocore."""

from benchmarks.measuring import Table
from benchmarks.peers import STRUCTURED, duel, front

SIZES = {4: (100, 1000, 10_000), 5: (100, 1000, 4000), 6: (100, 500)}  # by objectives
CONVERGED_POINTS = 1000  # larger populations take long to converge


def run() -> list[Table]:
    sizes = [(n, m) for m, counts in SIZES.items() for n in counts]
    header = ["Front", *(f"{n:,}×{m}" for n, m in sizes)]
    table = Table("Hypervolume: moocore's time over ours, in bold where it wins", header)
    for shape in (*STRUCTURED, "degenerate", "converged"):
        cells = []
        for n, m in sizes:
            is_large = n > CONVERGED_POINTS or (m > 4 and n > 100)
            if (shape == "converged" and is_large) or (shape == "cyclic blocks" and m % 2):
                cells.append("")
                continue
            points = front(shape, n, m)
            found = duel("hypervolume", points, max(1.1, 1.1 * points.max()), "moocore")
            cells.append(found.cell)
            table.records.append({"shape": shape, "points": n, "objectives": m} | found.record)
        table.add(shape, *cells)
    return [table]
