"""A front and its index in a GPU's memory. kernels/cuda/front_index.cuh describes the index."""

import numpy as np

from hvdist.gpu.program import WARP, Program, uploaded, wait
from hvdist.gpu.walk_macros import CODES, INDEX_BLOCK
from hvdist.kernels.estimates.front_index import QUANTILE_SAMPLE
from hvdist.work.gpu_walks import WalkedFront


class IndexOnDevice:
    """It is complete once made, so any stream may read it."""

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
