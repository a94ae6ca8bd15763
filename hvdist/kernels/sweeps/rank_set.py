"""A set of ranks, for the staircase of a sweep.

It is a tree of 64-bit words, laid out like a heap: word w has a bit for each of 64w .. 64w + 63.
The bit of a rank is `base` + rank.
"""

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Ints
from hvdist.kernels.simd.instructions import highest_bit


@kernel
def layout_for(highest: int) -> tuple[int, int]:
    """The base and the number of words of a set of ranks up to `highest`."""
    base = 1 << 6 * (highest_bit(highest) // 6 + 1)
    return base, ((base + highest) >> 6) + 1


@routine
def include(words: Ints, base: int, rank: int) -> None:
    node = base + rank
    while node > 1:
        words[node >> 6] |= 1 << (node & 63)
        node >>= 6


@routine
def exclude(words: Ints, base: int, rank: int) -> None:
    node = base + rank
    while node > 1:
        words[node >> 6] &= ~(1 << (node & 63))
        node = 0 if words[node >> 6] else node >> 6


@routine
def before(words: Ints, base: int, rank: int) -> int:
    """The greatest member below `rank`. Rank 0 is always a member."""
    node = base + rank
    while not words[node >> 6] & ~(-1 << (node & 63)):
        node >>= 6
    node = (node & ~63) + highest_bit(words[node >> 6] & ~(-1 << (node & 63)))
    while node < base:
        node = (node << 6) + highest_bit(words[node])
    return node - base
