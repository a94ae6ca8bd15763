"""The command `run`."""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

import hvdist
from hvdist.cli import options
from hvdist.cli.commands import RUN_FLAGS
from hvdist.errors import unknown
from hvdist.inputs.directions import signs_of
from hvdist.inputs.points import outsiders_in_words
from hvdist.io.configs import read_config, resolve_beside_config
from hvdist.io.declaration import Declaration
from hvdist.io.fronts import read_variables
from hvdist.io.outputs import rows_text
from hvdist.moea.history import shared_reference
from hvdist.moea.known import read_designs
from hvdist.moea.result import Result, column_names, columns_of
from hvdist.problems.definition import Problem, space_of
from hvdist.runtime.notes import logger

KEYS = (*RUN_FLAGS, "threads", "cluster", "timeout", "time_limit")
DEFAULT_EVALUATIONS = 15_000  # enough for the test problems in few objectives, in about a second


def _settings(args: Namespace) -> dict[str, Any]:
    values = read_config(args.config) if args.config else {}
    is_own = ":" in str(args.algorithm or values.get("algorithm"))  # which checks its own keys
    for key in values:
        if key not in KEYS and not is_own:
            hint = "; for a grid, use `hvdist grid`" if "problems" in values else ""
            raise ValueError(f"{args.config}: {unknown('key', key, KEYS)}{hint}")
    for key in values.keys() & {"problem", "variation", "algorithm"}:
        values[key] = resolve_beside_config(args.config, values[key])
    if isinstance(values.get("initial"), str):
        values["initial"] = str(args.config.parent / values["initial"])
    if known := values.get("known"):
        files = known if isinstance(known, list) else [known]
        values["known"] = [args.config.parent / str(file) for file in files]
    if not isinstance(values.get("out", ""), str):
        raise ValueError(f"{args.config}: out must be a folder's name")
    args.goals = options.goals_in(args)
    values |= {key: getattr(args, key) for key in KEYS if getattr(args, key) is not None}
    if "problem" not in values:
        raise ValueError("name a problem, with --problem or in a config")
    has_end = "time_limit" in values or "stall" in values
    return values if has_end else {"evaluations": DEFAULT_EVALUATIONS} | values


def run_problem(args: Namespace) -> int:
    values = _settings(args)
    place = Namespace(
        cluster=values.pop("cluster", None),
        timeout=values.pop("timeout", None),
        threads=values.get("threads"),
        workers=values.get("workers"),
    )
    front = Path(values["out"], "front.parquet") if "out" in values else None
    earlier = front.stat().st_mtime_ns if front and front.exists() else None
    # Whatever the user's code prints is no result.
    with redirect_stdout(sys.stderr):
        sizes = {name: values.pop(name, None) for name in ("objectives", "variables", "position")}
        problem = hvdist.problem(values.pop("problem"), **sizes)
        if isinstance(values.get("initial"), str) and space_of(problem).labels:
            values["initial"] = read_designs(values["initial"], problem)
        elif isinstance(values.get("initial"), str):
            values["initial"] = read_variables(values["initial"], problem.variable_names)
        with options.open_cluster(place) as cluster:
            result = hvdist.run(problem, cluster=cluster, progress=args.progress, **values)

    summary = f"{result.evaluations} evaluations in {result.seconds:.1f} s with seed {result.seed}"
    summary += f"; {len(result.f)} points on the front"
    if goals := result.settings.get("goals"):
        summary += f", of which {_count_meeting(result, goals)} meet the goals"
    if result.stop_reason != "evaluations":
        summary += f"; stopped by {result.stop_reason}"
    logger.info(summary)
    is_feasible = not result.violation.any()
    if is_feasible and len(result.history) and result.history_ref:
        logger.info(_hypervolume_line(result, problem))
    if front:
        logger.info(
            f"{front} was already finished"
            if earlier == front.stat().st_mtime_ns
            else f"wrote {front}"
        )
    if args.format == "json":
        about = {
            name: getattr(result, name)
            for name in (
                "evaluations",
                "failed",
                "failure_causes",
                "seed",
                "seconds",
                "stop_reason",
            )
        }
        about |= {name: result.settings.get(name) for name in ("rtol", "population", "variation")}
        about |= {n: getattr(result, n) for n in ("objective_names", "variable_names")}
        extras = {"extras": result.extras} if result.extras else {}
        print(json.dumps(about | {"x": result.x.tolist(), "f": result.f.tolist(), **extras}))
    elif not front:
        print(_front_text(result), end="")
    return 0 if is_feasible and len(result.f) and result.stop_reason != "outage" else 1


def _count_meeting(result: Result, goals: list[float | None]) -> int:
    excess = np.where(result.settings["maximise"], -1, 1) * (result.f - np.array(goals, float))
    return int((~(excess > 0).any(axis=1) & (result.violation == 0)).sum())


def _front_text(result: Result) -> str:
    names = column_names(result)
    variables = names.variables if names.about else ()
    declaration = Declaration(names.objectives, result.settings["maximise"], variables)
    return rows_text(columns_of(result), declaration, ",")


def _hypervolume_line(result: Result, problem: Problem) -> str:
    settings = result.settings
    ref = result.history_ref or []
    if not shared_reference(problem, settings["history_ref"], settings.get("selection_ref")):
        return "for a hypervolume that can be compared between runs, give --history-ref"
    volume, error = result.history[-1, 1], result.history_stderr[-1]
    figure = f"{volume:.6g} (estimated, standard error {error:.2g})" if error else f"{volume:.10g}"
    line = f"hypervolume {figure} at reference {' '.join(f'{v:g}' for v in ref)}"
    told = int(result.history[-1, 0])  # fewer if time ran out before the last was measured
    if told != result.evaluations:
        line += f", after {told} evaluations"
    signs = signs_of(result.settings["maximise"], result.f.shape[1])
    if outside := int((signs * result.f >= signs * ref).any(axis=1).sum()):
        line += f"; {outsiders_in_words(outside, len(result.f))} (--history-ref sets another)"
    return line
