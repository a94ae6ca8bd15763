"""What GPUs are sent for the walks of an estimate."""

from typing import NamedTuple

from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.rounds import StoppingRule

# The work of one warp's longest walk. A contribution's is some 40 million instructions, and runs
# beside thousands of others. A hypervolume's is alone, and so falls into parts much sooner.
LONGEST_UNCOVERED_WALK, LONGEST_COVERED_WALK = 2_000_000, 30_000


def longest_gpu_walk(covered: bool) -> float:
    return float(LONGEST_COVERED_WALK if covered else LONGEST_UNCOVERED_WALK)


class WalkedFront(NamedTuple):
    """The points that cover the boxes. Each GPU indexes them once."""

    number: int  # which tells it from the other fronts of the same call
    points: Floats
    ref: Floats
    objectives: int


class GpuBoxes(NamedTuple):
    """Boxes that reach from their corners to the reference."""

    corners: Floats
    owners: Ints  # each sets its box's seeds, and is left out of it if it is a row of the front
    rounds: Floats  # with the thresholds to walk at
    covered: bool
    effort: StoppingRule


class WalkParts(NamedTuple):
    """Some parts of the walks of one long round. See `Part`."""

    round: int
    boxes: Ints
    numbers: Ints
    among: Ints
    common: Floats  # in units of the threshold


Chunk = tuple[GpuBoxes, WalkParts | None]  # without parts, it asks for all the short rounds
