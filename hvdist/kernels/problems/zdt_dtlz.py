"""The ZDT problems (Zitzler, Deb and Thiele, 2000) and the DTLZ problems (Deb and others, 2005)."""

from math import cos, exp, pi, sin, sqrt

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats


@kernel
def zdt(number: int, rows: Floats, objectives: int, position: int) -> Floats:
    f = np.empty((len(rows), objectives))
    for row, x in enumerate(rows):
        total = 0.0
        for value in x[position:]:
            total += value**2 - 10 * cos(4 * pi * value) + 10 if number == 4 else value
        mean = total / (len(x) - position)
        if number == 4:
            g, first = 1 + total, x[0]
        elif number == 6:
            g, first = 1 + 9 * mean**0.25, 1 - exp(-4 * x[0]) * sin(6 * pi * x[0]) ** 6
        else:
            g, first = 1 + 9 * mean, x[0]
        h = 1 - ((first / g) ** 2 if number == 2 or number == 6 else sqrt(first / g))
        if number == 3:
            h -= first / g * sin(10 * pi * first)
        f[row, 0], f[row, 1] = first, g * h
    return f


@routine
def dtlz_distance(number: int, x: Floats) -> float:
    """DTLZ's g, which is least on the Pareto front."""
    g = 0.0
    for value in x:
        if number == 1 or number == 3:
            g += 100 * (1 + (value - 0.5) ** 2 - cos(20 * pi * (value - 0.5)))
        elif number == 6:
            g += value**0.1
        elif number == 7:
            g += 9 * value / len(x)
        else:
            g += (value - 0.5) ** 2
    return g


@kernel
def dtlz(number: int, rows: Floats, objectives: int, position: int) -> Floats:
    f = np.empty((len(rows), objectives))
    for row, x in enumerate(rows):
        g = dtlz_distance(number, x[position:])
        if number == 7:
            h = float(objectives)
            for k in range(position):
                f[row, k] = x[k]
                h -= x[k] / (2 + g) * (1 + sin(3 * pi * x[k]))
            f[row, position] = (2 + g) * h
            continue
        radius = (1 + g) / 2 if number == 1 else 1 + g
        for k in range(position):
            share = x[k] ** 100 if number == 4 else x[k]
            if number >= 5 and k > 0:
                share = (1 + 2 * g * share) / (2 * (1 + g))
            f[row, position - k] = radius * (1 - share if number == 1 else sin(share * pi / 2))
            radius *= share if number == 1 else cos(share * pi / 2)
        f[row, 0] = radius
    return f
