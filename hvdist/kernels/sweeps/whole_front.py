"""One, two and three objectives: sorting, and then the sweeps. Padded points do as well."""

import numpy as np

from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.sweeps.three_objectives import contributions_3d, hypervolume_3d
from hvdist.kernels.sweeps.two_objectives import contributions_2d, hypervolume_2d


def swept_hypervolume(
    points: Floats, ref: Floats, objectives: int, by_x: Ints | None = None
) -> float:
    if objectives == 1:
        return float(ref[0, 0] - points[:, 0].min())
    by_x = points[:, 0].argsort() if by_x is None else by_x
    if objectives == 2:
        return hypervolume_2d(points, ref, by_x)
    return hypervolume_3d(points, ref, by_x, points[:, 2].argsort())


def swept_contributions(
    points: Floats, ref: Floats, objectives: int, by_x: Ints | None = None
) -> Floats:
    by_x = points[:, 0].argsort() if by_x is None else by_x
    if objectives == 1:
        contributions = np.zeros(len(points))
        runner_up = points[by_x[1], 0] if len(points) > 1 else ref[0, 0]
        contributions[by_x[0]] = runner_up - points[by_x[0], 0]
        return contributions
    if objectives == 2:
        return contributions_2d(points, ref, by_x)
    return contributions_3d(points, ref, by_x, points[:, 2].argsort())
