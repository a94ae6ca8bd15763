"""The loop of a run whose algorithm has its own, and calls `problem.evaluate` from there."""

import inspect
import random
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from hvdist.errors import mark_as_users, warn
from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_floats
from hvdist.moea.loop import Loop
from hvdist.moea.own_strategy import OwnStrategy, key_of
from hvdist.moea.population import Members
from hvdist.moea.pymoo_algorithms import built_in, generations_of
from hvdist.moea.result import StopReason
from hvdist.moea.signals import Signals
from hvdist.problems.definition import Problem, function_of, misfits

REPORT_RTOL = 1e-6  # within which a reported value must be the evaluated one: single precision


class ReplayError(ValueError):
    """Run again, an algorithm has not done what it did before."""


class _Ended(BaseException):
    """Unwinds the algorithm. Not an Exception, so that it cannot be swallowed by accident."""


class CountedProblem(Problem):
    """A problem as an algorithm sees it: rows of numbers, and all objectives to be minimised."""

    def __init__(self, problem: Problem, evaluate: Callable[[Floats], Floats]) -> None:
        box = problem.lower, problem.upper, problem.objectives
        super().__init__(
            self.evaluate,
            *box,
            vectorised=True,
            integer=problem.integer.tolist(),
            name=problem.name,
        )
        self.has_constraints = function_of(problem).constraints is not None
        self.evaluations = 0
        self._evaluate = evaluate
        self._outputs: dict[bytes, list[Floats]] = {}  # by design: violation and objectives

    def _rows(self, x: Any) -> Floats:
        rows = np.atleast_2d(as_floats("x", x)) + 0.0
        if rows.ndim != 2 or rows.shape[1] != self.variables:
            raise ValueError(f"x has shape {np.shape(x)}, but there are {self.variables} variables")
        return rows

    def evaluate(self, x: Any) -> Floats:
        """Each row counts as an evaluation. One that fails gives infinities."""
        rows = self._rows(x)
        for row, k in np.argwhere(misfits(rows, self))[:1]:
            raise ValueError(f"the algorithm tried {rows[row, k]}, which variable {k} cannot take")
        outputs = self._evaluate(rows)
        self.evaluations += len(rows)
        for design, output in zip(rows, outputs, strict=True):
            self._outputs.setdefault(design.tobytes(), []).append(output)
        return outputs[:, 1:].copy() if np.ndim(x) == 2 else outputs[0, 1:].copy()

    def _outputs_of(self, design: Floats) -> list[Floats]:
        if (outputs := self._outputs.get(design.tobytes())) is None:
            raise ValueError(f"the algorithm has never evaluated the design {design.tolist()}")
        return outputs

    def violation(self, x: Any) -> Any:
        """The violation of designs that have been evaluated, at no cost. 0 is feasible."""
        violations = np.array([self._outputs_of(row)[-1][0] for row in self._rows(x)])
        return violations if np.ndim(x) == 2 else violations[0]

    def members_in(self, reported: Any) -> Members:
        """Only what was evaluated counts, and with the values that it had."""
        if not isinstance(reported, tuple | list) or len(reported) != 2:
            kind = type(reported).__name__
            raise ValueError(
                f"the algorithm must yield or return its population as (x, f), not {kind}"
            )
        x, f = self._rows(reported[0]), np.atleast_2d(as_floats("f", reported[1]))
        if f.shape != (len(x), self.objectives):
            raise ValueError(
                f"the algorithm gave f of shape {f.shape}, not {(len(x), self.objectives)}"
            )
        true = np.array([self._outputs_of(row)[-1] for row in x]).reshape(len(x), -1)
        for row in np.flatnonzero((true[:, 1:] != f).any(axis=1)):
            tries = np.array(self._outputs_of(x[row]))  # a noisy function has several
            if not (fits := np.isclose(tries[:, 1:], f[row], REPORT_RTOL, 0).all(axis=1)).any():
                was = true[row, 1:].tolist()
                raise ValueError(
                    f"the algorithm gave {f[row].tolist()} for a design that had {was}"
                )
            true[row] = tries[fits.argmax()]
        return Members(x, true[:, 1:].copy(), true[:, 0].copy()).only(np.isfinite(true[:, 0]))


