"""Finding other optimisers' fronts in a folder, and the algorithm, problem and seed of each."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hvdist.io.table import words_of
from hvdist.runtime.notes import plural

_FIELDS = {"algorithm": "[^/]+?", "problem": "[^/]+?", "seed": r"\d{1,18}"}
_ENDING = (
    r"(?:\.(?:tsv|csv|txt|dat|pf|out|set|ref|adat|runtime|npy|npz|mat|parquet|feather|arrow|xlsx"
    r"|jsonl?|ndjson))?(?:\.(?:gz|xz|bz2|zip))?"
)
_SEED_NUMBER = r"[-_=. ]?(?P<seed>\d{1,18})"
_RUN_WORD = "(?i:seed|run|rep|repeat|replicate|trial)"
_ANY_FRONT = "(?i:fun|front|pf|pop|results?)"
# Its folder may lie deeper, as in a study's data/. The layouts below then apply from there.
_JMETAL_LAYOUT = re.compile(r"(.*/)?[^/]+/[^/]+/FUN[._]?\d{1,18}" + _ENDING)
_FLAT_LAYOUT = re.compile(  # only if all files are named so, and algorithms share a problem
    rf"(?P<algorithm>[^/]+?)(?P<mark>[-_])(?P<problem>[^/_-]+)(?P=mark){_RUN_WORD}?(?P<seed>\d{{1,18}})"
    + _ENDING
)
_PLAIN_LAYOUTS = [
    re.compile(layout + _ENDING)
    for layout in (
        # A name such as seed1 or front_2 is a run, never a problem or an algorithm.
        rf"(?:(?P<algorithm>[^/]+)/(?:(?P<problem>[^/]+)/)?)?{_RUN_WORD}{_SEED_NUMBER}(?:/[^/]+?)?",
        rf"(?:(?P<algorithm>[^/]+)/)?(?:s|r|{_ANY_FRONT}(?:[-_.]{_RUN_WORD})?)?{_SEED_NUMBER}",
        rf"(?P<algorithm>[^/]+)/(?P=algorithm)[-_.]{_RUN_WORD}?{_SEED_NUMBER}",
        rf"(?P<algorithm>[^/]+?)(?:/(?P<problem>[^/]+?))?[-_.]{_RUN_WORD}{_SEED_NUMBER}",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]*?(?P<seed>\d{1,18})",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/[^/]+?",
        r"(?P<algorithm>[^/]+)/(?P<problem>[^/]+?)",
        r"(?P<algorithm>[^/]+?)",
    )
]
_NOT_FRONTS = re.compile(
    r"(?:.*/)?(?:(?:VAR|TIME)(?:[._\d].*)?|README.*|LICENSE.*|Thumbs\.db|desktop\.ini"
    r"|(?:config|settings|params|meta|metadata|metrics)\.json|QualityIndicatorSummary\.csv"
    r"|(?:BEST|MEDIAN)_.*|HV|NHV|EP|GD|IGD\+?|SPREAD|GSPREAD|referenceFronts/.*"
    r"|.*\.(?:md|log|toml|ya?ml|png|jpe?g|svg|eps|pdf|py|ipynb|sh|R|m|tex|html))"
)
_RUN_COLUMN = re.compile(r".*seed.*|(?:run|rep|repeat|repetition|replicat\w+|trial|fold|set)\b.*")
_KNOWN_PROBLEM = re.compile(r"(?i)^(?:zdt|i?dtlz|wfg|maf|uf|cf|c?re|mw|lsmop|bbob|cec)[-_]?\d")
_KNOWN_ALGORITHM = re.compile("(?i)nsga|spea|moea|emoa|ibea|pso|rvea|gde3|paes|cma|tpe|random|ehvi")
NAMES_SHOWN = 8  # of algorithms or problems, so that the note fits a line or two


class FoundFront(NamedTuple):
    """A file, and the run that its path names."""

    path: Path
    algorithm: str
    problem: str
    seed: int | None
    pattern: str = ""  # that gives this reading of its path, if the caller gave none

    def labelled(self, labels: dict[str, str]) -> "FoundFront":
        """The run of one group of a table, as named by the columns that it was grouped by."""
        seed, problems, algorithms = None, [], []
        for name, label in labels.items():
            words = words_of(name)
            if seed is None and label.isdecimal() and _RUN_COLUMN.fullmatch(words):
                seed = int(label[:18])
            elif re.match("problem|instance|dataset|function|benchmark", words):
                problems.append(label)
            else:
                is_setting = not re.search(r"[^\W\de]", label) and not _names_algorithms(name)
                algorithms.append(f"{name}={label}" if is_setting else label)
        return self._replace(
            algorithm=" ".join(algorithms) or self.algorithm,
            problem=" ".join(problems) or self.problem,
            seed=self.seed if seed is None else seed,
        )


def _names_algorithms(column: str) -> bool:
    return re.match("alg|method|solver|optimi[sz]er", words_of(column)) is not None


def named_runs(groups: list[tuple[FoundFront, dict[str, str]]]) -> list[FoundFront]:
    """The run of each set, from its file and its labels. What two paths keep apart is never
    merged."""
    runs, sources = [found.labelled(labels) for found, labels in groups], defaultdict(set)
    for run, (found, labels) in zip(runs, groups, strict=True):
        # An algorithm's runs may be spread over files, but a `method` may be an option of several.
        is_spread = any(words_of(name).startswith("alg") for name in labels)
        sources[run.algorithm, is_spread and (run.problem, run.seed)].add(found.algorithm)
    are_named = all(any(map(_names_algorithms, labels)) for _, labels in groups if labels)
    is_one = len({found.algorithm for found, _ in groups}) == 1
    if is_one or (are_named and all(len(paths) == 1 for paths in sources.values())):
        return runs
    return [
        run._replace(algorithm=f"{found.algorithm} {run.algorithm}")
        if run.algorithm != found.algorithm
        else run
        for run, (found, _) in zip(runs, groups, strict=True)
    ]


def _pattern_of(match: re.Match[str]) -> str:
    """A matched path as a --pattern, with the fields' names in place of their values."""
    text = re.sub(r"[{}]", "*", match.string)
    fields = (name for name in _FIELDS if match.groupdict().get(name))
    for name in sorted(fields, key=match.start, reverse=True):
        text = f"{text[: match.start(name)]}{{{name}}}{text[match.end(name) :]}"
    return text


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


