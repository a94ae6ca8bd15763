"""The files that a release stores, which every later one must open.

`python tests/release/recording.py FOLDER` records the installed hvdist. That is done once for a
release, with that release's own code, into a new folder of tests/stored.
"""

import json
import runpy
import signal
import sys
from contextlib import chdir, suppress
from pathlib import Path

import hvdist
from hvdist.cli.main import main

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
# A problem with names and a maximised objective, and what the commands write of it.
CAR = """\
import hvdist

def drive(x):
    return 10 + 100 * x[0] + 10 * x[1], 400 * x[0] ** 0.5 - 50 * x[1]

problem = hvdist.Problem(
    drive, [0, 0], 1, 2, maximise="range",
    objective_names=["cost", "range"], variable_names=["battery", "load"],
)
"""
CAR_GRID = """\
seeds = 2
population = 6
evaluations = 30
algorithms = ["sms-emoa", "ibea"]
problems = [{ name = "car.py:problem", label = "car" }]
"""
COMMANDS = (
    "run --problem car.py:problem --population 6 --evaluations 60 --seed 1 --log --out car",
    "filter car/front.parquet -o front.csv",
    "contrib car/front.parquet -o shares.parquet",
    "grid grid.toml --out grid",
    "evaluate fronts --out scored --maximise range --true-front true.csv -r 120 0",
    "report scored",
)
FOLDER_SETTINGS = {"population": 6, "evaluations": 60, "seed": 1, "log": True}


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


def _record_commands(folder):
    files = {"car.py": CAR, "grid.toml": CAR_GRID, "true.csv": "cost,range\n10,100\n50,300\n"}
    for seed in (1, 2):
        files[f"fronts/mine/car/run{seed}.csv"] = f"cost,range\n{10 + seed},90\n60,280\n"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with chdir(folder):
        for command in COMMANDS:
            assert main(command.split()) == 0
    (folder / "car.py").rename(folder / "car.py.txt")


if __name__ == "__main__":
    import tempfile

    folder = Path(sys.argv[1])
    folder.mkdir()  # never over an earlier record
    with tempfile.TemporaryDirectory() as scratch:
        runs = [_record_run(*run, Path(scratch, str(n))) for n, run in enumerate(RUNS)]
    (folder / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
    _record_folders(folder / "folders")
    _record_commands(folder / "commands")
