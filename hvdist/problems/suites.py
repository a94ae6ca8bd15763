"""The test problems ZDT, DTLZ, WFG and MaF: their variables and bounds."""

import numpy as np

from hvdist.inputs import checks
from hvdist.inputs.arrays import MAX_OBJECTIVES, Floats
from hvdist.kernels.problems.maf import POLYGON_BOUND, maf
from hvdist.kernels.problems.wfg import wfg
from hvdist.kernels.problems.zdt_dtlz import dtlz, zdt
from hvdist.problems import true_fronts
from hvdist.problems.definition import Problem
from hvdist.problems.function import Evaluations, ProblemFunction, RowReport

_PROBLEM_NUMBERS = {
    "zdt": (1, 2, 3, 4, 6),
    "dtlz": range(1, 8),
    "wfg": range(1, 10),
    "maf": (1, 3, 4, 5, 6, 7, 8),
}
PROBLEM_NAMES = {
    f"{suite}{n}": (suite, n) for suite, numbers in _PROBLEM_NUMBERS.items() for n in numbers
}
PROBLEM_NAMES["maf7"] = PROBLEM_NAMES["dtlz7"]
MAX_VARIABLES = 1_000_000  # so that a slip such as 1e9 is refused before it fills the memory
_KERNELS = {"zdt": zdt, "dtlz": dtlz, "wfg": wfg, "maf": maf}
_DISTANCE_VARIABLES = {
    "zdt1": 29,
    "zdt2": 29,
    "zdt3": 29,
    "zdt4": 9,
    "zdt6": 9,
    "dtlz1": 5,
    "dtlz7": 20,
    "maf7": 20,
}


class _Trusted(ProblemFunction):
    """Our own functions need no checks, which would cost more than they do."""

    def _attempt(self, x: Floats, report: RowReport | None) -> Evaluations:
        return Evaluations(self.function(x), np.zeros(len(x)), {})

    def compile(self) -> None:
        self.function(np.empty((0, MAX_VARIABLES)))


class SuiteProblem(Problem):
    def __init__(
        self, name: str, objectives: int | None, variables: int | None, position: int | None
    ) -> None:
        self._suite, self._number = PROBLEM_NAMES[name]
        suite, is_polygon = self._suite, name == "maf8"
        if objectives is None:
            objectives = 2 if suite == "zdt" else 3
        objectives = checks.whole("objectives", objectives, 3 if is_polygon else 2, MAX_OBJECTIVES)
        if suite == "zdt" and objectives != 2:
            raise ValueError(f"{name} has 2 objectives, not {objectives}")
        if position is None:
            position = max(4, 2 * (objectives - 1)) if suite == "wfg" else objectives - 1
        elif suite != "wfg":
            raise ValueError(f"only the WFG problems take position, not {name}")
        position = checks.whole("position", position, 1, MAX_VARIABLES)
        if position % (objectives - 1):
            raise ValueError(f"position must be a multiple of {objectives - 1}, not {position}")
        if is_polygon:
            if variables not in (None, 2):
                raise ValueError(f"{name} has 2 variables, not {variables}")
            variables = position = 2
        else:
            usual = position + _DISTANCE_VARIABLES.get(name, 20 if suite == "wfg" else 10)
            given = usual if variables is None else variables
            variables = checks.whole("variables", given, position + 1, MAX_VARIABLES)
        if name in ("wfg2", "wfg3") and (variables - position) % 2:
            raise ValueError(f"{name} needs an even number of variables beyond its {position}")
        self._position = position

        lower = np.zeros(variables)
        upper = 2.0 * np.arange(1, variables + 1) if suite == "wfg" else np.ones(variables)
        if name == "zdt4":
            lower[1:], upper[1:] = -5, 5
        if is_polygon:
            lower[:], upper[:] = -POLYGON_BOUND, POLYGON_BOUND
        super().__init__(self._values, lower, upper, objectives, vectorised=True, name=name)
        definition = f"{position} position variables"
        self._function = _Trusted(name, objectives, self._values, None, True, False, definition)
        if (front := self.true_front(2)) is not None:
            self.ideal, self.nadir = (
                np.round(end, 12) + 0.0 for end in (front.min(0), front.max(0))
            )

    def true_front(self, points: int = 2000) -> Floats | None:
        problem = self._suite, self._number, self.objectives
        points = checks.whole("points", points, 2)
        return true_fronts.true_front(*problem, points) if true_fronts.is_known(*problem) else None

    def _values(self, x: Floats) -> Floats:
        return _KERNELS[self._suite](self._number, x, self.objectives, self._position)
