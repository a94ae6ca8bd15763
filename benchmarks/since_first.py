"""Long exact jobs against the first release, in turns."""

import numpy as np

import hvdist
from benchmarks.first_release import first_release
from benchmarks.measuring import Table, duration, figure, once
from benchmarks.peers import front

EVALUATIONS = 3000


def run() -> list[Table]:
    table = Table("Against the first release", ["Job", "Now", "First release", "Ratio"])

    def add(job: str, ours: object, theirs: object, turns: int) -> None:
        pairs = [(once(ours), theirs()) for _ in range(turns)]
        np.testing.assert_allclose(pairs[0][0].value, pairs[0][1].value, rtol=1e-10)
        now, before = (min(timing.median for timing in side) for side in zip(*pairs, strict=True))
        cells = duration(now), duration(before), figure(before / now)
        table.add(job, *cells, job=job, now=now, before=before)

    with first_release() as released:
        for n, m, turns in [(1_000_000, 4, 2), (100_000, 6, 1)]:
            points = front("spherical", n, m)
            hvdist.contributions(points[:3000], 1.1), released("contributions", points[:3000], 1.1)
            add(
                f"Contributions, spherical, {n:,}×{m}, one thread",
                lambda points=points: hvdist.contributions(points, 1.1, threads=1, progress=False),
                lambda points=points: released("contributions", points, 1.1, threads=1),
                turns,
            )
        options = {"population": 90, "evaluations": EVALUATIONS, "seed": 1, "threads": 2}
        problem = hvdist.problem("dtlz2", 9)
        options["initial"] = hvdist.run(
            problem, population=90, evaluations=5000, seed=1, rtol=0.1
        ).x
        add(
            f"Exact SMS-EMOA, DTLZ2 in 9 objectives, {EVALUATIONS:,} late steps, two threads",
            lambda: hvdist.run(problem, progress=False, **options).f,
            lambda: released("run", "dtlz2", 9, progress=False, **options),
            2,
        )
    return [table]
