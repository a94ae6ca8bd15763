"""Finding other optimisers' fronts in a folder, and the algorithm, problem and seed of each."""

import re
import shlex
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hvdist.errors import counted
from hvdist.io.column_roles import words_of
from hvdist.io.reading_log import ReadingLog

_FIELDS = {"algorithm": "[^/]+?", "problem": "[^/]+?", "seed": r"\d{1,18}"}
_ENDING = (
    r"(?:\.(?:tsv|csv|txt|dat|pf|out|set|ref|adat|runtime|npy|npz|mat|parquet|feather|arrow|xlsx"
    r"|jsonl?|ndjson))?(?:\.(?:gz|xz|bz2|zip))?"
)
_SEED_NUMBER = r"[-_=. ]?(?P<seed>\d{1,18})"
_RUN_WORD = "(?i:seed|run|rep|repeat|replicate|trial)"
_ANY_FRONT = "(?i:fun|front|pf|pop|results?)"
_JMETAL_LAYOUT = re.compile(
    r"(?:.*/)?(?P<algorithm>[^/]+)/(?P<problem>[^/]+)/FUN[._]?(?P<seed>\d{1,18})" + _ENDING
)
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
    r"(?:VAR|TIME)(?:[._\d].*)?|README.*|LICENSE.*|.*\.(?:md|log|toml|ya?ml|png|pdf|py|html)"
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


def find_fronts(root: Path, pattern: str | None, out: Path) -> tuple[list[FoundFront], list[str]]:
    """The files that fit the layout, and the names of the others. `root` may be one file."""
    if root.is_file() and not pattern:
        algorithm = re.sub(f"{_ENDING}$", "", root.name)
        return [FoundFront(root, algorithm, root.resolve().parent.name or algorithm, None)], []
    if not root.exists():
        raise ValueError(f"{root}: no such file or folder")
    ours, every = out.resolve(), [root] if root.is_file() else sorted(root.rglob("*"))
    root = root.parent if root.is_file() else root
    is_ours = cache(lambda folder: (real := folder.resolve()) == ours or ours in real.parents)
    paths = [
        p
        for p in every
        if p.is_file() and not is_ours((p.resolve() if p.is_symlink() else p).parent)
    ]
    names = {"/".join(path.parts[len(root.parts) :]): path for path in paths}
    names = {name: path for name, path in names.items() if "/." not in f"/{name}"}
    fronts = [name for name in names if pattern or not _NOT_FRONTS.fullmatch(names[name].name)]
    if not pattern:  # beside fronts of other kinds, a JSON file holds settings or metrics
        fronts = [name for name in fronts if not name.endswith(".json")] or fronts
    layouts, found = [_compiled(pattern)] if pattern else _layouts_for(fronts), {}
    whole = root.resolve().name
    for name in fronts:
        if match := next(filter(None, (layout.fullmatch(name) for layout in layouts)), None):
            fields = match.groupdict()
            found[name] = FoundFront(
                names[name],
                fields.get("algorithm") or whole,
                fields.get("problem") or whole,
                int(fields["seed"]) if fields.get("seed") else None,
                "" if pattern else _pattern_of(match),
            )
    if not found:
        layout = pattern or "a known layout; give --pattern"
        raise ValueError(f"{root} has no files that fit {layout}")
    return list(found.values()), [name for name in names if name not in found]


def _layouts_for(names: list[str]) -> list[re.Pattern[str]]:
    if any(map(_JMETAL_LAYOUT.fullmatch, names)):
        return [_JMETAL_LAYOUT]
    flat = [_FLAT_LAYOUT.fullmatch(name) for name in names]
    cells = {match.group("algorithm", "problem") for match in flat if match}
    is_flat = all(match and not re.fullmatch(_RUN_WORD, match["problem"]) for match in flat)
    is_shared = len({problem for _, problem in cells}) < len(cells) < len(names)
    return [_FLAT_LAYOUT] if is_flat and is_shared else _PLAIN_LAYOUTS


def _listed(names: list[str], noun: str) -> str:
    shown = names if len(names) <= NAMES_SHOWN else [*names[:NAMES_SHOWN], "..."]
    return f"{counted(len(names), noun)} ({', '.join(shown)})"


def _signs_for(algorithms: list[str], problems: list[str]) -> int:
    """Of the two lists, how many hold a well-known name of their kind."""
    return any(map(_KNOWN_ALGORITHM.search, algorithms)) + any(map(_KNOWN_PROBLEM.match, problems))


def _as_flag(pattern: str) -> str:
    return f"--pattern {shlex.quote(pattern)}" if pattern else "state the layout with --pattern"


def describe_runs(runs: list[FoundFront], log: ReadingLog) -> str:
    """What was found, in words. Doubts about a layout that nobody stated go into the `log`."""
    cells = Counter((run.algorithm, run.problem) for run in runs)
    algorithms, problems = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    found = f"{_listed(algorithms, 'algorithm')} on {_listed(problems, 'problem')}"
    each = " to ".join(map(str, sorted({min(cells.values()), max(cells.values())})))
    total = f"{len(runs)} runs, {each} for each pair" if runs[1:] else "1 run"
    if runs[0].pattern:
        _doubt_layout(runs, algorithms, problems, found, log)
    return f"found {found}: {total}"


def _doubt_layout(
    runs: list[FoundFront], algorithms: list[str], problems: list[str], found: str, log: ReadingLog
) -> None:
    pattern = runs[0].pattern if len({run.pattern for run in runs}) == 1 else ""
    swapped = "{algorithm}".join(
        part.replace("{algorithm}", "{problem}") for part in pattern.split("{problem}")
    )
    signs = _signs_for(algorithms, problems)
    is_unusual = not signs and len(algorithms) == 1 < len(problems)
    if is_unusual or _signs_for(algorithms=problems, problems=algorithms) > signs:
        what = f"the layout may be swapped: the paths were read as {found}"
        log.guess(what, _as_flag(pattern), _as_flag(swapped))
    elif len({(run.algorithm, run.problem) for run in runs}) == len(runs) > 1:
        advice = "show where the paths have {algorithm}, {problem} and {seed} with --pattern"
        log.guess(f"every algorithm has one run, of {found}", _as_flag(pattern), advice)