def _files_in(root: Path, ours: list[Path]) -> dict[str, Path]:
    """By their paths from `root`: all but the hidden ones, and those within `ours`."""
    ours = [path.resolve() for path in ours]
    is_ours = cache(lambda path: any(map(path.resolve().is_relative_to, ours)))
    names = {}
    for path in sorted(root.rglob("*")):
        name = "/".join(path.parts[len(root.parts) :])
        is_left = is_ours(
            path if path.is_symlink() or path.name in (o.name for o in ours) else path.parent
        )
        if path.is_file() and "/." not in f"/{name}" and not is_left:
            names[name] = path
    return names


def find_fronts(
    root: Path, patterns: list[str] | None, ours: list[Path]
) -> tuple[list[FoundFront], list[str]]:
    """The fronts, and the names of the files that are none. `root` may be one file."""
    if root.is_file() and not patterns:
        algorithm = re.sub(f"{_ENDING}$", "", root.name)
        return [FoundFront(root, algorithm, root.resolve().parent.name or algorithm, None)], []
    if not root.exists():
        raise ValueError(f"{root}: no such file or folder")
    files = {root.name: root} if root.is_file() else _files_in(root, ours)
    whole = (root.parent if root.is_file() else root).resolve().name
    fronts = [name for name in files if not _NOT_FRONTS.fullmatch(name)]
    above, layouts = ("", list(map(_compiled, patterns))) if patterns else _layouts_for(fronts)
    found = {}
    for name in files if patterns else fronts:
        matches = (layout.fullmatch(name[len(above) :]) for layout in layouts)
        if name.startswith(above) and (match := next(filter(None, matches), None)):
            fields = match.groupdict()
            found[name] = FoundFront(
                files[name],
                fields.get("algorithm") or whole,
                fields.get("problem") or whole,
                int(fields["seed"]) if fields.get("seed") else None,
                "" if patterns else above + _pattern_of(match),
            )
    if not found:
        layout = " or ".join(patterns or ["a known layout; give --pattern"])
        raise ValueError(f"{root} has no files that fit {layout}")
    _refuse_strays(root, fronts, found, patterns)
    return list(found.values()), [name for name in files if name not in found]


