"""A guess at the share of each slab that is covered or left, and the doubt about it.

The events "point i covers x" are positively correlated (Harris's inequality). So the points cover
at most what they would if they were independent, and at least what the largest does. Any guess
between the two leaves the estimate unbiased. A good one, with a doubt in proportion to its error,
makes it cheap: the weights here were fitted to five shapes of front and to real populations.
"""

from hvdist.arrays import Pack
from hvdist.compiled import routine
from hvdist.kernels.simd.packs import greater, lesser, root


@routine
def guess_covered(joint: Pack, most: Pack, rounding: float, tiny: float) -> tuple[Pack, Pack]:
    least = lesser(most, joint)
    gap = joint - least
    crowding = root(lesser(gap / greater(1 - least, tiny), 1))
    dominance = root(least / greater(joint, tiny))
    weight = 0.9 - crowding * (0.9 - 0.75 * crowding) + 0.2 * dominance
    return least + weight * gap, 0.25 * (1 + dominance) * gap + rounding * joint


@routine
def guess_uncovered(
    joint: Pack, most: Pack, rounding: float, tiny: float, caution: float
) -> tuple[Pack, Pack, Pack]:
    """`joint` is the eighth root of the lower bound, which itself can be far too small for a float.

    Last comes the doubt about what exactly one point covers, for which there is no guess.
    """
    high = greater(1 - most, 0)
    q = lesser(joint / root(root(root(greater(high, tiny)))), 1)
    q2 = q * q
    q4 = q2 * q2
    kept = lesser(q / 32 + q2 * (9 / 32) + q4 * (6 / 32) + q4 * q4 / 2, 1)
    # Where the bounds are far apart the guess can be far too low, as among many near-duplicates.
    # With `caution`, no error is more than 1 / caution doubts, and the error bar can be trusted.
    s = root(kept)
    doubt = high * (1 - kept) * (kept + s + 0.3 * root(s) + caution) + rounding
    return high * kept, doubt, doubt + s * lesser(1000 * most, 1)


@routine
def doubt_from_unread(guess: Pack, covered: bool) -> Pack:
    """Points that have not been read can only cover more."""
    return 0.5 * (1 - guess if covered else guess)
