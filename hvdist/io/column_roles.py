"""What a column's name says that it is, however it is spelt."""

import re
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    OBJECTIVE = auto()  # of a family; one alone is a score like any other
    VARIABLE = auto()
    CONSTRAINT = auto()  # its sign for "holds" differs between programs
    VIOLATION = auto()
    GOOD_FLAG = auto()
    BAD_FLAG = auto()
    STATE = auto()
    RUN = auto()  # tells runs apart
    COUNTER = auto()  # bookkeeping, if it holds whole numbers or labels
    RECORD = auto()  # bookkeeping, whatever it holds
    SUSPECT = auto()  # may be bookkeeping, or may be an objective


# Columns in these roles tell which rows count.
MARK_ROLES = Role.VIOLATION, Role.GOOD_FLAG, Role.BAD_FLAG, Role.STATE


@lru_cache(4096)
def words_of(name: str) -> str:
    """A name in lower case with single spaces: "solutionID" and "Solution-Id" are "solution id"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name.replace("#", " no "))
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _any(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_NUMBERING = _any("ids? idx index indices uid uuid guid key no nr num number code name label")
_RUN_WORDS = _any(
    """run seed algorithm algo alg solver method problem instance replicate replication repetition
    repeat rep experiment exp study generation gen"""
)
_THING = _any(
    """trial model solution sol design individual indiv ind member point row line record entry item
    sample candidate config configuration case fold split set job task worker arm iteration iter
    epoch step round rank ranking front cluster group evaluation eval serial version arch"""
)
_PREFIX = _any(
    """n num number of the random rng pareto nd non dominated dominance domination training function
    current birth parent original orig global unique lfd"""
)
_SUMMED = _any("constraints? constr cons? total overall sum max")
_OBJECTIVE = _any("f obj[sv]? objectives? values? fitness fit func? fval criterion goal target")
_NUMBERED_OBJECTIVE = rf"{_OBJECTIVE}(?: (?:value|function|val))? \d+|f \d+ x"
_VARIABLE = _any("x vars? variables? dv dec decisions? gene params? parameters?")
_DOUBTFUL = _any(
    """index no nr number generations? iterations? evaluations evals epochs trials gen iter
    order counter std stdev sem stderr normali[sz]ed scaled"""
)

# The first that matches decides. A space may be absent from the name, but an underscore may not.
_ROLES = {
    Role.OBJECTIVE: (rf"{_NUMBERED_OBJECTIVE}|(?:values|objectives?|obj)_.+",),
    Role.VIOLATION: (
        rf"(?:{_SUMMED} )*(?:violations?|viol|infeasibility|cv)(?: {_SUMMED})?(?: \d+)?",
        r"system attrs constraints(?: \d+)?",
    ),
    Role.VARIABLE: (rf"{_VARIABLE}(?: var(?:iable)?s?)? \d+", "variables_.+"),
    Role.CONSTRAINT: (r"(?:g|cons?|constr|constraints?) \d+", "constraints?(?:_.+)?"),
    Role.GOOD_FLAG: ("(?:is )?(?:feas|feasible|feasibility|valid|success|successful|succeeded)",),
    Role.BAD_FLAG: ("(?:is |has )?(?:infeasible|invalid|failed|fail|pruned|crashed)",),
    Role.STATE: (f"(?:{_THING} |run )?(?:state|status)",),
    Role.RUN: (f"(?:{_PREFIX} )*{_RUN_WORDS}(?: {_NUMBERING})?", ".+_seed"),
    Role.RECORD: (
        "(?:.+_)?(?:time stamp|date time|date|uuid|guid)(?:_.+)?|(?:unix|epoch) time",
        "(?:created|updated|modified|started|finished|completed)(?: (?:at|on))?",
        r"unnamed \d+|index level \d+|(?:user|system) attrs .+|intermediate values .+",
        "crowding(?: dist(?:ance)?)?|(?:hv |hypervolume )?contribution|stderr|hypervolume|igd",
        "(?:is |on )?(?:pareto(?: optimal| efficient| front)?|(?:non )?dominated)",
        "time (?:this iter|total) s|.+ since restore|(?:timesteps|episodes) total|warmup time",
        "pid|node ip|hostname|name|label|tag|comments?|notes?|description",
    ),
    Role.COUNTER: (
        f"(?:{_PREFIX} )*(?:(?:{_THING}|{_RUN_WORDS}) )*(?:{_THING}|{_NUMBERING})",
        f"{_NUMBERING} (?:{_THING}|{_RUN_WORDS})|.+_(?:id|idx|rank)|id_.+|nfe|ix|i|s(?:l|r)? no",
    ),
    Role.SUSPECT: (f"(?:.+_)?(?:{_DOUBTFUL}|(?:start|end) time)", "(?:x|inputs?|param|var)_.+"),
}
_PATTERNS = {
    role: re.compile("|".join(patterns).replace(" ", " ?").replace("_", " "))
    for role, patterns in _ROLES.items()
}
_PREFIXED_VARIABLE = re.compile(r"(?i)(?:params?|parameters|hparams?)[_./:].|config[/.:].")
_MODEL_SIZE = re.compile(r"param[a-z]*_(?:count|total|size|m|millions?)", re.IGNORECASE)
LONGEST_NAME = 60  # characters that are matched, which bounds the time of the patterns above
# For each program: the names that must all be there, and those that are its own besides.
_SIGNATURES = {
    "Optuna's": (
        ("values_.+|datetime_start", "number|params_.+|state"),
        "number|state|duration|datetime_.+|params_.+|(?:user|system)_attrs_.+|intermediate_val.+",
    ),
    "Ray Tune's": (
        ("trial_id", "config/.+|training_iteration|time_total_s"),
        "trial_id|config/.+|training_iteration|time_(?:this_iter|total)_s|.+_since_restore|pid"
        "|timestamp|(?:timesteps|episodes)_total|warmup_time|node_ip|experiment_(?:id|tag)|logdir",
    ),
}


@lru_cache(4096)
def role_of(name: str | None) -> Role | None:
    if _PREFIXED_VARIABLE.match(name or ""):
        return Role.SUSPECT if _MODEL_SIZE.fullmatch(name or "") else Role.VARIABLE
    words = words_of((name or "")[:LONGEST_NAME])
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(words)), None)


def program_columns(names: list[str | None]) -> dict[int, str]:
    """The columns that a program adds beside the objectives, if its whole signature is there."""
    for program, (needed, own) in _SIGNATURES.items():
        if all(any(re.fullmatch(pattern, n or "") for n in names) for pattern in needed):
            return {k: program for k, name in enumerate(names) if re.fullmatch(own, name or "")}
    return {}


def family_of(name: str | None) -> tuple[str, int | None]:
    """The stem that a column shares with its family, and its number. objective_co2 has none."""
    words = words_of(name or "")
    has_own_name = role_of(name) is Role.OBJECTIVE and not re.fullmatch(_NUMBERED_OBJECTIVE, words)
    if not has_own_name and (numbered := re.fullmatch(r"(\D+?) (\d{1,9})(?: x)?", words)):
        return numbered[1], int(numbered[2])
    return words.partition(" ")[0], None


def kind_of(label: str) -> str:
    """A key that is the same for labels of one series, such as A, B and C, or run 1 and run 2."""
    return re.sub(r"\d+|^[A-Za-z]$", "0", label)
