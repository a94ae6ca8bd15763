"""Adding up the volumes of a launch's tasks for their owners."""

from hvdist.arrays import Floats, Ints
from hvdist.compiled import int64, kernel


@kernel
def add_results(sums: Floats, errors: Floats, owners: Ints, results: Floats) -> None:
    """A result is a volume, a volume skipped and a root. Knuth's two-sum keeps what rounds away."""
    for task in range(len(results)):
        owner = owners[int64(results[task, 2])]
        for column in range(2):
            before, part = sums[owner, column], results[task, column]
            after = before + part
            added = after - before
            errors[owner, column] += (before - (after - added)) + (part - added)
            sums[owner, column] = after
