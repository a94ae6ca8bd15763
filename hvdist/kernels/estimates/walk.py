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

from hvdist.compiled import int64, routine, subroutine, uint64
from hvdist.kernels.estimates.guesses import doubt_from_unread, guess_covered, guess_uncovered
from hvdist.kernels.estimates.space import DEPTHS, DOUBT, GUESS, SHARED_DOUBT, Space
from hvdist.kernels.estimates.unit_box import (
    CUT,
    JOINT,
    MOST,
    Box,
    choose_pivot,
    end_of,
    gather_names,
    gather_slab,
    judge_slabs,
    mark_slab,
    names_of,
    rounding_of,
    take_pivot,
    tiny_in,
)
from hvdist.kernels.estimates.unread import add_staged, enter_slab, has_unread, read_on
from hvdist.kernels.estimates.variance import close_frames, start_sums, variance_of
from hvdist.kernels.simd.instructions import flush_subnormals, is_raised, restore_mode
from hvdist.kernels.simd.packs import PACK, load, store

# SHARES is UNCOVERED, and also credits each point with what it alone covers.
COVERED, UNCOVERED, SHARES = range(3)
SPLIT_WORK = 25  # a split costs as much as so many more points


class Part(NamedTuple):
    """One among some walks whose estimates add up.

    All of them split the slabs whose doubt is over `common`, and they take the others in turn.
    """

    number: int
    among: int
    common: float
    most_work: float  # past this it gives up, and what it found means nothing


class Found(NamedTuple):
    """Those of a walk's parts add up."""

    value: float
    variance: float  # in units of the threshold
    unseen: float  # the volume of the slabs for which there was no room, and which stay guessed
    draws: float  # the slabs that were split by chance
    slabs: float  # all that were judged
    work: float  # in points visited
    whole_work: float  # an estimate of the work of leaving nothing out


@routine
def mixed(seed: int, number: int) -> int:
    """A seed for one of several numbered things, by the SplitMix generator."""
    bits = uint64(seed) + uint64(number + 1) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> uint64(27)) * uint64(0x94D049BB133111EB)
    return int64((bits ^ bits >> uint64(31)) >> uint64(1))


@routine
def _split(space: Space, box: Box, depth: int, mode: int) -> int:
    """Cut a box around a pivot, and judge the slabs. Returns how many are to be played."""
    pool, scratch, frame = space.pool, space.scratch, space.frames[uint64(depth)]
    split, runs = space.splits[uint64(depth)], space.runs[uint64(depth)]
    covered, sharing = mode == COVERED, mode == SHARES
    pivot = choose_pivot(pool, box, 0.03 if covered else 0.2)
    slabs = take_pivot(pool, box, pivot, split, runs, scratch)
    frame["start"], frame["size"], frame["slabs"] = box.start, box.size, slabs
    frame["pivot"] = pool[uint64(names_of(box) + pivot)] if sharing else 0
    judge_slabs(pool, box, split, runs, slabs, covered, scratch)
    rounding, tiny = 4 * rounding_of(pool), tiny_in(pool)
    for first in range(0, slabs + sharing, PACK):
        joint, most = load(scratch, JOINT + first), load(scratch, MOST + first)
        if covered:
            guess, doubt = guess_covered(joint, most, rounding, tiny)
        else:
            guess, doubt, shared_doubt = guess_uncovered(joint, most, rounding, tiny, space.caution)
            store(scratch, SHARED_DOUBT + first, shared_doubt)
        if frame["partial"]:
            doubt = doubt + doubt_from_unread(guess, covered)
        store(scratch, GUESS + first, guess)
        store(scratch, DOUBT + first, doubt)
    for slab in range(slabs if sharing else 0):
        scratch[uint64(DOUBT + slab)] = scratch[uint64(SHARED_DOUBT + slab)]
    return slabs + sharing


@routine
def _deal(space: Space, depth: int, left: float, part: Part, common: float, dealt: int) -> int:
    """Leave to other parts the slabs that are their turn. Returns the number dealt so far."""
    for slab in range(space.frames[depth]["slabs"]):
        cut = np.float64(space.splits[depth, CUT + slab])
        volume, left = left * cut, left * (1 - cut)
        if volume * space.scratch[DOUBT + slab] < common:
            dealt += 1
            if dealt % part.among != part.number:
                space.scratch[GUESS + slab] = space.scratch[DOUBT + slab] = 0
    return dealt


