"""A `Front` is a caller's points and reference, validated and put into the form that kernels need.

`prepare_front` is the only place that makes one, and code that is given one checks nothing again.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.method_choice import SWEEP_OBJECTIVES
from hvdist.inputs.arrays import SAFE_EXPONENTS, Dims, Floats, Ints, padded
from hvdist.inputs.points import check_points, refuse_bad_values, warn_of_outsiders
from hvdist.kernels.validation import BAD_POINT, BAD_REF, EXTREME, copy_valid_points


class Front(NamedTuple):
    """The points that lie inside the reference, to be minimised."""

    points: Floats
    ref: Floats  # a single row, as wide as the points
    dims: Dims
    total: int  # the number of the caller's rows
    box: Floats  # the ideal point, the reference and the points: a packed box, if they are padded
    kept: Ints | None = None  # the caller's row of each point, if any were left out
    exponent: int = 0  # a volume here, times two to this power, is in the caller's units
    asked: Ints | None = None  # the points whose contributions are wanted, in order, if not all

    def asking(self, rows: Ints | None) -> "Front":
        """The same front, of which only the contributions of these of the caller's rows are
        wanted."""
        if rows is None:
            return self
        if self.kept is None:
            return self._replace(asked=np.unique(rows))
        return self._replace(asked=np.flatnonzero(np.isin(self.kept, rows)))

    def only(self, rows: Ints) -> "Front":
        kept = rows if self.kept is None else self.kept[rows]
        return self.with_points(self.points[rows], kept)

    def with_points(self, points: Floats, kept: Ints | None) -> "Front":
        box = np.concatenate((self.box[:2], points))
        return self._replace(points=box[2:], box=box, kept=kept)

    def rows_of(self, rows: Any) -> Any:
        """The caller's numbers for some of these rows."""
        return rows if self.kept is None else self.kept[rows]

    def boxes_of(self, points: Floats) -> Floats:
        """The volume that each of some points would cover alone."""
        return np.prod((self.ref - points)[:, : len(self.dims)], axis=1)

    def in_input_order(self, values: Floats, rows: Ints | None = None) -> Floats:
        """Values for these points as values for the caller's `rows`, or for all. Others get 0."""
        if self.kept is not None:
            spread = np.zeros(self.total)
            spread[self.kept], values = values, spread
        return values if rows is None else values[rows]

    def unscaled_unchecked(self, volumes: Any) -> Any:
        """Volumes in the caller's units. They are infinite or 0 where a float cannot hold them."""
        with np.errstate(all="ignore"):
            return np.ldexp(volumes, self.exponent)

    def unscaled(self, volumes: Any) -> Any:
        """Volumes in the caller's units, with an error if a float cannot hold them."""
        if not self.exponent:
            return volumes
        true = self.unscaled_unchecked(volumes)
        if not np.all(np.isfinite(true)):
            raise ValueError("a volume is too large for a float (1.8e308); rescale the objectives")
        if np.any((volumes > 0) & (true < sys.float_info.min)):
            raise ValueError("a volume is too small for a float (2.2e-308); rescale the objectives")
        return true


def prepare_front(
    points: Any,
    ref: Any,
    maximise: Any,
    maximize: Any = None,
    *,
    sweeps: bool = False,
    quiet: bool = False,
) -> Front:
    """Check and copy the points. With `sweeps`, those of few objectives are left unpadded."""
    raw, top, signs = check_points(points, ref, maximise, maximize)
    total, objectives = raw.shape
    width = objectives if sweeps and objectives <= SWEEP_OBJECTIVES else padded(objectives)
    clean = np.zeros((total + 2, width))
    verdict, count = copy_valid_points(raw, top, signs, clean)
    if verdict in (BAD_REF, BAD_POINT):
        refuse_bad_values(raw, top, signs)
    kept = None
    if count < total:
        kept = np.flatnonzero((raw * signs < top * signs).all(axis=1))
        if not quiet:
            warn_of_outsiders(total - count, total)
    exponent = _rescale(clean[: count + 2, :objectives]) if verdict == EXTREME else 0
    box = clean[: count + 2]
    return Front(box[2:], box[1:2], (0,) * objectives, total, box, kept, exponent)


def _balancing_shifts(ideal: Floats, ref: Floats) -> Ints:
    """A power of two for each objective, under which products of sides stay within a float.

    The sides become equally long. The box keeps its volume unless that is tiny: shrinking a huge
    box would wipe out the small volumes inside it.
    """
    with np.errstate(over="ignore"):
        spans = ref - ideal
    exponents = np.where(np.isfinite(spans), np.frexp(spans)[1], 1025).astype(np.int64)
    if np.abs(exponents).sum() < SAFE_EXPONENTS // 2:
        return np.zeros_like(exponents)
    return np.int64(max(0, math.floor(exponents.mean()) - 1)) - exponents


def _rescale(rows: Floats) -> int:
    shifts = _balancing_shifts(rows[0], rows[1])
    if shifts.sum() == 0:  # only an exponent other than 0 gets the results checked for overflow
        shifts[0] -= 1
    np.ldexp(rows, shifts, out=rows)
    return -int(shifts.sum())
