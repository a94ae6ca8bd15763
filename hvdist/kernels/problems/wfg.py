"""The WFG problems (Huband, Hingston, Barone and While, 2006), in their toolkit's terms.

Variables scaled to [0, 1] pass through shifts (s_), biases (b_) and reductions (r_) until one value
is left for each objective. The last is the distance from the front; the others the place on it.
"""

from math import ceil, cos, floor, pi, sin

import numpy as np

from hvdist.compiling.decorators import kernel, routine, subroutine
from hvdist.inputs.arrays import Floats

OPTIMUM = 0.35  # the paper's optimal value of each scaled distance variable


@routine
def _unit(value: float) -> float:
    return min(1.0, max(0.0, value))


@routine
def _s_linear(y: float) -> float:
    return _unit(abs(y - OPTIMUM) / abs(floor(OPTIMUM - y) + OPTIMUM))


@routine
def _s_decept(y: float) -> float:
    a, b, c = OPTIMUM, 0.001, 0.05
    left = floor(y - a + b) * (1 - c + (a - b) / b) / (a - b)
    right = floor(a + b - y) * (1 - c + (1 - a - b) / b) / (1 - a - b)
    return _unit(1 + (abs(y - a) - b) * (left + right + 1 / b))


@routine
def _s_multi(y: float, hills: float) -> float:
    offset = abs(y - OPTIMUM) / (2 * (floor(OPTIMUM - y) + OPTIMUM))
    return _unit((1 + cos(122 * pi * (0.5 - offset)) + 4 * hills * offset**2) / (hills + 2))


@routine
def _b_flat(y: float) -> float:
    a, b, c = 0.8, 0.75, 0.85
    below = min(0, floor(y - b)) * a * (b - y) / b
    return _unit(a + below - min(0, floor(c - y)) * (1 - a) * (y - c) / (1 - c))


@subroutine
def _b_param(y: float, others: Floats) -> float:
    a, u = 0.98 / 49.98, 0.0
    for value in others:
        u += value
    u /= len(others)
    return _unit(y ** (0.02 + 49.98 * (a - (1 - 2 * u) * abs(floor(0.5 - u) + a))))


@subroutine
def _r_sum(y: Floats, start: int, stop: int, weighted: bool) -> float:
    total, weights = 0.0, 0.0
    for i in range(start, stop):
        weight = 2.0 * (i + 1) if weighted else 1.0
        total, weights = total + weight * y[i], weights + weight
    return _unit(total / weights)


@subroutine
def _r_nonsep(y: Floats, start: int, stop: int) -> float:
    size, total = stop - start, 0.0
    for i in range(start, stop):
        total += y[i]
        for j in range(start, stop):
            total += abs(y[i] - y[j])
    half = ceil(size / 2)
    return _unit(total / (half * (1 + 2 * size - 2 * half)))


@subroutine
def _transform(number: int, z: Floats, y: Floats, k: int) -> int:
    """Shift and bias the scaled variables `z` into `y`, and return how many values there are."""
    n = len(z)
    for i in range(n):
        value = z[i]
        if (number == 7 and i < k) or (number == 9 and i < n - 1):
            value = _b_param(value, z[i + 1 :])
        elif number == 8 and i >= k:
            value = _b_param(value, z[:i])
        if number == 4:
            value = _s_multi(value, 10.0)
        elif number == 5 or (number == 9 and i < k):
            value = _s_decept(value)
        elif i >= k:
            value = _s_multi(value, 95.0) if number == 9 else _s_linear(value)
        if number == 1:
            value = (_b_flat(value) if i >= k else value) ** 0.02
        y[i] = value
    if number != 2 and number != 3:
        return n
    for pair in range((n - k) // 2):
        y[k + pair] = _r_nonsep(y, k + 2 * pair, k + 2 * pair + 2)
    return k + (n - k) // 2


@kernel
def wfg_shape(number: int, reduced: Floats) -> Floats:
    """The objectives of rows that hold a place on the front and then a distance from it."""
    f = np.empty_like(reduced)
    last = reduced.shape[1] - 1
    for row, t in enumerate(reduced):
        scale = 1.0
        for i in range(last):
            x = t[last] * (t[i] - 0.5) + 0.5 if number == 3 and i > 0 else t[i]
            if number <= 2:  # convex
                along, across = 1 - cos(x * pi / 2), 1 - sin(x * pi / 2)
            elif number == 3:  # linear
                along, across = x, 1 - x
            else:  # concave
                along, across = sin(x * pi / 2), cos(x * pi / 2)
            if i == 0 and number == 1:  # mixed
                across = 1 - x - cos(10 * pi * x + pi / 2) / (10 * pi)
            elif i == 0 and number == 2:  # disconnected
                across = 1 - x * cos(5 * pi * x) ** 2
            f[row, last - i] = t[last] + 2 * (last - i + 1) * _unit(scale * across)
            scale *= along
        f[row, 0] = t[last] + 2 * scale
    return f


@kernel
def wfg(number: int, rows: Floats, objectives: int, position: int) -> Floats:
    reduced = np.empty((len(rows), objectives))
    z, y, group = np.empty(rows.shape[1]), np.empty(rows.shape[1]), position // (objectives - 1)
    for row in range(len(rows)):
        for i in range(len(z)):
            z[i] = rows[row, i] / (2 * (i + 1))
        size = _transform(number, z, y, position)
        for m in range(objectives):
            start, stop = m * group, (m + 1) * group if m < objectives - 1 else size
            if number == 6 or number == 9:
                reduced[row, m] = _r_nonsep(y, start, stop)
            else:
                reduced[row, m] = _r_sum(y, start, stop, number == 1)
    return wfg_shape(number, reduced)
