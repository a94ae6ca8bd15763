"""optimise a problem; the same command with the same --out resumes, or goes further"""

import json
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from hvdist.cli import options


def _rule_or_point(text: str) -> Any:
    return text if text[:1].isalpha() else options.point(text)


# Each is a flag, and with underscores a key of the config.
RUN_OPTIONS: dict[str, tuple[Any, str]] = {
    "problem": (str, "zdt1-4, zdt6, dtlz1-7, wfg1-9, maf1, maf3-8, module:name or file.py:name"),
    "objectives": (options.whole_number, "default: 3, or the problem's own"),
    "variables": (options.whole_number, "default: the problem's usual number"),
    "position": (options.whole_number, "WFG's position variables"),
    "algorithm": (
        str,
        "auto (default, unless --out holds another), sms-emoa, isms-emoa, fv-moea, app-sms-emoa, "
        "ibea, nsga2, spea2, moead, nsga3, rvea, age-moea2, module:name or file.py:name",
    ),
    "population": (options.whole_number, "default: what auto chooses, or 100"),
    "evaluations": (
        options.whole_number,
        "default: 15000, unless there is a time limit or a stall",
    ),
    "stall": (options.whole_number, "end once so many evaluations have gained nothing real"),
    "surrogate": (bool, "auto: choose candidates by models, for costly evaluations"),
    "seed": (options.whole_number, "default: drawn, and recorded"),
    "rtol": (float, "decide on estimates of this accuracy, such as 0.05: for many objectives"),
    "variation": (str, "classic, adaptive, or a function as module:name or file.py:name"),
    "batch": (options.whole_number, "candidates evaluated together"),
    "selection_ref": (
        _rule_or_point,
        "a point, worst+1, or auto (default) to follow the population",
    ),
    "history_ref": (options.point, "the reference of the history's hypervolumes"),
    "crossover_eta": (float, "default: 20"),
    "mutation_eta": (float, "default: 20"),
    "crossover_probability": (float, "default: 0.9"),
    "mutation_probability": (float, "default: 1 / variables"),
    "dominance_count": (bool, "sms-emoa: in a dominated last front, remove the most dominated"),
    "random_members": (options.whole_number, "isms-emoa; default: 1"),
    "samples": (options.whole_number, "app-sms-emoa; default: 10000"),
    "kappa": (float, "ibea; default: 0.05"),
    "initial": (str, "a file with the variables of a starting population"),
    "known": (list, "a file or a run's folder with results that exist already; may be repeated"),
    "workers": (options.whole_number, "evaluate on so many Ray actors"),
    "asynchronous": (bool, "keep every worker busy, at the price of repeatability"),
    "evaluation_timeout": (float, "seconds after which a call is ended, and counts as failed"),
    "log": (bool, "keep every evaluation in --out; default: for a problem of your own"),
    "ignore_changed_data": (bool, options.CHANGED_DATA),
    "device": (str, "auto, cpu or gpu, for the selection"),
    "checkpoint_seconds": (float, "default: 60"),
    "out": (Path, "the folder for front.parquet and checkpoints; without it the front is printed"),
}
KEYS = (*RUN_OPTIONS, "goals", "threads", "cluster", "timeout", "time_limit")
DEFAULT_EVALUATIONS = 15_000  # enough for the test problems in few objectives, in about a second


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", type=Path, metavar="CONFIG.toml", help="settings, which flags override"
    )
    for name, (kind, text) in RUN_OPTIONS.items():
        how: dict[str, Any] = {"type": kind}
        if kind is list:
            how = {"action": "append", "metavar": "FILE"}
        elif kind is bool:
            how = {
                "action": BooleanOptionalAction if name == "log" else "store_true",
                "default": None,
            }
        parser.add_argument(f"--{name.replace('_', '-')}", help=text, **how)
    options.add_goals(parser, "steer towards designs that reach these values")
    options.add_computing(parser)
    options.add_format(parser)


def _settings(args: Namespace) -> dict[str, Any]:
    from hvdist.errors import unknown
    from hvdist.io.configs import beside, read_config

    values = read_config(args.config) if args.config else {}
    is_own = ":" in str(args.algorithm or values.get("algorithm"))  # which checks its own keys
    for key in values:
        if key not in KEYS and not is_own:
            hint = "; for a grid, use `hvdist grid`" if "problems" in values else ""
            raise ValueError(f"{args.config}: {unknown('key', key, KEYS)}{hint}")
    for key in values.keys() & {"problem", "variation", "algorithm"}:
        values[key] = beside(args.config, values[key])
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


def execute(args: Namespace) -> int:
    import hvdist
    from hvdist.io.fronts import read_variables
    from hvdist.moea.known import read_designs
    from hvdist.problems.definition import space_of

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
        with options.connected(place) as cluster:
            result = hvdist.run(problem, cluster=cluster, progress=args.progress, **values)

    summary = f"{result.evaluations} evaluations in {result.seconds:.1f} s with seed {result.seed}"
    summary += f"; {len(result.f)} points on the front"
    if goals := result.settings.get("goals"):
        summary += f", of which {_meeting(result, goals)} meet the goals"
    if result.stop_reason != "evaluations":
        summary += f"; stopped by {result.stop_reason}"
    args.say(summary)
    is_feasible = not result.violation.any()
    if is_feasible and len(result.history) and result.history_ref:
        args.say(_hypervolume_line(result, problem))
    if front:
        args.say(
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


def _meeting(result: Any, goals: list[float | None]) -> int:
    import numpy as np

    excess = np.where(result.settings["maximise"], -1, 1) * (result.f - np.array(goals, float))
    return int((~(excess > 0).any(axis=1) & (result.violation == 0)).sum())


def _front_text(result: Any) -> str:
    from hvdist.io.declaration import Declaration
    from hvdist.io.outputs import rows_text
    from hvdist.moea.result import column_names, columns_of

    names = column_names(result)
    variables = names.variables if names.about else ()
    declaration = Declaration(names.objectives, result.settings["maximise"], variables)
    return rows_text(columns_of(result), declaration, ",")


def _hypervolume_line(result: Any, problem: Any) -> str:
    from hvdist.engine.validation import outsiders_in_words, signs_of
    from hvdist.moea.history import shared_reference

    settings = result.settings
    if not shared_reference(problem, settings["history_ref"], settings.get("selection_ref")):
        return "for a hypervolume that can be compared between runs, give --history-ref"
    volume, error = result.history[-1, 1], result.history_stderr[-1]
    figure = f"{volume:.6g} (estimated, standard error {error:.2g})" if error else f"{volume:.10g}"
    line = f"hypervolume {figure} at reference {' '.join(f'{v:g}' for v in result.history_ref)}"
    told = int(result.history[-1, 0])  # fewer if time ran out before the last was measured
    if told != result.evaluations:
        line += f", after {told} evaluations"
    signs = signs_of(result.settings["maximise"], result.f.shape[1])
    if outside := int((signs * result.f >= signs * result.history_ref).any(axis=1).sum()):
        line += f"; {outsiders_in_words(outside, len(result.f))} (--history-ref sets another)"
    return line
