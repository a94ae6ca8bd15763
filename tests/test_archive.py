import numpy as np
import oracle
import pytest
from oracle import assert_exact
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine import incremental_contributions

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the reference")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objectives", [2, 3, 4, 5])
def test_contributions_stay_exact_under_add_and_remove(objectives, kind):
    points, ref = awkward(kind, 30, objectives, 3)
    rng, archive, held = np.random.default_rng(0), hvdist.Archive(ref), []
    for point in points:
        archive.add(point)
        held.append(point)
        if len(held) > 7:
            row = int(rng.integers(len(held)))
            assert np.array_equal(archive.remove(row), held.pop(row))
        assert np.array_equal(archive.points, held)
        assert_exact(archive.contributions, oracle.contributions(held, ref))
    assert_exact(archive.hypervolume, oracle.hypervolume(held, ref))


@pytest.mark.parametrize(
    ("objectives", "kind"), [(3, "sphere"), (5, "sphere"), (5, "near"), (4, "ties")]
)
def test_a_bounded_archive_drops_what_full_recomputation_would(objectives, kind):
    points, ref = awkward(kind, 700, objectives, 1)
    archive, held = hvdist.Archive(-ref, capacity=40, maximise=True), points[:40]
    assert archive.add(-held).shape == (0, objectives)
    for point in points[40:]:
        held = np.vstack([held, point])
        least = hvdist.least_contributor(held, ref)
        assert np.array_equal(archive.add(-point), [-held[least]])
        held = np.delete(held, least, 0)
    assert_exact(archive.contributions, hvdist.contributions(held, ref))


def test_updates_spare_most_points_a_fresh_measure(monkeypatch):
    points, archive, measured = sphere(260, 5), hvdist.Archive(1.1), []
    archive.add(points[:200])
    assert archive.contributions.all()
    measure = archive._incremental.measure
    monkeypatch.setattr(
        archive._incremental, "measure", lambda r, *a: measured.extend(r) or measure(r, *a)
    )
    for point in points[200:]:
        archive.add(point)
        shares = archive.contributions
    assert_exact(shares, hvdist.contributions(points, 1.1))
    assert len(measured) < 3 * 60


def test_bad_input_changes_nothing():
    archive = hvdist.Archive(6)
    assert (len(archive), archive.hypervolume, archive.contributions.size) == (0, 0, 0)
    archive.add([1, 5])
    for bad, message in [([[2, 2], [1, np.nan]], "row 1, column 1"), ([1, 2, 3], "2 objectives")]:
        with pytest.raises(ValueError, match=message):
            archive.add(bad)
    with pytest.raises(ValueError, match="row must be"):
        archive.remove(1)
    archive.points[0] = 0
    assert archive.remove(0).tolist() == [1, 5]
    assert archive.hypervolume == 0
    for options in ({"ref": np.inf}, {"ref": 1, "capacity": 0}):
        with pytest.raises(ValueError):
            hvdist.Archive(**options)


@pytest.mark.parametrize("step", ["take_away", "give_back"])
def test_a_ctrl_c_within_an_update_leaves_no_wrong_contribution(monkeypatch, step):
    points, archive = sphere(9, 5), hvdist.Archive(1.1)
    update = getattr(incremental_contributions, step)
    archive.add(points[:8])
    assert archive.contributions.all()

    def interrupted(*arguments):
        update(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(incremental_contributions, step, interrupted)
        archive.add(points[8]) if step == "take_away" else archive.remove(0)
    assert_exact(archive.contributions, oracle.contributions(archive.points, 1.1))


@pytest.mark.parametrize("capacity", [None, 6])
@pytest.mark.parametrize("objectives", [2, 4])
@pytest.mark.parametrize("batch", [1, 7, 150])
def test_an_archive_that_holds_only_the_front(batch, objectives, capacity):
    """Against a list that is kept by the definition. The second objective is maximised."""
    points = np.random.default_rng(batch).integers(0, 12, (150, objectives)).astype(float)
    signs = np.where(np.arange(objectives) == 1, -1, 1)
    archive = hvdist.Archive(
        11 * signs, capacity=capacity, keep_dominated=False, maximise=signs < 0
    )
    kept, gone = [], []
    for start in range(0, len(points), batch):
        gone += archive.add(signs * points[start : start + batch]).tolist()
        for point in points[start : start + batch]:
            if not any((old <= point).all() for old in kept):
                kept = [old for old in kept if (old < point).any()] + [point]
            if capacity and len(kept) > capacity:
                del kept[oracle.first_least(oracle.contributions(kept, 11))]
        assert np.array_equal(archive.points, signs * np.array(kept))
    assert_exact(archive.contributions, oracle.contributions(kept, 11))
    assert sorted(gone + archive.points.tolist()) == sorted((signs * points).tolist())
