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
    "Optimising": "run Problem problem Optimiser Result StopReason read_result pymoo_survival",
    "Clusters": "connect Cluster",
    "Errors": "HvdistWarning TimeLimitError ClusterError DeviceError",
}
HEAD = """# Reference

These are all the public names of `hvdist`. Submodules, and names that begin with `_`, may change.
Bad input raises `ValueError`. [Library](library.md) explains the shared arguments, and the
[bibliography](bibliography.md) has the works named.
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
    return ["\n".join(lines)] * bool(lines)


def entry(name: str) -> list[str]:
    thing = getattr(hvdist, name)
    is_called = name in ("Archive", "Estimate", "Optimiser", "Problem") or name.islower()
    text = re.sub(r"(?m)^>>> (?:.+\n?)+", r"```pycon\n\g<0>\n```", inspect.getdoc(thing))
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