def _refuse_strays(
    root: Path, fronts: list[str], found: dict[str, FoundFront], patterns: list[str] | None
) -> None:
    """A pattern may choose among an algorithm's files, but never leaves out all of them."""
    first, model = next(iter(found.items()))
    if patterns:
        folders = (
            p.split("/").index("{algorithm}")
            for p in patterns
            if "{algorithm}" in p.split("/")[:-1]
        )
        if (depth := next(folders, None)) is None:
            return
        known = {name.split("/")[depth] for name in found if name.count("/") > depth}
        within = [
            n
            for n in fronts
            if n.count("/") > depth and n.split("/")[:depth] == first.split("/")[:depth]
        ]
        strays = [name for name in within if name.split("/")[depth] not in known]
        remedy = "give one more --pattern for it, or move it"
    else:
        strays = [n for n in fronts if n not in found or _fields_in(found[n]) != _fields_in(model)]
        remedy = (
            f"move it, or give a --pattern for each layout, such as {shlex.quote(model.pattern)}"
        )
    if strays:
        raise ValueError(f"{root}: {strays[0]} does not fit the layout of {first}; {remedy}")


def _fields_in(found: FoundFront) -> tuple[bool, bool]:
    return "{algorithm}" in found.pattern, "{problem}" in found.pattern


def _layouts_for(names: list[str]) -> tuple[str, list[re.Pattern[str]]]:
    """The folder that the layouts start from, and those layouts."""
    if jmetal := next(filter(None, map(_JMETAL_LAYOUT.fullmatch, names)), None):
        return jmetal[1] or "", _PLAIN_LAYOUTS
    flat = [_FLAT_LAYOUT.fullmatch(name) for name in names]
    cells = {match.group("algorithm", "problem") for match in flat if match}
    is_flat = all(match and not re.fullmatch(_RUN_WORD, match["problem"]) for match in flat)
    is_shared = len({problem for _, problem in cells}) < len(cells) < len(names)
    return "", [_FLAT_LAYOUT] if is_flat and is_shared else _PLAIN_LAYOUTS


def _listed(names: list[str], noun: str) -> str:
    shown = names if len(names) <= NAMES_SHOWN else [*names[:NAMES_SHOWN], "..."]
    return f"{plural(len(names), noun)} ({', '.join(shown)})"


def _signs_for(algorithms: list[str], problems: list[str]) -> int:
    """Of the two lists, how many hold a well-known name of their kind."""
    return any(map(_KNOWN_ALGORITHM.search, algorithms)) + any(map(_KNOWN_PROBLEM.match, problems))


def _as_flags(patterns: Iterable[str]) -> str:
    return " ".join(f"--pattern {shlex.quote(pattern)}" for pattern in list(patterns)[:NAMES_SHOWN])


def _names_in(runs: list[FoundFront]) -> tuple[list[str], list[str]]:
    algorithms = dict.fromkeys(run.algorithm for run in runs)
    return list(algorithms), list(dict.fromkeys(run.problem for run in runs))


def describe_runs(runs: list[FoundFront]) -> str:
    algorithms, problems = _names_in(runs)
    counts = Counter((run.algorithm, run.problem) for run in runs).values()
    each = " to ".join(map(str, sorted({min(counts), max(counts)})))
    total = f"{len(runs)} runs, {each} for each pair" if len(runs) > 1 else "1 run"
    return f"found {_listed(algorithms, 'algorithm')} on {_listed(problems, 'problem')}: {total}"


def refuse_unclear_layout(runs: list[FoundFront], root: Path, is_grouped: bool) -> None:
    """Refuse paths that nobody explained, and whose names suggest another reading."""
    if not runs[0].pattern:
        return
    algorithms, problems = _names_in(runs)
    patterns = dict.fromkeys(run.pattern for run in runs)
    found = f"{root}: {describe_runs(runs)}"
    if_right = f"If they are not, add {_as_flags(patterns)}"
    if _signs_for(algorithms=problems, problems=algorithms) > _signs_for(algorithms, problems):
        swaps = {"{algorithm}": "{problem}", "{problem}": "{algorithm}"}
        swapped = (
            re.sub("|".join(map(re.escape, swaps)), lambda m: swaps[m[0]], p) for p in patterns
        )
        raise ValueError(
            f"{found}, but they may be swapped. {if_right}. If they are, add {_as_flags(swapped)}"
        )
    in_names = (n for run in runs for n in (run.algorithm, run.problem) if n in run.path.name)
    unknown = [name for name in in_names if not _signs_for([name], [name])]
    stems = Counter(re.sub(r"\d+$", "#", name) for name in set(unknown))
    has_one_each = len({(run.algorithm, run.problem) for run in runs}) == len(runs)
    lack_seeds = has_one_each and not is_grouped and runs[0].seed is None
    if lack_seeds and max(stems.values(), default=0) > 1:
        remedy = "If they are, show where with {seed} in a --pattern"
        raise ValueError(f"{found}, but their numbers may be seeds. {if_right}. {remedy}")
