"""How well the models have done of late, and what follows from that."""

from dataclasses import dataclass

import numpy as np

from hvdist.arrays import Floats
from hvdist.moea.surrogate.screening import Expectation

TRUST_MEMORY = 10  # recent screened candidates, over which misses and successes are averaged
WORST_MISS = 0.5  # in ranges of the front; a miss counts as no more, so that one is soon forgotten
# As the mean miss goes between these two values, in ranges of the front, the share of wary choices
# and the least share of unscreened candidates go between theirs.
MISSES, WARY_SHARES, LEAST_PLAIN_SHARES = (0.03, 0.1), (0.0, 0.9), (0.0, 0.15)
# As the rate of progress goes between these two values, the share of unscreened candidates and the
# strictness about constraints go between theirs.
SUCCESSES, PLAIN_SHARES, STRICTNESS = (0.0, 0.4), (0.8, 0.0), (10.0, 1.0)


@dataclass
class Trust:
    """Running means over the screened candidates, judged by predictions from before they ran."""

    miss: float = 0.08
    success: float = 0.5

    def note(self, expected: Expectation, f: Floats | None, is_progress: bool) -> None:
        self.success += (is_progress - self.success) / TRUST_MEMORY
        if f is not None:
            with np.errstate(all="ignore"):
                miss = np.sqrt(np.mean(((f - expected.f) / expected.span) ** 2))
            self.miss += (float(np.fmin(miss, WORST_MISS)) - self.miss) / TRUST_MEMORY

    @property
    def wary_share(self) -> float:
        return float(np.interp(self.miss, MISSES, WARY_SHARES))

    @property
    def plain_share(self) -> float:
        """The share of candidates that are not screened. With the rest, trust can be won back."""
        least = np.interp(self.miss, MISSES, LEAST_PLAIN_SHARES)
        return float(max(least, np.interp(self.success, SUCCESSES, PLAIN_SHARES)))

    @property
    def strictness(self) -> float:
        """The power of the chance to be feasible. A poor model keeps betting on infeasible
        gains."""
        return float(np.interp(self.success, SUCCESSES, STRICTNESS))
