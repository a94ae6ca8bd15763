"""How well the models have done of late, and what follows from that."""

from dataclasses import dataclass

import numpy as np

from hvdist.arrays import Floats
from hvdist.moea.surrogate.screening import Expectation

MEMORY = 10  # screened candidates
WORST_MISS = 0.5  # of the front's ranges
MISSES, WARY_SHARES, LEAST_PLAIN_SHARES = (0.03, 0.1), (0.0, 0.9), (0.0, 0.15)
SUCCESSES, PLAIN_SHARES, STRICTNESS = (0.0, 0.4), (0.8, 0.0), (10.0, 1.0)


@dataclass
class Trust:
    """Running means over the screened candidates, judged by predictions from before they ran."""

    miss: float = 0.08
    success: float = 0.5

    def note(self, expected: Expectation, f: Floats | None, is_progress: bool) -> None:
        self.success += (is_progress - self.success) / MEMORY
        if f is not None:
            with np.errstate(all="ignore"):
                miss = np.sqrt(np.mean(((f - expected.f) / expected.span) ** 2))
            self.miss += (float(np.fmin(miss, WORST_MISS)) - self.miss) / MEMORY

    @property
    def wary_share(self) -> float:
        return float(np.interp(self.miss, MISSES, WARY_SHARES))

    @property
    def plain_share(self) -> float:
        """Of the candidates, those that are `auto`'s own. With the rest, trust can be won back."""
        least = np.interp(self.miss, MISSES, LEAST_PLAIN_SHARES)
        return float(max(least, np.interp(self.success, SUCCESSES, PLAIN_SHARES)))

    @property
    def strictness(self) -> float:
        """A poor model of a constraint keeps betting on large gains where nothing is feasible."""
        return float(np.interp(self.success, SUCCESSES, STRICTNESS))
