"""Launching the two-objective kernels: one upload, and one download."""

import numpy as np

from hvdist.gpu.program import BLOCK_THREADS, Program, downloaded, uploaded
from hvdist.inputs.arrays import Floats


def contributions_on_gpu(program: Program, points: Floats, ref: Floats) -> Floats:
    import cupy

    count, width = points.shape
    size = 1 << count.bit_length()  # leaves at least one place for the reference
    blocks = -(-size // BLOCK_THREADS)
    given, top = uploaded(points), uploaded(ref)
    x, y, shares, *spare = (cupy.empty(size, np.float64) for _ in range(5))
    rows = cupy.empty(size, np.int64)
    program.launch("unpack", blocks, BLOCK_THREADS, given, top, count, width, size, x, y, rows)
    least = y
    for stage in range(1, size.bit_length()):
        for step in reversed(range(stage)):
            program.launch(
                "bitonic_step", blocks, BLOCK_THREADS, x, y, rows, size, 1 << stage, 1 << step
            )
    for step in range(size.bit_length() - 1):
        program.launch(
            "running_least", blocks, BLOCK_THREADS, least, size, 1 << step, spare[step % 2]
        )
        least = spare[step % 2]
    program.launch(
        "neighbour_products", blocks, BLOCK_THREADS, x, y, rows, least, top, count, shares
    )
    return downloaded(shares[:count])[0].copy()
