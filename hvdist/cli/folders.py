"""The commands that look at a folder of results: `status` and `report`.

Each imports only what its kind of folder needs, since `status` is asked often.
"""

import json
from argparse import Namespace
from collections import Counter
from pathlib import Path

from hvdist.runtime.notes import logger, printable

STATES = ("done", "failed", "timeout", "unscored", "missing")
ERRORS_LISTED = 20  # about a screenful; --format json has them all


def format_counts(counts: Counter[str]) -> str:
    return ", ".join(
        f"{counts[state]} {state}" for state in STATES if counts[state] or state == "done"
    )


def holds_a_single_run(folder: Path) -> bool:
    if (folder / "grid.json").is_file():
        return False
    from hvdist.moea.run_folder import holds_a_run

    if not holds_a_run(folder):
        raise ValueError(f"{folder} holds no results of `hvdist run`, `grid` or `evaluate`")
    return True


def print_status(args: Namespace) -> None:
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
        state = state_of(row)
        error = row and row["error"]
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
    print(f"{states.total()} runs: {format_counts(states)}")
    for number, instance in enumerate(folder.instances):
        cells = (cell for cell in folder.cells if cell.instance == number)
        shares = (f"{c.algorithm} {done[number, c.algorithm]}/{len(c.seeds)}" for c in cells)
        print(printable(f"  {instance.title}: {', '.join(shares)}"))
    for run in errors[:ERRORS_LISTED]:
        print(printable(": ".join(run)))


def report_folder(args: Namespace) -> None:
    from hvdist.reports.report import write_report

    if holds_a_single_run(args.folder):
        from hvdist.reports.run_report import write_run_report

        if args.baseline is not None:
            raise ValueError(f"{args.folder} holds a single run, which has no --baseline")
        logger.info(f"wrote {write_run_report(args.folder)}")
        return
    logger.info(f"wrote {write_report(args.folder, args.baseline, args.progress)}")
