"""What a release promises, in a form that can be stored and compared.

`python tests/release/recording.py FOLDER` records the installed hvdist. That is done once for a
release, with that release's own code, into a new folder of tests/stored.
"""

import argparse
import dataclasses
import enum
import inspect
import json
import runpy
import signal
import sys
from contextlib import suppress
from pathlib import Path

import hvdist
from hvdist.cli.main import build_parser, main

NATIVE = ("sms-emoa", "isms-emoa", "fv-moea", "app-sms-emoa", "ibea")
SETTINGS = {"population": 12, "evaluations": 500, "seed": 7}
STOP_AT = 250  # where the checkpoints are taken


def _beam(x):
    return (x[0] * (1 + x[1]), x[0] + 0.2 * x[1], (x[2] - x[0]) ** 2), [x[0] + x[2] - 4]


# A problem's source is part of a stored run's identity, so `_beam` must never be edited.
PROBLEMS = {
    "zdt1": lambda: hvdist.problem("zdt1", variables=4),
    "dtlz2": lambda: hvdist.problem("dtlz2", 5, 7),
    "dtlz1": lambda: hvdist.problem("dtlz1", 9, 10),
    "wfg4": lambda: hvdist.problem("wfg4", 4, 5, position=3),
    "beam": lambda: hvdist.Problem(
        _beam, [0.1, 0, 0], [5, 12, 3], 3, maximise=[True, False, False], integer=[1], constraints=1
    ),
    "wrapped": lambda: hvdist.Problem(hvdist.problem("dtlz2", 4, 5).evaluate, [0] * 5, 1, 4),
}
RUNS = [
    *((algorithm, name, {}) for algorithm in NATIVE for name in ("zdt1", "dtlz2", "dtlz1", "beam")),
    ("sms-emoa", "wrapped", {}),
    ("sms-emoa", "wfg4", {"selection_ref": "worst+1", "dominance_count": True, "batch": 3}),
    ("sms-emoa", "dtlz2", {"selection_ref": 1.3, "crossover_eta": 5, "mutation_probability": 0.3}),
    ("isms-emoa", "wfg4", {"random_members": 3, "selection_ref": [3, 5, 7, 9]}),
    ("fv-moea", "wfg4", {"batch": 7, "crossover_probability": 0.5, "mutation_eta": 5}),
    ("app-sms-emoa", "wfg4", {"samples": 500}),
    ("ibea", "wfg4", {"kappa": 0.02, "batch": 5, "initial": [[1.0, 1.0, 1.0, 1.0, 1.0]]}),
    ("sms-emoa", "dtlz2", {"variation": "adaptive"}),
    ("fv-moea", "beam", {"variation": "adaptive"}),
]

# A user's problem, whose data is not in its source, and a grid of it.
OWN = """\
import functools, pathlib, hvdist

def beam(x, load):
    return x[0] * load, (1 - x[0] + x[1]) * load

def loaded(load):
    return hvdist.Problem(functools.partial(beam, load=load), [0, 0], 1, 2)

problem = loaded(float(pathlib.Path(__file__).with_name("load.txt").read_text()))
"""
GRID = """\
population = 6
evaluations = 30
algorithms = ["sms-emoa", "nsga2"]
problems = ["own.py:problem"]
"""
FOLDER_SETTINGS = {"population": 6, "evaluations": 60, "seed": 1, "log": True}


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _instance(kind):
    """Some attributes exist only on an instance."""
    if kind is hvdist.Problem:
        return PROBLEMS["beam"]()
    if kind is hvdist.Optimiser:
        return hvdist.Optimiser("zdt1")
    return hvdist.TimeLimitError("") if kind is hvdist.TimeLimitError else kind


def _class(kind):
    names = {name for name in dir(_instance(kind)) if name[0] != "_"}
    names |= {"__enter__", "__exit__", "__len__"} & set(vars(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("hvdist")]
    names -= {name for base in foreign for name in dir(base)}
    described = {"bases": [base.__name__ for base in foreign], "members": {}}
    for name in sorted(names):
        member = getattr(kind, name, None)
        described["members"][name] = _parameters(member) if inspect.isroutine(member) else None
    if not issubclass(kind, enum.Enum | BaseException) or "__init__" in vars(kind):
        described["parameters"] = _parameters(kind)
    return described


def library():
    things = {name: getattr(hvdist, name) for name in hvdist.__all__}
    return {
        name: _class(thing) if inspect.isclass(thing) else {"parameters": _parameters(thing)}
        for name, thing in things.items()
    }


def commands():
    """For each command, its flags; positional arguments go by their place."""
    actions = build_parser()._actions
    (parsers,) = (a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    described = {}
    for command, parser in parsers.items():
        places = [action for action in parser._actions if not action.option_strings]
        described[command] = {
            flag: {
                "values": action.nargs,
                "required": action.required,
                "default": repr(action.default),
                "choices": action.choices,
            }
            for action in parser._actions
            for flag in action.option_strings or [f"argument {places.index(action) + 1}"]
        }
    return described


def _record_run(algorithm, name, own, scratch):
    settings, problem = SETTINGS | own, PROBLEMS[name]()
    result = hvdist.run(problem, algorithm, **settings)
    hvdist.run(
        problem, algorithm, out=scratch, callback=lambda o: o.evaluations >= STOP_AT, **settings
    )
    return {
        "algorithm": algorithm,
        "problem": name,
        "settings": settings,
        "population_x": result.population_x.tolist(),
        "population_f": result.population_f.tolist(),
        "history": result.history.tolist(),
        "checkpoint": json.loads((scratch / "checkpoint.json").read_text()),
    }


def _record_folders(folder):
    """Runs that were finished, stopped by a callback and ended by Ctrl-C; and a grid."""
    folder.mkdir()
    for name, text in {"own.py": OWN, "load.txt": "1\n", "grid.toml": GRID}.items():
        (folder / name).write_text(text)
    problem = runpy.run_path(str(folder / "own.py"))["problem"]
    endings = {
        "finished": None,
        "stopped": lambda run: run.evaluations == 33,
        "interrupted": lambda run: run.evaluations == 33 and signal.raise_signal(signal.SIGINT),
    }
    for algorithm in ("auto", "nsga2"):
        for ending, callback in endings.items():
            out = folder / f"{algorithm}-{ending}"
            with suppress(KeyboardInterrupt):
                hvdist.run(problem, algorithm, out=out, callback=callback, **FOLDER_SETTINGS)
    assert main(["grid", str(folder / "grid.toml"), "--out", str(folder / "grid")]) == 0
    (folder / "own.py").rename(folder / "own.py.txt")  # so that no formatter touches it


if __name__ == "__main__":
    import tempfile

    folder = Path(sys.argv[1])
    folder.mkdir()  # never over an earlier record
    interface = {"library": library(), "commands": commands()}
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        runs = [_record_run(*run, Path(scratch, str(n))) for n, run in enumerate(RUNS)]
    (folder / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
    _record_folders(folder / "folders")
