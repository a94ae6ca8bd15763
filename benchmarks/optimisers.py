"""The cost of a step of SMS-EMOA on DTLZ2, against the ways that peers offer."""

from functools import partial

import moocore
import numpy as np
import pygmo
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import hvdist
from benchmarks.measuring import ALONE, Table, duration, figure, once, race

EVALUATIONS, PYMOO_EVALUATIONS = 15_000, 5000


def our_step(objectives: int) -> tuple[float, np.ndarray]:
    """The median of three runs' mean steps, with everything included, and a final population."""
    run = partial(hvdist.run, hvdist.problem("dtlz2", objectives), "sms-emoa", **ALONE)
    run(evaluations=1000, seed=0)
    results = [run(evaluations=EVALUATIONS, seed=seed) for seed in (1, 2, 3)]
    return float(np.median([result.seconds for result in results])) / EVALUATIONS, results[0].f


def whole_hypervolumes(points: np.ndarray) -> float:
    """The time of n + 1 of them, from a sample that takes about two seconds."""
    whole = once(partial(moocore.hypervolume, points, ref=2))
    shares, times = hvdist.contributions(points, 2), []
    for row in range(min(len(points), max(3, int(2 / whole.median)))):
        rest = once(partial(moocore.hypervolume, np.delete(points, row, 0), ref=2))
        assert abs(whole.value - rest.value - shares[row]) < 1e-11 * whole.value
        times += rest.samples
    return float(np.mean(times)) * (len(points) + 1)


def least_by_pygmo(points: np.ndarray) -> float:
    call = partial(pygmo.hypervolume(points).least_contributor, [2.0] * points.shape[1])
    timing = race({"": call})[""]
    assert timing.value == hvdist.least_contributor(points, 2)
    return timing.median


def steps() -> Table:
    header = ["Objectives", "Our mean step", "pygmo's least contributor", "moocore's hypervolumes"]
    table = Table("A step of exact SMS-EMOA, and how many times as long a peer takes", header)
    for m in range(3, 9):
        step, final = our_step(m)
        peers = [least_by_pygmo(final), whole_hypervolumes(final)]
        ratios = (figure(peer / step) for peer in peers)
        table.add(m, duration(step), *ratios, objectives=m, step=step, peer=peers)
    return table


def against_pymoo() -> Table:
    table = Table("A whole run against pymoo's steady-state SMS-EMOA", ["Run", "Times quicker"])
    problem, algorithm = get_problem("dtlz2", n_var=14, n_obj=5), SMSEMOA(100, n_offsprings=1)
    theirs = once(partial(minimize, problem, algorithm, ("n_eval", PYMOO_EVALUATIONS), seed=1))
    options = {"evaluations": PYMOO_EVALUATIONS, "seed": 1, **ALONE}
    ours = race({"": partial(hvdist.run, hvdist.problem("dtlz2", 5), "sms-emoa", **options)})[""]
    volumes = [moocore.hypervolume(f, ref=2) for f in (ours.value.f, theirs.value.F)]
    assert volumes[0] > 0.99 * volumes[1]
    name, ratio = f"5 objectives, {PYMOO_EVALUATIONS:,} evaluations", theirs.median / ours.median
    table.add(name, figure(ratio), ours=ours.samples, peer=theirs.samples, volumes=volumes)
    return table


def run() -> list[Table]:
    return [steps(), against_pymoo()]
