"""One launch's worth of tasks: turning them into roots for the GPU, and the rest back into tasks.

A root is a packed box that is small enough for the GPU: see kernels/cuda/volumes.cu.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hvdist.arrays import Floats, Ints, Words
from hvdist.gpu import volumes
from hvdist.gpu.limit_sets import SetsOnDevice
from hvdist.gpu.program import Program, downloaded, uploaded
from hvdist.kernels.boxes.slabs import cut_into_slabs
from hvdist.work.jobs import BoxJob
from hvdist.work.tally import exact_sum
from hvdist.work.tasks import Boxes, Slabs, Task, repacking

# Rows of large boxes that the host cuts up for one batch. The rest go back, or the GPU would idle.
CUT_ROWS_PER_WARP = 128
# Open slabs go back as about BUNDLES tasks, so that others can share them, of at most MOST_SLABS.
BUNDLES, MOST_SLABS = 8, 4096


class _Roots(NamedTuple):
    """Some roots and their tasks, as `volumes.measure` takes them."""

    rows: Any  # on the device
    spans: Ints
    owners: Ints
    tasks: Words


class Batch:
    """The roots of one call. Its owners are numbered from 0, and are the job's rows `owners`.

    `shares` is each owner's part of the job's progress.
    """

    left_open = 0  # the boxes and slabs that `measure` did not get to

    def __init__(self, program: Program, job: BoxJob, owners: Ints, shares: Floats) -> None:
        self._program, self._job, self._owners, self._shares = program, job, owners, shares
        self._objectives, self._roots, self._end = len(job.source.dims), 0, 0
        self._rows: list[Floats] = []
        self._spans: list[Ints] = []
        self._root_owners: list[Ints] = []
        self._tasks: list[Words] = []
        self._large: list[tuple[int, Floats]] = []
        self._on_device: list[_Roots] = []

    def add_sets(self, sets: SetsOnDevice) -> None:
        """Add a box for each owner. Those that are on the device already stay there."""
        is_there = sets.firsts < len(sets.on_device)
        if len(there := np.flatnonzero(is_there)):
            spans = np.column_stack([sets.firsts[there], sets.sizes[there] - 2])
            tasks = volumes.whole_roots(spans[:, 1], self._objectives)
            self._on_device.append(_Roots(sets.on_device, spans, there, tasks))
        if len(here := np.flatnonzero(~is_there)):
            picks, offsets = repacking(sets.firsts[here] - len(sets.on_device), sets.sizes[here])
            self.add_boxes(here, sets.on_host[picks], offsets)

    def add_boxes(self, owners: Ints | int, rows: Floats, offsets: Ints) -> None:
        sizes = np.diff(offsets)
        owners, fits = np.broadcast_to(owners, len(sizes)), sizes - 2 <= volumes.MOST_POINTS
        for box in np.flatnonzero(~fits):
            self._large.append((owners[box], rows[offsets[box] : offsets[box + 1]]))
        rows = rows[offsets[0] : offsets[-1]]
        if not fits.all():
            rows, owners, sizes = rows[np.repeat(fits, sizes)], owners[fits], sizes[fits]
        self._add(owners, rows, sizes, volumes.whole_roots(sizes - 2, self._objectives))

    def add_slabs(self, owner: int, slabs: Slabs) -> None:
        tasks = np.column_stack([slabs.ends, np.zeros(len(slabs.ends), np.uint32)])
        self._add(np.array([owner]), slabs.box, np.array([len(slabs.box)]), tasks)

    def measure(self, seconds: float) -> tuple[Floats, list[Task]]:
        """Measure for so many seconds. Returns each owner's bounds so far, and the tasks left."""
        deadline, bounds = time.perf_counter() + seconds, self._cut_large_boxes()
        rest: list[tuple[int, Boxes | Slabs]] = [
            (owner, Boxes(0, box, np.array((0, len(box))), 0.0)) for owner, box in self._large
        ]
        self.left_open, groups = len(rest), self._on_device
        if self._roots:
            rows, spans = uploaded(_joined(self._rows)), _joined(self._spans)
            from_host = _Roots(rows, spans, _joined(self._root_owners), _joined(self._tasks))
            groups = [from_host, *groups]
        for roots in groups:
            seconds = deadline - time.perf_counter()
            found, left = volumes.measure(self._program, self._job, *roots, seconds)
            bounds[: len(found)] += found
            self.left_open += len(left)
            rest += _by_root(roots, left) if len(left) else []
        pieces = np.bincount([owner for owner, _ in rest]) if rest else ()
        return bounds, [
            task._replace(owner=int(self._owners[owner]), share=self._shares[owner] / pieces[owner])
            for owner, task in rest
        ]

    def _add(self, owners: Ints, rows: Floats, sizes: Ints, tasks: Words) -> None:
        """Add roots, which `tasks` numbers from 0."""
        tasks[:, -1] += self._roots
        self._rows.append(rows)
        self._spans.append(np.column_stack([self._end + sizes.cumsum() - sizes, sizes - 2]))
        self._root_owners.append(np.array(owners))
        self._tasks.append(tasks)
        self._roots, self._end = self._roots + len(sizes), self._end + len(rows)

    def _cut_large_boxes(self) -> Floats:
        """Returns the owners' bounds from the corners that were cut off."""
        corners: dict[int, list[float]] = {}
        budget = CUT_ROWS_PER_WARP * self._program.warps
        while self._large and budget > 0:
            owner, box = self._large.pop()
            corner, rows, offsets = cut_into_slabs(box, self._job.source.dims)
            corners.setdefault(owner, []).append(corner if self._job.covered else 0.0)
            self.add_boxes(owner, rows, offsets)
            budget -= len(rows)
        bounds = np.zeros((len(self._owners), 2))
        for owner, parts in corners.items():
            bounds[owner] = exact_sum(parts)
        return bounds


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _by_root(given: _Roots, tasks: Words) -> list[tuple[int, Slabs]]:
    rows, spans, owners = downloaded(given.rows)[0], given.spans, given.owners
    tasks = tasks[tasks[:, -1].argsort(kind="stable")]
    roots, firsts = np.unique(tasks[:, -1], return_index=True)
    found = []
    for root, ends in zip(roots, np.split(tasks[:, :-1], firsts[1:]), strict=False):
        first, count = spans[root]
        box = rows[first : first + 2 + count].copy()
        bundles = max(-(-len(ends) // MOST_SLABS), min(len(ends), BUNDLES // len(roots)))
        found += [
            (owners[root], Slabs(0, box, ends[h::bundles].copy(), 0.0)) for h in range(bundles)
        ]
    return found
