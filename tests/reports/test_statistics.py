from itertools import combinations

import numpy as np
import pytest

from hvdist.reports.comparisons import Comparison, Scores
from hvdist.reports.power import seeds_needed
from hvdist.reports.statistics import Ranking, cliques, findings, friedman, holm, places


def found(*samples, error=0.0, higher=True):
    """Of the second against the first."""
    scores = {k: Scores(np.array(values, float), error) for k, values in enumerate(samples)}
    return findings(scores, higher)[1, 0]


def test_by_hand():
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])
    low, high = np.arange(4.0), np.arange(4.0) + 10  # p = 2/70 survives one test, but not three
    assert found(low, high) == ("better", 1, pytest.approx(2 / 70), False)
    assert found(low, high, higher=False)[:2] == ("worse", 0)
    assert found(low, high, high + 10).verdict == "too few seeds"
    assert found([1, 3, 5, 7], [2, 3, 6, 8])[:2] == ("tie", 9.5 / 16)
    ranking = friedman(np.array([[1.0, 2, 3]] * 4))
    assert (ranking.ranks.tolist(), ranking.p) == ([1, 2, 3], pytest.approx(np.exp(-4)))
    assert friedman(np.array([[1, 2]] * 6 + [[1.5, 1.5]])).p == pytest.approx(2 / 64)


def test_the_p_value_counts_the_orders():
    values = np.random.default_rng(0).random(11) + 0.4 * (np.arange(11) < 5)
    ranks = values.argsort().argsort()
    sums = np.array([sum(chosen) for chosen in combinations(range(11), 5)])
    expected = np.mean(abs(sums - 25) >= abs(ranks[:5].sum() - 25))
    assert found(values[:5], values[5:]).p == pytest.approx(expected)


@pytest.mark.parametrize("algorithms", [2, 3, 4, 5, 9, 18])
@pytest.mark.parametrize("spread", [0, 0.01])
def test_the_seeds_that_are_asked_for_suffice_and_no_fewer_do(algorithms, spread):
    for seeds, verdict in enumerate(["too few seeds", "better"], seeds_needed(algorithms) - 1):
        assert found(*(k + spread * np.arange(seeds) for k in range(algorithms))).verdict == verdict


def test_differences_within_errors_are_no_wins():
    low = 1 + 1e-6 * np.arange(10)
    assert found(low, low + 1e-4, error=1e-5).verdict == "better"
    assert found(low, low + 1e-4, error=1e-4)[::3] == ("tie", True)
    assert found([1.0] * 9, [1 + 2e-16] * 9).verdict == "tie"
    assert found([0] * 30, [0] * 16 + [1] * 14).verdict == "better"  # exact, with equal medians
    assert places([3, 1, 1.1, 2], [0.1] * 4, True).tolist() == [1, 3.5, 3.5, 2]
    row = {"hypervolume": 8.0, "hypervolume_normalised": 0.5, "hypervolume_stderr": 0.16}
    comparison = Comparison(None, {"a": [row | {"spacing": 1.0, "points": 9}] * 2})
    errors = [comparison.scores(column)["a"].error for column in (*list(row)[:2], "spacing")]
    assert errors == pytest.approx([0.16, 0.01, 0])


def test_critical_differences():
    """Demšar (2006) has q = 2.569 for four algorithms, and so 1.25 over 14 problems."""
    assert friedman(np.array([[1.0, 2, 3, 4]] * 14)).critical == pytest.approx(1.2535, abs=1e-3)
    ranks = np.array([3.9, 1.0, 2.0, 3.1, 5.5])
    assert cliques(Ranking(ranks, 14, 0.01, 1.25)) == [(1, 2), (2, 3.1), (3.1, 3.9)]
    assert cliques(Ranking(ranks, 14, 0.2, 1.25)) == [(1, 5.5)]
