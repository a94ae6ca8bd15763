"""Launching limit_sets.cu: the limit sets of a batch of points, on the current stream."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.gpu.program import WARP, Program, downloaded, uploaded, wait
from hvdist.kernels.boxes.tree_search import FILTER_POINTS
from hvdist.work.sources import MadeSets, Searched
from hvdist.work.tasks import repacking

VALUES_PER_WARP = 1024  # of a launch's buffer, for each warp of the device: 28 MB on an A100
LARGEST_BOX = 1026  # the rows of the largest box that the kernel makes
MOST_WAVES = 16  # times the device's warps, in one launch
MARGIN = 1.15  # of room in the buffer, over what the boxes so far would need


class TreeOnDevice:
    def __init__(self, program: Program, source: Searched) -> None:
        points, _, corners, axes, cuts, starts = source.tree
        self._program, self._source, self._width = program, source, int(points.shape[1])
        self._arrays = [uploaded(a) for a in (points, corners, axes, cuts, starts, source.ref)]
        self._room = max(LARGEST_BOX, VALUES_PER_WARP * program.warps // self._width)
        self._mean_rows = min(len(points) + 2.0, 2.0 * 2.5 ** len(source.shape), LARGEST_BOX)
        wait()  # the other streams do not wait for this one

    def limit_sets(self, start: int, stop: int) -> MadeSets:
        """Of one or more of the source's rows from `start`: as many as fit the buffer."""
        fitting = max(1, int(self._room / (MARGIN * self._mean_rows)))
        count = min(stop - start, fitting, MOST_WAVES * self._program.warps)
        owners = self._source.owners[start : start + count]
        rows, firsts, sizes = self._on_device(owners)
        rows, made = self._with_the_missing(owners, rows, firsts, sizes)
        in_order, offsets = repacking(firsts[:made], sizes[:made])
        self._mean_rows = offsets[-1] / made
        return MadeSets(start, rows.take(in_order, axis=0), offsets)

    def _on_device(self, owners: Ints) -> tuple[Floats, Ints, Ints]:
        """Rows, and each box's first row and size among them. The first is -1 if it is missing."""
        import cupy

        boxes = cupy.empty((self._room, self._width), np.float64)
        spans, used = cupy.empty((len(owners), 2), np.int64), uploaded(np.zeros(1, np.uint32))
        tree = (*self._arrays, len(self._source.tree.axes), FILTER_POINTS)
        batch = (uploaded(owners), self._room, used, boxes, spans)
        self._program.launch("limit_sets", len(owners), WARP, *tree, *batch)
        firsts, sizes = downloaded(spans)[0].T.copy()
        end = int(np.max(firsts + sizes, where=firsts >= 0, initial=1))
        return downloaded(boxes[:end])[0], firsts, sizes

    def _with_the_missing(
        self, owners: Ints, rows: Floats, firsts: Ints, sizes: Ints
    ) -> tuple[Floats, int]:
        """This thread makes what the kernel gave up, until those would fill another buffer.

        Returns all rows, and how many boxes there now are before the first that is missing.
        """
        missing, parts, end = np.flatnonzero(firsts < 0), [rows], len(rows)
        while len(missing) and end < len(rows) + self._room:
            more, offsets = self._source._replace(owners=owners[missing]).boxes(
                0, len(missing), 0.0
            )
            made, missing = np.split(missing, [len(offsets) - 1])
            firsts[made], sizes[made] = end + offsets[:-1], np.diff(offsets)
            parts.append(more)
            end += len(more)
        rows = np.concatenate(parts) if len(parts) > 1 else rows
        return rows, int(missing[0]) if len(missing) else len(owners)
