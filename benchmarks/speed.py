"""The exact engine against its peers, and on two threads."""

from functools import partial

import numpy as np

from benchmarks.measuring import Table, figure, race
from benchmarks.peers import OURS, duel, front

# Job, points, objectives, and the peer (None for the faster). shapes.py has further sizes.
JOBS = [
    ("contributions", 100, 5, "pygmo"),
    ("contributions", 100, 6, "pygmo"),
    ("contributions", 100, 7, "pygmo"),
    ("contributions", 90, 9, "pygmo"),
    ("contributions", 2000, 5, "pygmo"),
    ("contributions", 500, 6, "pygmo"),
    ("contributions", 10_000, 4, "pygmo"),
    ("hypervolume", 1000, 5, None),
    ("hypervolume", 1000, 6, None),
    *((job, 10**6, m, "moocore") for job in ("hypervolume", "contributions") for m in (2, 3)),
    *(
        (job, *size, "moocore")
        for job in ("hypervolume", "contributions")
        for size in [(10, 3), (20, 5)]
    ),
    ("least", 100, 8, "pygmo"),
]


def run() -> list[Table]:
    header = ["Job", "Front", "hvdist", "Peer", "Ratio"]
    table = Table("One thread, spherical fronts unless said, reference 1.1", header)
    cases = [(job, "spherical", n, m, 1.1, peer, {}) for job, n, m, peer in JOBS]
    cases.append(("least", "converged", 100, 8, 2.0, "pygmo", {}))
    cases.append(("contributions", "spherical", 100, 7, 1.1, "pygmo", {"method": "wfg"}))
    for job, shape, n, m, ref, peer, options in cases:
        found = duel(job, front(shape, n, m), ref, peer, **options)
        size, name = f"{n:,}×{m}", "least contributor" if job == "least" else job
        table.add(
            f"{name} by WFG" if options else name,
            f"{size}, converged, reference 2" if shape == "converged" else size,
            found.ours,
            f"{found.peer} {found.theirs}",
            figure(found.ratio),
            job=job,
            shape=shape,
            points=n,
            objectives=m,
            **found.record,
        )
    return [table, two_threads()]


def two_threads() -> Table:
    table = Table("Two threads against one", ["Job", "Front", "Times quicker"])
    for job, n, m in [
        ("contributions", 400, 8),
        ("contributions", 20_000, 5),
        ("contributions", 50_000, 4),
        ("hypervolume", 300, 9),
        ("hypervolume", 30_000, 5),
        *((job, 10**6, m) for job in ("hypervolume", "contributions") for m in (2, 3)),
    ]:
        call = partial(OURS[job], front("spherical", n, m), 1.1, progress=False)
        one, two = race({str(t): partial(call, threads=t) for t in (1, 2)}).values()
        assert np.array_equal(one.value, two.value)
        ratio = one.median / two.median
        table.add(
            job,
            f"{n:,}×{m}",
            figure(ratio),
            job=job,
            points=n,
            objectives=m,
            one=one.samples,
            two=two.samples,
        )
    return table
