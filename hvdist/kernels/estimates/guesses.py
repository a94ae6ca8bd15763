"""A guess at the fraction of each slab that is covered or uncovered, and the doubt about it.

The events "point i covers x" are positively correlated (Harris, 1960). So the points cover at most
what they would if they were independent, and at least what the largest does. Any guess between the
two leaves the estimate unbiased. A good one, with a doubt in proportion to its error, makes it
cheap. Weights fitted by least squares guess small slabs better, but make whole estimates and runs
no quicker, and the contributions of large linear fronts a third slower.
"""

from hvdist.compiling.decorators import routine
from hvdist.inputs.arrays import Pack
from hvdist.kernels.simd.packs import greater, lesser, root

# Where the guess lies between the bounds: the weights of 1, -crowding, crowding**2 and dominance.
COVERED_WEIGHTS = (0.9, 0.9, 0.75, 0.2)
# The guess over the upper bound: weights of the bounds' ratio to the powers 1/8, 1/4, 1/2 and 1.
UNCOVERED_WEIGHTS = (1 / 32, 9 / 32, 6 / 32, 1 / 2)
GAP_DOUBT = 0.25  # the least doubt about a covered fraction, as a share of its bounds' gap
LOW_GUESS_DOUBT = 0.3  # the weight of the fourth root of an uncovered guess in its doubt
CAUTION = 0.2  # of an estimate's walks: see `guess_uncovered`
UNREAD_DOUBT = 0.5  # of what a slab has left uncovered, while some of its points may be unread
GUESS_ROUNDINGS = 4  # unit roundoffs by which the arithmetic of a guess can be off


@routine
def guess_covered(joint: Pack, most: Pack, rounding: float, tiny: float) -> tuple[Pack, Pack]:
    """The guess at the covered fraction, and its doubt.

    `joint` is what the points would cover if they were independent, and `most` is the most that one
    of them covers.
    """
    least = lesser(most, joint)
    gap = joint - least
    crowding = root(lesser(gap / greater(1 - least, tiny), 1))
    dominance = root(least / greater(joint, tiny))
    w = COVERED_WEIGHTS
    weight = w[0] - crowding * (w[1] - w[2] * crowding) + w[3] * dominance
    return least + weight * gap, GAP_DOUBT * (1 + dominance) * gap + rounding * joint


@routine
def guess_uncovered(
    joint: Pack, most: Pack, rounding: float, tiny: float, caution: float
) -> tuple[Pack, Pack, Pack]:
    """The guess at the uncovered fraction, its doubt, and the doubt about what one point covers.

    `joint` is the eighth root of the lower bound, which itself can be far too small for a float.
    There is no guess at what exactly one point covers.
    """
    high = greater(1 - most, 0)
    q = lesser(joint / root(root(root(greater(high, tiny)))), 1)
    q2 = q * q
    q4 = q2 * q2
    w = UNCOVERED_WEIGHTS
    kept = lesser(q * w[0] + q2 * w[1] + q4 * w[2] + q4 * q4 * w[3], 1)
    # Where the bounds are far apart the guess can be far too low, as among many near-duplicates.
    # With `caution`, no error is more than 1 / caution doubts, and the error bar can be trusted.
    s = root(kept)
    doubt = high * (1 - kept) * (kept + s + LOW_GUESS_DOUBT * root(s) + caution) + rounding
    return high * kept, doubt, doubt + s * lesser(1000 * most, 1)


@routine
def doubt_from_unread(guess: Pack, covered: bool) -> Pack:
    """The doubt added by points that have not been read yet, which can only cover more."""
    return UNREAD_DOUBT * (1 - guess if covered else guess)
