"""The Pareto fronts of the test problems, and their bounds."""

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.kernels.problems.maf import maf
from hvdist.kernels.problems.wfg import wfg_shape
from hvdist.problems import shapes

# The ranges of f1 in which ZDT3's front lies.
ZDT3_PIECES = (
    (0.0, 0.08300153),
    (0.18222873, 0.25776236),
    (0.40931368, 0.45388210),
    (0.61839680, 0.65251170),
    (0.82333180, 0.85183286),
)
ZDT6_LEAST = 0.2807753188  # the least f1 on ZDT6's front


def is_known(suite: str, number: int, objectives: int) -> bool:
    """Whether the front is known. DTLZ5, DTLZ6 and WFG3 have more than their intended curves."""
    if suite == "dtlz" and number in (5, 6):
        return objectives <= 3
    return objectives == 2 or (suite, number) != ("wfg", 3)


def true_front(suite: str, number: int, objectives: int, points: int) -> Floats:
    """Some points of the front, among them its extremes in every objective."""
    rng, steps = np.random.default_rng(0), np.linspace(0, 1, points)
    if suite == "zdt":
        first = shapes.on_pieces(steps, ZDT3_PIECES) if number == 3 else steps
        first = ZDT6_LEAST + first * (1 - ZDT6_LEAST) if number == 6 else first
        second = 1 - (first**2 if number in (2, 6) else np.sqrt(first))
        if number == 3:
            second = second - first * np.sin(10 * np.pi * first)
        return np.column_stack([first, second])
    if (suite, number) in [("dtlz", 5), ("dtlz", 6), ("maf", 6)]:
        return shapes.degenerate_curve(steps * np.pi / 2, objectives)
    if (suite, number) == ("maf", 8):
        return maf(number, _in_polygon(rng, objectives, points), objectives, 2)

    simplex = np.column_stack([steps, 1 - steps])
    places = steps[:, None]
    if objectives > 2:
        simplex = np.vstack([np.eye(objectives), shapes.linear(rng, points, objectives)])
        corners = np.tri(objectives, objectives - 1, -1)
        places = np.vstack([corners, rng.random((points, objectives - 1))])
    sphere = simplex / np.linalg.norm(simplex, axis=1, keepdims=True)
    if suite == "dtlz":
        if number == 7:
            return shapes.dtlz7_front(shapes.on_pieces(places, shapes.DTLZ7_PIECES))
        return simplex / 2 if number == 1 else sphere
    if suite == "maf":
        if number == 3:
            return sphere ** np.append(np.full(objectives - 1, 4), 2)
        scales = 2.0 ** np.arange(1, objectives + 1)
        return {1: 1 - simplex, 4: (1 - sphere) * scales, 5: sphere * scales[::-1]}[number]
    if number >= 4:
        return sphere * 2 * np.arange(1, objectives + 1)
    front = wfg_shape(number, np.column_stack([places, np.zeros(len(places))]))
    if number == 2:  # keep the places where the last objective reaches a new low
        fine = np.linspace(0, 1, 100_001)
        lowest = np.minimum.accumulate(1 - fine * np.cos(5 * np.pi * fine) ** 2)
        before = lowest[(places[:, 0] * 100_000).astype(int)]
        front = front[front[:, -1] / (2 * objectives) <= before + 1e-12]
    return front


def _in_polygon(rng: np.random.Generator, sides: int, points: int) -> Floats:
    """The corners of MaF8's polygon, and uniform points in the triangles round its centre."""
    turns = 2 * np.pi * np.arange(sides) / sides
    corners = np.column_stack([np.sin(turns), np.cos(turns)])
    side, weights = rng.integers(sides, size=points), shapes.linear(rng, points, 3)
    return np.vstack(
        [corners, weights[:, :1] * corners[side] + weights[:, 1:2] * corners[side - 1]]
    )
