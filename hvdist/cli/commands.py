"""Each command with its flags. Only the chosen one is imported, which keeps `--help` quick."""

from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hvdist.cli import flags
from hvdist.cli.values import named_numbers, point, ranges, rule_or_point, weights, whole_number
from hvdist.moea.settings import ALGORITHMS, RULES, Settings

CHANGED_DATA = "go on from stored work even if the problem now gives other values"
FLAG_KINDS: dict[str, dict[str, Any]] = {
    "text": {},
    "whole": {"type": whole_number},
    "number": {"type": float},
    "point": {"type": point},
    "rule or point": {"type": rule_or_point},
    "path": {"type": Path},
    "files": {"action": "append", "metavar": "FILE"},
    "goals": {"action": "append", "type": named_numbers},
    "switch": {"action": "store_true", "default": None},
    "on or off": {"action": BooleanOptionalAction},
}


def _setting_flag(name: str) -> tuple[str, str]:
    rule = RULES[name]
    default = getattr(Settings, name)
    return rule.kind, f"{rule.help}; default: {default}" if default else rule.help


# The kind and the help of each. With underscores, it is also a key of the config.
RUN_FLAGS = {
    "problem": ("text", "zdt1-4, zdt6, dtlz1-7, wfg1-9, maf1, maf3-8, module:name or file.py:name"),
    "objectives": ("whole", "default: 3, or the problem's own"),
    "variables": ("whole", "default: the problem's usual number"),
    "position": ("whole", "WFG's position variables"),
    "algorithm": (
        "text",
        f"{', '.join(ALGORITHMS)}, module:name or file.py:name; default: that in --out, or auto",
    ),
    **{name: _setting_flag(name) for name in RULES},
    "workers": ("whole", "evaluate on so many Ray actors"),
    "asynchronous": ("switch", "keep every worker busy, at the price of repeatability"),
    "evaluation_timeout": ("number", "seconds after which a call is ended, and counts as failed"),
    "log": ("on or off", "keep every evaluation in --out; default: for a problem of your own"),
    "ignore_changed_data": ("switch", CHANGED_DATA),
    "device": ("text", "auto, cpu or gpu, for the selection"),
    "checkpoint_seconds": ("number", "default: 60"),
    "out": (
        "path",
        "the folder for front.parquet and checkpoints; without it the front is printed",
    ),
}


def _hv_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="- or none for standard input")
    flags.add_front_options(parser)
    parser.add_argument("--method", default="auto", help="auto, split, wfg, hso or iihso")
    parser.add_argument("--running", action="store_true", help="the hypervolume after each row")
    flags.add_device(parser)
    flags.add_estimating(parser)
    flags.add_format(parser)


def _contrib_flags(parser: ArgumentParser) -> None:
    flags.add_file(parser)
    flags.add_front_options(parser)
    flags.add_ignore_dominated(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="write the rows and their contributions to a .parquet or .csv file",
    )
    parser.add_argument(
        "--rows",
        type=ranges,
        action="extend",
        help="only these rows of the file, from 0: 3,7,10-19",
    )
    parser.add_argument("--method", default="auto", help="auto, split, wfg, ihso or naive")
    flags.add_device(parser)
    flags.add_estimating(parser)
    flags.add_format(parser)


def _least_flags(parser: ArgumentParser) -> None:
    flags.add_file(parser)
    flags.add_front_options(parser)
    flags.add_ignore_dominated(parser)
    parser.add_argument("--method", default="auto", help="auto or ihso")
    parser.add_argument("--rtol", type=float, help="decide on estimates of this relative accuracy")
    parser.add_argument("--seed", type=whole_number, help="of the estimates; default: 0")
    flags.add_device(parser)
    flags.add_format(parser)


def _filter_flags(parser: ArgumentParser) -> None:
    flags.add_file(parser)
    flags.add_sets(parser)
    parser.add_argument("--ranks", action="store_true", help="keep all rows, and add their ranks")
    flags.add_rows(parser)


def _select_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.add_file(parser)
    add("-k", type=whole_number, required=True, help="how many rows to keep")
    flags.add_front_options(parser)
    add("--strategy", default="auto", help="auto, add, remove, local or optimal")
    add("--steps", type=whole_number, help="of the strategy local")
    add("--rtol", type=float, help="decide on estimates of this relative accuracy, such as 0.05")
    add("--seed", type=whole_number, help="of the strategy local, and of the estimates")
    flags.add_device(parser)
    flags.add_rows(parser)


def _choose_flags(parser: ArgumentParser) -> None:
    flags.add_file(parser)
    parser.add_argument(
        "--weights",
        type=weights,
        help="how much each objective matters: 2,1,1 in order, or cost=2,mass=1; default: equal",
    )
    parser.add_argument(
        "--goals",
        help="take only rows that reach these values, or else the nearest: mass=0.4,range=300",
        **FLAG_KINDS["goals"],
    )
    flags.add_sets(parser)
    flags.add_rows(parser)


def _plot_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="- for standard input")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="a .png, .pdf or .svg file; default: the first FILE's name with .png, here",
    )
    parser.add_argument("--title", help="default: the name of the file, if there is one")
    parser.add_argument("--estimate", action="store_true", help="colour by estimated contributions")
    parser.add_argument(
        "--log",
        metavar="NAMES",
        action="append",
        help="objectives to draw on a log axis, by name or number",
    )
    flags.add_front_options(parser)


