"""how far a grid or a run has come, also while it runs"""

import json
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from hvdist.cli import options
from hvdist.errors import printable, say

STATES = ("done", "failed", "timeout", "unscored", "missing")
ERRORS_LISTED = 20  # about a screenful; --format json has them all


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    options.add_format(parser)


def _counted(counts: Counter[str]) -> str:
    return ", ".join(
        f"{counts[state]} {state}" for state in STATES if counts[state] or state == "done"
    )


def conclude(args: Namespace, counts: Counter[str]) -> int:
    """The last lines of `grid` and `evaluate`, and their exit status."""
    if counts["none_inside"]:
        say(f"warning: {counts['none_inside']} runs score 0: no point is inside the reference")
    trouble = any(counts[state] for state in STATES[1:])
    (say if trouble else args.say)(f"{_counted(counts)}: {args.out / 'runs.parquet'}")
    return int(trouble)


def holds_a_single_run(folder: Path) -> bool:
    if (folder / "grid.json").is_file():
        return False
    from hvdist.moea.folder import holds_a_run

    if not holds_a_run(folder):
        raise ValueError(f"{folder} holds no results of `hvdist run`, `grid` or `evaluate`")
    return True


def execute(args: Namespace) -> None:
    if not holds_a_single_run(args.folder):
        _show_experiment(args)
        return
    from hvdist.reports.run_summary import RunSummary

    summary = RunSummary.of(args.folder)
    if args.format == "json":
        print(json.dumps(summary.document()))
    else:
        print(*map(printable, summary.lines()), sep="\n")


def _show_experiment(args: Namespace) -> None:
    from hvdist.experiments.folder import ExperimentFolder
    from hvdist.experiments.runs_table import STATE_COLUMNS, RunsTable, state_of

    folder = ExperimentFolder.open(args.folder)
    folder.table = RunsTable(args.folder, STATE_COLUMNS)
    states: Counter[str] = Counter()
    done: Counter[tuple[int, str]] = Counter()
    errors = []
    for cell, position, row in folder.runs():
        state, error = state_of(row), row and row["error"]
        states[state] += 1
        if state == "done":
            done[cell.instance, cell.algorithm] += 1
        elif error:
            errors.append((folder.name(cell, position), state, error))
    if args.format == "json":
        counts = {state: states[state] for state in STATES}
        listed = [dict(zip(("run", "state", "error"), run, strict=True)) for run in errors]
        print(json.dumps({"runs": states.total(), **counts, "errors": listed}))
        return
    print(f"{states.total()} runs: {_counted(states)}")
    for number, instance in enumerate(folder.instances):
        cells = (cell for cell in folder.cells if cell.instance == number)
        shares = (f"{c.algorithm} {done[number, c.algorithm]}/{len(c.seeds)}" for c in cells)
        print(printable(f"  {instance.title}: {', '.join(shares)}"))
    for run in errors[:ERRORS_LISTED]:
        print(printable(": ".join(run)))
