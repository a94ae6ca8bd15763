"""The worked examples of Bradstreet's thesis, which maximises against the origin."""

import numpy as np
import oracle
import pytest

import hvdist
from hvdist.kernels.slicing.ordering import objective_order
from hvdist.work.jobs import NEVER_STOP

A, B, C, D = FRONT = np.array([(11, 2, 2), (5, 4, 4), (4, 6, 3), (2, 8, 8)])


@pytest.mark.parametrize("method", ["auto", "wfg", "ihso", "naive"])
def test_the_example_of_contributions(method):
    shares = hvdist.contributions(FRONT, 0, maximise=True, method=method).tolist()
    assert shares == oracle.contributions(-FRONT, 0) == [24, 20, 12, 84]


def test_the_example_of_an_update():
    """The thesis says that the point BC updates C, where it updates B."""
    archive = hvdist.Archive(0, maximise=True)
    archive.add(FRONT)
    before = archive.contributions
    archive.remove(2)
    assert (archive.contributions - before[[0, 1, 3]]).tolist() == [0, 16, 12]


@pytest.mark.parametrize("heuristic", ["mdp", "mww"])
def test_the_worst_case_for_hso_is_sliced_on_its_last_objective(heuristic):
    points = -np.array([[5 - k] * 5 + [k + 1] for k in range(5)], float)
    assert objective_order(points, heuristic, NEVER_STOP)[0] == 5


def test_mww_sees_through_the_worst_case_for_mdp():
    points = -np.array([(5, 1, 4), (4, 2, 3), (3, 3, 2), (2, 4, 1), (1, 5, 5)], float)
    assert [objective_order(points, rule, NEVER_STOP)[0] for rule in ("mdp", "mww")] == [0, 1]


def test_the_example_of_ihso():
    """Point b adds the cuboid between itself and (5, 0, 4)."""
    points = [(11, 4, 4), (9, 2, 5), (5, 6, 7), (3, 3, 10)]
    assert hvdist.contributions(points, 0, maximise=True, method="ihso")[1] == 4 * 2 * 1


def test_the_case_against_greedy_removal():
    """The thesis keeps a and f. Our ties keep c and f, which have the same volume."""
    points = np.array([(4, 16, 2), (3, 16, 3), (2, 16, 4), (8, 4, 4), (6, 4, 6), (4, 4, 8)])
    kept = {s: hvdist.select(points, 0, 2, maximise=True, strategy=s) for s in ("remove", "local")}
    volumes = {s: hvdist.hypervolume(points[rows], 0, maximise=True) for s, rows in kept.items()}
    assert (kept["remove"].tolist(), volumes["remove"]) == (
        [2, 5],
        224,
    )
    assert (kept["local"].tolist(), volumes["local"]) == ([1, 4], 252)
