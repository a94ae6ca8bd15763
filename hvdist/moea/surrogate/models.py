"""A model for each objective and constraint that needs one, and their tuning."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.kernels.search.matrices import squared_distances
from hvdist.moea.surrogate.gaussian_process import GaussianProcess, Pairs, Prior
from hvdist.moea.surrogate.records import TrainingSet
from hvdist.problems.definition import Problem, space_of

# In multiplications: the tuning allowed for each candidate, and a step's cost beyond its algebra.
TUNING_WORK, STEP_OVERHEAD = 8e6, 4e5
MOST_CANDIDATES_TUNED_FOR = 16  # a larger batch brings no more tuning, as the data is the same
# The first step on a logarithm, the least and the greatest step, and the range of a logarithm.
FIRST_STEP, STEP_LIMITS, LOG_LIMITS = 0.3, (0.03, 0.7), (-25.0, 8.0)
# Factors on a step when its gradient keeps or changes its sign.
STEP_GROWTH, STEP_SHRINKAGE = 1.3, 0.5
# Failures begin at an edge. A model that had to follow it would forget what lies a little beyond.
FAILURE_NOISE = 0.1


class Cube:
    """Candidates in the unit cube, in the scale that is searched, with a column for each.

    A choice has a side for each option, so that none lies between two others.
    """

    def __init__(self, problem: Problem) -> None:
        self._space = space_of(problem)
        lower, upper = self._space.searched(np.array([problem.lower, problem.upper])) / 2
        self._lower, self._sides = lower, np.where(upper > lower, upper - lower, 1)
        self._choices = {k: len(each) for k, each in self._space.labels.items() if len(each) > 2}
        self._ordered = [k for k in range(problem.variables) if k not in self._choices]
        self.prior = Prior.of(len(self._ordered), list(self._choices.values()))

    def of(self, x: Floats) -> Floats:
        cube = ((self._space.searched(x) / 2 - self._lower) / self._sides).T
        options = (x[:, k] == np.arange(count)[:, None] for k, count in self._choices.items())
        return np.ascontiguousarray(np.vstack([cube[self._ordered], *options]))


class Tuning(NamedTuple):
    """The hyperparameters, with a row for each output.

    The outputs take turns to climb their likelihoods, by a few steps for each candidate. As in
    Rprop, a step grows while its gradient keeps its sign.
    """

    logs: Floats
    steps: Floats
    turn: int

    @classmethod
    def first(cls, cube: Cube, records: TrainingSet) -> "Tuning":
        logs = np.tile(cube.prior.means, (records.outputs.shape[1], 1))
        return cls(logs, np.full(logs.shape, FIRST_STEP), 0)

    def state(self) -> dict[str, Any]:
        logs, steps = packed(self.logs, "<f8"), packed(self.steps, "<f8")
        return {"logs": logs, "steps": steps, "turn": self.turn}

    def restored(self, state: dict[str, Any]) -> "Tuning":
        logs, steps = (
            unpacked(state[n], "<f8").reshape(self.logs.shape) for n in ("logs", "steps")
        )
        return Tuning(logs, steps, state["turn"])


class Prediction(NamedTuple):
    f: Floats
    errors: Floats  # towards the better side
    log_feasible: Floats  # the logarithms of the chances to meet the constraints, and not to fail
    log_working: Floats
    nearest: Floats  # the distance to a record, in the unit cube


class Models:
    """The fitted models. Objectives are in `units`, in which no value exceeds 1 and overflows."""

    def __init__(
        self, problem: Problem, records: TrainingSet, tuning: Tuning, candidates: int
    ) -> None:
        self._cube, self._objectives = Cube(problem), problem.objectives
        self._points = self.in_cube(records.x)
        sizes = np.fmax.reduce(np.abs(records.outputs))
        sizes = np.where(sizes > 0, sizes, 1.0)
        self._outputs, self.units = records.outputs / sizes, sizes[: self._objectives]
        self.f = self._outputs[self._outputs[:, -1] < 0, : self._objectives]
        self._least, greatest = np.fmin.reduce(self._outputs), np.fmax.reduce(self._outputs)
        matters = (np.arange(len(sizes)) < self._objectives) | (greatest > 0)
        columns: list[int] = np.flatnonzero(matters & (self._least < greatest)).tolist()
        known = Pairs(self._points, self._points)
        self.tuning = self._tuned(tuning, known, columns, candidates) if columns else tuning
        self._processes = {
            k: GaussianProcess(known, self._outputs[:, k], self.tuning.logs[k]) for k in columns
        }

    def __len__(self) -> int:
        return len(self._processes)

    def in_cube(self, x: Floats) -> Floats:
        return self._cube.of(x)

    def predict(self, x: Floats, pessimism: float = 0.0) -> Prediction:
        """The predictions, with each objective worse than its mean by `pessimism` errors."""
        from scipy.special import log_ndtr  # slow to import, for all the runs without a surrogate

        pairs = Pairs(self._points, self.in_cube(x))
        f, log_chances = np.tile(self.f[0], (len(x), 1)), np.zeros((len(self._least), len(x)))
        errors = np.zeros(f.shape)
        for k, process in self._processes.items():
            (means, own), warp = process.predict(pairs), process.warp
            if k < self._objectives:
                f[:, k] = warp.undone(means + pessimism * own)
                errors[:, k] = f[:, k] - warp.undone(means + (pessimism - 1) * own)
            else:  # a constraint that never held is to come nearer than it has
                limit = warp.of(max(0.0, self._least[k]))
                log_chances[k] = log_ndtr((limit - means) / np.hypot(own, process.noise))
        nearest = np.sqrt(squared_distances(pairs.left, pairs.right).min(axis=0))
        return Prediction(f, errors, log_chances[:-1].sum(axis=0), log_chances[-1], nearest)

    def _tuned(self, tuning: Tuning, known: Pairs, columns: list[int], candidates: int) -> Tuning:
        (variables, rows), logs, steps = known.left.shape, tuning.logs.copy(), tuning.steps.copy()
        work = TUNING_WORK * min(candidates, MOST_CANDIDATES_TUNED_FOR)
        last = tuning.turn + int(np.ceil(work / (STEP_OVERHEAD + rows**2 * (rows + variables))))
        for turn in range(tuning.turn, last):
            k = columns[turn % len(columns)]
            gradient = GaussianProcess(known, self._outputs[:, k], logs[k]).gradient(
                self._cube.prior
            )
            sizes = np.abs(steps[k]) * np.where(
                gradient * steps[k] > 0, STEP_GROWTH, STEP_SHRINKAGE
            )
            steps[k] = np.copysign(sizes.clip(*STEP_LIMITS), gradient)
            logs[k] = (logs[k] + steps[k]).clip(*LOG_LIMITS)
        logs[-1, -1] = max(logs[-1, -1], np.log(FAILURE_NOISE))
        return Tuning(logs, steps, last)
