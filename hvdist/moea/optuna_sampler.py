"""`auto` with the surrogate as a sampler for Optuna.

The study's trials are the only truth. Before each choice, a run is told of those that it has not
seen, so it does not matter who made them.
"""

import threading
import zlib
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from hvdist.inputs import checks
from hvdist.inputs.arrays import Floats
from hvdist.moea import optuna_space
from hvdist.moea.optimiser import Optimiser
from hvdist.moea.run_state import QueuedResult
from hvdist.moea.sampling import uniform_candidates
from hvdist.moea.surrogate.strategy import SurrogateStrategy
from hvdist.problems.definition import Problem

if TYPE_CHECKING or find_spec("optuna"):
    from optuna.samplers import BaseSampler
else:  # `from hvdist import *` must work without it
    BaseSampler = object

_CONSTRAINTS_KEY = "constraints"  # among a trial's system attributes: a list, or "constraints:name"


def _constraints_of(trial: Any) -> dict[str, float]:
    attributes = trial.system_attrs
    listed = {str(k): value for k, value in enumerate(attributes.get(_CONSTRAINTS_KEY) or ())}
    return listed | {
        key: v for key, v in attributes.items() if key.startswith(f"{_CONSTRAINTS_KEY}:")
    }


class _StudyRun:
    """A run over one search space, whose candidates have the trials' numbers as their ids."""

    def __init__(self, study: Any, space: dict[str, Any], seed: int, goals: Any) -> None:
        self.space, self._seed = dict(space), seed
        names = getattr(study, "metric_names", None)
        variables = {f"v{k} ": optuna_space.variable_of(d) for k, d in enumerate(space.values())}
        objectives = list(names) if names else len(study.directions)
        problem = Problem(
            print, variables=variables, objectives=objectives, maximise=study.directions
        )
        self._optimiser = Optimiser(problem, surrogate=True, seed=seed, goals=goals, threads=1)
        assert isinstance(self._optimiser.strategy, SurrogateStrategy)
        self._strategy = self._optimiser.strategy
        self._told: set[int] = set()
        self._constraints: dict[str, None] = {}  # their names, in the order of their columns
        self.proposed: dict[int, Floats] = {}

    def _row_of(self, trial: Any) -> Floats | None:
        """A parameter that the trial did not use has no effect, so any value serves for it."""
        if (x := self.proposed.get(trial.number)) is None:
            rng = np.random.default_rng((self._seed, trial.number))
            x = uniform_candidates(self._optimiser.problem, rng, 1)[0]
        values = [
            optuna_space.held_value(each, trial.params[name]) if name in trial.params else held
            for (name, each), held in zip(self.space.items(), x.tolist(), strict=True)
        ]
        return None if None in values or not trial.params else np.array(values)

    def _result_of(self, trial: Any) -> QueuedResult:
        """A trial that has failed or was pruned teaches where not to look."""
        own = _constraints_of(trial)
        self._constraints |= dict.fromkeys(own)
        g = np.array([own.get(name, -np.inf) for name in self._constraints], float)
        f = np.full(self._optimiser.problem.objectives, np.nan)
        is_lost = (
            trial.system_attrs.get(_CONSTRAINTS_KEY, ()) is None
        )  # its constraints_func raised
        if trial.state.name == "COMPLETE" and not is_lost:
            f[:] = trial.values
        return QueuedResult(f, float(np.maximum(g, 0).sum()), g)

    def run_due_selection(self, trials: list[Any]) -> None:
        for trial in (trial for trial in trials if trial.number not in self._told):
            x = self._row_of(trial)
            if x is not None:
                self._strategy.note_pending(trial.number, x)
            if not trial.state.is_finished():
                continue
            self._told.add(trial.number)
            self.proposed.pop(trial.number, None)
            self._strategy.forget_pending(trial.number, x)
            if x is not None:
                self._optimiser.out[trial.number] = x
                self._optimiser.accept(trial.number, self._result_of(trial))

    def propose(self, number: int) -> dict[str, Any]:
        self.proposed[number] = self._strategy.propose_apart(number)
        return self.params_of(number)

    def params_of(self, number: int) -> dict[str, Any]:
        pairs = zip(self.space.items(), self.proposed.get(number, ()), strict=False)
        return {name: optuna_space.optunas_value(each, float(held)) for (name, each), held in pairs}


class OptunaSampler(BaseSampler):
    """A sampler for Optuna that chooses each trial as `run` with `surrogate=True` does.

    It learns from all of a study's trials, whichever sampler or process made them, and keeps away
    from those that are running. Failed and pruned trials teach it where not to look.

    - `seed`: its seed; by default a new one. Processes that share a study may share it.
    - `goals`: as for `run`: in order, or by the study's `metric_names`.
    - `constraints_func`: as for Optuna's own samplers, a function that gives a finished trial's
      constraint values. Those from `trial.set_constraint` count without it.

    >>> import optuna
    >>> study = optuna.create_study(directions=["minimize"] * 2, sampler=OptunaSampler(seed=1))
    >>> study.optimize(lambda trial: (x := trial.suggest_float("x", 0, 1), 1 - x), n_trials=15)
    >>> len(study.best_trials)
    15
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        goals: Any = None,
        constraints_func: Callable[[Any], Sequence[float]] | None = None,
    ) -> None:
        if not find_spec("optuna"):
            raise ImportError("OptunaSampler needs Optuna: pip install optuna")
        self._seed, self._goals = checks.seed_or_drawn(seed), goals
        self._constraints_func = constraints_func
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._run: _StudyRun | None = None
        self._study: Any = None  # what tells the run's study from others

    def __getstate__(self) -> tuple[Any, ...]:
        return self._seed, self._goals, self._constraints_func

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._seed, self._goals, self._constraints_func = state
        self._forget()

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        """Every parameter of the earlier trials, over the ranges that they lately had."""
        run, trials = self._run, study.get_trials(deepcopy=False)
        return optuna_space.search_space_of(reversed(trials), run.space if run else {})

    def sample_relative(
        self, study: Any, trial: Any, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        """The values of all those parameters, chosen together."""
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            identity = study.study_name, study.directions, [t.datetime_start for t in trials[:1]]
            if self._run is None or (self._study, self._run.space) != (identity, search_space):
                self._run = _StudyRun(study, search_space, self._seed, self._goals)
                self._study = identity
            self._run.run_due_selection([other for other in trials if other.number != trial.number])
            return self._run.propose(trial.number)

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        """A uniform draw for a new parameter, or the nearest value if its range has narrowed."""
        from optuna.samplers import RandomSampler

        with self._lock:
            proposed = self._run.params_of(trial.number) if self._run else {}
        if param_name in proposed and hasattr(param_distribution, "low"):
            return optuna_space.nearest_in(param_distribution, proposed[param_name])
        key = self._seed, trial.number, zlib.crc32(param_name.encode())
        sampler = RandomSampler(int(np.random.SeedSequence(key).generate_state(1)[0]))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        """Store the values of `constraints_func`, as Optuna's own samplers do."""
        from optuna.samplers._base import _process_constraints_after_trial

        if self._constraints_func is not None:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)
