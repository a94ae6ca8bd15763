"""Finding others' fronts in a folder, and the algorithm, problem and seed that each path names."""

import re
from pathlib import Path
from typing import NamedTuple

_FIELDS = {"algorithm": "[^/]+?", "problem": "[^/]+?", "seed": r"\d{1,18}"}
_ENDING = r"(?:\.(?:tsv|csv|txt|dat|pf|out|npy|parquet))?(?:\.(?:gz|xz|bz2))?"
_JMETAL = re.compile(
    r"(?:.*/)?(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/FUN[._]?(?P<seed>\d{1,18})" + _ENDING
)
_PLAIN = [
    re.compile(layout + _ENDING)
    for layout in (
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]*?(?P<seed>\d{1,18})",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]+?",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+?)",
        r"(?P<algorithm>[^/]+?)",
    )
]
_NOT_FRONTS = re.compile(
    r"(?:VAR|TIME)(?:[._\d].*)?|README.*|LICENSE.*|.*\.(?:md|log|json|toml|png|pdf|py|html)"
)


class Found(NamedTuple):
    path: Path
    algorithm: str
    problem: str
    seed: int | None


def _compiled(pattern: str) -> re.Pattern[str]:
    expression = ""
    for part in re.split(r"(\{[^{}]*\}|\*)", pattern):
        name = part[1:-1]
        if not part.startswith("{"):
            expression += "[^/]*" if part == "*" else re.escape(part)
        elif name not in _FIELDS:
            raise ValueError(
                f"the pattern has {part}; it may have {{algorithm}}, {{problem}}, {{seed}} and *"
            )
        else:
            expression += (
                f"(?P={name})" if f"<{name}>" in expression else f"(?P<{name}>{_FIELDS[name]})"
            )
    return re.compile(expression)


def find_fronts(root: Path, pattern: str | None, out: Path) -> tuple[list[Found], int]:
    """The files that fit the layout, and how many others there were."""
    if not root.is_dir():
        raise ValueError(f"{root}: no such folder")
    ours = out.resolve()
    paths = [p for p in sorted(root.rglob("*")) if p.is_file() and ours not in p.resolve().parents]
    names = {p.relative_to(root).as_posix(): p for p in paths}
    names = {name: path for name, path in names.items() if "/." not in f"/{name}"}
    layouts = (
        [_compiled(pattern)]
        if pattern
        else [_JMETAL]
        if any(map(_JMETAL.fullmatch, names))
        else _PLAIN
    )
    found = []
    for name, path in names.items():
        match = next(filter(None, (layout.fullmatch(name) for layout in layouts)), None)
        if match and (pattern or not _NOT_FRONTS.fullmatch(path.name)):
            fields = match.groupdict()
            whole, seed = root.resolve().name, fields.get("seed")
            found.append(
                Found(
                    path,
                    fields.get("algorithm", whole),
                    fields.get("problem", whole),
                    int(seed) if seed else None,
                )
            )
    if not found:
        raise ValueError(
            f"{root} has no files that fit {pattern or 'a known layout; give --pattern'}"
        )
    return found, len(names) - len(found)
