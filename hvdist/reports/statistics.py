"""Comparing algorithms over problems. The tests are SciPy's."""

from itertools import combinations

import numpy as np
from scipy import stats

from hvdist.arrays import Floats
from hvdist.reports.comparisons import Samples

LEVEL = 0.05


def holm(p_values: list[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(1.0, np.maximum.accumulate(scaled))
    return adjusted.tolist()


def verdicts(samples: Samples, higher_is_better: bool) -> dict[tuple[str, str], int]:
    """For each ordered pair: 1 if the first is better, -1 if worse, 0 if the test cannot tell.

    The test is Wilcoxon's rank-sum, two-sided, with Holm's correction over all the pairs.
    """
    pairs, p_values, leanings = list(combinations(samples, 2)), [], []
    for first, second in pairs:
        a, b = samples[first], samples[second]
        if np.ptp(np.concatenate([a, b])) == 0:
            p_values.append(1.0)
            leanings.append(0)
            continue
        test = stats.mannwhitneyu(a, b)
        p_values.append(float(test.pvalue))
        leanings.append(1 if (test.statistic > len(a) * len(b) / 2) == higher_is_better else -1)
    found = {}
    for (first, second), p, leaning in zip(pairs, holm(p_values), leanings, strict=True):
        found[first, second] = leaning if p < LEVEL else 0
        found[second, first] = -found[first, second]
    return found


def friedman(medians: Floats, higher_is_better: bool) -> tuple[Floats, float | None]:
    """Mean ranks of the columns (1 is best) over the rows, and the p-value if there is a test."""
    ranks = stats.rankdata(-medians if higher_is_better else medians, axis=1)
    testable = medians.shape[0] >= 2 and medians.shape[1] >= 3 and np.ptp(medians, axis=1).any()
    return ranks.mean(axis=0), float(
        stats.friedmanchisquare(*medians.T).pvalue
    ) if testable else None
