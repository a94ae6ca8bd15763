"""The constants of kernels/cuda/walks.cu: its own sizes, and all that it shares with the CPU."""

import numpy as np

from hvdist.kernels.estimates import guesses, unit_box, walk
from hvdist.kernels.estimates.gpu_rounds import FOUND_RECORD, GPU_ROUNDING, GPU_TINY, ORDER_RECORD

INDEX_BLOCK = 128  # points: four for each lane
CODES = 128  # quantiles of each objective: seven bits, which leave a guard bit in each byte
GPU_HELD, GPU_FAR_HELD = 128, 64  # points; see HELD and FAR_HELD in kernels/estimates/unread.py
# Points that are put in order for a box: on average, and at most, which is four deviations more.
GPU_NEAR_POINTS, MOST_NEAR = 2100, 4096
GPU_DEPTHS = 96  # of splits within splits; a row that needs more is left to a CPU


def frame_words(objectives: int) -> int:
    """The 32-bit words of one depth of a walk, in whole groups of four."""
    return (11 * objectives + GPU_HELD + 8 + 3) // 4 * 4


def _floats(*values: float) -> str:
    return ", ".join(f"{float(value)!r}f" for value in values)


def _fields(record: np.dtype[np.void]) -> str:
    kinds = {"i": "Index", "f": "double"}
    return " ".join(f"{kinds[record[name].kind]} {name};" for name in record.names or ())


def walk_macros(objectives: int) -> dict[str, int | str]:
    return {
        "BLOCK": INDEX_BLOCK,
        "CODES": CODES,
        "HELD": GPU_HELD,
        "FAR_HELD": GPU_FAR_HELD,
        "NEAR_POINTS": GPU_NEAR_POINTS,
        "MOST_NEAR": MOST_NEAR,
        "DEPTHS": GPU_DEPTHS,
        "FRAME_WORDS": frame_words(objectives),
        "ORDER_FIELDS": _fields(ORDER_RECORD),
        "FOUND_FIELDS": _fields(FOUND_RECORD),
        "ROUNDING": _floats(GPU_ROUNDING),
        "TINY": _floats(GPU_TINY),
        "COVERED_WEIGHTS": _floats(*guesses.COVERED_WEIGHTS),
        "UNCOVERED_WEIGHTS": _floats(*guesses.UNCOVERED_WEIGHTS),
        "GAP_DOUBT": _floats(guesses.GAP_DOUBT),
        "LOW_GUESS_DOUBT": _floats(guesses.LOW_GUESS_DOUBT),
        "CAUTION": _floats(guesses.CAUTION),
        "UNREAD_DOUBT": _floats(guesses.UNREAD_DOUBT),
        "GUESS_ROUNDINGS": guesses.GUESS_ROUNDINGS,
        "THIN": _floats(unit_box.THIN),
        "ALIKE": _floats(unit_box.ALIKE),
        "COVERED_SLAB_COST": _floats(walk.COVERED_SLAB_COST),
        "UNCOVERED_SLAB_COST": _floats(walk.UNCOVERED_SLAB_COST),
        "SPLIT_WORK": walk.SPLIT_WORK,
    }
