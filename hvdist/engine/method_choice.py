"""Which method runs when, and why. Every threshold between two methods is here.

They come from timings on one core, and depend on the points alone, never on a clock or on the
number of workers: that keeps the digits the same everywhere.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import MAX_POINTS, Dims, Floats
from hvdist.kernels.boxes.box_decomposition import HIT_COST, closest_relation, sweep_sample
from hvdist.kernels.boxes.slabs import slab_share
from hvdist.kernels.estimates.rounds import LIMIT_SET_WORK
from hvdist.runtime.notes import advise
from hvdist.work.sources import ScannedLimitSets, SearchedLimitSets, Source

SWEEP_OBJECTIVES = 3  # up to here a sweep takes O(n log n), which no split can beat
LAYERED_POINTS = 200_000  # a sweep of fewer fits the processor's cache as it is
MANY_SECONDS = 300.0  # an exact selection that will take longer than this draws advice to estimate

# By objectives, the points of a spherical front that one pass gets through in some milliseconds.
_BRIEF_POINTS = {4: 2500, 5: 600, 6: 220, 7: 110, 8: 65, 9: 45, 10: 35, 11: 30, 12: 26}
_BRIEF_POINTS_BEYOND = 18  # in more objectives
# By objectives, the points beyond which one pass, which grows faster than n, loses to a tree.
_ONE_PASS_POINTS = {4: 12_000, 5: 200_000}
# By objectives, the points up to which comparing all pairs beats building and searching a tree.
_SCANNED_POINTS = {4: 400, 5: 1000}
_SCANNED_POINTS_BEYOND = 2000  # in more objectives
_ALWAYS_SCANNED = 150  # points; with so few, a tree cannot win even on a curve
_TINY_LIMIT_SET = 20  # points; the split measures so few in about the time of starting a walk
_SAMPLED_OWNERS = 16  # points whose limit sets stand for those of a front
# By objectives, the largest population whose hypervolume takes no more than some 50 ms.
_QUICK_HYPERVOLUME_POINTS = {5: 10_000, 6: 2000, 7: 600, 8: 250, 9: 130, 10: 100}
# By objectives, the largest population whose exact step is as quick as a race on estimates.
_EXACT_SELECTION_POINTS = {6: MAX_POINTS, 7: 200, 8: 50, 9: 35, 10: 28, 11: 25, 12: 22}
_EXACT_SELECTION_POINTS_BEYOND = 18  # in more objectives
_OPTIMAL_TABLE = 100_000_000  # entries of the exact subset method's table: 400 MB


class _DecompositionPlan(NamedTuple):
    """When a hypervolume comes from box decomposition. The first three are numbers of points."""

    swept_from: int
    tried_from: int  # each axis is tried on a sample
    forecast_from: int  # the work is forecast from samples of up to
    largest_sample: int
    work: int  # for each point, in zones looked at, that takes about as long as the split
    growth: float  # of the zones updated, as a power of the points, at which the split fails
    unrelated_from: int = 0  # fewer points are swept only if some two objectives are related


_DECOMPOSITION_PLANS = {
    4: _DecompositionPlan(0, 2500, 2500, 256, 3000, 1.5),
    5: _DecompositionPlan(0, 50, 250, 128, 3500, 1.85),
    6: _DecompositionPlan(30, 100, 100, 48, 2000, 2.15, 700),
}
_GOOD_PIVOT = 0.45  # if the slabs hold a smaller fraction of the points, the split is hard to beat
_RELATED = 0.48  # a rank correlation from which box decomposition wins on a small front
MOST_ZONES = 1 << 21  # search zones: some 200 MB


class Route(Enum):
    """A way to all the contributions of a front."""

    SWEEP = auto()
    GPU_SWEEP = auto()
    ONE_PASS = auto()
    SEARCHED = auto()  # point by point, with limit sets from a k-d tree


def contributions_route(points: Floats, objectives: int, on_gpu: bool) -> Route:
    if on_gpu:
        return Route.GPU_SWEEP if objectives == 2 else Route.SEARCHED
    if objectives <= SWEEP_OBJECTIVES:
        return Route.SWEEP
    if _is_long_curve(points, objectives):  # in one pass, nearly all its terms would cancel
        return Route.SEARCHED
    is_too_large = len(points) > _ONE_PASS_POINTS.get(objectives, MAX_POINTS)
    return Route.SEARCHED if is_too_large else Route.ONE_PASS


def share_of_one_pass(rows: int, points: int) -> float:
    """The work of measuring some rows one by one. A quarter to most of them cost one pass."""
    return 3 * rows / points


def is_brief(points: int, objectives: int, clipped: bool = False) -> bool:
    """Whether one pass takes only milliseconds. Points `clipped` to a box are a quarter the
    work."""
    return points <= brief_points(objectives) * (4 if clipped else 1)


def brief_points(objectives: int) -> int:
    return _BRIEF_POINTS.get(max(4, objectives), _BRIEF_POINTS_BEYOND)


def axis_for_decomposition(box: Floats, dims: Dims) -> int | None:
    """The axis along which box decomposition should sweep, or None if the split is quicker.

    Unless the front is small, that is judged by the work that the sweep meets on samples.
    """
    points, objectives = len(box) - 2, len(dims)
    if (plan := _DECOMPOSITION_PLANS.get(objectives)) is None or points < plan.swept_from:
        return None
    if points < plan.unrelated_from and closest_relation(box, objectives) < _RELATED:
        return None
    if points < plan.tried_from:
        return objectives - 1
    if objectives > 4 and slab_share(box, dims) < _GOOD_PIVOT:
        return None

    def work(size: int, axis: int) -> tuple[int, int]:
        return sweep_sample(box, size, axis, dims[1:])[3:]

    size = 12 if points < plan.forecast_from else 16
    _, axis = min((work(size, axis), axis) for axis in range(objectives))
    if points < plan.forecast_from:
        return axis
    size = min(max(32, points // 8), plan.largest_sample)
    fewer, more = (np.add(work(n, axis), 1.0) for n in (size // 2, size))
    growth = np.log2(more / fewer).clip(1)
    looks, hits = more * (points / size) ** growth / points
    pays = looks + HIT_COST * hits < plan.work or growth[1] > plan.growth
    return axis if pays and looks < MOST_ZONES / 3 else None


def _too_many_to_scan(points: int, objectives: int) -> bool:
    return points > _SCANNED_POINTS.get(max(4, objectives), _SCANNED_POINTS_BEYOND)


def tree_pays(points: Floats, objectives: int) -> bool:
    """Whether searching a tree beats comparing all pairs, for all the limit sets of a front."""
    return _too_many_to_scan(len(points), objectives) or _is_long_curve(points, objectives)


def _is_long_curve(points: Floats, objectives: int) -> bool:
    """Whether the objectives of many points move together, so that their limit sets are tiny."""
    if len(points) <= _ALWAYS_SCANNED:
        return False
    rises = np.sign(np.diff(points[:33, :objectives], axis=0))
    return bool(np.abs(rises.T @ rises).sum() > 0.7 * 32 * objectives**2)


def axes_for_ranking(points: int, objectives: int) -> int:
    """How many objectives to sort by, so that near points share a node of the tree of ranks."""
    return 0 if points <= 100 * objectives else min(objectives - 1, points.bit_length() - 4)


def is_tiny(points: int, objectives: int) -> bool:
    """Whether making a job of a front would take as long as the work itself."""
    return points < max(32, 8192 >> objectives)


def hypervolume_is_quick(points: int, objectives: int) -> bool:
    """Whether a run can compute its hypervolume dozens of times without being slowed."""
    return points <= _QUICK_HYPERVOLUME_POINTS.get(max(5, objectives), 0)


# Keeping contributions current, in incremental_contributions.py.


def sweeping_again_pays(points: int, objectives: int, lazy: bool) -> bool:
    """Whether sweeping all points afresh is cheaper than an update, which if `lazy` is coarse."""
    return objectives <= SWEEP_OBJECTIVES and (points <= 1000 or not lazy)


def exact_updates_pay(objectives: int, lazy: bool) -> bool:
    """With more objectives, coarse updates are quicker than exact ones in one pass."""
    return objectives <= 7 or not lazy


def first_bounds_pay(objectives: int) -> bool:
    """With fewer objectives limit sets are most of the work, so a coarse look saves nothing."""
    return objectives > 5


def tree_pays_for(rows: int, points: Floats, objectives: int) -> bool:
    """Building a tree costs about as much as scanning for 200 limit sets."""
    return rows > 200 and tree_pays(points, objectives)


def measuring_all_pays(removals: int, points: int) -> bool:
    """So many removals need most contributions anyway, and exact updates then keep them exact."""
    return removals > points // 4


def rebuilding_pays(newcomers: int, points: int) -> bool:
    """Whether measuring afresh is cheaper than an update for each newcomer."""
    return newcomers > points // 4


# Choosing k of n points.


def optimal_subset_pays(total: int, k: int, objectives: int) -> bool:
    return objectives == 2 and k * (total - k + 1) <= _OPTIMAL_TABLE


def removal_pays(total: int, k: int, objectives: int) -> bool:
    """In 3 to 8 objectives, this is about where the two greedy strategies take equally long."""
    if objectives in (4, 5):
        return k > total * 0.25
    return k > total * (0.45 if objectives <= 7 else 0.6)


def current_gains_pay(total: int, k: int, objectives: int) -> bool:
    """Whether lowering all bounds with each choice is quicker than measuring stale ones."""
    return objectives <= 6 and total >= max(2000, 15 * k)


# Estimates.


def estimating_contributions_pays(points: int, objectives: int, on_gpus: bool = False) -> bool:
    """In few objectives, making a limit set costs about as much as measuring it exactly."""
    return objectives > (5 if on_gpus else 6) and not is_brief(points, objectives)


def estimating_hypervolume_pays(points: int, objectives: int) -> bool:
    """Whether the exact hypervolume may take over a millisecond."""
    return objectives > SWEEP_OBJECTIVES and points > max(14, 8192 >> objectives)


def covered_walks_suit_gpus(box: Floats, objectives: int) -> bool:
    """A GPU's walk holds few points, and doubts all that those leave uncovered.

    Where many points each cover next to nothing, that takes it 100 to 1,000 times a CPU's work.
    """
    low, high, points = box[0, :objectives], box[1, :objectives], box[2:, :objectives]
    sample = points[:: len(points) // 1000 + 1]
    return len(points) <= 500 or bool(np.prod((high - sample) / (high - low), axis=1).max() > 1e-7)


def racing_pays(points: int, objectives: int) -> bool:
    """Whether a step of a selection is quicker on estimates than on exact contributions."""
    return points > _EXACT_SELECTION_POINTS.get(max(6, objectives), _EXACT_SELECTION_POINTS_BEYOND)


def estimating_gains_pays(chosen: int) -> bool:
    """Beside fewer points, an exact gain takes no longer than setting up a walk."""
    return chosen > 8


def sampled_gains_pay(total: int) -> bool:
    """Among fewer candidates, most of the time goes on the few that are measured finely."""
    return total >= 4000


def least_on_estimates_pays(points: int, objectives: int) -> bool:
    """Exact bounds rule out most points so cheaply that estimates gain only on larger fronts."""
    return objectives > 6 and racing_pays(points // 4, objectives)


def has_tiny_limit_sets(source: Source) -> bool:
    """Whether a tree gives most contributions at once, as on a curve, where walks are slower."""
    if not isinstance(source, SearchedLimitSets):
        return False
    owners = np.linspace(0, len(source.tree.points) - 1, _SAMPLED_OWNERS).astype(np.int64)
    sample = source._replace(owners=owners)
    return all(
        len(sample.boxes(row, row + 1, most=_TINY_LIMIT_SET)[0]) for row in range(len(owners))
    )


def limit_set_work(source: ScannedLimitSets | SearchedLimitSets) -> int:
    """About the work of making one limit set, in a walk's unit of points visited."""
    if isinstance(source, ScannedLimitSets):
        return source.members
    if has_tiny_limit_sets(source):
        return _TINY_LIMIT_SET
    return LIMIT_SET_WORK * len(source.tree.points)


def advise_rtol(members: int, objectives: int, steps: float) -> bool:
    """Advise `rtol` if so many exact removals may take minutes. Returns whether it did.

    A removal takes about 2 ms with 100 members in 9 objectives.
    """
    step_seconds = 2e-3 * (members / 100) ** 2.5 * 2.0 ** (min(objectives, 14) - 9)
    is_long = racing_pays(members, objectives) and steps * step_seconds > MANY_SECONDS
    if is_long:
        advise(
            f"exact selection in {objectives} objectives may take many minutes; the setting "
            "rtol=0.05 decides on estimates instead, and is far quicker"
        )
    return bool(is_long)
