"""The class behind `pymoo_survival`, apart because importing it needs pymoo."""

import warnings
from typing import Any

import numpy as np
from pymoo.core.survival import Survival
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from pymoo.util.normalization import normalize

from hvdist.errors import HvdistWarning
from hvdist.subsets import select


class ExactSurvival(Survival):
    def __init__(self, eps: float, threads: int | None) -> None:
        super().__init__(filter_infeasible=True)
        self.eps, self.threads = eps, threads

    def _do(
        self,
        problem: Any,
        pop: Any,
        *_: Any,
        n_survive: int,
        ideal: Any = None,
        nadir: Any = None,
        **__: Any,
    ) -> Any:
        f = pop.get("F").astype(float)
        scaled = normalize(
            f, f.min(0) if ideal is None else ideal, f.max(0) if nadir is None else nadir
        )
        kept: list[int] = []
        for rank, front in enumerate(NonDominatedSorting().do(f, n_stop_if_ranked=n_survive)):
            pop[front].set("rank", rank)
            with warnings.catch_warnings(action="ignore", category=HvdistWarning):
                room = n_survive - len(kept)
                rows = select(
                    scaled[front],
                    1 + self.eps,
                    room,
                    strategy="remove",
                    threads=self.threads,
                    progress=False,
                )
            kept.extend(front[rows])
        return pop[np.array(kept, int)]