def _sample_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("shape", help="spherical, linear, convex, inverted, degenerate, discontinuous or random")
    add("-n", "--points", type=whole_number, default=100)
    add("-m", "--objectives", type=whole_number, default=3)
    add("--seed", type=whole_number)
    add("-o", "--output", type=Path, help="a .parquet, .csv, .tsv, .txt or .npy file")


def _run_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", type=Path, metavar="CONFIG.toml", help="settings, which flags override"
    )
    for name, (kind, text) in RUN_FLAGS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", help=text, **FLAG_KINDS[kind])
    flags.add_computing(parser)
    flags.add_format(parser)


def _grid_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG.toml")
    add("--out", type=Path, metavar="DIR", help="the folder of the results")
    add(
        "--cluster",
        default="local",
        metavar="local|ADDRESS",
        help="Ray: started here (default), or at HOST:PORT",
    )
    flags.add_timeout(parser)
    add("--workers", type=whole_number, help="the most cores to use; default: all")
    add(
        "--seeds",
        type=whole_number,
        metavar="N",
        help="run seeds 1 to N instead of the config's",
    )
    add("--rtol", type=float, help="score by estimates, to this relative standard error")
    flags.add_true_front(parser)
    add("--ignore-changed-data", action="store_true", help=CHANGED_DATA)
    add("--dry-run", action="store_true", help="check the config and list the runs")


def _evaluate_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "fronts",
        type=Path,
        metavar="FRONTS_DIR",
        help="a folder such as jMetal's algorithm/problem/FUN.n.tsv, or one file",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        required=True,
        help="the folder of the results, or of a grid",
    )
    add(
        "--pattern",
        action="append",
        help='of the paths below FRONTS_DIR, such as "{problem}/{algorithm}_{seed}.csv"',
    )
    add("--estimate", action="store_true", help="estimate the hypervolumes, and mark them so")
    add("--rtol", type=float, help="estimate them to this relative standard error")
    add("--device", choices=["cpu", "gpu"], default="cpu", help="that makes those estimates")
    flags.add_reading(parser)
    flags.add_ref(parser)
    flags.add_true_front(parser)
    flags.add_computing(parser)


def _status_flags(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    flags.add_format(parser)


def _report_flags(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "--baseline", help="the algorithm that others are marked against; default: the first"
    )


def _doctor_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cluster", metavar="local|ADDRESS", help="also connect, and try a job there"
    )
    parser.add_argument(
        "--points",
        type=whole_number,
        default=50_000,
        help="sets the size of the front that a cluster is tried on",
    )


def _compile_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--objectives",
        type=ranges,
        default="2,3",
        metavar="N,N,...",
        help="such as 3,5,10 or 2-6; default: 2,3",
    )
    add(
        "--threads",
        type=whole_number,
        help="the processes that compile; default: one for each core",
    )


class Command(NamedTuple):
    purpose: str
    add_flags: Callable[[ArgumentParser], None]
    function: str  # as module:name in this package. It returns the exit status, or None for 0


COMMANDS = {
    "hv": Command(
        "the hypervolume of each set in some files", _hv_flags, "measuring:print_hypervolumes"
    ),
    "contrib": Command(
        "each point's contribution to the hypervolume of its set",
        _contrib_flags,
        "measuring:print_contributions",
    ),
    "least": Command(
        "the row (from 0) that contributes least to each set", _least_flags, "measuring:print_least"
    ),
    "filter": Command(
        "the rows of each set that no other dominates", _filter_flags, "picking:filter_rows"
    ),
    "select": Command(
        "the k rows of each set that keep most of its hypervolume",
        _select_flags,
        "picking:select_rows",
    ),
    "choose": Command(
        "the one row of each set that is the best compromise, or the best for some weights",
        _choose_flags,
        "choose:choose_rows",
    ),
    "plot": Command(
        "draw a front coloured by contribution, or several over each other",
        _plot_flags,
        "plot:plot_fronts",
    ),
    "sample": Command("a random front of a standard shape", _sample_flags, "sample:sample_front"),
    "run": Command(
        "optimise a problem; the same command with the same --out resumes, or goes further",
        _run_flags,
        "run:run_problem",
    ),
    "grid": Command(
        "run algorithms x problems x objectives x seeds; repeating it does only what is missing",
        _grid_flags,
        "experiments:run_experiment",
    ),
    "evaluate": Command(
        "score the fronts of any optimiser, into the same table as a grid's",
        _evaluate_flags,
        "experiments:evaluate_folder",
    ),
    "status": Command(
        "how far a grid or a run has come, also while it runs",
        _status_flags,
        "folders:print_status",
    ),
    "report": Command(
        "tables and figures of a grid or a run, as one HTML page and as files for a paper",
        _report_flags,
        "folders:report_folder",
    ),
    "doctor": Command(
        "what this machine and a cluster offer; checks each GPU",
        _doctor_flags,
        "doctor:check_machine",
    ),
    "compile": Command(
        "compile the kernels now, so that no later call has to; for images and shared homes",
        _compile_flags,
        "precompiling:compile_kernels",
    ),
}
