"""The arrays that a walk works in, made once for many walks."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Reals, Records
from hvdist.kernels.estimates.unit_box import SCRATCH, SLOTS, SPLIT
from hvdist.kernels.simd.packs import PACK

DEPTHS = 256
GUESS, DOUBT, SHARED_DOUBT, _END = (SCRATCH + k * SLOTS for k in range(4))  # more of the scratch


def record(integers: str, reals: str) -> np.dtype[Any]:
    kinds = dict.fromkeys(integers.split(), "i8") | dict.fromkeys(reals.split(), "f8")
    return np.dtype(list(kinds.items()))


# A box that is being split. It stands for `odds` boxes, and its volume is credited to `owner`.
_FRAME = record("start size slabs owner pivot common", "odds chance ticket moved spare")
_SLAB = record("depth place", "volume guess doubt")
_SUMS = record("", "draws undecided moved spare moved2 both spare2")  # see variance.py


class Space(NamedTuple):
    """The box to be estimated lies at the start of the pool."""

    pool: Reals
    scratch: Reals
    splits: Reals  # a row for each depth, as are the next two
    runs: Ints
    frames: Records
    marks: Ints
    waiting: Records  # a stack of the slabs that won the roulette
    sums: Records
    credits: Floats  # for each point what it alone covers, and after them the estimate itself
    stop: Ints
    caution: float  # see `guess_uncovered`


def _aligned(size: int, precision: type) -> Reals:
    """A pack that straddles two lines of the processor's cache takes twice as long to load."""
    values: Reals = np.empty(size + PACK, precision)
    first = -values.ctypes.data % 64 // values.itemsize
    return values[first : first + size]


def space_for(
    points: int, objectives: int, precision: type, stop: Ints, caution: float = 0.2
) -> Space:
    """Most of the pool is never touched, and so takes no memory."""
    rows = max(4 * points, min(64 * points, 4_000_000)) + 4 * PACK * DEPTHS
    scratch = _aligned(_END, precision)
    scratch[:] = 0
    return Space(
        pool=_aligned(rows * (objectives + 1), precision),
        scratch=scratch,
        splits=_aligned(DEPTHS * SPLIT, precision).reshape(DEPTHS, SPLIT),
        runs=np.empty((DEPTHS, SLOTS), np.int64),
        frames=np.empty(DEPTHS, _FRAME),
        marks=np.empty(points // PACK + 1, np.int64),
        waiting=np.empty(DEPTHS * SLOTS, _SLAB),
        sums=np.empty(1, _SUMS),
        credits=np.empty(points + 1),
        stop=stop,
        caution=caution,
    )
