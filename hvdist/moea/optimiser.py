"""Ask and tell, for callers who evaluate the candidates themselves."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hvdist.cluster.connection import Cluster
from hvdist.engine.workers import Workers
from hvdist.inputs import checks
from hvdist.inputs.arrays import Floats, Ints
from hvdist.inputs.conversion import as_named_points
from hvdist.inputs.names import fold_name, names_of
from hvdist.moea.checking_settings import checked_settings
from hvdist.moea.known import Known
from hvdist.moea.result import Result, StopReason
from hvdist.moea.run_state import QueuedResult, RunState
from hvdist.moea.settings import AUTO, OWN_VARIATION, RULES
from hvdist.moea.store import obstacles_to, read_checkpoint
from hvdist.problems.catalogue import as_problem
from hvdist.problems.definition import function_of
from hvdist.problems.function import Extra, violation_of
from hvdist.runtime.atomic import write_alone
from hvdist.runtime.monitor import Monitor


class Candidates(NamedTuple):
    ids: Ints
    x: Any  # rows, or a dict for each candidate if the problem has `variables`


class Optimiser(RunState):
    """An algorithm that proposes candidates, and is told their results in any order.

    - `problem`: as for `run`. It supplies the bounds and directions, but its function is never
      called.
    - `cluster`: a `Cluster` from `connect`, for the selection.
    - `settings`: those parameters of `run` that decide its result, such as `population`,
      `evaluations`, `known` and `seed`.

    The other parameters are those of `run`.

    >>> import hvdist
    >>> problem = hvdist.problem("zdt1")
    >>> optimiser = Optimiser(problem, population=10, evaluations=50, seed=1)
    >>> while not optimiser.finished:
    ...     ids, x = optimiser.ask()
    ...     optimiser.tell(ids, problem.evaluate(x))
    >>> optimiser.result().evaluations
    50
    """

    def __init__(
        self,
        problem: Any,
        algorithm: Any = AUTO,
        *,
        threads: int | None = None,
        device: str = "auto",
        cluster: Cluster | None = None,
        **settings: Any,
    ) -> None:
        problem = as_problem(problem)
        checked = checked_settings(problem, algorithm, settings)
        if checked.evaluates_itself and type(self) is Optimiser:
            raise ValueError(
                f"{checked.algorithm} evaluates for itself, so use run, not ask and tell"
            )
        super().__init__(
            problem, checked, Workers(Monitor(checked.algorithm), threads, device, cluster)
        )

    @property
    def evaluations(self) -> int:
        """The results told so far, failures included."""
        return self.told

    @property
    def finished(self) -> bool:
        """Whether all its `evaluations` have been told, or it has stalled and none is pending."""
        return self.stop_reason != StopReason.RUNNING

    @property
    def pending(self) -> Candidates:
        """The candidates asked for and not yet told."""
        x = np.array(list(self.out.values())).reshape(-1, self.problem.variables)
        return Candidates(np.array(list(self.out), np.int64), self._space.designs(x))

    def ask(self, count: int | None = None) -> Candidates:
        """`count` candidates with their ids: by default the first population, and then a batch.

        Each is a row, or a dict if the problem has `variables`.

        There are fewer, or none, once the budget of evaluations has been handed out or the run has
        stalled, and while a pymoo baseline waits for the rest of its generation.
        """
        ids, x = self.hand_out(None if count is None else checks.whole("count", count, 1))
        return Candidates(np.arange(ids.start, ids.stop), self._space.designs(x))

    def tell(self, ids: ArrayLike, f: Any, constraints: ArrayLike | None = None) -> None:
        """Report a row of objectives for each id, and of constraint values if there are any.

        A row with NaN, an infinite objective or a penalty counts as a failed evaluation. The order
        within one call makes no difference; that of the calls does. If `f` has names, as a dict
        for each id does, they are matched to the problem's. It may then hold named constraints too,
        and further keys, which are kept.
        """
        candidate_ids = np.atleast_1d(np.asarray(ids)).tolist()
        function = function_of(self.problem)
        extras = self._extras_in(f, len(candidate_ids))
        if constraints is None and function.constraint_names and names_of(f) is not None:
            constraints = f
        values = _told("f", f, function.objective_order)
        both = self.problem.objectives + len(function.constraint_names or ())
        if constraints is None and function.constraint_names and values.shape[-1:] == (both,):
            values, constraints = np.split(values, [self.problem.objectives], axis=-1)
        shape = (len(candidate_ids), self.problem.objectives)
        if values.shape != shape and (
            values.ndim > 1 or values.size != math.prod(shape) or min(shape) > 1
        ):
            raise ValueError(f"f has shape {values.shape}, not {shape}")
        for candidate_id in candidate_ids:
            if not isinstance(candidate_id, int) or candidate_id not in self.out:
                raise ValueError(
                    f"id {candidate_id!r} was never asked for, or has been told already"
                )
        if len(set(candidate_ids)) < len(candidate_ids):
            raise ValueError("an id is given twice")
        if (constraints is None) != (function.constraints is None):
            raise ValueError("constraints must be told exactly when the problem has some")
        g = np.empty((len(candidate_ids), 0))
        if constraints is not None and candidate_ids:
            g = _told("constraints", constraints, function.constraint_names)
            if len(candidate_ids) > 1 and g.shape[:1] != shape[:1]:
                raise ValueError(f"constraints has shape {g.shape}, not {len(candidate_ids)} rows")
            g = g.reshape(len(candidate_ids), -1)
        values = values.reshape(shape)
        violation = violation_of(g)
        self.run_due_selection()  # in case Ctrl-C broke into the last call
        for row in np.argsort(candidate_ids):
            told = QueuedResult(values[row], float(violation[row]), g[row], extra=extras[row])
            self.accept(candidate_ids[row], told)

    def _extras_in(self, f: Any, count: int) -> Sequence[Extra]:
        function = function_of(self.problem)
        if isinstance(f, list):
            found = [extra for row in f for extra in function.extras_in(row, None) or [{}]]
        else:
            found = list(function.extras_in(f, count))
        return found if len(found) == count else [{}] * count

    def result(self) -> Result:
        """The result as it stands. Taking it does not affect the rest of the run."""
        return self.result_for(self.stop_reason)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically."""
        write_alone(Path(path), self.checkpoint())

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Any, **resources: Any) -> "Optimiser":
        """Go on from a checkpoint. `resources` are `threads`, `device` and `cluster`.

        A `variation` that is a function must be given again, `evaluations` or `stall` may be
        raised, and `goals` changed. Only the problem's variables and objectives are checked, since
        its function is never called.
        """
        stored = read_checkpoint(Path(path))
        was = stored["settings"]
        settings = {"variation": "classic"} | {k: v for k, v in was.items() if k in RULES}
        if "first_population" in was:
            del settings["population"]
        if "known" in was:
            settings["known"] = Known(was["known"], [])
        if settings["variation"].startswith(OWN_VARIATION) and "variation" not in resources:
            raise ValueError(f"{path} was made with a function as variation; pass it to load too")
        optimiser = cls(problem, was["algorithm"], **settings | resources)
        changed = obstacles_to(optimiser.identity, was, stored["told"])
        for kind, names in stored["names"].items():
            now = getattr(optimiser.problem, kind)
            changed = changed or _moved_names(kind, names or [], now or [])
        if changed:
            raise ValueError(f"{path} belongs to another problem or run: {changed}")
        if stored["strategy"] is None:
            raise ValueError(f"this run of {was['algorithm']} is too short to go on from")
        optimiser.restore(stored)
        optimiser.run_due_selection()
        for candidate_id in sorted(optimiser.arrived):
            optimiser.accept(candidate_id, optimiser.arrived[candidate_id])
        return optimiser


class RunningOptimiser(Optimiser):
    """The optimiser of `run`, which also takes an algorithm that evaluates for itself."""


def _told(argument: str, values: Any, names: list[Any] | None) -> Floats:
    """In a list of records, each has its own keys, and one that is None or NaN has failed."""
    if not (names and isinstance(values, list) and any(isinstance(v, Mapping) for v in values)):
        return as_named_points(argument, values, names)
    rows = (as_named_points(argument, row, names) for row in values)
    return np.array([np.full(len(names), np.nan) if np.isnan(r).all() else r for r in rows])


def _moved_names(kind: str, was: list[str], now: list[str]) -> str:
    """Names may be changed, but one that has gone to another place would mislabel the results."""
    places = {fold_name(name): place for place, name in enumerate(was)}
    has_moved = any(places.get(fold_name(name), place) != place for place, name in enumerate(now))
    return f"{kind} were {was}, are now {now}" if has_moved else ""
