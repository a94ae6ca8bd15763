"""Sums whose digits do not depend on the order of their terms.

A term is cut into limbs at fixed binary places, and each place is added up as an integer. A sum
keeps the places of its largest term and one more, and nothing is carried until it is read. So what
is dropped is the same in any order. It is less than 2**-84 of the largest term, for each term.
"""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel, routine, subroutine

LIMBS, LIMB_BITS = 4, 32  # 128 bits in all; a limb has half a word, which leaves room for carries
# The masks of a limb, and of a float's fraction.
_LIMB, _FRACTION = (1 << LIMB_BITS) - 1, (1 << 52) - 1


@routine
def _add(own: Ints, value: float) -> None:
    bits = int64(np.float64(value).view(np.int64))
    exponent, sign = bits >> 52 & 2047, 1 if bits >= 0 else -1
    digits = bits & _FRACTION | min(exponent, 1) << 52
    place, shift = max(exponent, 1) // LIMB_BITS, max(exponent, 1) % LIMB_BITS
    if place > own[0]:
        for limb in range(LIMBS, 0, -1):
            above = limb - (place - own[0])
            own[limb] = own[above] if above > 0 else 0
        own[0] = place
    upper, first = digits >> (LIMB_BITS - shift), 1 + own[0] - place
    parts = (upper >> LIMB_BITS, upper & _LIMB, (digits & _LIMB) << shift & _LIMB)
    for part in range(3):
        if first + part <= LIMBS:
            own[first + part] += sign * parts[part]


@subroutine
def _add_all(sums: Ints, rows: Ints, values: Floats) -> None:
    for index in range(len(rows)):
        for column in range(sums.shape[1]):
            if values[index, column]:
                _add(sums[rows[index], column], values[index, column])


@kernel
def add_to_limbs(sums: Ints, rows: Ints, values: Floats) -> None:
    """Add `values` to the sums of `rows`.

    `sums[row, column]` holds the place of its largest term, and then its limbs from the top.
    """
    _add_all(sums, rows, values)  # a subroutine, since those skip reference counting
