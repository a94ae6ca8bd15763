"""The command `choose`."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

from hvdist.cli import options
from hvdist.cli.carried import columns_of, give_rows
from hvdist.cli.inputs import Inputs
from hvdist.decisions import checked_weights, compromise, missed_goals
from hvdist.errors import warn
from hvdist.inputs.goals import checked_goals
from hvdist.io.table import as_list
from hvdist.runtime.notes import logger


def choose_rows(args: Namespace) -> None:
    inputs = Inputs([args.file], args, carries=True)
    for each in inputs.sets:
        if not np.isfinite(each.points).all(axis=1).any():
            raise ValueError(f"{each.title} has no finite point to choose")
    weights = checked_weights(args.weights, inputs.titles, inputs.objectives)
    goals = checked_goals(options.goals_in(args), inputs.titles, inputs.objectives)
    if goals and (args.normalise or args.ideal is not None or args.nadir is not None):
        raise ValueError("goals are in the file's units, so do not normalise")
    signs = np.where(inputs.maximise, -1.0, 1.0)
    choices: list[dict[str, Any]] = []
    for each in inputs.sets:
        place, best, gaps = compromise(each.points * signs, weights, goals, signs)
        if missed := missed_goals(each.points[place], goals, signs, inputs.titles):
            listed = "; ".join(map(str, missed))
            warn(f"no row of {each.title} meets all goals; in the nearest, {listed}")
        choices.append(
            {
                "row": int(each.in_file(place)),
                "values": each.points[place].tolist(),
                "best": (signs * best + 0.0).tolist(),
                "gaps": gaps.tolist(),
            }
            | ({"missed": {m.name: abs(m.value - m.goal) for m in missed}} if goals else {})
        )
    rows = [choice["row"] for choice in choices]
    give_rows(inputs, np.array(rows), {})
    for each, choice in zip(inputs.sets, choices, strict=True):
        logger.info(f"chose row {choice['row']} of {each.title}")
        for line in _gaps_in_words(
            choice, inputs.titles, None if args.weights is None else weights
        ):
            logger.info(f"  {line}")
    if args.format == "json":
        for choice, cells in zip(
            choices, _cells(columns_of(inputs, np.array(rows), {})[0]), strict=True
        ):
            choice["columns"] = cells
    document = {"rows": rows, "chosen": choices, "weights": weights.tolist(), **inputs.described}
    options.print_result(args, rows if args.rows else [], document)


def _gaps_in_words(choice: dict[str, Any], names: list[str], weights: Any) -> list[str]:
    lines = []
    for k, name in enumerate(names):
        value, best, gap = (choice[part][k] for part in ("values", "best", "gaps"))
        how_far = f"{abs(value - best):.6g} from the best, {best:.6g} ({gap:.1%} of the range)"
        weight = "" if weights is None else f" (weight {weights[k]:g})"
        lines.append(f"{name}{weight}: {value:.6g} is {'the best' if value == best else how_far}")
    return lines


def _cells(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Each row's cells by name, as values that JSON has."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return cell if math.isfinite(cell) else None
        return cell if cell is None or isinstance(cell, int) else str(cell)

    rows = zip(*map(as_list, columns.values()), strict=True)
    return [dict(zip(columns, map(plain, row), strict=True)) for row in rows]
