"""The cost of a step of SMS-EMOA on DTLZ2, against the ways that peers offer."""

from functools import cache, partial

import moocore
import numpy as np
import pygmo
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import hvdist
from benchmarks.measuring import Table, duration, figure, once, race

EVALUATIONS = 15_000


@cache
def our_step(objectives: int) -> tuple[float, np.ndarray]:
    """The median of three runs' mean steps, with everything included, and a final population."""
    problem, size = hvdist.problem("dtlz2", objectives), 90 if objectives == 9 else 100
    hvdist.run(problem, evaluations=1000, seed=0, progress=False)
    runs = [
        hvdist.run(
            problem, population=size, evaluations=EVALUATIONS, seed=s, threads=2, progress=False
        )
        for s in (1, 2, 3)
    ]
    return float(np.median([run.seconds for run in runs])) / EVALUATIONS, runs[0].f


def whole_hypervolumes(points: np.ndarray) -> float:
    """The time of n + 1 of them, from a sample that takes about two seconds."""
    whole = once(partial(moocore.hypervolume, points, ref=2))
    shares, times = hvdist.contributions(points, 2), []
    for row in range(min(len(points), max(3, int(2 / whole.median)))):
        rest = once(partial(moocore.hypervolume, np.delete(points, row, 0), ref=2))
        assert abs(whole.value - rest.value - shares[row]) < 1e-11 * whole.value
        times += rest.samples
    return float(np.mean(times)) * (len(points) + 1)


def run() -> list[Table]:
    header = ["Objectives", "Our mean step", "Peer", "Ratio"]
    steps = Table("A step of SMS-EMOA (15,000 evaluations, two threads)", header)
    for m in (7, 9):
        step, final = our_step(m)
        (peer,) = race(
            {"": partial(pygmo.hypervolume(final).least_contributor, [2.0] * m)}
        ).values()
        assert peer.value == hvdist.least_contributor(final, 2)
        ratio = peer.median / step
        steps.add(
            m,
            duration(step),
            f"one pygmo least_contributor, {peer}",
            figure(ratio),
            objectives=m,
            step=step,
            peer=peer.samples,
        )
    evaluations = 5000  # on both sides, since steps get dearer as the population converges
    peer = once(
        partial(
            minimize,
            get_problem("dtlz2", n_var=14, n_obj=5),
            SMSEMOA(pop_size=100, n_offsprings=1),
            ("n_eval", evaluations),
            seed=1,
        )
    )
    ours = race(
        {
            "": partial(
                hvdist.run,
                hvdist.problem("dtlz2", 5),
                evaluations=evaluations,
                seed=1,
                progress=False,
            )
        }
    )[""]
    step, theirs = ours.median / evaluations, peer.median / evaluations
    steps.add(
        5,
        duration(step),
        f"a step of pymoo's steady SMS-EMOA (both for 5,000 evaluations), {duration(theirs)}",
        figure(theirs / step),
        objectives=5,
        step=step,
        peer=[theirs],
    )

    header = ["Objectives", "Our mean step", "n + 1 hypervolumes by moocore", "Ratio"]
    headline = Table("A step against finding the least contributor by n + 1 hypervolumes", header)
    for m in range(3, 9):
        step, final = our_step(m)
        theirs = whole_hypervolumes(final)
        headline.add(
            m,
            duration(step),
            duration(theirs),
            figure(theirs / step),
            objectives=m,
            step=step,
            peer=[theirs],
        )
    return [steps, headline]
