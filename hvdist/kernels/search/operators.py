"""Making offspring: crossover, mutation and differential evolution (DE).

Simulated binary crossover (SBX) and polynomial mutation are those used with NSGA-II (Deb and
others, 2002), and DE/rand/1/bin is from Storn and Price (1997). We depart from them in two ways: a
crossover makes one child, and a child that equals its parent is mutated once more.

The random numbers come in as an array, a fixed number for each offspring, so that all the state of
a run's randomness is in one NumPy generator.
"""

import numpy as np

from hvdist.compiling.decorators import boolean, int64, kernel, routine
from hvdist.inputs.arrays import Floats, Ints

# Uniform numbers for a child as a whole, and for each variable.
DRAWS_PER_CHILD, DRAWS_PER_VARIABLE = 6, 5
# The purposes of a variable's draws.
CROSSING, SPREAD, DIRECTION, MUTATING, STEP_SIZE = range(DRAWS_PER_VARIABLE)
LOWER_BOUND, UPPER_BOUND, INTEGER, UNORDERED = range(4)  # the rows of `bounds`
# The entries of `rates`.
CROSSOVER_PROBABILITY, CROSSOVER_ETA, MUTATION_PROBABILITY, MUTATION_ETA = range(4)

# The operators. BOUNDED_SBX is Deb's, which shapes its steps so that they stay within the bounds,
# and so never reaches one. The others ignore the bounds, and their children are clipped. DE_MOST
# and DE_FEW change most or few variables, DE_NEAR steps between neighbours, and ONE_VARIABLE makes
# one long mutation.
BOUNDED_SBX, SBX, DE_MOST, DE_FEW, DE_NEAR, ONE_VARIABLE = range(-1, 5)
# DE's F, and its CR for most variables and for few. They are the usual values for problems whose
# variables do and do not interact.
DE_WEIGHT, DE_MOST_RATE, DE_FEW_RATE = 0.5, 0.9, 0.2
NEIGHBOURS = 5  # a near member is the nearest of one in so many, and so about this rank by distance
# The fraction of mutations that draw a variable anew, as it may have drifted beyond any step.
DRAWN_AFRESH = 0.1
OVERREACH = 0.1  # a fraction of the range beyond each bound, whose draws land on the bound itself
LONG_STEP_ETA = 7.0  # a distribution index whose steps are two to three times the usual mutation's


@routine
def _sbx_value(
    a: float, b: float, low: float, high: float, eta: float, u: float, upwards: bool
) -> float:
    least, most = min(a, b), max(a, b)
    room = high - most if upwards else least - low
    alpha = 2 - (1 + 2 * room / (most - least)) ** -(eta + 1)
    spread = (u * alpha if u * alpha <= 1 else 1 / (2 - u * alpha)) ** (1 / (eta + 1))
    return (a + b + (spread if upwards else -spread) * (most - least)) / 2


@routine
def _polynomial_step(
    value: float, bounds: Floats, k: int, eta: float, u: float, bounded: bool
) -> float:
    low, high, downwards = bounds[LOWER_BOUND, k], bounds[UPPER_BOUND, k], u < 0.5
    if low == high:
        return value
    if bounds[UNORDERED, k]:  # any other option
        return (value + 1 + int(u * high)) % (high + 1)
    room, share = (value - low, 2 * u) if downwards else (high - value, 2 - 2 * u)
    if bounded:
        share += (1 - share) * (1 - room / (high - low)) ** (eta + 1)
    step = (1 - share ** (1 / (eta + 1))) * (high - low)
    if bounds[INTEGER, k]:  # a step that rounds to nothing would freeze a variable with few values
        step, downwards = max(step, 1.0), downwards if room > 0 else not downwards
    return _clipped(value - step if downwards else value + step, bounds, k)


@routine
def _redrawn(bounds: Floats, k: int, u: float) -> float:
    """A uniform draw over a little more than the variable's range, so that it can hit a bound."""
    span = bounds[UPPER_BOUND, k] - bounds[LOWER_BOUND, k]
    if bounds[UNORDERED, k]:
        return float(int(u * (span + 1)))
    beyond = max(OVERREACH * span, bounds[INTEGER, k] / 2)
    return _clipped(bounds[LOWER_BOUND, k] - beyond + u * (span + 2 * beyond), bounds, k)


@routine
def _clipped(value: float, bounds: Floats, k: int) -> float:
    value = np.rint(value) if bounds[INTEGER, k] else value
    return min(max(value, bounds[LOWER_BOUND, k]), bounds[UPPER_BOUND, k])


@routine
def _draw(u: Floats, k: int, purpose: int) -> float:
    return u[DRAWS_PER_CHILD + DRAWS_PER_VARIABLE * k + purpose]


@routine
def _another(row: int, size: int, u: float) -> int:
    return (row + 1 + int(u * (size - 1))) % size


@routine
def _tournament_winner(merit: Floats, first: int, second: int) -> int:
    for criterion in range(merit.shape[1]):
        if merit[first, criterion] != merit[second, criterion]:
            return first if merit[first, criterion] < merit[second, criterion] else second
    return first


@kernel
def parents(merit: Floats, u: Floats) -> tuple[int, int]:
    """Two rows from binary tournaments, decided by the columns of `merit` in turn, lowest first.

    With no columns, the rows are drawn uniformly.
    """
    size = len(merit)
    one = _tournament_winner(merit, int(u[0] * size), int(u[1] * size))
    return one, _tournament_winner(merit, _another(one, size, u[2]), _another(one, size, u[3]))


