"""One job on one front: hvdist on one thread against moocore and pygmo."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import moocore
import numpy as np
import pygmo

import hvdist
from benchmarks.measuring import Call, Timing, duration, figure, race, within
from hvdist.inputs.arrays import Floats

PEER_SECONDS = 30.0
OURS = {
    "hypervolume": hvdist.hypervolume,
    "contributions": hvdist.contributions,
    "least": hvdist.least_contributor,
}


def blocks(points: int, objectives: int) -> Floats:
    """Groups of points that each trade off one pair of objectives, and are good in the others."""
    t = np.random.default_rng(0).random((points, 1))
    rising = np.where(np.arange(objectives) % 2, 1 - t, t)
    own = np.arange(objectives) // 2 == np.arange(points)[:, None] % (objectives // 2)
    return np.where(own, 0.2 + 0.8 * rising, 0.1 * rising)


@cache
def front(shape: str, points: int, objectives: int) -> Floats:
    if shape == "blocks":
        return blocks(points, objectives)
    if shape != "converged":
        return hvdist.sample_front(shape, points, objectives, seed=0)
    problem = hvdist.problem("dtlz2", objectives)
    return hvdist.run(
        problem,
        "sms-emoa",
        population=points,
        evaluations=max(15_000, 10 * points),
        seed=1,
        progress=False,
    ).f


def peer_calls(job: str, points: Floats, ref: Floats) -> dict[str, Call]:
    method = {"hypervolume": "compute", "least": "least_contributor"}.get(job, job)
    # No front here has dominated points, so moocore may ignore them, which is its fast way.
    shares = partial(moocore.hv_contributions, points, ref=ref)
    by_moocore = {
        "hypervolume": partial(moocore.hypervolume, points, ref=ref),
        "contributions": shares,
        "least": lambda: shares().argmin(),
    }
    return {
        "moocore": by_moocore[job],
        "pygmo": lambda: getattr(pygmo.hypervolume(points), method)(ref),
    }


@dataclass
class Duel:
    ours: Timing
    peer: str
    theirs: Timing

    @property
    def ratio(self) -> float:
        return self.theirs.median / self.ours.median

    @property
    def cell(self) -> str:
        ratio = figure(self.ratio)
        return (
            f"**{ratio}** ({self.peer}, {duration(self.theirs.median)})"
            if self.ratio < 1
            else ratio
        )

    @property
    def record(self) -> dict[str, Any]:
        sides = {"hvdist": self.ours, "peer": self.theirs}
        return {
            "peer": self.peer,
            **{f"{name}_seconds": timing.samples for name, timing in sides.items()},
            **{f"{name}_sum": float(np.sum(timing.value)) for name, timing in sides.items()},
        }


def duel(job: str, points: Floats, ref: Any, peer: str | None = None, **options: Any) -> Duel:
    """Against one peer, or the faster of the two. Raises if an answer differs."""
    ref = np.full(points.shape[1], ref, float)
    calls, first, allowed = peer_calls(job, points, ref), {}, PEER_SECONDS
    likely = (
        ["pygmo", "moocore"]
        if len(ref) > (6 if job == "hypervolume" else 3)
        else ["moocore", "pygmo"]
    )
    for name in [peer] if peer else likely:
        if timing := within(allowed, calls[name]):
            first[name], allowed = timing, 1.5 * timing.median + 0.1
    calls = {name: calls[name] for name in first}
    timings = race(
        {"hvdist": partial(OURS[job], points, ref, threads=1, progress=False, **options), **calls},
        first,
    )
    ours = timings.pop("hvdist")
    whole = hvdist.hypervolume(points, ref)
    for name, timing in timings.items():
        # The peers subtract whole volumes, and moocore reports what is under 1.5e-8 as 0.
        noise = 0.0 if job != "contributions" else 1e-11 * whole + 2e-8 * (name == "moocore")
        np.testing.assert_allclose(ours.value, timing.value, rtol=1e-9, atol=noise, err_msg=name)
    fastest = min(timings, key=lambda name: timings[name].median)
    return Duel(ours, fastest, timings[fastest])