@contextmanager
def _seeded_globally(seed: int) -> Iterator[None]:
    """So that a seed also fixes an algorithm that draws from the global generators."""
    pythons, numpys = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)


class OwnLoop(Loop):
    _answered = 0  # of the algorithm's evaluations; fewer than were told while it is run again
    _ending: BaseException | StopReason | None = None

    @property
    def _strategy(self) -> OwnStrategy:
        assert isinstance(self.state.strategy, OwnStrategy)
        return self.state.strategy

    def _steps(self, signals: Signals) -> StopReason:
        state = self.state
        self._begin()
        self._resumed_at, self._replay_began = state.told, self.monitor.elapsed
        problem = CountedProblem(state.problem, lambda x: self._evaluate(x, signals))
        self._is_waiting = signals.at_once = True  # the state is whole while the algorithm works
        try:
            with _seeded_globally(state.settings.seed), closing(self._populations(problem)) as made:
                for population in made:
                    members = problem.members_in(population)
                    if self._answered >= self._resumed_at:
                        state.take_population(members)
                    if self._answered == state.settings.evaluations or self._ending:
                        break
        except _Ended:
            pass
        except Exception as error:
            mark_as_users(error, "the algorithm raised this")
            raise
        if isinstance(self._ending, BaseException):
            raise self._ending
        if self._strategy.reported is None:
            if not state.told or self._ending is None:
                raise ValueError(f"{state.settings.algorithm} ended without giving a population")
            warn(f"{state.settings.algorithm} gave no population, so its best designs were taken")
        return self._ending or StopReason.EVALUATIONS

    def _populations(self, problem: CountedProblem) -> Generator[Any, None, None]:
        settings = self.state.settings
        if (own := settings.own) is None:
            made = built_in(problem, settings)
        else:
            given = problem, settings.evaluations, settings.population, settings.seed
            made = own.function(**own.arguments(*given))
        if hasattr(made, "ask") and hasattr(made, "setup"):
            made = generations_of(made, problem, settings)
        if inspect.isgenerator(made):
            made = yield from made
        if made is not None:
            yield made

    def _evaluate(self, x: Floats, signals: Signals) -> Floats:
        """Rows of violation and objectives. Whatever ends the run unwinds the algorithm."""
        if self._ending is None:
            self._is_waiting = signals.at_once = False
            try:
                self._ending = self._make(x, signals)
            except Exception as error:
                self._ending = error
            else:
                self._is_waiting = signals.at_once = True
        if self._ending is not None:
            if isinstance(self._ending, ReplayError):
                self.checkpoint = None
            raise _Ended
        first, self._answered = self._answered, self._answered + len(x)
        return np.array(self._strategy.results[first : self._answered]).reshape(len(x), -1)[:, 1:]

    def _make(self, x: Floats, signals: Signals) -> StopReason | None:
        state = self.state
        stored = [
            row[0] for row in self._strategy.results[self._answered : self._answered + len(x)]
        ]
        stored += [key_of(row) for row in list(state.out.values())[: len(x) - len(stored)]]
        if stored != [key_of(row) for row in x[: len(stored)]]:
            raise ReplayError(
                f"{state.settings.algorithm} does not repeat its stored evaluations, so it cannot "
                "go on: it depends on its budget, or not on its seed alone. Choose another folder"
            )
        if self._answered < self._resumed_at <= self._answered + len(x):
            seconds = self.monitor.elapsed - self._replay_began
            self.monitor.leave_out(seconds)
            state.leave_out(seconds)
        if self._answered + len(x) <= state.told:
            return None
        ids, new = state.hand_in(x[len(stored) :])
        if len(ids):
            self.evaluator.submit(list(ids), new)
        while state.out:
            self._check()
            if self._step(signals):
                return StopReason.CALLBACK
        return state.stop_reason if len(ids) < len(x) - len(stored) else None
