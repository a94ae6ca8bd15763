"""Two ways to bound the gains of many candidates at once, more cheaply than by measuring them."""

import sys

import numpy as np

from hvdist.engine.front import Front
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.front_index import far_points
from hvdist.kernels.gain_bounds import NARROWING, take_boxes_away, uncovered_boxes
from hvdist.kernels.gain_samples import count_within, uncovered_among
from hvdist.kernels.simd.packs import PACK, in_packs

PAIRS_AT_A_TIME = 1_000_000  # pairs of a group and a box in one task: a few milliseconds
# A box under this fraction of the chosen point's gain is not worth taking off the bounds.
SMALLEST_BOX_SHARE = 3e-5

# The samples that the best gain should cover, for an error of a tenth, and the fewest that still
# rule most candidates out.
WANTED_HITS, FEWEST_HITS = 100, 25
MOST_SAMPLES = 1 << 17  # the index of more is too large for the processor's cache
SAMPLES_FOR_WORK = 100  # counting among so many takes less time than one unit of a walk's work
DRAWS_FOR_EACH = 500  # the most draws for each candidate; they cost a fraction of its walks
DRAWS_AT_A_TIME, CANDIDATES_AT_A_TIME = 1 << 13, 256  # for one task: a few milliseconds each


class UnitCube:
    """The box from the best value in each objective to the reference."""

    def __init__(self, front: Front) -> None:
        self.objectives = len(front.dims)
        self._origin = front.points[:, : self.objectives].min(axis=0)
        self._sides = np.maximum(front.ref[0, : self.objectives] - self._origin, sys.float_info.min)
        self.volume = self._sides.prod()

    def of(self, points: Floats) -> Floats:
        return (points[..., : self.objectives] - self._origin) / self._sides


class UpdatedBounds:
    """Lowers the bounds of groups of near points after each choice. See kernels/gain_bounds.py."""

    def __init__(self, front: Front, rows: Ints, workers: Workers) -> None:
        self._front, self._workers, self._cube = front, workers, UnitCube(front)
        self._groups = in_packs(self._cube.of(front.points[rows.ravel()]), np.float32)
        self._corners = self._groups.min(axis=2)

    def lower(
        self, bounds: Floats, highest: Floats, point: Floats, gain: float, earlier: Floats
    ) -> None:
        dims, clipped = self._front.dims, np.maximum(earlier, point)
        clipped = clipped[np.argsort(-self._front.boxes_of(clipped)), : len(dims)].copy()
        boxes = self._cube.of(
            uncovered_boxes(
                point[: len(dims)], clipped, self._front.ref[0], SMALLEST_BOX_SHARE * gain
            )
        )
        lows = in_packs(boxes[:, 0] + NARROWING, np.float32)
        highs = in_packs(boxes[:, 1] - NARROWING, np.float32)

        def lower_some(some: slice) -> None:
            groups = self._groups[some], self._corners[some], bounds[some], highest[some]
            take_boxes_away(lows, highs, self._cube.volume, *groups, dims)

        self._workers.in_slices(lower_some, len(highest), PAIRS_AT_A_TIME // (len(boxes) + PACK))


class SampledBounds:
    """Likely bounds, from one uniform sample of all that the chosen points leave uncovered.

    A gain is in proportion to the samples that the candidate covers, which an index counts in
    microseconds. That needs the gains to be a fair share of what is left, as on a concave front.
    On a convex one they never are, and no more than a pilot is drawn. A bound lies `sigmas`
    standard errors above its count.
    """

    def __init__(self, front: Front, workers: Workers, seed: int, sigmas: float) -> None:
        self._cube, self._workers, self._seed = UnitCube(front), workers, seed
        self._sigmas, self._most_draws = sigmas, DRAWS_FOR_EACH * len(front.points)
        self._draws = self._kept = 0
        self._index_samples(np.empty((0, self._cube.objectives)))
        self.can_tell = False

    def note_choice(self, chosen: Floats, gain: float, walk_work: float) -> None:
        """Allow for the last of the chosen points, which has just added `gain`."""
        chosen, share = self._cube.of(chosen), gain / self._cube.volume
        self._kept -= count_within(self._samples, self._left, -chosen[-1:], True)[0]
        if not self._draws:
            self._draw(1, chosen)
        affordable = min(MOST_SAMPLES, SAMPLES_FOR_WORK * walk_work)
        most = min(self._most_draws, affordable * self._draws / (self._kept + 1))
        wanted = most if most * share < WANTED_HITS else WANTED_HITS / share
        if wanted * share >= FEWEST_HITS and wanted > 1.5 * self._draws:
            self._draw(int(wanted - self._draws) // DRAWS_AT_A_TIME + 1, chosen)
        self.can_tell = self._draws * share >= FEWEST_HITS

    def of(self, candidates: Floats) -> Floats:
        corners = -self._cube.of(candidates)

        def count(some: slice) -> Ints:
            return count_within(self._samples, self._left, corners[some], False)

        hits = np.concatenate(self._workers.in_slices(count, len(corners), CANDIDATES_AT_A_TIME))
        return (np.sqrt(hits + 1) + self._sigmas / 2) ** 2 * (self._cube.volume / self._draws)

    def _draw(self, parts: int, chosen: Floats) -> None:
        def uncovered(part: int, _: Ints) -> Floats:
            random = np.random.default_rng([self._seed, self._draws, part])
            draws = random.random((DRAWS_AT_A_TIME // PACK, self._cube.objectives, PACK))
            packs, lanes = np.divmod(uncovered_among(draws, chosen), PACK)
            return -draws[packs, :, lanes]

        new = self._workers.each(uncovered, parts, (0, 0))
        rows = np.arange(len(self._samples.points))
        earlier = self._samples.points[self._left[rows >> 6] >> (rows & 63) & 1 == 1]
        self._index_samples(np.concatenate([earlier, *new]))
        self._draws += parts * DRAWS_AT_A_TIME

    def _index_samples(self, negated: Floats) -> None:
        """Index the samples negated: an index finds points below a corner, and we need those
        above."""
        self._samples = far_points(negated, np.arange(len(negated)), self._cube.objectives)
        self._left, self._kept = self._samples.sets[-1].copy(), len(negated)
