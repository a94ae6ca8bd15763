"""Hypervolumes of structured fronts in four to six objectives, against moocore."""

from benchmarks.measuring import Table
from benchmarks.peers import STRUCTURED, duel, front

SIZES = {4: (100, 2000, 10_000), 5: (100, 1000, 4000), 6: (100, 500)}  # by objectives


def run() -> list[Table]:
    sizes = [(n, m) for m, counts in SIZES.items() for n in counts]
    header = ["Front", *(f"{n:,}×{m}" for n, m in sizes)]
    table = Table("Hypervolume: moocore's time over ours, in bold where the peer wins", header)
    for shape in (*STRUCTURED, "degenerate"):
        cells = []
        for n, m in sizes:
            if shape == "cyclic blocks" and m % 2:  # it needs an even number of objectives
                cells.append("")
                continue
            points = front(shape, n, m)
            found = duel("hypervolume", points, max(1.1, 1.1 * points.max()), "moocore")
            cells.append(found.cell)
            table.records.append({"shape": shape, "points": n, "objectives": m} | found.record)
        table.add(shape, *cells)
    return [table]
