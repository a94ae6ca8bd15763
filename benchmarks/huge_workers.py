"""Huge fronts on two threads and on a local Ray, with one whole job of 100,000×10."""

from functools import partial
from typing import Any

import numpy as np

import hvdist
from benchmarks.huge import RTOL, front
from benchmarks.measuring import Table, figure, once

OPTIONS = {"ref": 1.2, "rtol": RTOL, "seed": 1, "progress": False}
CHECKED_ROWS = 40


def jobs() -> dict[str, Any]:
    contributions = partial(hvdist.estimate_contributions, front("spherical", 100_000, 10))
    select = partial(hvdist.select, front("convex", 200_000, 10), k=275)
    return {
        "1,000 contributions of 100,000×10": lambda **more: np.array(
            contributions(rows=range(1000), **OPTIONS, **more)[:2]
        ),
        "275 of convex 200,000×10": partial(select, **OPTIONS),
    }


def whole_job(cluster: hvdist.Cluster) -> Table:
    points = front("spherical", 100_000, 10)
    timing = once(partial(hvdist.estimate_contributions, points, cluster=cluster, **OPTIONS))
    values, errors, _ = timing.value
    assert np.all((values > 0) & (errors <= RTOL * values))
    finer = {**OPTIONS, "rtol": RTOL / 10, "seed": 2, "rows": range(CHECKED_ROWS)}
    close = hvdist.estimate_contributions(points, cluster=cluster, **finer).value
    worst = np.max(np.abs(values[:CHECKED_ROWS] - close) / errors[:CHECKED_ROWS])
    assert worst < 5
    header = ["Time", "Median stated error", f"Worst of {CHECKED_ROWS}, against a tenth the `rtol`"]
    table = Table("All contributions of spherical 100,000×10, on two actors", header)
    table.add(timing, f"{np.median(errors / values):.1%}", f"{worst:.1f} standard errors")
    return table


def run() -> list[Table]:
    calls, on_actors = jobs(), {}
    for actors in (1, 2):
        with hvdist.connect("local", cpus=actors) as cluster:
            for name, call in calls.items():
                call(cluster=cluster, threads=actors)  # until the actors have loaded their kernels
                on_actors[name, actors] = once(partial(call, cluster=cluster, threads=actors))
            whole = [whole_job(cluster)] if actors == 2 else []
    header = ["Job", "Two threads", "One actor", "Two actors"]
    table = Table(f"Times quicker than one thread, with `rtol={RTOL}`", header)
    for name, call in calls.items():
        timings = [once(partial(call, threads=threads)) for threads in (1, 2)]
        timings += [on_actors[name, actors] for actors in (1, 2)]
        assert all(np.array_equal(timing.value, timings[0].value) for timing in timings)
        one_thread, *others = (timing.median for timing in timings)
        table.add(name, *(figure(one_thread / seconds) for seconds in others))
    return [table, *whole]
