"""The class behind `pymoo_survival`. It has its own module because importing it needs pymoo."""

from typing import Any

import numpy as np
from pymoo.core.survival import Survival
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from pymoo.util.normalization import normalize

from hvdist.engine.method_choice import advise_rtol
from hvdist.errors import without_our_warnings
from hvdist.inputs.arrays import Floats, Ints
from hvdist.moea.checking_settings import USUAL_EVALUATIONS
from hvdist.subsets import select


class ExactSurvival(Survival):
    def __init__(self, eps: float, threads: int | None, rtol: float | None = None) -> None:
        super().__init__(filter_infeasible=True)
        self.eps = eps
        self.threads = threads
        self.rtol = rtol
        self._has_advised = rtol is not None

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
            rows = self._best(scaled[front], n_survive - len(kept))
            kept.extend(front[rows])
        return pop[np.array(kept, int)]

    def _best(self, points: Floats, count: int) -> Ints:
        if not self._has_advised:
            self._has_advised = advise_rtol(len(points), points.shape[1], USUAL_EVALUATIONS)
        options: dict[str, Any] = {"rtol": self.rtol, "threads": self.threads}
        with without_our_warnings():
            return select(points, 1 + self.eps, count, strategy="remove", progress=False, **options)
