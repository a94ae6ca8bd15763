"""A grid's config, checked whole and turned into cells of runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.errors import unknown
from hvdist.experiments.definitions import StoredRuns
from hvdist.experiments.folder import ExperimentFolder, RunGroup, ScoredProblem, digest
from hvdist.experiments.true_front import KnownFront
from hvdist.inputs import checks
from hvdist.inputs.names import in_order
from hvdist.inputs.reference import checked_point
from hvdist.io.configs import read_config, resolve_beside_config
from hvdist.io.options import ReadOptions
from hvdist.moea.baselines import require_pymoo
from hvdist.moea.checking_settings import checked_settings, known_algorithm, stored_settings
from hvdist.moea.own_algorithm import OwnAlgorithm, is_own
from hvdist.moea.settings import (
    BASELINES,
    OF_ANY_ALGORITHM,
    PYMOOS_OWN_LOOPS,
    RULES,
    Settings,
    apart_from_budget,
    takes,
)
from hvdist.moea.store import RunStore
from hvdist.problems.catalogue import problem as find_problem
from hvdist.problems.definition import (
    Problem,
    function_of,
    identity_of,
    is_built_in,
    relabel_problem,
)
from hvdist.problems.suites import SuiteProblem

MAX_RUNS = 1_000_000  # in one grid, so that a slip in `seeds` is refused before it fills the memory
# The greatest rtol of scores. One that is fine for selection would hide which algorithm is better.
COARSEST_SCORE = 1e-3
GRID_SETTINGS = tuple(name for name in RULES if name not in ("seed", "history_ref"))
LIMITS = ("time_limit", "evaluation_timeout")
OF_RUNS = (*LIMITS, "seeds", "threads", "device", "checkpoint_seconds")
ANYWHERE = (*GRID_SETTINGS, *OF_RUNS)
OF_SCORES = ("ref", "true_front", "ideal", "nadir", "estimate", "score_rtol", "score_device")
OF_PROBLEMS = ("algorithms", "objectives", "variables", "position", *OF_SCORES)


@dataclass(frozen=True)
class RunSpec:
    """How to do the runs of one cell."""

    problem: Problem
    settings: Settings
    threads: int
    device: str
    time_limit: float | None
    evaluation_timeout: float | None
    checkpoint_seconds: float

    @property
    def cost(self) -> float:
        """Roughly in proportion to the time of one run; only the order of the costs matters."""
        by_volumes = takes(self.settings.algorithm, "rtol")
        growth = 2.0 ** max(0, self.problem.objectives - 5) if by_volumes else 1.0
        growth = growth if self.settings.rtol is None else min(growth, 16.0)
        own = 1 if isinstance(self.problem, SuiteProblem) else 10
        return (self.settings.evaluations or 0) * self.settings.population * growth * own


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _entry(given: Any, allowed: tuple[str, ...]) -> dict[str, Any]:
    entry = {"name": given} if isinstance(given, str) else given
    if not isinstance(entry, dict):
        raise ValueError(f"expected a name or a table, not {given!r}")
    for key in entry:
        if key not in allowed:
            raise unknown("key", key, allowed)
    if "name" in allowed and not isinstance(entry.get("name"), str):
        raise ValueError("it needs a name")
    if not isinstance(entry.get("label", "x"), str) or not entry.get("label", "x").strip():
        raise ValueError(f"label must be text, not {entry['label']!r}")
    return entry


def _listed(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} must be a list with at least one entry")
    return value


def _seeds(given: Any) -> list[int]:
    if not isinstance(given, list):
        return list(range(1, checks.whole("seeds", given, 1, MAX_RUNS) + 1))
    seeds = [checks.seed_or_drawn(seed) for seed in _listed("seeds", given)]
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds has a seed twice")
    return seeds


def _device(key: str, values: dict[str, Any]) -> str:
    if (device := values.get(key, "cpu")) not in ("cpu", "gpu"):
        raise unknown(key, device, ("cpu", "gpu"))
    return str(device)


def _instance(
    folder: ExperimentFolder, label: str, problem: Problem, values: dict[str, Any]
) -> ScoredProblem:
    estimate = checks.flag("estimate", values.get("estimate", False))
    rtol = checks.tolerance("score_rtol", values.get("score_rtol"))
    if rtol is None and (shared := checks.tolerance("rtol", values.get("rtol"))):
        rtol = min(shared, COARSEST_SCORE)
    instance = ScoredProblem(label, problem.objectives, problem.maximise.tolist(), rtol=rtol)
    instance.estimate = estimate or rtol is not None
    instance.device = _device("score_device", values)
    if instance.device == "gpu" and not instance.estimate:
        raise ValueError('score_device = "gpu" needs score_rtol, rtol or estimate')
    names = instance.objective_names = problem.objective_names
    if problem.ideal is not None and problem.nadir is not None:
        instance.true_front = problem.name if isinstance(problem, SuiteProblem) else None
        instance.ideal, instance.nadir = np.array([problem.ideal, problem.nadir], float).tolist()
    ideal, nadir, ref = (in_order(key, values.get(key), names) for key in ("ideal", "nadir", "ref"))
    known = KnownFront(values.get("true_front"), ideal, nadir, ReadOptions(columns=names))
    known.apply(folder, instance, definition=identity_of(problem))
    if instance.ideal and instance.nadir:
        instance.ref = instance.reference_for(instance.ideal, instance.nadir)
    if ref == "nadir":
        if instance.nadir is None:
            raise ValueError(f"ref is 'nadir', but that of {label} is not known")
        instance.ref = instance.nadir
    elif ref is not None:
        instance.ref = checked_point("ref", ref, problem.objectives)
    return instance


def _plan(
    config: Path, problem: Problem, inherited: dict[str, Any], own: dict[str, Any]
) -> RunSpec:
    algorithm: Any
    if is_own(own["name"]):
        algorithm = OwnAlgorithm.find(resolve_beside_config(config, own["name"]))
        keys = [k for k in GRID_SETTINGS if k in OF_ANY_ALGORITHM or algorithm.takes(k)]
        keys += [key for key in own if key not in ("name", "label", *OF_RUNS)]
        values = inherited | own
    else:
        algorithm = known_algorithm(own["name"])
        keys = list(GRID_SETTINGS)
        if algorithm in BASELINES + PYMOOS_OWN_LOOPS:
            require_pymoo(algorithm)
        values = {key: value for key, value in inherited.items() if takes(algorithm, key)} | own
    values["variation"] = resolve_beside_config(config, values.get("variation"))
    if "known" in values:
        files = values["known"] if isinstance(values["known"], list) else [values["known"]]
        values["known"] = [config.parent / str(file) for file in files]
    if "evaluations" not in values:
        raise ValueError("evaluations must be set, here or further up")
    settings = checked_settings(problem, algorithm, {k: values.get(k) for k in keys} | {"seed": 0})
    device = _device("device", values)
    time_limit, timeout = (checks.positive(k, values[k]) if k in values else None for k in LIMITS)
    return RunSpec(
        problem,
        settings,
        checks.whole("threads", values.get("threads", 1), 1),
        device,
        time_limit,
        timeout,
        checks.positive("checkpoint_seconds", values.get("checkpoint_seconds", 60)),
    )


def _identity(plan: RunSpec) -> dict[str, Any]:
    settings = stored_settings(replace(plan.settings, history_ref=None))
    return identity_of(plan.problem) | settings | {"seed": None}


class Grid:
    """The cells of a config, and the plan of each. An algorithm's settings override a problem's."""

    def __init__(
        self,
        config: Path,
        out: Path,
        seeds: int | None = None,
        definitions: dict[int, str] | None = None,
        **scoring: Any,
    ) -> None:
        """`seeds` and any `scoring` that is not None override the config.

        The runs of a user's problem are named after one of its `definitions`, given by instance.
        Without those it is the likeliest of the stored ones: see definitions.py.
        """
        self.folder = ExperimentFolder(out, "grid")
        self._config = config
        self._seeds = None if seeds is None else _seeds(seeds)
        self.with_definitions = lambda chosen: Grid(config, out, seeds, chosen, **scoring)
        self.stored = StoredRuns(out)
        self.definitions = dict(definitions or {})
        self.own_problems: dict[int, Problem] = {}  # by instance, as they are defined now
        self.plans: list[RunSpec] = []
        self._identities: list[dict[str, Any]] = []
        self._keys_without_budget: list[str] = []
        top = read_config(config)
        with _at(str(config)):
            _entry(top, (*ANYWHERE, *OF_PROBLEMS, "problems"))
            for index, given in enumerate(_listed("problems", top.get("problems")), 1):
                with _at(f"problem {index}"):
                    own = _entry(given, ("name", "label", *ANYWHERE, *OF_PROBLEMS))
                    values = top | own
                    if isinstance(values.get("true_front"), str):
                        values["true_front"] = config.parent / values["true_front"]
                    self._add_problem(values | {k: v for k, v in scoring.items() if v is not None})
            if (runs := sum(len(cell.seeds) for cell in self.folder.cells)) > MAX_RUNS:
                raise ValueError(f"{runs:,} runs are over the limit of {MAX_RUNS:,}")

    def identity(self, cell: int, seed: int | None) -> dict[str, Any]:
        return self._identities[cell] | {"seed": seed}

    def store(self, number: int, position: int) -> RunStore:
        """The store of a run, which is named without its budget."""
        cell = self.folder.cells[number]
        state = f"states/{self._keys_without_budget[number]}_s{cell.seeds[position]}.json"
        spare = f"checkpoints/{self.folder.file_name(cell, position).removesuffix('parquet')}json"
        return RunStore(self.folder.path / state, self.folder.path / spare)

    def _add_problem(self, values: dict[str, Any]) -> None:
        counts = values.get("objectives")
        instances = self.folder.instances
        for objectives in _listed("objectives", counts) if isinstance(counts, list) else [counts]:
            spec = resolve_beside_config(self._config, values["name"])
            problem = find_problem(
                spec, objectives, values.get("variables"), position=values.get("position")
            )
            if not is_built_in(own_definition := function_of(problem).digest()):
                self.own_problems[number := len(instances)] = problem
                if number not in self.definitions:
                    self.definitions[number] = next(iter(self.stored.of(problem)), own_definition)
                problem = relabel_problem(problem, problem.name, self.definitions[number])
            instance = _instance(
                self.folder, str(values.get("label", problem.name)), problem, values
            )
            if any(
                (i.problem, i.objectives) == (instance.problem, instance.objectives)
                for i in instances
            ):
                raise ValueError(
                    f"{instance.problem} with {instance.objectives} objectives is there twice; "
                    "give one a label"
                )
            instances.append(instance)
            labels: set[str] = set()
            for index, given in enumerate(_listed("algorithms", values.get("algorithms")), 1):
                with _at(f"algorithm {index}"):
                    has_own_keys = isinstance(given, dict) and is_own(given.get("name"))
                    further = given.keys() - {"seed"} if has_own_keys else ()
                    own = _entry(given, ("name", "label", *ANYWHERE, *further))
                    plan = _plan(self._config, problem, values, own)
                    label = own.get("label", plan.settings.algorithm)
                    if label in labels:
                        raise ValueError(f"{label} is there twice; give one a label")
                    labels.add(label)
                    self._add_cell(label, plan, _seeds((values | own).get("seeds", 1)))

    def _add_cell(self, label: str, plan: RunSpec, seeds: list[int]) -> None:
        instance = self.folder.instances[-1]
        identity = _identity(plan)
        key = digest([label, instance.problem, identity])
        self._keys_without_budget.append(
            digest([label, instance.problem, apart_from_budget(identity)])
        )
        self.plans.append(plan)
        self._identities.append(identity)
        self.folder.cells.append(
            RunGroup(label, len(self.folder.instances) - 1, self._seeds or seeds, [key])
        )
