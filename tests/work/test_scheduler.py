"""The scheduler, with no threads and no Ray."""

import itertools
import random
import threading
from concurrent.futures import Future
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import oracle
import pytest
from oracle import assert_exact
from running import wait_until
from samples import KINDS, awkward, sphere

import hvdist
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.runtime.monitor import Monitor
from hvdist.work.gpu_chunks import ChunkedJob, GpuChunks
from hvdist.work.gpus import Gpu, GpuFaults
from hvdist.work.jobs import NEVER_STOP, BoxJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox, ScannedLimitSets
from hvdist.work.tally import Sums, Tally
from hvdist.work.tasks import Boxes, Outcome, Rows, TimeSlice, bundled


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
    def answer(method, *arguments):
        future = Future()
        future.set_result(arguments[-1]._replace(sets="sets") if method == "limit_sets" else 100)
        return future

    scheduler, gpus = Scheduler([Rows(0, 10**7)], 2, 1.0), [Gpu("one", 7, answer)]
    chunks = GpuChunks(GpuFaults(print), "warm")
    chunks.begin(ChunkedJob("limit_sets", lambda rows: (rows,), scheduler, None, 10**6, 7))
    for now in range(5):
        chunks.step(gpus, now)
    assert (scheduler.made_chunks, scheduler.left_to_gpus) == (7, True)
    task = scheduler.take()
    assert task.sets == "sets"
    scheduler.give_back(task)
    assert Rows(task.start, task.stop) in scheduler.unfinished()


@pytest.mark.parametrize("workers", [1, 5, 64])
def test_any_order_of_arrival_and_lost_work_give_the_same_digits(workers):
    points = np.vstack([np.full(9, 0.1), sphere(130, 9)])
    front, luck = prepare_front(points[1:], 1.1, False), random.Random(workers)
    padded = prepare_front(points, 1.1, False).points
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
            allowed = TimeSlice(luck.random() / 1000, luck.randrange(1, 4))
            outcome, leftovers = job.perform(task, NEVER_STOP, allowed)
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
        queue = scheduler._raw or scheduler._boxes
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
        owned = np.column_stack([some, some, np.zeros(len(some))])
        tally.add(Outcome(0, np.empty((0, 2)), len(some), owned))
    assert tally.bounds()[0, 0] == float(sum(map(Fraction, parts)))


@pytest.mark.parametrize("exponents", [(-20, 0), (-323, -300), (280, 300), (-300, 300)])
def test_sums_do_not_depend_on_the_order(exponents):
    rng = np.random.default_rng(0)
    values = (rng.random((3000, 2)) - (0, 0.2)) * 10.0 ** rng.integers(*exponents, (3000, 2))
    rows, found = rng.integers(3, size=3000), []
    for order in (np.arange(3000), rng.permutation(3000), np.argsort(values[:, 0])):
        sums = Sums(4)
        first, rest = np.split(np.column_stack([values, rows])[order], [1000])
        sums.add(first)
        with sums._tables[0][0] if found else nullcontext():  # as if another thread were adding
            sums.add(rest)
        found.append(sums.totals().tolist())
    assert found[0] == found[1] == found[2]
    exact = [[float(sum(map(Fraction, c))) for c in values[rows == row].T] for row in range(4)]
    np.testing.assert_allclose(found[0], exact, rtol=5e-16, atol=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:.*beyond the reference")
def test_first_splits_on_threads_agree_with_exact_fractions(monkeypatch, kind):
    monkeypatch.setattr("hvdist.engine.workers.THREADED_POINTS", 0)
    monkeypatch.setattr("hvdist.engine.workers.CPU_TOP_BOXES", (2, 64))
    monkeypatch.setattr("hvdist.engine.workers.is_tiny", lambda *_: False)
    monkeypatch.setattr("hvdist.engine.method_choice.is_tiny", lambda *_: False)
    for objectives in (4, 6):
        points, ref = awkward(kind, 12, objectives, objectives)
        assert_exact(hvdist.contributions(points, ref), oracle.contributions(points, ref))
        found = hvdist.hypervolume(points, ref, method="split")
        assert_exact(found, oracle.hypervolume(points, ref))


def test_threads_build_the_same_tree():
    points = prepare_front(sphere(30_000, 5), 1.1, False).points
    np.testing.assert_equal(Workers(Monitor(""), 3).tree_of(points), build_tree(points))


def test_idle_threads_end():
    hvdist.contributions(sphere(200, 9), 1.1, threads=4)
    wait_until(lambda: not any(thread.name == "hvdist" for thread in threading.enumerate()))
