"""Volumes in exact fractions. Imports nothing from hvdist."""

from fractions import Fraction
from math import prod

import numpy as np


def _inside(points, ref):
    """Each point's sides towards the reference, or None if it is not strictly inside."""
    points = np.asarray(points, dtype=float)
    ref = np.broadcast_to(np.asarray(ref, dtype=float), points.shape[1:])
    return [
        tuple(Fraction(r) - Fraction(v) for v, r in zip(row, ref, strict=True))
        if (row < ref).all()
        else None
        for row in points
    ]


def _union(boxes):
    """Inclusion-exclusion, with equal intersections gathered into one term."""
    terms = {}
    for box in boxes:
        for other, weight in list(terms.items()):
            common = tuple(map(min, box, other))
            terms[common] = terms.get(common, 0) - weight
        terms[box] = terms.get(box, 0) + 1
        terms = {sides: weight for sides, weight in terms.items() if weight}
    return sum(weight * prod(sides) for sides, weight in terms.items())


def hypervolume(points, ref):
    return _union([box for box in _inside(points, ref) if box])


def contributions(points, ref, ignore_dominated=False):
    boxes = _inside(points, ref)
    if ignore_dominated:
        beaten = [
            box
            and any(
                o and o != box and all(a >= b for a, b in zip(o, box, strict=True)) for o in boxes
            )
            for box in boxes
        ]
        boxes = [None if lost else box for box, lost in zip(boxes, beaten, strict=True)]
    whole = _union([box for box in boxes if box])
    return [
        whole - _union([box for j, box in enumerate(boxes) if box and j != i])
        for i in range(len(boxes))
    ]


def first_least(values):
    """The lowest row among those within the documented tie of the least."""
    highest_tie = min(values) * (1 + Fraction(1, 10**12))
    return next(i for i, v in enumerate(values) if v <= highest_tie)


def assert_exact(got, expected, note=""):
    expected = [float(v) for v in np.ravel(np.array(expected, dtype=object))]
    np.testing.assert_allclose(np.ravel(got), expected, rtol=1e-10, atol=0, err_msg=str(note))
