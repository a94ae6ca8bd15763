"""Finding others' fronts in a folder, and the algorithm, problem and seed that each path names."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from hvdist.io.names import words_of

_FIELDS = {"algorithm": "[^/]+?", "problem": "[^/]+?", "seed": r"\d{1,18}"}
_ENDING = (
    r"(?:\.(?:tsv|csv|txt|dat|pf|out|set|ref|adat|runtime|npy|npz|mat|parquet|feather|arrow|xlsx"
    r"|jsonl?|ndjson))?(?:\.(?:gz|xz|bz2|zip))?"
)
_NUMBER = r"[-_=. ]?(?P<seed>\d{1,18})"
_RUN = "(?i:seed|run|rep|repeat|replicate|trial)"
_ANY_FRONT = "(?i:fun|front|pf|pop|results?)"
_JMETAL = re.compile(
    r"(?:.*/)?(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/FUN[._]?(?P<seed>\d{1,18})" + _ENDING
)
_PLAIN = [
    re.compile(layout + _ENDING)
    for layout in (
        # A name such as seed1 or front_2 is a run, never a problem or an algorithm.
        rf"(?:(?P<algorithm>[^/]+)/(?:(?P<problem>[^/]+)/)?)?{_RUN}{_NUMBER}(?:/[^/]+?)?",
        rf"(?:(?P<algorithm>[^/]+)/)?(?:s|r|{_ANY_FRONT}(?:[-_.]{_RUN})?)?{_NUMBER}",
        rf"(?P<algorithm>[^/]+)/(?P=algorithm)[-_.]{_RUN}?{_NUMBER}",
        rf"(?P<algorithm>[^/]+?)(?:/(?P<problem>[^/]+?))?[-_.]{_RUN}{_NUMBER}",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]*?(?P<seed>\d{1,18})",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]+?",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+?)",
        r"(?P<algorithm>[^/]+?)",
    )
]
_NOT_FRONTS = re.compile(
    r"(?:VAR|TIME)(?:[._\d].*)?|README.*|LICENSE.*|.*\.(?:md|log|toml|ya?ml|png|pdf|py|html)"
)


class Found(NamedTuple):
    path: Path
    algorithm: str
    problem: str
    seed: int | None

    def labelled(self, labels: dict[str, str]) -> "Found":
        """With what the columns that a table was grouped by say of one of its groups."""
        changes: dict[str, Any] = {}
        for name, label in labels.items():
            words = words_of(name)
            if (
                re.search(r"seed|^run|^rep|^trial", words)
                and label.isdecimal()
                and "seed" not in changes
            ):
                changes["seed"] = int(label[:18])
            elif re.match("problem|instance|dataset|function|benchmark", words):
                changes["problem"] = label
            elif not label.isdecimal() or re.match("alg|method|solver", words):
                changes["algorithm"] = f"{changes.get('algorithm', '')} {label}".strip()
        return self._replace(**changes)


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
                    fields.get("algorithm") or whole,
                    fields.get("problem") or whole,
                    int(seed) if seed else None,
                )
            )
    if not pattern:  # beside fronts of other kinds, a JSON file holds settings or metrics
        found = [each for each in found if each.path.suffix != ".json"] or found
    if not found:
        raise ValueError(
            f"{root} has no files that fit {pattern or 'a known layout; give --pattern'}"
        )
    return found, len(names) - len(found)
