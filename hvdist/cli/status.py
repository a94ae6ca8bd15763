"""how far a grid has come, also while it runs"""

import json
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from hvdist.cli import options
from hvdist.watch import printable, say

STATES = ("done", "failed", "timeout", "unscored", "missing")
ERRORS_SHOWN = 20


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


def execute(args: Namespace) -> None:
    from hvdist.reports.comparisons import Results

    results = Results(args.folder)
    errors = [run for run in results.unfinished if run[2]]
    if args.format == "json":
        counts = {state: results.states[state] for state in STATES}
        listed = [dict(zip(("run", "state", "error"), run, strict=True)) for run in errors]
        print(json.dumps({"runs": results.states.total(), **counts, "errors": listed}))
        return
    print(f"{results.states.total()} runs: {_counted(results.states)}")
    for comparison in results.comparisons:
        done = (
            f"{name} {len(comparison.runs.get(name, ()))}/{count}"
            for name, count in comparison.planned.items()
        )
        print(printable(f"  {comparison.title}: {', '.join(done)}"))
    for run in errors[:ERRORS_SHOWN]:
        print(printable(": ".join(run)))
