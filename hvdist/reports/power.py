"""How many seeds the report's test needs. `hvdist grid` asks too, so this does not load SciPy."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, count

from hvdist.experiments.folder import ExperimentFolder

LEVEL = 0.05  # the significance level of all tests in a report


def least_p(runs: int, others: int) -> float:
    """The least p-value of the two-sided rank-sum test: every run of one beats all of the
    other's."""
    return min(1.0, 2 / math.comb(runs + others, runs))


def can_tell(runs: int, others: int, algorithms: int) -> bool:
    """Whether even that p-value survives Holm's correction for all pairs of the algorithms."""
    return least_p(runs, others) * math.comb(algorithms, 2) < LEVEL


def seeds_needed(algorithms: int) -> int:
    return next(seeds for seeds in count(1) if can_tell(seeds, seeds, algorithms))


def lack_of_seeds(problems: Iterable[list[int]]) -> str | None:
    """A warning, if the runs of each algorithm on some problem are too few for the test."""
    lacking = [
        runs
        for runs in problems
        if not all(can_tell(*pair, len(runs)) for pair in combinations(runs, 2))
    ]
    if not lacking:
        return None
    algorithms, fewest = max(map(len, lacking)), min(map(min, lacking))
    return (
        f"too few seeds to tell which is better: {algorithms} algorithms need at least "
        f"{seeds_needed(algorithms)} seeds each, not {fewest}"
    )


def lack_of_seeds_in(folder: ExperimentFolder) -> str | None:
    planned = defaultdict(list)
    for cell in folder.cells:
        planned[cell.instance].append(len(cell.seeds))
    return lack_of_seeds(planned.values())
