"""The one pass over a caller's points that checks and copies them."""

import math

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import SAFE_EXPONENTS, Floats

# The verdicts. EXTREME means valid, but so large or small that volumes may not fit a float.
CLEAN, EXTREME, BAD_REF, BAD_POINT = 0, 1, 2, 3


@kernel
def copy_valid_points(raw: Floats, ref: Floats, signs: Floats, clean: Floats) -> tuple[int, int]:
    """Fill `clean` with the ideal point, the reference and the points inside it, to be minimised.

    `ref` has one value, or one for each objective. Returns a verdict and the number of points.
    """
    objectives, count = raw.shape[1], 0
    ideal, top = clean[0], clean[1]
    for k in range(objectives):
        ideal[k] = top[k] = signs[k] * ref[k % len(ref)]
        if not math.isfinite(top[k]):
            return BAD_REF, 0
    for row in range(len(raw)):
        inside, valid = True, True
        for k in range(objectives):
            value = signs[k] * raw[row, k]
            clean[2 + count, k] = value
            inside &= value < top[k]
            valid &= value > -np.inf
        if not valid:
            return BAD_POINT, 0
        if inside:
            count += 1
            for k in range(objectives):
                ideal[k] = min(ideal[k], clean[1 + count, k])
    if count == 0:
        return CLEAN, 0
    exponents = 0.0
    for k in range(objectives):
        exponents += abs(math.log2(top[k] - ideal[k]))
    return (CLEAN if exponents < SAFE_EXPONENTS else EXTREME), count