@routine
def _sbx(
    child: Floats, other: Floats, bounds: Floats, eta: float, u: Floats, bounded: bool
) -> None:
    for k in range(len(child)):
        low, high = bounds[LOWER_BOUND, k], bounds[UPPER_BOUND, k]
        if bounds[UNORDERED, k]:
            child[k] = other[k] if _draw(u, k, CROSSING) < 0.25 else child[k]  # as SBX, on average
        elif _draw(u, k, CROSSING) < 0.5 and abs(child[k] - other[k]) > 1e-14 * (high - low):
            low, high = (low, high) if bounded else (-np.inf, np.inf)
            upwards = _draw(u, k, DIRECTION) < 0.5
            value = _sbx_value(child[k], other[k], low, high, eta, _draw(u, k, SPREAD), upwards)
            child[k] = _clipped(value, bounds, k)


@routine
def _de_rand_1_bin(
    child: Floats, base: Floats, members: Floats, bounds: Floats, rate: float, u: Floats
) -> None:
    """DE/rand/1/bin: some variables come from `base`, moved by the difference of two members."""
    head = int(_draw(u, 0, SPREAD) * len(members))
    tail, certain = _another(head, len(members), _draw(u, 0, DIRECTION)), int(u[4] * len(child))
    for k in range(len(child)):
        if k == certain or _draw(u, k, CROSSING) < rate:
            moved = base[k] + DE_WEIGHT * (members[head, k] - members[tail, k])
            child[k] = base[k] if bounds[UNORDERED, k] else _clipped(moved, bounds, k)


@routine
def _near(row: int, members: Floats, bounds: Floats, u: float, apart_from: int) -> int:
    """The nearest to `row` among a part of the members, which starts at a random place."""
    size, nearest, least = len(members), row, np.inf
    for place in range(int(u * size), int(u * size) + 1 + size // NEIGHBOURS):
        other, distance = place % size, 0.0
        for k in range(members.shape[1]):
            span = bounds[UPPER_BOUND, k] - bounds[LOWER_BOUND, k]
            apart = (members[other, k] - members[row, k]) / span if span else 0.0
            distance += 1.0 if bounds[UNORDERED, k] and apart else apart**2
        if distance < least and other != apart_from:
            nearest, least = other, distance
    return nearest


@routine
def _de_neighbours(child: Floats, row: int, members: Floats, bounds: Floats, u: Floats) -> None:
    """A step by the difference of two neighbours, which follows a ridge or an active constraint."""
    head = _near(row, members, bounds, _draw(u, 0, SPREAD), int64(-1))
    tail = _near(row, members, bounds, _draw(u, 0, DIRECTION), head)
    for k in range(len(child)):
        step = 0.0 if bounds[UNORDERED, k] else DE_WEIGHT * (members[head, k] - members[tail, k])
        child[k] = _clipped(child[k] + step, bounds, k)


@routine
def _mutate(
    child: Floats, parent: Floats, bounds: Floats, rates: Floats, u: Floats, operator: int
) -> None:
    chance, eta, is_copy = rates[MUTATION_PROBABILITY], rates[MUTATION_ETA], True
    bounded = operator == BOUNDED_SBX
    for k in range(len(child)):
        if not bounded and _draw(u, k, MUTATING) < DRAWN_AFRESH * chance:
            child[k] = _redrawn(bounds, k, _draw(u, k, STEP_SIZE))
        elif _draw(u, k, MUTATING) < chance and operator <= SBX:  # DE's own steps are finer
            child[k] = _polynomial_step(child[k], bounds, k, eta, _draw(u, k, STEP_SIZE), bounded)
        is_copy &= child[k] == parent[k]
    if is_copy and chance > 0:  # evaluating it again would be a waste
        k = int(u[5] * len(child))
        child[k] = _polynomial_step(parent[k], bounds, k, eta, _draw(u, k, STEP_SIZE), bounded)


@kernel
def offspring(
    x: Floats, merit: Floats, bounds: Floats, rates: Floats, operators: Ints, draws: Floats
) -> Floats:
    """One child for each operator and row of `draws`. Parents are the first `len(merit)` of `x`."""
    children = np.empty((len(draws), x.shape[1]))
    for row, u in enumerate(draws):
        one, other = parents(merit, u)
        child, bounded = children[row], boolean(operators[row] == BOUNDED_SBX)
        for k in range(len(child)):
            child[k] = x[one, k]
        if operators[row] == ONE_VARIABLE:
            k = int(u[5] * len(child))
            child[k] = _polynomial_step(
                child[k], bounds, k, LONG_STEP_ETA, _draw(u, k, STEP_SIZE), bounded
            )
            continue
        if operators[row] == DE_NEAR:
            _de_neighbours(child, one, x, bounds, u)
        elif operators[row] > SBX:
            rate = DE_MOST_RATE if operators[row] == DE_MOST else DE_FEW_RATE
            _de_rand_1_bin(child, x[other], x, bounds, rate, u)
        elif u[4] < rates[CROSSOVER_PROBABILITY]:
            _sbx(child, x[other], bounds, rates[CROSSOVER_ETA], u, bounded)
        _mutate(child, x[one], bounds, rates, u, operators[row])
    return children


@kernel
def crowding(f: Floats, objectives: int) -> Floats:
    """Minus the crowding distance of NSGA-II: the gaps between each row's neighbours."""
    gaps = np.zeros(len(f))
    for k in range(objectives):
        order = np.argsort(f[:, k])
        span = f[order[-1], k] - f[order[0], k]
        if span > 0:
            gaps[order[0]] = -np.inf
            for place in range(1, len(f) - 1):
                gaps[order[place]] -= (f[order[place + 1], k] - f[order[place - 1], k]) / span
    return gaps
