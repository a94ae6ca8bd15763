"""Launching the walks of some boxes: all of their short rounds, or the parts of a long one."""

import numpy as np

from hvdist.gpu.program import WARP, Program, downloaded, uploaded, wait
from hvdist.gpu.walk_macros import CODES, GPU_DEPTHS, INDEX_BLOCK, MOST_NEAR, frame_words
from hvdist.inputs.arrays import Floats, Records
from hvdist.kernels.estimates.front_index import QUANTILE_SAMPLE
from hvdist.kernels.estimates.gpu_rounds import (
    FOUND_RECORD,
    ORDER_RECORD,
    lower_thresholds,
    note_walks,
)
from hvdist.kernels.estimates.rounds import POINT_COUNT, THRESHOLD
from hvdist.work.gpu_walks import GpuBoxes, WalkedFront, WalkParts, longest_gpu_walk


class IndexOnDevice:
    """A front and the index of front_index.cuh. Complete once made, so any stream may read it."""

    def __init__(self, program: Program, front: WalkedFront) -> None:
        import cupy

        self.program = program
        self.front = front
        self.is_wanted = True  # until its call has ended, at a time limit say
        self.code_words = -(-front.objectives // 16) * 4
        count, width = front.points.shape
        blocks = -(-count // INDEX_BLOCK)
        sets = front.objectives * CODES // 2

        self.points = uploaded(front.points)
        self.ref = uploaded(front.ref)
        self.block_corners = cupy.empty((blocks, width), np.float64)
        self.codes = cupy.empty((blocks * INDEX_BLOCK, self.code_words), np.uint32)
        self.sets = cupy.empty((sets, blocks * INDEX_BLOCK // WARP), np.uint32)
        self.summaries = cupy.empty((sets, -(-blocks // WARP)), np.uint32)

        sample = np.sort(front.points[:: count // QUANTILE_SAMPLE + 1, : front.objectives], axis=0)
        quantiles = uploaded(sample[np.arange(1, CODES + 1) * (len(sample) - 1) // CODES].T)
        filled = self.codes, self.sets, self.block_corners
        program.launch("index_blocks", blocks, WARP, self.points, count, quantiles, *filled)
        program.launch("summarise_sets", sets, WARP, self.sets, blocks, self.summaries)
        wait()


class BoxesOnDevice:
    """Some boxes with their near points, which serve all of their walks."""

    def __init__(self, index: IndexOnDevice, boxes: GpuBoxes) -> None:
        import cupy

        self._index = index
        self._boxes = boxes
        count, points = len(boxes.owners), len(index.front.points)
        room = min(points, MOST_NEAR)
        corners = uploaded(boxes.corners)
        lists = (
            cupy.empty((count, room), np.uint32),  # the near points' rows
            cupy.empty((count, room, index.code_words), np.uint32),
            cupy.empty(count, np.uint32),  # their number
            cupy.empty(count, np.uint32),  # the bar that they are under
        )
        self._near = corners, room, *lists
        # The sort's scratch comes from this stream's pool, so it is reused only after the sort.
        index.program.launch(
            "order_near_points",
            count,
            WARP,
            *(index.points, points, index.block_corners, index.codes, index.ref),
            *(corners, uploaded(boxes.owners), room, cupy.empty((count, room, 2), np.uint32)),
            *lists,
        )

    def walk_short_rounds(self) -> Floats:
        """The last short round of each box."""
        boxes, objectives = self._boxes, self._index.front.objectives
        longest = longest_gpu_walk(boxes.covered)
        rounds = boxes.rounds.copy()
        orders = np.zeros(len(rounds), ORDER_RECORD)
        orders["box"] = np.arange(len(rounds))
        orders["among"] = 1
        orders = orders[rounds[:, POINT_COUNT] > 0]
        while len(orders) and self._index.is_wanted:
            latest = self._walk(orders, rounds[orders["box"]])
            go_on = lower_thresholds(latest, boxes.effort, boxes.covered, objectives, longest)
            rounds[orders["box"]] = latest
            orders = orders[go_on]
            orders["round"] += 1
        return rounds

    def walk_parts(self, parts: WalkParts) -> Floats:
        orders = np.zeros(len(parts.boxes), ORDER_RECORD)
        orders["box"] = parts.boxes
        orders["round"] = ~parts.round  # apart from the numbers of the short rounds
        orders["part"] = parts.numbers
        orders["among"] = parts.among
        orders["common"] = parts.common
        return self._walk(orders, self._boxes.rounds[parts.boxes])

    def _walk(self, orders: Records, rounds: Floats) -> Floats:
        """Make each walk at the threshold in its row of `rounds`, and fill that row in."""
        import cupy

        index, boxes = self._index, self._boxes
        orders["owner"] = boxes.owners[orders["box"]]
        orders["seed"] = boxes.effort.seed
        orders["threshold"] = rounds[:, THRESHOLD]
        frames = (len(orders), GPU_DEPTHS, frame_words(index.front.objectives))
        found = cupy.empty((len(orders), FOUND_RECORD.itemsize // 8), np.float64)
        index.program.launch(
            "walk_boxes",
            len(orders),
            WARP,
            *(index.points, len(index.front.points), index.codes, index.sets, index.summaries),
            *(index.ref, int(boxes.covered), *self._near),
            *(uploaded(orders.view(np.float64)), cupy.empty(frames, np.uint32), found),
        )
        note_walks(orders, downloaded(found)[0].view(FOUND_RECORD).ravel(), rounds, boxes.covered)
        return rounds
