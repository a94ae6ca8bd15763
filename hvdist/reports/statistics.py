"""Comparing algorithms, on one problem and over several. The tests are SciPy's.

On one problem it is Wilcoxon's rank-sum test, with the correction of Holm (1979) and the effect
size of Vargha and Delaney (2000). Over several it is Friedman's test with Nemenyi's critical
difference, as Demšar (2006) recommends. Unlike in those, scores that differ by no more than their
own standard errors count as tied.

A run with no feasible point ranks last. One that failed or timed out has no rank, but is unlikely
to have been a good one. So a win must also stand with the winner's lost runs counted as the worst.
"""

import math
from enum import StrEnum
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats

from hvdist.inputs.arrays import Floats
from hvdist.reports.comparisons import Scores
from hvdist.reports.power import LEVEL, can_tell, least_p

ERRORS_APART = 2.0  # standard errors of their difference, by which two estimates must differ
SCORE_RTOL = 1e-10  # the relative accuracy of an exact score
EXACT_RUNS = 30  # up to so many, p-values are counted rather than approximated


class Verdict(StrEnum):
    BETTER = "better"
    WORSE = "worse"
    TIE = "tie"
    TOO_FEW = "too few seeds"


class Finding(NamedTuple):
    """The comparison of one algorithm with another."""

    verdict: Verdict
    effect: float  # Vargha and Delaney's A: the share of all pairs of runs in which it is better
    p: float  # after Holm's correction
    within_errors: bool


class Ranking(NamedTuple):
    ranks: Floats  # the mean of each algorithm; 1 is the best
    problems: int
    p: float | None  # unless there is nothing to test
    critical: float  # Nemenyi's least difference of mean ranks that counts


def holm(p_values: list[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(1.0, np.maximum.accumulate(scaled))
    return adjusted.tolist()


def _within_errors(one: float, other: float, *errors: float) -> bool:
    if math.isinf(one) or math.isinf(other):
        return one == other
    return abs(one - other) <= max(ERRORS_APART * math.hypot(*errors), SCORE_RTOL * abs(one))


def _rank_sum(a: Floats, b: Floats) -> tuple[float, float]:
    """The number of pairs in which `a` is higher, and the two-sided p-value."""
    if _within_errors(min(a.min(), b.min()), max(a.max(), b.max())):
        return len(a) * len(b) / 2, 1.0
    is_exact = max(len(a), len(b)) <= EXACT_RUNS and not np.isin(a, b).any()
    test = stats.mannwhitneyu(a, b, method="exact" if is_exact else "asymptotic")
    # With many ties the approximation finds more in a few runs than any order of them could hold.
    return float(test.statistic), max(float(test.pvalue), least_p(len(a), len(b)))


def _test_pair(a: Scores, b: Scores, higher_is_better: bool) -> tuple[float, float]:
    """The number of pairs of runs in which `a` is better, and the p-value."""
    merits = [a.merits(higher_is_better), b.merits(higher_is_better)]
    wins, p = _rank_sum(*merits)
    if 2 * wins < len(a.values) * len(b.values):
        winner, ahead, behind = b, merits[1], merits[0]
    else:
        winner, ahead, behind = a, merits[0], merits[1]
    if winner.lost:
        ahead = np.append(ahead, [-np.inf] * winner.lost)
        sure_wins, worst_p = _rank_sum(ahead, behind)
        p = max(p, worst_p) if 2 * sure_wins > len(ahead) * len(behind) else 1.0
    return wins, p


def findings(scores: dict[str, Scores], higher_is_better: bool) -> dict[tuple[str, str], Finding]:
    """Compare each ordered pair, by the rank-sum test with Holm's correction over the pairs."""
    pairs, found = list(combinations(scores, 2)), {}
    tests = [_test_pair(scores[first], scores[second], higher_is_better) for first, second in pairs]
    for pair, (wins, _), p in zip(pairs, tests, holm([p for _, p in tests]), strict=True):
        a, b = (scores[name] for name in pair)
        close = bool(a.error or b.error) and _within_errors(a.median, b.median, a.error, b.error)
        is_open = can_tell(len(a.values), len(b.values), len(scores))
        total = len(a.values) * len(b.values)
        for names, share in ((pair, wins / total), (pair[::-1], (total - wins) / total)):
            if p < LEVEL and not close:
                verdict = Verdict.BETTER if share > 0.5 else Verdict.WORSE
            else:
                verdict = Verdict.TIE if is_open else Verdict.TOO_FEW
            found[names[0], names[1]] = Finding(verdict, share, p, close)
    return found


def places(centres: list[float], errors: list[float], higher_is_better: bool) -> Floats:
    """Ranks from 1. Neighbours that are within their errors share one."""
    levels = np.array(centres)
    for low, high in pairwise(levels.argsort()):
        if _within_errors(centres[low], centres[high], errors[low], errors[high]):
            levels[high] = levels[low]
    return stats.rankdata(-levels if higher_is_better else levels)


def friedman(ranks: Floats) -> Ranking:
    """Friedman's test on a row of `places` for each problem. For two algorithms, the sign test."""
    problems, algorithms = ranks.shape
    p = None
    if problems >= 2 and np.ptp(ranks, axis=1).any():
        test = (
            stats.friedmanchisquare(*ranks.T)
            if algorithms > 2
            else stats.binomtest(int((ranks[:, 0] == 1).sum()), int((ranks == 1).sum()))
        )
        p = float(test.pvalue)
    width = stats.studentized_range.ppf(1 - LEVEL, algorithms, np.inf)
    critical = float(width * math.sqrt(algorithms * (algorithms + 1) / (12 * problems)))
    return Ranking(ranks.mean(axis=0), problems, p, critical)


def cliques(ranking: Ranking) -> list[tuple[float, float]]:
    """The widest spans of mean ranks in which no two algorithms can be told apart."""
    ranks = np.sort(ranking.ranks)
    reach = ranking.critical if ranking.p is not None and ranking.p < LEVEL else np.inf
    spans: dict[int, int] = {}
    for first, last in enumerate(ranks.searchsorted(ranks + reach, "right") - 1):
        spans.setdefault(last, first)
    return [(ranks[first], ranks[last]) for last, first in spans.items() if last > first]
