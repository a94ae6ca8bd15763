"""Ask and tell, for callers who evaluate the candidates themselves."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hvdist import checks
from hvdist.arrays import Floats, Ints
from hvdist.atomic import write_alone
from hvdist.cluster.connection import Cluster
from hvdist.engine.conversion import as_floats, as_named_points
from hvdist.engine.workers import Workers
from hvdist.moea.problem_data import fingerprints_of, warn_if_changed
from hvdist.moea.result import Result
from hvdist.moea.run_state import RunState, UntoldResult, can_go_on_from, read_checkpoint
from hvdist.moea.settings import OWN_VARIATION, SETTING_NAMES, checked_settings, differences_from
from hvdist.monitor import Monitor
from hvdist.problems.catalogue import as_problem
from hvdist.problems.definition import as_stored, function_of
from hvdist.problems.function import violation_of


class Candidates(NamedTuple):
    ids: Ints
    x: Floats


class Optimiser:
    """An algorithm that proposes candidates, and is told their results in any order.

    - `problem`: as for `run`. It supplies the bounds and directions, but its function is never
      called.
    - `cluster`: a `Cluster` from `connect`, for the selection.
    - `settings`: those parameters of `run` that decide its result, such as `population`,
      `evaluations` and `seed`.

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
        algorithm: str = "sms-emoa",
        *,
        threads: int | None = None,
        device: str = "auto",
        cluster: Cluster | None = None,
        **settings: Any,
    ) -> None:
        self.problem = as_problem(problem)
        checked = checked_settings(self.problem, algorithm, settings)
        self._state = RunState(
            self.problem, checked, Workers(Monitor(algorithm), threads, device, cluster)
        )
        self._has_noted_data = False  # which `run` leaves undone unless it has a folder

    @property
    def evaluations(self) -> int:
        """The results told so far, failures included."""
        return self._state.told

    @property
    def finished(self) -> bool:
        """Whether all its `evaluations` have been told, or it has stalled and none is pending."""
        return self._state.finished

    @property
    def pending(self) -> Candidates:
        """The candidates asked for and not yet told."""
        return Candidates(np.array(list(self._state.pending), np.int64), self._state.pending_x())

    def ask(self, count: int | None = None) -> Candidates:
        """`count` candidates with their ids: by default the first population, and then a batch.

        There are fewer, or none, once the budget of evaluations has been handed out or the run has
        stalled, and while a pymoo baseline waits for the rest of its generation.
        """
        if not self._has_noted_data:
            self._state.note_data()
            self._has_noted_data = True
        ids, x = self._state.ask(None if count is None else checks.whole("count", count, 1))
        return Candidates(np.arange(ids.start, ids.stop), x)

    def tell(self, ids: ArrayLike, f: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Report a row of objectives for each id, and of constraint values if there are any.

        A row with NaN or an infinite objective counts as a failed evaluation. The order within one
        call makes no difference; that of the calls does. If `f` has names and the problem has
        `objective_names`, they are matched.
        """
        candidate_ids = np.atleast_1d(np.asarray(ids)).tolist()
        values = as_named_points("f", f, function_of(self.problem).objective_order)
        shape = (len(candidate_ids), self.problem.objectives)
        if values.shape != shape and (
            values.ndim > 1 or values.size != math.prod(shape) or min(shape) > 1
        ):
            raise ValueError(f"f has shape {values.shape}, not {shape}")
        for candidate_id in candidate_ids:
            if not isinstance(candidate_id, int) or candidate_id not in self._state.pending:
                raise ValueError(
                    f"id {candidate_id!r} was never asked for, or has been told already"
                )
        if len(set(candidate_ids)) < len(candidate_ids):
            raise ValueError("an id is given twice")
        if (constraints is None) != (function_of(self.problem).constraints is None):
            raise ValueError("constraints must be told exactly when the problem has some")
        g = np.empty((len(candidate_ids), 0))
        if constraints is not None and candidate_ids:
            g = as_floats("constraints", constraints)
            if len(candidate_ids) > 1 and g.shape[:1] != shape[:1]:
                raise ValueError(f"constraints has shape {g.shape}, not {len(candidate_ids)} rows")
            g = g.reshape(len(candidate_ids), -1)
        values, violation = values.reshape(shape), violation_of(g)
        self._state.catch_up()  # in case Ctrl-C broke into the last call
        for row in np.argsort(candidate_ids):
            self._state.accept(
                candidate_ids[row], UntoldResult(values[row], float(violation[row]), g[row])
            )

    def result(self) -> Result:
        """The result as it stands. Taking it does not affect the rest of the run."""
        return self._state.result(self._state.stop_reason)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically."""
        self._state.note_data()
        write_alone(Path(path), self._state.checkpoint())

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Any, **resources: Any) -> "Optimiser":
        """Go on from a checkpoint. `resources` are `threads`, `device` and `cluster`.

        A `variation` that is a function must be given again, and `evaluations` or `stall` may be
        raised. If the problem's data has changed since, there is a warning.
        """
        stored = read_checkpoint(Path(path))
        was = stored["settings"]
        settings = {name: value for name, value in was.items() if name in SETTING_NAMES}
        if "first_population" in was:
            del settings["population"]
        if was.get("variation", "").startswith(OWN_VARIATION) and "variation" not in resources:
            raise ValueError(f"{path} was made with a function as variation; pass it to load too")
        optimiser = cls(
            as_stored(as_problem(problem), was), was["algorithm"], **settings | resources
        )
        if changed := differences_from(was, stored["told"], state_of(optimiser).identity):
            raise ValueError(f"{path} belongs to another problem or run: {changed}")
        if not can_go_on_from(stored):
            raise ValueError(f"this run of {was['algorithm']} is too short to go on from")
        state = state_of(optimiser)
        state.restore(stored)
        now = fingerprints_of(state.problem, state.settings.variation)
        warn_if_changed(state.problem.name, state.data.problem, now.problem, path)
        warn_if_changed("the variation", state.data.variation, now.variation, path)
        state.catch_up()
        for candidate_id in sorted(state.arrived):
            state.accept(candidate_id, state.arrived[candidate_id])
        return optimiser


def state_of(optimiser: Optimiser) -> RunState:
    """The run behind an optimiser."""
    return optimiser._state  # noqa: SLF001
