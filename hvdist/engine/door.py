"""The one door for points with a reference. Code behind it checks nothing again."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints, Shape, padded
from hvdist.engine.door_scan import BAD_POINT, BAD_REF, EXTREME, SAFE_EXPONENTS, screen
from hvdist.engine.method_choice import SWEEP_OBJECTIVES
from hvdist.engine.validation import (
    PLAIN_TYPES,
    as_table,
    by_name,
    refuse_bad_values,
    signs_of,
    warn_of_outsiders,
)
from hvdist.errors import warn


class Front(NamedTuple):
    """The points that lie inside the reference, to be minimised."""

    points: Floats
    ref: Floats  # a single row, as wide as the points
    shape: Shape
    total: int  # the caller's rows
    box: Floats  # the ideal point, the reference and the points: a packed box, if they are padded
    kept: Ints | None = None  # the caller's row of each point, if any were left out
    exponent: int = 0  # volumes here, times two to this power, are the caller's
    asked: Ints | None = None  # the points whose contributions are wanted, in order, if not all

    def asking(self, rows: Ints | None) -> "Front":
        """For the contributions of these of the caller's rows. Those of others may be anything."""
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
        return np.prod((self.ref - points)[:, : len(self.shape)], axis=1)

    def in_input_order(self, values: Floats, rows: Ints | None = None) -> Floats:
        """For all of the caller's rows, or for these."""
        if self.kept is not None:
            spread = np.zeros(self.total)
            spread[self.kept], values = values, spread
        return values if rows is None else values[rows]

    def saturated(self, volumes: Any) -> Any:
        """Volumes in the caller's units: infinite or 0 where a float cannot hold them."""
        with np.errstate(all="ignore"):
            return np.ldexp(volumes, self.exponent)

    def unscaled(self, volumes: Any) -> Any:
        """Volumes in the caller's units. Says so if a float cannot hold them."""
        if not self.exponent:
            return volumes
        true = self.saturated(volumes)
        if not np.all(np.isfinite(true)):
            raise ValueError("a volume is too large for a float (1.8e308); rescale the objectives")
        if np.any((volumes > 0) & (true < sys.float_info.min)):
            warn("volumes below 2.2e-308 have lost digits or become 0; rescale the objectives")
        return true


def prepare(
    points: Any, ref: Any, maximise: Any, *, sweeps: bool = False, quiet: bool = False
) -> Front:
    """Check and copy the points. With `sweeps`, those of few objectives are left unpadded."""
    if type(points) is not np.ndarray or points.dtype.names or type(ref) not in PLAIN_TYPES:
        points, ref, maximise = by_name(points, ref, maximise)
    raw, top = as_table(points, ref)
    total, objectives = raw.shape
    signs = signs_of(maximise, objectives)
    width = objectives if sweeps and objectives <= SWEEP_OBJECTIVES else padded(objectives)
    clean = np.zeros((total + 2, width))
    verdict, count = screen(raw, top, signs, clean)
    if verdict in (BAD_REF, BAD_POINT):
        refuse_bad_values(raw, top, signs)
    kept = None
    if count < total:
        kept = np.flatnonzero((raw * signs < top * signs).all(axis=1))
        if not quiet:
            warn_of_outsiders(total - count, total)
    exponent = _rescale(clean[: count + 2, :objectives]) if verdict == EXTREME else 0
    return Front(
        clean[2 : count + 2],
        clean[1:2],
        (0,) * objectives,
        total,
        clean[: count + 2],
        kept,
        exponent,
    )


def balancing_shifts(ideal: Floats, ref: Floats) -> Ints:
    """Powers of two, for each objective, under which products of sides stay within a float.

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
    shifts = balancing_shifts(rows[0], rows[1])
    shifts[0] -= shifts.sum() == 0  # an exponent other than 0 marks the results for checking
    np.ldexp(rows, shifts, out=rows)
    return -int(shifts.sum())
