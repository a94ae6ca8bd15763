"""Prints reference.md, from the docstrings of the public names."""

import enum
import inspect
import re
from typing import Any

import hvdist

GROUPS = {
    "Volumes": "hypervolume contributions least_contributor improvements running_hypervolume "
    "reference_point",
    "Estimates": "estimate_hypervolume estimate_contributions Estimate",
    "Dominance and subsets": "nondominated pareto_ranks select choose Archive",
    "Other indicators": "igd_plus igd gd epsilon spacing",
    "Fronts": "read_fronts sample_front plot",
    "Optimising": "run Problem Real Integer Choice problem Optimiser Result StopReason read_result"
    " OptunaSampler pymoo_survival",
    "Clusters": "connect Cluster",
    "Errors": "HvdistWarning TimeLimitError ClusterError DeviceError",
}
CALLED_CLASSES = (
    "Archive",
    "Choice",
    "Estimate",
    "Integer",
    "Optimiser",
    "OptunaSampler",
    "Problem",
    "Real",
)
PARAMETER = re.compile(r"^- `(\w+)`: .*\n(?:  .*\n)*", re.MULTILINE)
INHERITED = re.compile(r"^The (?:other )?parameters are those of `(\w+)`\.\n", re.MULTILINE)
HEAD = """# Reference

These are all the public names of `hvdist`. Submodules, and names that begin with `_`, may change.
Bad input raises `ValueError`. In formulas, P is the set of points, all objectives are minimised,
and k runs over the objectives. The [bibliography](bibliography.md) has the works named.
`make reference` makes this page from the docstrings.
"""


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def members(kind: type) -> list[str]:
    if issubclass(kind, enum.Enum):
        return [", ".join(f"`{name}`" for name in kind.__members__)]
    lines = []
    for name in (name for name in vars(kind) if name[0] != "_"):
        member = getattr(kind, name)
        if inspect.isroutine(member) or isinstance(member, property):
            shown = name if isinstance(member, property) else call(name, member)
            lines.append(f"- `{shown}`: {' '.join(member.__doc__.split())}")
    return ["Its properties and methods:", "\n".join(lines)] if lines else []


def docstring(name: str) -> str:
    return inspect.getdoc(getattr(hvdist, name)) + "\n"


def parameter_lines(name: str) -> dict[str, str]:
    """Those in a docstring, and in the ones to which it refers for its other parameters."""
    own = {line[1]: line[0] for line in PARAMETER.finditer(docstring(name))}
    other = INHERITED.search(docstring(name))
    return (parameter_lines(other[1]) if other else {}) | own


def link_inherited(line: re.Match[str]) -> str:
    return line[0].replace(f"`{line[1]}`", f"[`{line[1]}`](#{line[1].lower()})")


def checked_docstring(name: str) -> str:
    """With a link to the function whose parameters it shares. One that has no line is an error."""
    missing = inspect.signature(getattr(hvdist, name)).parameters.keys() - parameter_lines(name)
    assert not missing, f"the docstring of {name} lacks {missing}"
    return INHERITED.sub(link_inherited, docstring(name))


def entry(name: str) -> list[str]:
    thing = getattr(hvdist, name)
    is_called = name in CALLED_CLASSES or name.islower()
    text = checked_docstring(name) if is_called else docstring(name)
    text = re.sub(r"(?m)^>>> (?:.+\n?)+", r"```pycon\n\g<0>\n```", text.rstrip())
    parts = [f"### `{name}`", *([f"`{call(name, thing)}`"] if is_called else []), text]
    return parts + (members(thing) if inspect.isclass(thing) else [])


def page() -> str:
    index = (
        f"| {group} | {', '.join(f'`{n}`' for n in names.split())} |\n"
        for group, names in GROUPS.items()
    )
    parts = [HEAD + "\n| Part | Names |\n| --- | --- |\n" + "".join(index).rstrip()]
    for group, names in GROUPS.items():
        parts += [f"## {group}", *(part for name in names.split() for part in entry(name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
