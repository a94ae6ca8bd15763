"""The variance of a walk, from that one walk.

A slab that is split by chance corrects its guess by some amount. Systematic draws fix how many are
drawn, so only the spread of those amounts about their mean adds variance, not the mean itself.

A slab's amount is known in part: its own split moves the guess by `moved`, and each of its slabs
would, with its chance, add an amount of its own. The mean stands in for those, except so far as
they were certain to be split. So the slab departs from the mean by `moved - mean * spare`, where
`spare` is one less the sum of its slabs' chances.

All amounts are in units of the threshold.
"""

from typing import Any

from hvdist.compiling.decorators import routine, uint64
from hvdist.kernels.estimates.workspace import WalkWorkspace


@routine
def start_sums(workspace: WalkWorkspace) -> None:
    sums = workspace.sums[0]
    sums["draws"] = sums["undecided"] = sums["moved"] = sums["spare"] = 0
    sums["moved2"] = sums["both"] = sums["spare2"] = 0


@routine
def close_frames(workspace: WalkWorkspace, deepest: int, depth: int) -> None:
    """Add the finished frames, from `deepest` up to just below `depth`, to the sums."""
    sums = workspace.sums[0]
    for level in range(deepest, depth, -1):
        frame, parent = workspace.frames[uint64(level)], workspace.frames[uint64(level - 1)]
        moved, spare, luck = frame["moved"], frame["spare"], 1 - frame["chance"]
        sums["draws"] += luck
        sums["moved"] += luck * moved
        sums["spare"] += luck * spare
        sums["moved2"] += luck * moved * moved
        sums["both"] += luck * moved * spare
        sums["spare2"] += luck * spare * spare
        parent["moved"] += frame["chance"] * moved
        parent["spare"] += frame["chance"] * spare


@routine
def variance_of(sums: Any, depths: int) -> float:
    """`sums` is a record with the fields VARIANCE_SUMS."""
    mean = sums["moved"] / sums["spare"] if sums["spare"] > 1 else 0.0
    seen = max(0.0, sums["moved2"] - 2 * mean * sums["both"] + mean * mean * sums["spare2"])
    seen += mean * mean * depths / 6  # each depth's number of draws is rounded at random
    # Few draws may have missed the large amounts. Until there are more, the doubts are believed.
    feared = max(sums["undecided"], sums["draws"]) / (1 + sums["draws"] / 3) ** 2
    return float(seen + feared)
