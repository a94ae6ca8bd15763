"""The class behind `pymoo_survival`. It has its own module because importing it needs pymoo."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from pymoo.core.survival import Survival
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from pymoo.util.normalization import normalize

from hvdist.arrays import Floats, Ints
from hvdist.engine.forecast import USUAL_EVALUATIONS, Forecast
from hvdist.engine.method_choice import racing_pays
from hvdist.errors import without_our_warnings
from hvdist.monitor import Monitor
from hvdist.subsets import select


class ExactSurvival(Survival):
    def __init__(self, eps: float, threads: int | None, rtol: float | None = None) -> None:
        super().__init__(filter_infeasible=True)
        self.eps, self.threads, self.rtol = eps, threads, rtol
        self._forecast = None if rtol else Forecast("run")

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
        with without_our_warnings(), ExitStack() as stack:
            if self._forecast and len(points) > count and racing_pays(*points.shape):
                generations = USUAL_EVALUATIONS / (len(points) - count)
                stack.enter_context(self._forecast.step(Monitor(""), generations))
            options: dict[str, Any] = {"rtol": self.rtol, "threads": self.threads}
            return select(points, 1 + self.eps, count, strategy="remove", progress=False, **options)
