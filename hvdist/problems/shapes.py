"""Random fronts of the standard shapes, for tests and benchmarks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.errors import unknown
from hvdist.inputs import checks
from hvdist.inputs.arrays import MAX_OBJECTIVES, MAX_POINTS, Flags, Floats

Generator = np.random.Generator
# Where x (1 + sin 3 pi x) exceeds all its earlier values: the pieces of DTLZ7's front.
DTLZ7_PIECES = ((0.0, 0.25141183), (0.63162654, 0.85940085))
MAX_RANDOM_POINTS = 5000  # in a random front, whose time grows with their square or worse


def spherical(rng: Generator, points: int, objectives: int) -> Floats:
    rays = np.abs(rng.normal(size=(points, objectives)))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def linear(rng: Generator, points: int, objectives: int) -> Floats:
    return rng.dirichlet(np.ones(objectives), points)


def convex(rng: Generator, points: int, objectives: int) -> Floats:
    return 1 - spherical(rng, points, objectives)


def inverted(rng: Generator, points: int, objectives: int) -> Floats:
    return 1 - linear(rng, points, objectives)


def degenerate_curve(angles: Floats, objectives: int) -> Floats:
    weights = 0.5 ** (np.minimum(np.arange(objectives - 1, 0, -1), objectives - 2) / 2)
    return np.column_stack([np.outer(np.cos(angles), weights), np.sin(angles)])


def degenerate(rng: Generator, points: int, objectives: int) -> Floats:
    return degenerate_curve(rng.random(points) * np.pi / 2, objectives)


def dtlz7_front(x: Floats) -> Floats:
    last = 2 * (x.shape[1] + 1) - (x * (1 + np.sin(3 * np.pi * x))).sum(axis=1)
    return np.column_stack([x, last])


def on_pieces(shares: Floats, pieces: tuple[tuple[float, float], ...]) -> Floats:
    """Numbers in [0, 1], spread evenly over some intervals."""
    starts, ends = np.array(pieces).T
    reached = np.cumsum(ends - starts)
    along = shares * reached[-1]
    piece = np.minimum(np.searchsorted(reached, along), len(pieces) - 1)
    return np.maximum(starts[piece], ends[piece] - (reached[piece] - along))


def discontinuous(rng: Generator, points: int, objectives: int) -> Floats:
    front = dtlz7_front(on_pieces(rng.random((points, objectives - 1)), DTLZ7_PIECES))
    front[:, -1] /= 2 * objectives
    return front


def random(rng: Generator, points: int, objectives: int) -> Floats:
    """Uniform points, each kept only if it neither dominates nor is dominated by those before."""
    checks.whole("points of a random front", points, 0, MAX_RANDOM_POINTS)
    front = np.empty((0, objectives))
    for _ in range(2000 + 50 * points):
        if len(front) >= points:
            return front[:points]
        draws = rng.random((128, objectives))
        for draw in draws[_incomparable(draws, front[:32])]:
            if _incomparable(draw[None], front)[0]:
                front = np.vstack([front, draw])
    raise ValueError(f"found no room for {points} random points in {objectives} objectives")


def _incomparable(draws: Floats, front: Floats) -> Flags:
    below: Any = draws[:, None] < front
    return (below.any(axis=2) & ~below.all(axis=2)).all(axis=1)


SHAPES: dict[str, Callable[[Generator, int, int], Floats]] = {
    shape.__name__: shape
    for shape in (spherical, linear, convex, inverted, degenerate, discontinuous, random)
}


def sample_front(shape: str, points: int, objectives: int, *, seed: int | None = None) -> Floats:
    """Random points in the unit cube of which none dominates another, to be minimised.

    - `shape`: "spherical" is DTLZ2's front, and "linear" the unit simplex. "convex" and "inverted"
      are one minus those two. "degenerate" is DTLZ5's curve, and "discontinuous" is DTLZ7's front
      with its last objective scaled. "random" is uniform points, kept while they stay
      non-dominated.
    - `points`: how many points.
    - `objectives`: how many objectives, from 2 to 32.
    - `seed`: the seed of the random draws; by default a new one.
    """
    if shape not in SHAPES:
        raise unknown("shape", shape, SHAPES)
    points = checks.whole("points", points, 0, MAX_POINTS)
    objectives = checks.whole("objectives", objectives, 2, MAX_OBJECTIVES)
    return SHAPES[shape](np.random.default_rng(checks.seed_or_drawn(seed)), points, objectives)
