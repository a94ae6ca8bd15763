"""The arrays that a walk works in, made once for many walks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats, Ints, Reals, Records
from hvdist.kernels.estimates.front_index import NO_FAR_POINTS
from hvdist.kernels.estimates.guesses import CAUTION
from hvdist.kernels.estimates.unit_box import SCRATCH, SLOTS, SPLIT
from hvdist.kernels.estimates.unread import HELD, RANKS, STAGED, Unread
from hvdist.kernels.simd.packs import PACK, aligned

DEPTHS = 256  # of splits within splits; a deeper slab stays guessed, and is added to the error
KEPT_POINTS = 8192  # a workspace for up to so many points is small enough to keep for the next walk
# Where these start in the scratch array.
GUESS, DOUBT, SHARED_DOUBT, _END = (SCRATCH + k * SLOTS for k in range(4))


def record(integers: str, reals: str) -> np.dtype[Any]:
    """A record type with the fields named in two strings: the integers, and then the floats."""
    kinds = dict.fromkeys(integers.split(), "i8") | dict.fromkeys(reals.split(), "f8")
    return np.dtype(list(kinds.items()))


# A box that is being split. It stands for `odds` boxes, and its volume is credited to `owner`.
_FRAME_RECORD = record(
    "start size slabs owner pivot common partial", "odds chance ticket moved spare"
)
_SLAB_RECORD = record("depth place", "volume guess doubt")
_CURSOR_RECORD = record("near near_end far", "work")
VARIANCE_SUMS = "draws undecided moved spare moved2 both spare2"  # see variance.py
_SUMS_RECORD = record("", VARIANCE_SUMS)


class WalkWorkspace(NamedTuple):
    """The arrays of a walk. The box to be estimated lies at the start of the pool."""

    pool: Reals
    scratch: Reals
    splits: Reals  # a row for each depth, as are the next two
    runs: Ints
    frames: Records
    marks: Ints
    waiting: Records  # a stack of the slabs that won the roulette
    sums: Records
    credits: Floats  # for each point what it alone covers, and after them the estimate itself
    top: Floats  # of a race's box
    stop: Ints
    caution: float  # see `guess_uncovered`
    unread: Unread


def workspace_for(
    points: int, objectives: int, precision: type, stop: Ints, caution: float = CAUTION
) -> WalkWorkspace:
    """Allocate a workspace. Most of its pool is never touched, and so takes no memory."""
    rows = max(4 * points, min(64 * points, 4_000_000)) + 4 * PACK * DEPTHS
    rows = max(rows, STAGED * DEPTHS) if points > HELD else rows
    staged = aligned((objectives + 1) * STAGED, precision)
    staged[:] = 0
    unread = Unread(
        near=aligned((points + PACK) * objectives, precision),
        far=NO_FAR_POINTS,
        far_unread=np.empty(0, np.int64),
        root=np.empty((4, objectives)),
        staged=staged,
        order=np.empty(points + RANKS, np.int64),
        scratch=np.empty(objectives + STAGED, np.int64),
        cursors=np.zeros(DEPTHS, _CURSOR_RECORD),
        extents=np.empty((DEPTHS, 2, objectives)),
        axes=np.empty((DEPTHS, objectives), np.int64),
    )
    scratch = aligned(_END, precision)
    scratch[:] = 0
    return WalkWorkspace(
        pool=aligned(rows * (objectives + 1), precision),
        scratch=scratch,
        splits=aligned(DEPTHS * SPLIT, precision).reshape(DEPTHS, SPLIT),
        runs=np.empty((DEPTHS, SLOTS), np.int64),
        frames=np.empty(DEPTHS, _FRAME_RECORD),
        marks=np.empty(max(points, 2 * STAGED) // PACK + 1, np.int64),
        waiting=np.empty(DEPTHS * SLOTS, _SLAB_RECORD),
        sums=np.empty(1, _SUMS_RECORD),
        credits=np.empty(points + 1),
        top=np.empty(objectives),
        stop=stop,
        caution=caution,
        unread=unread,
    )


@lru_cache(maxsize=4)
def _idle_workspaces(points: int, objectives: int, precision: type) -> list[WalkWorkspace]:
    return []


@contextmanager
def borrowed_workspace(
    points: int, objectives: int, precision: type, stop: Ints
) -> Iterator[WalkWorkspace]:
    """Reuse an idle workspace, since making one holds the GIL for several short walks."""
    idle: list[WalkWorkspace] = []
    if points <= KEPT_POINTS:
        points = 1 << max(points, HELD).bit_length()
        idle = _idle_workspaces(points, objectives, precision)
    try:
        workspace = idle.pop()._replace(stop=stop)
    except IndexError:
        workspace = workspace_for(points, objectives, precision, stop)
    yield workspace
    idle.append(workspace)
