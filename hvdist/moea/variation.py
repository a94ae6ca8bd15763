"""Making offspring: simulated binary crossover and polynomial mutation, both bounded (Deb).

The random numbers come in as an array, a fixed number for each offspring, so that all the state
of a run's randomness is in one NumPy generator.
"""

import numpy as np

from hvdist.arrays import Floats
from hvdist.compiled import kernel, routine

DRAWS_PER_CHILD, DRAWS_PER_VARIABLE = 6, 5
LOWER, UPPER, INTEGER = range(3)  # the rows of `bounds`
CROSSOVER_PROBABILITY, CROSSOVER_ETA, MUTATION_PROBABILITY, MUTATION_ETA = range(4)


@routine
def _crossed(
    a: float, b: float, low: float, high: float, eta: float, u: float, upwards: bool
) -> float:
    least, most = min(a, b), max(a, b)
    room = high - most if upwards else least - low
    alpha = 2 - (1 + 2 * room / (most - least)) ** -(eta + 1)
    spread = (u * alpha if u * alpha <= 1 else 1 / (2 - u * alpha)) ** (1 / (eta + 1))
    return (a + b + (spread if upwards else -spread) * (most - least)) / 2


@routine
def _mutated(value: float, low: float, high: float, eta: float, u: float, integer: bool) -> float:
    if low == high:
        return value
    downwards = u < 0.5
    room, share = (value - low, 2 * u) if downwards else (high - value, 2 - 2 * u)
    shrunk = share + (1 - share) * (1 - room / (high - low)) ** (eta + 1)
    step = (1 - shrunk ** (1 / (eta + 1))) * (high - low)
    if integer:  # a step that rounds to nothing would freeze a variable with few values
        step, downwards = max(step, 1.0), downwards if room > 0 else not downwards
    return value - step if downwards else value + step


@routine
def _fitted(value: float, bounds: Floats, k: int) -> float:
    value = np.rint(value) if bounds[INTEGER, k] else value
    return min(max(value, bounds[LOWER, k]), bounds[UPPER, k])


@routine
def _winner(merit: Floats, first: int, second: int) -> int:
    for criterion in range(merit.shape[1]):
        if merit[first, criterion] != merit[second, criterion]:
            return first if merit[first, criterion] < merit[second, criterion] else second
    return first


@kernel
def offspring(x: Floats, merit: Floats, bounds: Floats, rates: Floats, draws: Floats) -> Floats:
    """A child for each row of `draws`, from two of the first `len(merit)` rows of `x`.

    Each parent is the better of two, by the columns of `merit` in turn; with no columns, any one.
    """
    size, variables = len(merit), x.shape[1]
    children = np.empty((len(draws), variables))
    for row, u in enumerate(draws):
        one = _winner(merit, int(u[0] * size), int(u[1] * size))
        rivals = (
            (one + 1 + int(u[2] * (size - 1))) % size,
            (one + 1 + int(u[3] * (size - 1))) % size,
        )
        other = _winner(merit, rivals[0], rivals[1])
        crossing, is_copy = u[4] < rates[CROSSOVER_PROBABILITY], True
        for k in range(variables):
            v = u[DRAWS_PER_CHILD + DRAWS_PER_VARIABLE * k :]
            low, high, value = bounds[LOWER, k], bounds[UPPER, k], x[one, k]
            if crossing and v[0] < 0.5 and abs(value - x[other, k]) > 1e-14 * (high - low):
                value = _crossed(
                    value, x[other, k], low, high, rates[CROSSOVER_ETA], v[1], v[2] < 0.5
                )
                value = _fitted(value, bounds, k)
            if v[3] < rates[MUTATION_PROBABILITY]:
                value = _mutated(
                    value, low, high, rates[MUTATION_ETA], v[4], bounds[INTEGER, k] > 0
                )
            children[row, k] = _fitted(value, bounds, k)
            is_copy &= children[row, k] == x[one, k]
        if is_copy and rates[MUTATION_PROBABILITY] > 0:  # evaluating it again would be a waste
            k = int(u[5] * variables)
            draw = u[DRAWS_PER_CHILD + DRAWS_PER_VARIABLE * k + 4]
            low, high, integer = bounds[LOWER, k], bounds[UPPER, k], bounds[INTEGER, k] > 0
            value = _mutated(x[one, k], low, high, rates[MUTATION_ETA], draw, integer)
            children[row, k] = _fitted(value, bounds, k)
    return children
