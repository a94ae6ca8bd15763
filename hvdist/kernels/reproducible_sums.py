"""Sums whose digits do not depend on the order of their terms.

A term is cut into limbs at fixed binary places, and each place is added up as an integer. A sum
keeps the places of its largest term and one more, and nothing is carried until it is read. So what
is dropped is the same in any order. It is less than 2**-84 of the largest term, for each term.
"""

import math

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import prefetch

LIMBS, LIMB_BITS = 4, 32  # 128 bits in all; a limb has half a word, which leaves room for carries
# The masks of a limb, and of a float's fraction.
_LIMB, _FRACTION = (1 << LIMB_BITS) - 1, (1 << 52) - 1
PREFETCHED = 16  # parts ahead, since their rows lie all over the memory


@routine
def _raise_place(own: Ints, place: int) -> None:
    if place > own[0]:
        for limb in range(LIMBS, 0, -1):
            above = limb - (place - own[0])
            own[limb] = own[above] if above > 0 else 0
        own[0] = place


@routine
def _add(own: Ints, value: float) -> None:
    bits = int64(np.float64(value).view(np.int64))
    exponent, sign = bits >> 52 & 2047, 1 if bits >= 0 else -1
    digits = bits & _FRACTION | min(exponent, 1) << 52
    place, shift = max(exponent, 1) // LIMB_BITS, max(exponent, 1) % LIMB_BITS
    _raise_place(own, place)
    upper, first = digits >> (LIMB_BITS - shift), 1 + own[0] - place
    parts = (upper >> LIMB_BITS, upper & _LIMB, (digits & _LIMB) << shift & _LIMB)
    for part in range(3):
        if first + part <= LIMBS:
            own[first + part] += sign * parts[part]


@subroutine
def _add_all(sums: Ints, parts: Floats) -> None:
    for index in range(len(parts)):
        if index + PREFETCHED < len(parts):
            prefetch(sums, int64(parts[index + PREFETCHED, 2]))
        for column in range(2):
            if parts[index, column]:
                start = column * (1 + LIMBS)
                _add(sums[int64(parts[index, 2]), start:], parts[index, column])


@kernel
def add_to_limbs(sums: Ints, parts: Floats) -> None:
    """Add each part's two numbers to the sums of the row that its third number names.

    A row of `sums` has two. Each is the place of its largest term, and then its limbs from the top.
    """
    _add_all(sums, parts)  # a subroutine, since those skip reference counting


@subroutine
def _move_all(sums: Ints, others: Ints) -> None:
    for row in range(len(sums)):
        for start in range(0, sums.shape[1], 1 + LIMBS):
            own, other = sums[row, start:], others[row, start:]
            if other[0] or other[1] or other[2] or other[3]:  # else nothing was ever added to it
                _raise_place(own, other[0])
                _raise_place(other, own[0])
                for limb in range(1, 1 + LIMBS):
                    own[limb] += other[limb]
                    other[limb] = 0


@kernel
def move_limbs(sums: Ints, others: Ints) -> None:
    """Add the `others` to the sums, as if their terms had been added, and leave them at 0."""
    _move_all(sums, others)


@kernel
def totals_of(sums: Ints) -> Floats:
    totals = np.empty((len(sums), 2))
    for row in range(len(sums)):
        for column in range(2):
            start, total = column * (1 + LIMBS), 0.0
            for limb in range(1, 1 + LIMBS):
                total = total * 2.0**LIMB_BITS + sums[row, start + limb]
            totals[row, column] = math.ldexp(total, LIMB_BITS * (sums[row, start] - 1) - 1075)
    return totals
