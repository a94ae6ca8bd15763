"""The baselines, which run in pymoo, behind the interface of our own algorithms."""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.moea.population import Members
from hvdist.moea.pymoo_algorithms import (
    FAILURE_VALUE,
    PymooSnapshot,
    give_result,
    is_between_generations,
    members_of,
    quietly,
    set_up,
)
from hvdist.moea.sampling import first_candidates
from hvdist.moea.settings import Settings
from hvdist.problems.definition import Problem


def require_pymoo(what: str) -> None:
    if importlib.util.find_spec("pymoo") is None:
        raise ValueError(f"{what} needs pymoo: install hvdist with its extra [pymoo]")


def _without_failures(members: Members) -> Members:
    return members.only(members.f[:, 0] < FAILURE_VALUE)


def stored_members(state: dict[str, Any], variables: int, objectives: int) -> Members:
    """Those in a stored state, with the latest results."""
    parts = [state.get("population")]
    if generation := state.get("generation"):
        parts = [
            generation["snapshot"] and generation["snapshot"]["members"],
            generation["results"],
        ]
    members = (Members.restored(part, variables, objectives) for part in parts if part)
    return _without_failures(reduce(Members.joined, members))


class PymooStrategy:
    """A generation is proposed, and the next only once all of its results are in.

    The state is a snapshot from the start of the generation, and the results since. pymoo's own
    object is made again from those, after a checkpoint or a call that was interrupted.
    """

    front_is_from_population = True

    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        require_pymoo(settings.algorithm)
        size = settings.population
        if len(settings.initial or ()) > size:
            raise ValueError(f"{settings.algorithm} takes at most {size} starting members")
        self._problem = problem
        self._settings = settings
        self._workers = workers
        self._snapshot: PymooSnapshot | None = None  # None in the first generation
        self._first = 0  # the id of the generation's first candidate
        self._results: list[tuple[int, Floats, Floats, float]] = []
        self._algorithm: Any = None
        self._asked: Any = None  # what pymoo proposed: a population, or one individual
        self._offspring: list[Any] = []
        # The id of the first of `_offspring`, and how many results pymoo has been given.
        self._start = self._given = 0

    def usual_count(self, proposed: int) -> int:
        with self._in_pymoo():
            self._catch_up()
            self._ask()
        return self._start + len(self._offspring) - proposed

    def propose(self, proposed: int, count: int) -> Floats:
        count = min(count, self.usual_count(proposed))
        x = np.array(
            [member.X for member in self._offspring[proposed - self._start :][:count]], float
        )
        x = x.reshape(-1, self._problem.variables)
        return np.where(self._problem.integer, np.rint(x), x)

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        if f is None:
            f = np.full(self._problem.objectives, FAILURE_VALUE)
            violation = FAILURE_VALUE
        self._results.append((candidate_id, x, f, violation))

    def select(self, told: int) -> None:
        with self._in_pymoo():
            self._catch_up()

    def discard(self, limits: Floats) -> None:
        def as_failures(members: Members) -> Members:
            f = members.f.copy()
            violation = members.violation.copy()
            failed = ~members.rows_within(limits)
            f[failed] = FAILURE_VALUE
            violation[failed] = FAILURE_VALUE
            return Members(members.x, f, violation)

        if self._snapshot is not None:
            self._snapshot = self._snapshot._replace(members=as_failures(self._snapshot.members))
        ids = [candidate_id for candidate_id, *_ in self._results]
        self._results = list(zip(ids, *as_failures(self._as_members(self._results)), strict=True))
        self._algorithm = None
        self._asked = None
        self._given = 0

    def members(self, told: int | None) -> Members:
        return _without_failures(self._with_failures(selected=told is not None))

    def front(self, members: Members, told: int | None) -> Members:
        return members.front()

    def remembered(self) -> Floats:
        return self.members(None).x

    def state(self) -> dict[str, Any]:
        generation = {
            "snapshot": self._snapshot and self._snapshot.stored(),
            "first": self._first,
            "tickets": [candidate_id for candidate_id, *_ in self._results],
            "results": self._as_members(self._results).stored(),
        }
        return {"generation": generation}

    def restore(self, state: dict[str, Any], told: int) -> None:
        sizes = self._problem.variables, self._problem.objectives
        if "population" in state:  # all that the earliest checkpoints have
            self._start_from(Members.restored(state["population"], *sizes), told)
            return
        generation = state["generation"]
        self._snapshot = generation["snapshot"] and PymooSnapshot.restored(
            generation["snapshot"], *sizes
        )
        results = Members.restored(generation["results"], *sizes)
        self._first = generation["first"]
        self._results = list(zip(generation["tickets"], *results, strict=True))

    def _start_from(self, members: Members, told: int) -> None:
        """Give pymoo these members as its first generation, already evaluated."""
        seed = self._settings.seed + (told << 64)
        algorithm = set_up(self._problem, self._settings, members.x.copy(), seed)
        rows = {x.tobytes(): row for row, x in enumerate(members.x)}
        offspring = algorithm.ask()
        for member in offspring:
            row = rows[member.X.tobytes()]
            give_result(algorithm, member, members.x[row], members.f[row], members.violation[row])
        quietly(algorithm.tell, offspring)
        self._algorithm = algorithm
        self._snapshot = PymooSnapshot.of(algorithm)
        self._first = told

    @contextmanager
    def _in_pymoo(self) -> Iterator[None]:
        """Drop pymoo's object if a call is interrupted: it is half way, or still on another
        thread."""
        try:
            yield
        except BaseException:
            self._algorithm = None
            self._asked = None
            self._given = 0
            raise

    def _ask(self) -> None:
        problem = self._problem
        settings = self._settings
        if self._algorithm is None and self._snapshot is None:
            rng = np.random.default_rng(settings.seed)
            first = first_candidates(problem, settings, rng, 0, settings.population)
            self._algorithm = self._interruptibly(set_up, problem, settings, first, settings.seed)
        elif self._algorithm is None and self._snapshot is not None:
            self._algorithm = self._interruptibly(self._snapshot.algorithm, problem, settings)
        if self._asked is None:
            if (asked := self._interruptibly(self._algorithm.ask)) is None:
                raise RuntimeError(f"{settings.algorithm} could make no new candidates")
            self._asked = asked
            self._start = self._first + self._given
            self._offspring = list(asked) if isinstance(asked, np.ndarray) else [asked]

    def _catch_up(self) -> None:
        """Give pymoo the results that it lacks, and tell it of offspring once they are complete."""
        while self._given < len(self._results):
            self._ask()
            candidate_id, x, f, violation = self._results[self._given]
            give_result(
                self._algorithm, self._offspring[candidate_id - self._start], x, f, violation
            )
            self._given += 1
            if self._first + self._given == self._start + len(self._offspring):
                self._tell(self._asked)

    def _end_generation(self) -> None:
        """End the generation early, with those of its offspring that have results."""
        if self._is_within_offspring:
            self._tell(
                self._asked[
                    sorted(candidate_id - self._start for candidate_id, *_ in self._results)
                ]
            )

    @property
    def _is_within_offspring(self) -> bool:
        return self._asked is not None and self._first + self._given > self._start

    def _tell(self, offspring: Any) -> None:
        self._asked = None
        self._interruptibly(quietly, self._algorithm.tell, offspring)
        if is_between_generations(self._algorithm):
            snapshot = PymooSnapshot.of(self._algorithm)
            first = self._first + self._given
            self._snapshot = snapshot
            self._first = first
            self._results = []
            self._given = 0

    def _interruptibly(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Call pymoo, which compares all pairs of members and never looks at the clock."""
        return self._workers.monitor.run_interruptibly(
            self._settings.population**2 // 10, work, *arguments
        )

    def _with_failures(self, selected: bool) -> Members:
        """The population and the latest results: after a selection if `selected`, or else all."""
        newcomers = self._as_members(sorted(self._results, key=lambda result: result[0]))
        if self._snapshot is None:
            return newcomers
        if not (selected and self._results):
            return self._snapshot.members.joined(newcomers)
        with self._in_pymoo():
            self._catch_up()
        if not self._is_within_offspring:
            return members_of(self._algorithm)
        trial = PymooStrategy(self._problem, self._settings, self._workers)
        trial._snapshot = self._snapshot
        trial._first = self._first
        trial._results = [*self._results]
        trial._catch_up()
        trial._end_generation()
        return members_of(trial._algorithm)

    def _as_members(self, results: list[tuple[int, Floats, Floats, float]]) -> Members:
        return Members.of([result[1:] for result in results], self._problem)
