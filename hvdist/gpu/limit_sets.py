"""Launching limit_sets.cu: the limit sets of a batch of points, on the current stream.

Making limit sets on a GPU's streams follows Manoatl Lopez, Miguel Antonio and Coello Coello (2015).
They compare each point with all others. We search the same k-d tree as the CPU does.
"""

from typing import Any, NamedTuple

import numpy as np

from hvdist.gpu.program import WARP, Program, downloaded, uploaded, wait
from hvdist.gpu.volumes import SPAN_FIRST, SPAN_OWNER, SPAN_POINTS, BoxesAt, spans_of
from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.kernels.boxes.tree_search import FILTER_POINTS
from hvdist.work.sources import MadeLimitSets, SearchedLimitSets

VALUES_PER_WARP = 2048  # in a launch's buffer, for each warp of the device: 57 MB on an A100
LEAST_ROOM = 1026  # rows, for a box of all the points that the kernel holds in shared memory
SPILL_HEADROOM = 4  # the room for those beyond, over the mean size of the boxes so far
BUFFER_HEADROOM = 1.15  # the buffer's room, over what boxes of the mean size so far would need


class SetsOnDevice(NamedTuple):
    """The limit sets of some consecutive rows, as one launch left them. Those rows own them."""

    on_device: Any
    on_host: Floats  # of the boxes that the kernel gave up
    spans: Ints
    is_on_host: Flags

    def boxes(self) -> list[BoxesAt]:
        if not self.is_on_host.any():
            return [BoxesAt(self.on_device, self.spans)]
        return [
            BoxesAt(self.on_device, self.spans[~self.is_on_host]),
            BoxesAt(uploaded(self.on_host), self.spans[self.is_on_host]),
        ]

    def on_cpu(self, first: int) -> MadeLimitSets:
        rows = np.concatenate([downloaded(self.on_device)[0], self.on_host])
        firsts = self.spans[:, SPAN_FIRST] + self.is_on_host * len(self.on_device)
        sizes = self.spans[:, SPAN_POINTS] + 2
        offsets = np.append(0, sizes.cumsum())
        in_order = np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], sizes)
        return MadeLimitSets(first, rows.take(in_order, axis=0), offsets)


class TreeOnDevice:
    """It is complete once made, so any stream may read it."""

    def __init__(self, program: Program, source: SearchedLimitSets) -> None:
        points, _, corners, axes, cuts, starts = source.tree
        self._program = program
        self._source = source
        self._width = int(points.shape[1])
        earliest = np.zeros(1, np.int64) if source.earliest is None else source.earliest
        arrays = points, corners, axes, cuts, starts, earliest, source.ref
        sizes = len(axes), int(source.earliest is not None), FILTER_POINTS
        self._tree = *map(uploaded, arrays), *sizes
        self._room = max(LEAST_ROOM, VALUES_PER_WARP * program.warps // self._width)
        # Until some are made: half as many again as the boxes of a large spherical front have.
        self._mean_rows = min(len(points) + 2.0, 2.5 ** len(source.dims))
        wait()

    def limit_sets(self, start: int, stop: int, first_owner: int = 0) -> SetsOnDevice:
        """The limit sets of the source's rows from `start`: as many as fit, and at least one."""
        import cupy

        fitting = max(1, int(self._room / (BUFFER_HEADROOM * self._mean_rows)))
        owners = self._source.owners[start : min(stop, start + fitting)]
        boxes = cupy.empty((self._room, self._width), np.float64)
        spans = cupy.empty((len(owners), 3), np.int64)
        used = cupy.zeros(1, np.uint32)
        spilled = cupy.empty((len(owners), int(SPILL_HEADROOM * self._mean_rows)), np.uint32)
        batch = (
            uploaded(owners),
            first_owner,
            spilled.shape[1],
            spilled,
            self._room,
            used,
            boxes,
            spans,
        )
        self._program.launch("limit_sets", len(owners), WARP, *self._tree, *batch)
        spans, (end,) = downloaded(spans, used)
        is_on_host = spans[:, SPAN_FIRST] < 0
        on_host, made = self._make_missing(owners, spans)
        self._mean_rows = spans[:made, SPAN_POINTS].mean() + 2
        on_device = boxes[: min(int(end), self._room)]
        return SetsOnDevice(on_device, on_host, spans[:made], is_on_host[:made])

    def _make_missing(self, owners: Ints, spans: Ints) -> tuple[Floats, int]:
        """Make on this thread the sets that the kernel gave up, until they fill a buffer.

        Returns their rows, and how many boxes there now are before the first that is still missing.
        """
        if not len(missing := np.flatnonzero(spans[:, SPAN_FIRST] < 0)):
            return np.empty((0, self._width)), len(owners)
        source = self._source._replace(owners=owners[missing])
        rows, offsets = source.boxes(0, len(missing), batch=self._room)
        made, missing = np.split(missing, [len(offsets) - 1])
        spans[made] = spans_of(offsets, spans[made, SPAN_OWNER])
        return rows, int(missing[0]) if len(missing) else len(owners)