@routine
def _play(space: Space, depth: int, count: int, left: float, top: int) -> tuple[float, float, int]:
    """Put the slabs that win on the stack, from `top`.

    Returns the sum of the guesses that were left to chance, the pivot's corner, and the new top.
    """
    frame, won = space.frames[uint64(depth)], 0
    ticket, guessed, certain, undecided = frame["ticket"], 0.0, 0.0, 0.0
    for place in range(count):
        cut = np.float64(space.splits[uint64(depth), uint64(CUT + place)])
        volume, left = left * cut, left * (1 - cut)
        guess = space.scratch[uint64(GUESS + place)]
        doubt = volume * space.scratch[uint64(DOUBT + place)]
        slab = space.waiting[uint64(top + won)]  # written in any case, to spare a branch
        slab["depth"], slab["place"] = depth, place
        slab["volume"], slab["guess"], slab["doubt"] = volume, guess, doubt
        chance = min(1.0, doubt)
        ticket += chance
        won += int64(ticket) > won
        if place == frame["slabs"]:  # the corner, whose uncovered part is the pivot's alone
            space.credits[uint64(frame["pivot"])] += volume * guess if doubt < 1 else 0.0
        else:
            guessed += volume * guess if doubt < 1 else 0.0
            certain += 0.0 if doubt < 1 else volume * guess
            undecided += chance * (1 - chance)
    frame["moved"], frame["spare"] = guessed + certain, 1 - (ticket - frame["ticket"])
    frame["ticket"] = ticket - won
    space.sums[0]["undecided"] += undecided
    return guessed, left, top + won


@routine
def _cut_out(
    space: Space, depth: int, place: int, objectives: int, named: bool
) -> tuple[Box, bool]:
    """A slab as a box of its own, and whether it is to be split.

    It is not if there is no room for it, or if its parent already knew it to be empty.
    """
    pool, marks, frame = space.pool, space.marks, space.frames[uint64(depth)]
    split, runs = space.splits[uint64(depth)], space.runs[uint64(depth)]
    parent, read = Box(frame["start"], frame["size"], objectives), 0
    size = mark_slab(pool, parent, runs[uint64(place)], split[uint64(CUT + place)], marks)
    has_depth, is_partial = depth + 1 < DEPTHS, frame["partial"] != 0
    if is_partial and has_depth:
        enter_slab(space.unread, depth, parent, split, runs, place)
        read = read_on(space.unread, depth + 1, objectives, size)
    box = Box(end_of(parent), size + read, objectives)
    made = (size > 0 or is_partial) and has_depth and end_of(box) <= len(pool)
    if made:
        gather_slab(pool, parent, split, runs, place, marks, box)
        if named:
            gather_names(pool, parent, marks, box)
        if read:
            add_staged(space.unread, depth + 1, pool, box, read)
    return box, made


@subroutine
def walk(space: Space, root: Box, mode: int, threshold: float, seed: int, part: Part) -> Found:
    """Uses the root up. With SHARES, `space.credits` gets each point's share."""
    frames, credits, whole = space.frames, space.credits, root.size
    accounts = range(0 if mode == SHARES else whole, whole + 1)
    for owner in accounts:
        credits[owner] = 0
    start_sums(space)
    usual_mode = flush_subnormals()
    box, depth, owner, is_common, made = root, int64(0), whole, part.among > 1, True
    weight, chance, odds, guess = 1 / threshold, 1.0, 1.0, 0.0
    deepest, top, dealt, common = -1, int64(0), int64(0), max(1.0, part.common / threshold)
    unseen = judged = work = whole_work = 0.0
    has_read = True
    while made and work <= part.most_work and not is_raised(space.stop):
        frame = frames[uint64(depth)]
        frame["owner"], frame["common"] = owner, is_common
        frame["odds"], frame["chance"] = odds, chance
        frame["partial"] = has_read and has_unread(space.unread, depth)
        reading = space.unread.cursors[uint64(depth)]["work"] if has_read else 0.0
        if depth > deepest:
            deepest, frame["ticket"] = depth, mixed(seed, depth) * 2.0**-63
        count = _split(space, box, depth, mode if owner == whole else UNCOVERED)
        if is_common:
            dealt = _deal(space, depth, weight, part, common, dealt)
        guessed, corner, top = _play(space, depth, count, weight, top)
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
            slab = space.waiting[uint64(top)]
            close_frames(space, depth, slab["depth"])
            depth, place, guess = slab["depth"], slab["place"], slab["guess"]
            frame, chance = frames[uint64(depth)], min(1.0, slab["doubt"])
            weight, odds = slab["volume"] / chance, frame["odds"] / chance
            owner = frame["pivot"] if place == frame["slabs"] else frame["owner"]
            is_common = frame["common"] != 0 and slab["doubt"] >= common
            named, has_read = mode == SHARES and owner == whole, frame["partial"] != 0
            box, made = _cut_out(space, depth, place, root.objectives, named)
            depth += made
            if not made and (not is_common or part.number == 0):  # the guess stands
                credits[uint64(owner)] += 0.0 if chance < 1 else weight * guess
                unseen += weight if box.size or has_read else 0.0
    restore_mode(usual_mode)
    close_frames(space, depth, int64(0))
    for owner in accounts:
        credits[owner] *= threshold
    draws, variance = space.sums[0]["draws"], variance_of(space, deepest)
    return Found(credits[whole], variance, unseen * threshold, draws, judged, work, whole_work)
