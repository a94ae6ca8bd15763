"""One unbiased estimate of a unit box: the split, with Russian roulette on its slabs.

Every slab gets a guess and a doubt. One whose doubt, as a volume, is over the threshold is split.
Any other counts as guessed, and with a chance in proportion to its doubt is split as well, to
correct the guess at a weight of one over that chance. So the work goes where the doubt is.

The draws are systematic: the chances add up in a ticket for each depth, from a random start, and a
slab is split whenever its ticket passes a whole number.

Within the walk, volumes are in units of the threshold, which makes a doubt its own chance.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import int64, routine, subroutine, uint64
from hvdist.kernels.estimates.guesses import (
    GUESS_ROUNDINGS,
    doubt_from_unread,
    guess_covered,
    guess_uncovered,
)
from hvdist.kernels.estimates.unit_box import (
    CUT,
    JOINT,
    MOST,
    Box,
    choose_covering_pivot,
    end_of,
    gather_names,
    judge_slabs,
    mark_slab,
    rescale_slab,
    rounding_of,
    start_of_names,
    take_pivot,
    tiny_in,
)
from hvdist.kernels.estimates.unread import add_staged, enter_slab, has_unread, read_on
from hvdist.kernels.estimates.variance import close_frames, start_sums, variance_of
from hvdist.kernels.estimates.workspace import DEPTHS, DOUBT, GUESS, SHARED_DOUBT, WalkWorkspace
from hvdist.kernels.simd.instructions import flush_subnormals, is_raised, restore_mode
from hvdist.kernels.simd.packs import PACK, load, store

# The modes of a walk. SHARES is UNCOVERED, and also credits each point with what it alone covers.
COVERED, UNCOVERED, SHARES = range(3)
# What a slab costs in the choice of a pivot, as a fraction of the volume that the pivot covers. An
# uncovered volume lies in the slabs, so more of them have to be split.
COVERED_SLAB_COST, UNCOVERED_SLAB_COST = 0.03, 0.2
SPLIT_WORK = 25  # the fixed cost of a split, in points visited


class Part(NamedTuple):
    """One of several walks whose estimates add up to that of the box.

    All of them split the slabs whose doubt is over `common`, and they take the other slabs in turn.
    """

    number: int
    among: int
    common: float
    most_work: float  # past this it gives up, and what it found means nothing


class WalkResult(NamedTuple):
    """What a walk found. The results of its parts add up."""

    value: float
    variance: float  # in units of the threshold
    unseen: float  # the volume of the slabs for which there was no room, and which stay guessed
    draws: float  # the slabs that were split by chance
    slabs: float  # all that were judged
    work: float  # in points visited
    whole_work: float  # an estimate of the work of leaving nothing out


@routine
def derived_seed(seed: int, number: int) -> int:
    """A seed for one of several numbered things, by the SplitMix generator."""
    bits = uint64(seed) + uint64(number + 1) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> uint64(27)) * uint64(0x94D049BB133111EB)
    return int64((bits ^ bits >> uint64(31)) >> uint64(1))


@routine
def _split(workspace: WalkWorkspace, box: Box, depth: int, mode: int) -> int:
    """Cut a box around a pivot, and guess its slabs. Returns how many go into the roulette."""
    pool, scratch, frame = workspace.pool, workspace.scratch, workspace.frames[uint64(depth)]
    split, runs = workspace.splits[uint64(depth)], workspace.runs[uint64(depth)]
    covered, sharing = mode == COVERED, mode == SHARES
    pivot = choose_covering_pivot(pool, box, COVERED_SLAB_COST if covered else UNCOVERED_SLAB_COST)
    slabs = take_pivot(pool, box, pivot, split, runs, scratch)
    frame["start"], frame["size"], frame["slabs"] = box.start, box.size, slabs
    frame["pivot"] = pool[uint64(start_of_names(box) + pivot)] if sharing else 0
    judge_slabs(pool, box, split, runs, slabs, covered, scratch)
    rounding, tiny = GUESS_ROUNDINGS * rounding_of(pool), tiny_in(pool)
    count = slabs + 1 if sharing else slabs  # with the pivot's corner
    for first in range(0, count, PACK):
        joint, most = load(scratch, JOINT + first), load(scratch, MOST + first)
        if covered:
            guess, doubt = guess_covered(joint, most, rounding, tiny)
        else:
            guess, doubt, shared_doubt = guess_uncovered(
                joint, most, rounding, tiny, workspace.caution
            )
            store(scratch, SHARED_DOUBT + first, shared_doubt)
        if frame["partial"]:
            doubt = doubt + doubt_from_unread(guess, covered)
        store(scratch, GUESS + first, guess)
        store(scratch, DOUBT + first, doubt)
    if sharing:
        for slab in range(slabs):
            scratch[uint64(DOUBT + slab)] = scratch[uint64(SHARED_DOUBT + slab)]
    return count


@routine
def _drop_others_slabs(
    workspace: WalkWorkspace, depth: int, left: float, part: Part, common: float, dealt: int
) -> int:
    """Drop the slabs that fall to other parts. Returns the number shared out so far."""
    for slab in range(workspace.frames[depth]["slabs"]):
        cut = np.float64(workspace.splits[depth, CUT + slab])
        volume, left = left * cut, left * (1 - cut)
        if volume * workspace.scratch[DOUBT + slab] < common:
            dealt += 1
            if dealt % part.among != part.number:
                workspace.scratch[GUESS + slab] = workspace.scratch[DOUBT + slab] = 0
    return dealt


@routine
def _play_roulette(
    workspace: WalkWorkspace, depth: int, count: int, left: float, top: int
) -> tuple[float, float, int]:
    """Draw the slabs that are to be split, and put them on the stack from `top`.

    Returns the sum of the guesses that were left to chance, the pivot's corner, and the new top.
    """
    frame, won = workspace.frames[uint64(depth)], 0
    ticket, guessed, certain, undecided = frame["ticket"], 0.0, 0.0, 0.0
    for place in range(count):
        cut = np.float64(workspace.splits[uint64(depth), uint64(CUT + place)])
        volume, left = left * cut, left * (1 - cut)
        guess = workspace.scratch[uint64(GUESS + place)]
        doubt = volume * workspace.scratch[uint64(DOUBT + place)]
        slab = workspace.waiting[uint64(top + won)]  # written in any case, to spare a branch
        slab["depth"], slab["place"] = depth, place
        slab["volume"], slab["guess"], slab["doubt"] = volume, guess, doubt
        chance = min(1.0, doubt)
        ticket += chance
        if int64(ticket) > won:
            won += 1
        if place == frame["slabs"]:  # the corner, whose uncovered part is the pivot's alone
            workspace.credits[uint64(frame["pivot"])] += volume * guess if doubt < 1 else 0.0
        else:
            guessed += volume * guess if doubt < 1 else 0.0
            certain += 0.0 if doubt < 1 else volume * guess
            undecided += chance * (1 - chance)
    frame["moved"], frame["spare"] = guessed + certain, 1 - (ticket - frame["ticket"])
    frame["ticket"] = ticket - won
    workspace.sums[0]["undecided"] += undecided
    return guessed, left, top + won


@routine
def _cut_out(
    workspace: WalkWorkspace, depth: int, place: int, objectives: int, named: bool
) -> tuple[Box, bool]:
    """Make a slab into a box of its own. Also returns whether it is to be split.

    It is not if there is no room for it, or if its parent already knew it to be empty.
    """
    pool, marks, frame = workspace.pool, workspace.marks, workspace.frames[uint64(depth)]
    split, runs = workspace.splits[uint64(depth)], workspace.runs[uint64(depth)]
    parent, read = Box(frame["start"], frame["size"], objectives), 0
    size = mark_slab(pool, parent, runs[uint64(place)], split[uint64(CUT + place)], marks)
    has_depth, is_partial = depth + 1 < DEPTHS, frame["partial"] != 0
    if is_partial and has_depth:
        enter_slab(workspace.unread, depth, parent, split, runs, place)
        read = read_on(workspace.unread, depth + 1, objectives, size)
    box = Box(end_of(parent), size + read, objectives)
    made = (size > 0 or is_partial) and has_depth and end_of(box) <= len(pool)
    if made:
        rescale_slab(pool, parent, split, runs, place, marks, box)
        if named:
            gather_names(pool, parent, marks, box)
        if read:
            add_staged(workspace.unread, depth + 1, pool, box, read)
    return box, made


@subroutine
def walk(
    workspace: WalkWorkspace, root: Box, mode: int, threshold: float, seed: int, part: Part
) -> WalkResult:
    """Estimate a box, which is overwritten. With SHARES, `credits` gets what each point owns."""
    frames, credits, whole = workspace.frames, workspace.credits, root.size
    accounts = range(0 if mode == SHARES else whole, whole + 1)
    for owner in accounts:
        credits[owner] = 0
    start_sums(workspace)
    usual_mode = flush_subnormals()
    box, depth, owner, is_common, made = root, int64(0), whole, part.among > 1, True
    weight, chance, odds, guess = 1 / threshold, 1.0, 1.0, 0.0
    deepest, top, dealt, common = -1, int64(0), int64(0), max(1.0, part.common / threshold)
    unseen = judged = work = whole_work = 0.0
    has_read = True
    while made and work <= part.most_work and not is_raised(workspace.stop):
        frame = frames[uint64(depth)]
        frame["owner"], frame["common"] = owner, is_common
        frame["odds"], frame["chance"] = odds, chance
        frame["partial"] = has_read and has_unread(workspace.unread, depth)
        reading = workspace.unread.cursors[uint64(depth)]["work"] if has_read else 0.0
        if depth > deepest:
            deepest, frame["ticket"] = depth, derived_seed(seed, depth) * 2.0**-63
        count = _split(workspace, box, depth, mode if owner == whole else UNCOVERED)
        if is_common:
            dealt = _drop_others_slabs(workspace, depth, weight, part, common, dealt)
        guessed, corner, top = _play_roulette(workspace, depth, count, weight, top)
        settled = corner if mode == COVERED else 0.0
        credits[uint64(owner)] += guessed - (weight * guess if chance < 1 else 0.0)
        frame["moved"] += settled - weight * guess
        if owner != whole:
            frame["moved"] = frame["spare"] = 0
        if not is_common or part.number == 0:
            credits[uint64(owner)] += settled
            judged, work = judged + count, work + box.size + SPLIT_WORK + reading
            whole_work += odds * (box.size + SPLIT_WORK)

        made = False
        while top and not made:
            top -= 1
            slab = workspace.waiting[uint64(top)]
            close_frames(workspace, depth, slab["depth"])
            depth, place, guess = slab["depth"], slab["place"], slab["guess"]
            frame, chance = frames[uint64(depth)], min(1.0, slab["doubt"])
            weight, odds = slab["volume"] / chance, frame["odds"] / chance
            owner = frame["pivot"] if place == frame["slabs"] else frame["owner"]
            is_common = frame["common"] != 0 and slab["doubt"] >= common
            named, has_read = mode == SHARES and owner == whole, frame["partial"] != 0
            box, made = _cut_out(workspace, depth, place, root.objectives, named)
            if made:
                depth += 1
            elif not is_common or part.number == 0:  # the guess stands
                credits[uint64(owner)] += 0.0 if chance < 1 else weight * guess
                unseen += weight if box.size or has_read else 0.0
    restore_mode(usual_mode)
    close_frames(workspace, depth, int64(0))
    for owner in accounts:
        credits[owner] *= threshold
    draws, variance = workspace.sums[0]["draws"], variance_of(workspace.sums[0], deepest)
    return WalkResult(credits[whole], variance, unseen * threshold, draws, judged, work, whole_work)
