"""The scheduler, with no threads and no Ray."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from samples import sphere

import hvdist
from hvdist.engine.front import prepare
from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox, ScannedLimitSets
from hvdist.work.tally import Sums, Tally
from hvdist.work.tasks import Boxes, Outcome, Rows, bundled


def test_chunks_cover_each_row_once_and_shrink_towards_the_end():
    scheduler, chunks = Scheduler([Rows(0, 100_000)], workers=4, chunk_seconds=1.0), []
    while chunk := scheduler.take():
        chunks.append(chunk)
        scheduler.finish(chunk, seconds=chunk.share / 1000)
    sizes = [chunk.share for chunk in chunks]
    assert [row for chunk in chunks for row in range(*chunk[:2])] == list(range(100_000))
    assert (sizes[0], max(sizes), sizes[-2]) == (1, 1000, 125)
    assert sizes[5:] == sorted(sizes[5:], reverse=True)
    assert scheduler.finished
    assert scheduler.remaining == 0


def test_gpus_cannot_run_far_ahead_of_the_cpus():
    scheduler = Scheduler([Rows(0, 10**7)], workers=2, chunk_seconds=1.0)
    scheduler.streams, scheduler.left_to_gpus = 7, True
    assert scheduler.take() is None
    sizes = []
    while tasks := scheduler.take_for_gpu():
        sizes.append(tasks[0].share)
        scheduler.finish_on_gpu(tasks, [tasks[0]._replace(sets="sets")], tasks[0].share / 2**17)
    assert sizes == [64, 512, 4096, 32_768] + [2**17] * 10  # as large as their time allows
    task = scheduler.take()
    assert task.sets == "sets"
    scheduler.give_back(task)
    assert Rows(task.start, task.stop) in scheduler.unfinished()


@pytest.mark.parametrize("workers", [1, 5, 64])
def test_any_order_of_arrival_and_lost_work_give_the_same_digits(workers):
    points = np.vstack([np.full(9, 0.1), sphere(130, 9)])
    front, luck = prepare(points[1:], 1.1, False), random.Random(workers)
    padded = prepare(points, 1.1, False).points
    jobs = {
        hvdist.hypervolume(points[1:], 1.1): BoxJob(
            EnclosingBox.around(front.box, front.dims), covered=True
        ),
        hvdist.contributions(points, 1.1, method="split")[0]: BoxJob(
            ScannedLimitSets(padded, 131, np.arange(9), *front[1:3])
        ),
    }
    for expected, job in jobs.items():
        scheduler, tally, running = (
            Scheduler([Rows(0, job.count)], workers, 0.01),
            Tally(job.count),
            [],
        )
        pieces = 0
        while not scheduler.finished:
            while len(running) < workers and (task := scheduler.take()):
                running.append(task)
            task = running.pop(luck.randrange(len(running)))
            if luck.random() < 0.2:
                scheduler.give_back(task)
                continue
            outcome, leftovers = job.perform(task, np.zeros(1, np.int64))
            tally.add(outcome)
            scheduler.finish(task, bundled(leftovers, luck.randrange(1, 4)), luck.random() / 100)
            pieces += isinstance(task, Boxes)
        assert pieces > 3
        assert tally.bounds()[0, 0] == expected


JOBS = {
    "rows": lambda: hvdist.contributions(sphere(15_000, 4), 1.1),
    "one pass": lambda: hvdist.contributions(sphere(90, 9), 1.1),
    "parts": lambda: hvdist.hypervolume(sphere(200, 9), 1.1),
    "estimates": lambda: hvdist.estimate_contributions(sphere(600, 9), 1.1, rtol=0.3),
    "layers": lambda: hvdist.hypervolume(sphere(200_000, 2), 1.1),
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("fault", ["lost", "twice", "ended early"])
def test_a_job_that_is_not_whole_raises(monkeypatch, job, fault):
    finish, turns = Scheduler.finish, itertools.count()

    def faulty(scheduler, task, leftovers=(), seconds=0.0):
        finish(scheduler, task, leftovers, seconds)
        queue = scheduler._raw or scheduler._ready
        if next(turns) == 0:
            if fault == "twice":
                scheduler._add([task])
            else:
                del queue[-1 if fault == "lost" else slice(None)]

    monkeypatch.setattr(Scheduler, "finish", faulty)
    with pytest.raises(RuntimeError, match="twice" if fault == "twice" else "never measured"):
        JOBS[job]()


def test_parts_are_added_without_rounding():
    rng, tally = np.random.default_rng(0), Tally(1)
    parts = rng.random(5000) * 10.0 ** rng.integers(-20, 0, 5000)
    tally.add(Outcome(0, np.zeros((1, 2)), 1 - len(parts)))
    for some in parts.reshape(-1, 10):
        tally.add(Outcome(0, np.column_stack([some, some]), len(some), are_parts=True))
    assert tally.bounds()[0, 0] == float(sum(map(Fraction, parts)))


@pytest.mark.parametrize("exponents", [(-20, 0), (-323, -300), (280, 300), (-300, 300)])
def test_sums_do_not_depend_on_the_order(exponents):
    rng = np.random.default_rng(0)
    values = (rng.random((3000, 2)) - (0, 0.2)) * 10.0 ** rng.integers(*exponents, (3000, 2))
    rows, found = rng.integers(3, size=3000), []
    for order in (np.arange(3000), rng.permutation(3000), np.argsort(values[:, 0])):
        sums = Sums(4)
        sums.add(rows[order], values[order])
        found.append(sums.totals().tolist())
    assert found[0] == found[1] == found[2]
    exact = [[float(sum(map(Fraction, c))) for c in values[rows == row].T] for row in range(4)]
    np.testing.assert_allclose(found[0], exact, rtol=5e-16, atol=0)
