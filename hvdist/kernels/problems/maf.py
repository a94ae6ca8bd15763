"""The MaF problems (Cheng and others, 2017): inverted, convex, skewed and degenerate fronts."""

from math import cos, hypot, pi, sin

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats
from hvdist.kernels.problems.zdt_dtlz import dtlz_distance

POLYGON_BOUND = 10_000  # of MaF8's two variables, either way


@routine
def _shape(number: int, x: Floats, g: float, f: Floats) -> None:
    """A point of the unit simplex for MaF1, and of the unit sphere for the others."""
    left, last = 1.0, len(f) - 1
    for k in range(last):
        share = x[k] ** 100 if number == 5 else x[k]
        if number == 6 and k > 0:
            share = (1 + 2 * g * share) / (2 + 2 * g)
        f[last - k] = left * (1 - share if number == 1 else sin(share * pi / 2))
        left *= share if number == 1 else cos(share * pi / 2)
    f[0] = left


@kernel
def maf(number: int, rows: Floats, objectives: int, position: int) -> Floats:
    """The objectives of every MaF problem but MaF7, which is DTLZ7."""
    f = np.empty((len(rows), objectives))
    for row, x in enumerate(rows):
        if number == 8:
            for k in range(objectives):
                turn = 2 * pi * k / objectives
                f[row, k] = hypot(x[0] - sin(turn), x[1] - cos(turn))
            continue
        g = dtlz_distance(3 if number == 3 or number == 4 else 2, x[position:])
        _shape(number, x, g, f[row])
        radius = 1 + (100 * g if number == 6 else g)
        for k in range(objectives):
            value = radius * (1 - f[row, k] if number == 1 or number == 4 else f[row, k])
            if number == 3:
                value **= 4 if k < position else 2
            elif number == 4 or number == 5:
                value *= 2.0 ** (k + 1 if number == 4 else objectives - k)
            f[row, k] = value
    return f
