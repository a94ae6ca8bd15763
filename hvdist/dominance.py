"""Which points are dominated, and how deeply: the public functions."""

from typing import Any

from numpy.typing import ArrayLike

from hvdist.engine.pareto import ranks_of, undominated
from hvdist.inputs.arrays import Flags, Ints
from hvdist.inputs.points import minimised
from hvdist.runtime.monitor import Monitor


def nondominated(points: ArrayLike, *, maximise: Any = False, maximize: Any = None) -> Flags:
    """For each row, whether no other is as good in every objective and better in one.

    Equal points do not dominate each other, so all of them stay.

    The parameters are those of `hypervolume`.

    >>> nondominated([[1, 5], [4, 2], [4, 3], [1, 5]])
    array([ True,  True, False,  True])
    """
    return undominated(minimised(points, maximise, maximize), Monitor(""))


def pareto_ranks(points: ArrayLike, *, maximise: Any = False, maximize: Any = None) -> Ints:
    """Each row's front in a non-dominated sorting, from 0.

    Rank 0 is `nondominated`, rank 1 is what would be so without those rows, and so on. Equal points
    share a rank.

    The parameters are those of `hypervolume`.

    >>> pareto_ranks([[1, 5], [4, 2], [4, 3], [5, 3]])
    array([0, 0, 1, 2])
    """
    return ranks_of(minimised(points, maximise, maximize), Monitor(""))
