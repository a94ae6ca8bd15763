"""Launching limit_sets.cu: the limit sets of a batch of points, on the current stream.

Making limit sets on a GPU's streams follows Manoatl Lopez, Miguel Antonio and Coello Coello (2015).
They compare each point with all others. We search the same k-d tree as the CPU does.
"""

from typing import Any, NamedTuple, TypeGuard

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.gpu.program import WARP, Program, downloaded, uploaded, wait
from hvdist.gpu.volumes import MOST_POINTS
from hvdist.kernels.boxes.tree_search import FILTER_POINTS
from hvdist.work.sources import MadeLimitSets, SearchedLimitSets, Source
from hvdist.work.tasks import repacking

VALUES_PER_WARP = 1024  # in a launch's buffer, for each warp of the device: 28 MB on an A100
LARGEST_BOX = 1026  # the rows of the largest box that the kernel makes
MOST_WAVES = 16  # a launch has at most so many times the device's warps, to end within a time slice
BUFFER_HEADROOM = 1.15  # the buffer's room, over what boxes of the mean size so far would need


def suits_the_kernel(source: Source) -> TypeGuard[SearchedLimitSets]:
    """Whether the kernel can serve a source. It needs a tree, and knows nothing of `earliest`."""
    return isinstance(source, SearchedLimitSets) and source.earliest is None


class SetsOnDevice(NamedTuple):
    """The limit sets of a source's rows from `first` on, as one launch left them.

    A box is `sizes` rows from `firsts`, counted through the device's rows and then the host's.
    """

    first: int
    on_device: Any
    on_host: Floats  # of the boxes that the kernel gave up
    firsts: Ints
    sizes: Ints

    def on_cpu(self) -> MadeLimitSets:
        rows = downloaded(self.on_device)[0]
        rows = np.concatenate([rows, self.on_host]) if len(self.on_host) else rows
        in_order, offsets = repacking(self.firsts, self.sizes)
        return MadeLimitSets(self.first, rows.take(in_order, axis=0), offsets)


class TreeOnDevice:
    def __init__(self, program: Program, source: SearchedLimitSets) -> None:
        if not suits_the_kernel(source):
            raise ValueError("limit_sets.cu cannot make the limit sets of this source")
        points, _, corners, axes, cuts, starts = source.tree
        self._program, self._source, self._width = program, source, int(points.shape[1])
        self._arrays = [uploaded(a) for a in (points, corners, axes, cuts, starts, source.ref)]
        self._room = max(LARGEST_BOX, VALUES_PER_WARP * program.warps // self._width)
        # Until some are made: half as many again as the boxes of a large spherical front have.
        self._mean_rows = min(len(points) + 2.0, 2.5 ** len(source.dims), LARGEST_BOX)
        wait()  # the other streams do not wait for this one

    def limit_sets(self, start: int, stop: int) -> SetsOnDevice:
        """The limit sets of the source's rows from `start`: as many as fit, and at least one."""
        fitting = max(1, int(self._room / (BUFFER_HEADROOM * self._mean_rows)))
        count = min(stop - start, fitting, MOST_WAVES * self._program.warps)
        owners = self._source.owners[start : start + count]
        boxes, firsts, sizes = self._on_device(owners)
        firsts[sizes - 2 > MOST_POINTS] = -1  # the host has to cut these up in any case
        end = int(np.max(firsts + sizes, where=firsts >= 0, initial=1))
        on_host, made = self._the_missing(owners, end, firsts, sizes)
        self._mean_rows = sizes[:made].mean()
        return SetsOnDevice(start, boxes[:end], on_host, firsts[:made], sizes[:made])

    def _on_device(self, owners: Ints) -> tuple[Any, Ints, Ints]:
        """Rows, and each box's first row and size among them. The first is -1 if it is missing."""
        import cupy

        boxes = cupy.empty((self._room, self._width), np.float64)
        spans, used = cupy.empty((len(owners), 2), np.int64), uploaded(np.zeros(1, np.uint32))
        tree = (*self._arrays, len(self._source.tree.axes), FILTER_POINTS)
        batch = (uploaded(owners), self._room, used, boxes, spans)
        self._program.launch("limit_sets", len(owners), WARP, *tree, *batch)
        firsts, sizes = downloaded(spans)[0].T.copy()
        return boxes, firsts, sizes

    def _the_missing(self, owners: Ints, end: int, firsts: Ints, sizes: Ints) -> tuple[Floats, int]:
        """Make on this thread the sets that the kernel gave up, until they would fill a buffer.

        Their rows are numbered from `end` on. Returns those rows, and how many boxes there now are
        before the first that is still missing.
        """
        missing, full = np.flatnonzero(firsts < 0), end + self._room
        parts = [np.empty((0, self._width))]
        while len(missing) and end < full:
            more, offsets = self._source._replace(owners=owners[missing]).boxes(
                0, len(missing), 0.0
            )
            made, missing = np.split(missing, [len(offsets) - 1])
            firsts[made], sizes[made] = end + offsets[:-1], np.diff(offsets)
            parts.append(more)
            end += len(more)
        return np.concatenate(parts), int(missing[0]) if len(missing) else len(owners)
