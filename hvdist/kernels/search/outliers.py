"""The members that are farthest from a front, and nearest to it, in many objectives.

A member's distance is from the population's best values, in units of the ranges that the run has
seen. Unlike the population's own ranges, those do not follow a few outliers.
"""

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Ints

# Times the median distance: only a member beyond it may be removed as an outlier.
OUTLIER_DISTANCE = 2.0
# Alpha-dominance: this fraction of a net gain over all objectives makes up for a loss in any one.
ALPHA = 0.01
# The members' mean position in their own ranges is under a half unless the front is inverted.
# Between these two positions, the reference's margin goes from the first of MARGINS to the second.
INVERTED, MARGINS = (0.55, 0.7), (1.0, 0.2)
# The spread is the ratio of the last to the first decile of the distances. Between these two
# spreads, the nearest members' share of the children goes from the first value to the second.
SPREADS, NEAREST_SHARES = (1.3, 2.0), (0.15, 0.5)


@routine
def _ramp(value: float, ends: tuple[float, float], results: tuple[float, float]) -> float:
    """Interpolate linearly between two `results` as `value` goes between two `ends`."""
    share = min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
    return results[0] + share * (results[1] - results[0])


@kernel
def _scaled(f: Floats, worst_seen: Floats) -> tuple[Floats, Floats]:
    """The members within their own ranges, from 0 to 1, and their distances."""
    scaled, squares = np.zeros((len(f), len(worst_seen))), np.zeros(len(f))
    for k in range(len(worst_seen)):
        best, worst = np.inf, -np.inf
        for row in range(len(f)):  # in halves, so that no difference overflows
            best, worst = min(best, f[row, k] / 2), max(worst, f[row, k] / 2)
        if worst > best:
            shrunk = (worst - best) / (max(worst, worst_seen[k] / 2) - best)
            for row in range(len(f)):
                scaled[row, k] = (f[row, k] / 2 - best) / (worst - best)
                squares[row] += (shrunk * scaled[row, k]) ** 2
    return scaled, np.sqrt(squares)


@routine
def _is_alpha_dominated(scaled: Floats, totals: Floats, row: int) -> bool:
    for other in range(len(scaled)):
        allowance = ALPHA * (totals[row] - totals[other])
        for k in range(scaled.shape[1]):
            if allowance <= 0 or scaled[other, k] - scaled[row, k] > allowance:
                break
        else:
            return True
    return False


@kernel
def outlier_and_margin(f: Floats, worst_seen: Floats) -> tuple[int, float]:
    """The farthest outlier that is alpha-dominated, or -1, and the margin for the reference.

    A wide margin would crowd an inverted front onto its edges.
    """
    scaled, distances = _scaled(f, worst_seen)
    totals, outlier, farthest = scaled.sum(axis=1), -1, OUTLIER_DISTANCE * np.median(distances)
    for row in range(len(f)):
        if distances[row] > farthest and _is_alpha_dominated(scaled, totals, row):
            outlier, farthest = row, distances[row]
    return outlier, _ramp(totals.sum() / scaled.size, INVERTED, MARGINS)


@kernel
def nearest_first(f: Floats, worst_seen: Floats) -> tuple[Ints, float]:
    """The rows by distance, and the share of the children that the nearest are to have.

    On a front that has been reached, the distances mostly differ little, and the share is small.
    """
    distances = _scaled(f, worst_seen)[1]
    order, decile = np.argsort(distances), len(f) // 10
    spread = distances[order[-1 - decile]] / max(distances[order[decile]], 1e-300)
    return order, _ramp(spread, SPREADS, NEAREST_SHARES)
