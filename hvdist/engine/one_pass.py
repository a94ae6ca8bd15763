"""When a job is small enough to have all its contributions credited in one pass."""

from hvdist.arrays import Floats, Shape
from hvdist.kernels.crediting import credited

# By objectives, the points of a spherical front that one pass gets through in some milliseconds.
# Longer jobs go point by point, which spreads over threads.
_POINTS = {4: 2500, 5: 600, 6: 220, 7: 110, 8: 65, 9: 45, 10: 35, 11: 30, 12: 26}
_LEAST_POINTS = 18


def in_one_pass(box: Floats, shape: Shape, ease: int = 1) -> Floats | None:
    """The credits of a packed box, or None if it is too much for one pass.

    It is taken to be as much work as a front of its points divided by `ease`.
    """
    if len(box) - 2 > ease * _POINTS.get(max(4, len(shape)), _LEAST_POINTS):
        return None
    credits = credited(box, shape)
    return credits if len(credits) else None
