"""Where a job's boxes come from. Each source makes the packed boxes of a range of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import MAX_POINTS, Dims, Floats, Ints
from hvdist.kernels.boxes.kd_tree import Tree
from hvdist.kernels.boxes.limit_sets import BATCH_ROWS, scanned_limit_sets
from hvdist.kernels.boxes.tree_search import searched_limit_sets


class ScannedLimitSets(NamedTuple):
    """The limit sets of the rows `owners` among `points[:members]`."""

    points: Floats
    members: int
    owners: Ints
    ref: Floats
    dims: Dims

    def boxes(
        self, start: int, stop: int, skip_below: float = 0.0, batch: int = BATCH_ROWS
    ) -> tuple[Floats, Ints]:
        points, members, owners, ref, dims = self
        return scanned_limit_sets(points, members, owners[start:stop], ref, skip_below, batch, dims)

    def searched(self, tree_of: Callable[[Floats], Tree]) -> "SearchedLimitSets":
        """The same rows, from a tree of the members."""
        tree = tree_of(self.points[: self.members])
        places = np.arange(len(self.points))
        places[tree.order] = np.arange(self.members)
        # The search never meets rows past the last leaf, but can start from them.
        tree = tree._replace(points=np.concatenate((tree.points, self.points[self.members :])))
        return SearchedLimitSets(tree, places[self.owners], self.ref, self.dims)


class SearchedLimitSets(NamedTuple):
    """The limit sets of a tree's rows `owners`, among all points or with `earliest` the earlier."""

    tree: Tree
    owners: Ints
    ref: Floats
    dims: Dims
    earliest: Ints | None = None

    def boxes(
        self,
        start: int,
        stop: int,
        skip_below: float = 0.0,
        batch: int = BATCH_ROWS,
        most: int = MAX_POINTS,
    ) -> tuple[Floats, Ints]:
        points, _, corners, axes, cuts, starts = self.tree
        tree = points, corners, axes, cuts, starts, self.earliest
        return searched_limit_sets(*tree, self.owners[start:stop], self.ref, batch, most, self.dims)


class EnclosingBox(NamedTuple):
    """One box, around a whole front."""

    rows: Floats
    owners: Ints
    dims: Dims

    @classmethod
    def around(cls, box: Floats, dims: Dims) -> "EnclosingBox":
        return cls(box, np.zeros(1, np.int64), dims)

    def boxes(self, start: int, stop: int, *_: float) -> tuple[Floats, Ints]:
        return self.rows, np.array((0, len(self.rows)))


class PackedBoxes(NamedTuple):
    """Boxes that are made already."""

    rows: Floats
    offsets: Ints
    owners: Ints
    dims: Dims

    @classmethod
    def of(cls, boxes: list[Floats], dims: Dims) -> "PackedBoxes":
        offsets = np.cumsum([0, *map(len, boxes)])
        return cls(np.concatenate(boxes), offsets, np.arange(len(boxes)), dims)

    def boxes(self, start: int, stop: int, *_: float) -> tuple[Floats, Ints]:
        return self.rows, self.offsets[start : stop + 1]


class MadeLimitSets(NamedTuple):
    """The limit sets that a GPU made for a source's rows from `first` on."""

    first: int
    rows: Floats
    offsets: Ints

    def boxes(self, start: int, stop: int, *_: float) -> tuple[Floats, Ints]:
        return self.rows, self.offsets[start - self.first : stop - self.first + 1]


Source = ScannedLimitSets | SearchedLimitSets | EnclosingBox | PackedBoxes
