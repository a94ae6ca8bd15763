"""Drawing fronts: the public function."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import hvdist
from hvdist.inputs.conversion import as_points
from hvdist.inputs.directions import as_flags, either_spelling, signs_of
from hvdist.inputs.names import has_names, match_names, names_of, numbered_names
from hvdist.inputs.points import as_rows, minimised
from hvdist.moea.result import Result, front_and_directions
from hvdist.reports.drawing import Axes
from hvdist.reports.front_figures import Drawn, contribution_figure, overlay_figure


def plot(
    points: ArrayLike | Result | Mapping[str, Any],
    ref: ArrayLike | None = None,
    *,
    maximise: Any = False,
    maximize: Any = None,
    rtol: float | None = None,
    subset: Any = None,
    labels: Sequence[Any] | None = None,
    names: Sequence[str] | None = None,
    log: Any = False,
    title: str = "",
) -> Figure:
    """A Matplotlib figure of a front: a scatter in 2 or 3 objectives, else parallel coordinates.

    The figure shows itself in a notebook, and its `savefig` writes it. It does not use `pyplot`.
    Letters that the font lacks give a warning.

    - `points`: one front or a `Result`, or several in a list or in a dict by their labels. A front
      whose points are all among another's stands out over it.
    - `ref`: a reference point, to colour one front by its `contributions`.
    - `rtol`: a relative tolerance, to estimate those contributions.
    - `subset`: rows that are to stand out.
    - `labels`: a text for each row; by default a data frame's index, if that holds text. Up to 20
      rows show theirs, which are those of the subset if there is one.
    - `names`: the objectives' names; by default those that the points carry.
    - `log`: which axes are logarithmic: True for all, some names, or a bool for each.
    - `title`: the figure's title.

    The other parameters are those of `hypervolume`.

    >>> plot([[1, 5], [4, 2], [5, 1]], subset=1, names=["cost", "mass"]).axes[0].get_xlabel()
    'cost'
    """
    given = _by_label(points)
    if len(given) > 1 and any(option is not None for option in (ref, subset, labels)):
        raise ValueError(f"ref, subset and labels are for one front, not {len(given)}")
    if ref is not None and subset is not None:
        raise ValueError("ref colours every row, and subset picks out some; give one of them")
    if rtol is not None and ref is None:
        raise ValueError("rtol is for the contributions, which need a ref")
    fronts, own_names = _in_one_order(given)
    titles = _checked("names", own_names if names is None else names, fronts[0].points.shape[1])
    about = _axes_for(given, own_names, titles, either_spelling(maximise, maximize), log)
    if labels is not None:
        fronts[0] = fronts[0]._replace(labels=_checked("labels", labels, len(fronts[0].points)))
    if ref is not None:
        (source,) = given.values()
        front, directions = front_and_directions(source, either_spelling(maximise, maximize))
        if rtol is None:
            values = hvdist.contributions(front, ref, maximise=directions)
        else:
            values = hvdist.estimate_contributions(
                front, ref, maximise=directions, rtol=rtol, seed=0
            ).value
        return contribution_figure(fronts[0], values, about, title, rtol is not None)
    if (rows := as_rows(subset, len(fronts[0].points), "subset")) is not None:
        whole = fronts[0]._replace(title=fronts[0].title or "all")
        some = whole.labels and [whole.labels[row] for row in rows]
        fronts = [whole, Drawn("chosen", whole.points[rows], some)]
    return overlay_figure(fronts, about, title)


def _axes_for(
    given: dict[str, Any], own: list[Any], titles: list[str], maximise: Any, log: Any
) -> Axes:
    """An argument may go by the points' own names, or by those that they are drawn under."""

    def flags(argument: str, chosen: Any) -> Any:
        named = [chosen] if isinstance(chosen, str) else chosen
        is_titled = isinstance(named, list | tuple) and all(name in titles for name in named)
        try:
            return signs_of(as_flags(chosen, titles if is_titled else own), len(titles)) < 0
        except ValueError as error:
            raise ValueError(str(error).replace("maximise", argument)) from None

    if maximise is False and (
        result := next((r for r in given.values() if isinstance(r, Result)), None)
    ):
        maximise = result.settings["maximise"]
        if result.objective_names:
            maximise = dict(zip(result.objective_names, maximise, strict=True))
    return Axes.of(titles, flags("maximise", maximise), flags("log", log))


def _by_label(points: Any) -> dict[str, Any]:
    """The fronts by their labels. A dict of columns, or a list of rows, is one front."""
    if isinstance(points, Mapping) and _is_front(next(iter(points.values()), [])):
        return {str(label): front for label, front in points.items()}
    if isinstance(points, list | tuple) and _is_front(next(iter(points), [])):
        return {f"set {number}": front for number, front in enumerate(points)}
    return {"": points}


def _is_front(part: Any) -> bool:
    return isinstance(part, Result) or as_points("points", part).ndim == 2


def _in_one_order(given: dict[str, Any]) -> tuple[list[Drawn], list[Any]]:
    """The fronts with their columns in the order of the first that has names, and those names."""
    sources = {title: front_and_directions(front, False)[0] for title, front in given.items()}
    names = next(filter(has_names, map(names_of, sources.values())), None)
    fronts = []
    for title, source in sources.items():
        rows = minimised(source, False, directed=False)
        if names and (own := names_of(source)):
            rows = rows[:, match_names(title, own, names)] if len(own) == len(names) else rows
        fronts.append(Drawn(title, rows, _text_index(source)))
    if len(widths := {front.points.shape[1] for front in fronts}) > 1:
        raise ValueError(f"the fronts differ in their numbers of objectives: {sorted(widths)}")
    return fronts, names or numbered_names("f", widths.pop())


def _text_index(source: Any) -> list[str] | None:
    index = list(source.index) if hasattr(source, "iloc") else []
    return index if index and all(isinstance(label, str) for label in index) else None


def _checked(argument: str, texts: Any, count: int) -> list[str]:
    if isinstance(texts, str) or not np.iterable(texts) or len(listed := list(texts)) != count:
        raise ValueError(f"{argument} must be a list of {count} texts")
    return [str(text) for text in listed]
