"""Deciding which columns of a table are the objectives. Start with `choose_objectives`.

A name may refuse a file, but never changes the answer: only the caller's options and what the file
declares choose. So the lists of words here can be crude. Their worst mistake costs one option.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Integral

import numpy as np

from hvdist.errors import unknown
from hvdist.inputs.names import match_names
from hvdist.io.cells import Kind, is_word, may_be_grouped
from hvdist.io.options import FileError, Reading, ReadOptions, Wanted
from hvdist.io.rows import is_declared_mark, may_mark_rows
from hvdist.io.table import Column, Table

# What a file declares by its names. All patterns are for `words_of`.
_OBJECTIVE = re.compile(
    r"(f|obj[sv]?|objectives?|values?|fitness|func?|fval)(?: value| function)? (\d{1,9})(?: x)?"
    r"|(obj|objectives?|values) .+"
)
_VARIABLE = re.compile(r"(x|vars?|variables?|dv|dec) (\d{1,9})")
_THING = "trial|solution|design|individual|model|point|row|sample|candidate|case|run|item|s"
_INDEX = re.compile(rf"(?:(?:{_THING}) ?)?(?:no|nr|num|number|idx|index)|{_THING}|x|i|n")
_IDENTIFIER = re.compile(r"(?:.+ |solution|trial|run)?id|unnamed \d+")
_BESIDE_A_FAMILY = re.compile(r"x \d+|contribution|stderr")

# What only refuses. The first counts as the last word above whole numbers, the second anywhere.
BOOKKEEPING_WORD = re.compile(
    rf"{_THING}|id|uid|idx|index|no|nr|num|number|key|code|label|rank|ranking|front|seed|fold|rep"
    "|replicate|replication|gen|generations?|iter|iterations?|epochs?|step|evaluations?|evals|nfe"
    "|set|group|cluster|batch|order|config|algorithm|method|problem|instance|experiment|pid|year"
)
_NO_OBJECTIVE = re.compile(
    r"\b(?:crowding|contribution|hypervolume|igd|stderr|std|stdev|sem|time ?stamp|date ?time|date"
    r"|created|updated|(?:start|end|unix) time|pareto|dominated|version|attrs|viol\w*"
    r"|constraints?)\b|^(?:params?|parameters?|hparams?|config|inputs?|var|variable|dv|dec|x) ."
    r"|^(?:total|sum|)$"
)
_NAMES_OBJECTIVES = re.compile("metric|objective|variable|measure|indicator|criteri|quantity|kpi")
_REMARK = re.compile("note|comment|remark|descr|messag|bemerk|kommentar|observa")
FEW_ROWS = 4  # in so few, a column can count the rows by chance


def choose_objectives(
    table: Table, options: ReadOptions, by: list[int]
) -> tuple[list[int], dict[str, list[int]]]:
    """The objectives' columns, and the others by the reason why they are left out."""
    if options.columns is not None:
        return find_columns(options.columns, table.names), {}
    if table.doubts:
        raise table.doubts[0]
    reasons = _declared_reasons(table) | dict.fromkeys(by, "tells the sets")
    free = [k for k in range(len(table.columns)) if k not in reasons]
    numeric = [k for k in free if table.columns[k].kind in (Kind.NUMBERS, Kind.DURATIONS)]
    if table.declared:
        chosen = table.declared
    elif family := _family(table, free, _OBJECTIVE):
        chosen = family
        _refuse_doubt_beside(table, family, numeric)
    else:
        chosen = numeric
        if options.transpose is None and options.objectives != len(numeric):
            _refuse_wide_shape(table, numeric)
        _refuse_doubt_in(table, numeric, free, reasons)
    left_out = defaultdict(list)
    for k in sorted(set(range(len(table.columns))) - {*chosen, *table.declaring}):
        if table.columns[k].name or table.columns[k].kind is not Kind.NOTHING:
            unused = "by the file's word" if k in numeric else "no numbers"
            left_out[reasons.get(k, unused)].append(k)
    return chosen, left_out


def choose_variables(table: Table, names: list[str] | None) -> list[int]:
    """The columns of a starting population's variables.

    They are those with these `names`, or those that the file declares, or else all columns of
    numbers but an index and hvdist's own.
    """
    is_named = any(table.names) if table.names_are_sure else set(names or ()) & set(table.names)
    if names and is_named:
        remedy = "name its columns as the problem's variables, or leave out its header"
        own = [name or "" for name in table.names]
        return match_names("the header", own, names, may_have_more=True, remedy=remedy)
    if variables := table.variables or _family(table, range(len(table.columns)), _VARIABLE):
        return variables
    reasons = _declared_reasons(table)
    return [
        k
        for k, column in enumerate(table.columns)
        if column.kind is Kind.NUMBERS
        and k not in reasons
        and column.name not in ("contribution", "stderr")
    ]


def find_columns(wanted: Wanted, names: list[str | None], kind: str = "column") -> list[int]:
    """The places of some names, numbers from 1, ranges such as 7-10, and patterns with * and ?."""
    items = [wanted] if wanted is None or isinstance(wanted, str | Integral | int) else wanted
    lists = ([item] if item in names else map(str.strip, str(item).split(",")) for item in items)
    chosen = [k for words in lists for word in words for k in _matching(str(word), names, kind)]
    if len(set(chosen)) < len(chosen):
        raise FileError(f"a {kind} was chosen twice")
    return chosen


def _matching(item: str, names: list[str | None], kind: str) -> list[int]:
    if names.count(item) > 1:
        raise FileError(f"{names.count(item)} {kind}s are named {item!r}; choose by number")
    if item in names:
        return [names.index(item)]
    if numbers := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if 1 <= first <= last <= len(names):
            return list(range(first - 1, last))
    pattern = item.replace("[", "[[]")  # brackets are common in names, and mean nothing here
    if found := [k for k, name in enumerate(names) if name and fnmatchcase(name, pattern)]:
        return found
    if numbers or not any(names):
        raise FileError(f"there is no {kind} {item!r}; they are numbered 1 to {len(names)}")
    raise FileError(str(unknown(kind, item, filter(None, names))))


def _declared_reasons(table: Table) -> dict[int, str]:
    """The columns that the file says are no objectives."""
    variables = table.variables or _family(table, range(len(table.columns)), _VARIABLE)
    reasons = table.bookkeeping | dict.fromkeys(variables, "variables")
    reasons |= dict.fromkeys(table.extras, "further results")
    is_first = True  # of the columns of numbers
    for k, column in enumerate(table.columns):
        if k in reasons:
            continue
        if column.is_index or (is_first and _is_index(column)):
            reasons[k] = "an index"
        elif column.words == "set" and (column.is_whole or column.kind is Kind.LABELS):
            reasons[k] = "tells the sets"
        elif is_declared_mark(column):
            reasons[k] = "tells which rows count"
        is_first &= k in reasons or column.kind is not Kind.NUMBERS
    return reasons


def _is_index(column: Column) -> bool:
    """Whether it is named as one, and numbers the rows."""
    if _IDENTIFIER.fullmatch(column.words) and column.is_whole:
        return len(np.unique(column.numbers)) == len(column.numbers)
    is_named = _INDEX.fullmatch(column.words) and (len(column.words) > 1 or column.name == "X")
    return bool(is_named) and column.counts_rows


def _family(table: Table, free: Iterable[int], pattern: re.Pattern[str]) -> list[int]:
    """Two or more columns such as f1, f2, in order of their numbers."""
    families = defaultdict(list)
    for k in free:
        match = pattern.fullmatch(table.columns[k].words)
        if match and (match[2] or table.columns[k].kind is Kind.NUMBERS):
            families[match[1] or match[3]].append((int(match[2] or 0), k))
    for members in families.values():
        if len(members) > 1:
            return [k for _, k in (sorted(members) if any(n for n, _ in members) else members)]
    return []


def _refuse_doubt_beside(table: Table, family: list[int], numeric: list[int]) -> None:
    """F1 and F2 may be two scores among others."""
    others = [k for k in numeric if k not in family and _could_be_read(table, k)]
    is_own = _BESIDE_A_FAMILY.fullmatch
    others = [
        k for k in others if not (is_own(table.columns[k].words) or may_mark_rows(table.columns[k]))
    ]
    named = [k for k in family if _NO_OBJECTIVE.search(table.columns[k].words.partition(" ")[2])]
    if others or named:
        _ask_about(table, sorted(others + named), family + others)


def _could_be_read(table: Table, k: int) -> bool:
    """Whether its cells are numbers beyond doubt, where they are not missing."""
    column = table.columns[k]
    if column.plain is not None or column.kind is Kind.DURATIONS:
        return True
    given = [(d, t) for d, t in zip(column.digits, column.texts, strict=True) if not is_word(t)]
    return all(d for d, _ in given) and not all(may_be_grouped(d) for d, _ in given)


def _refuse_doubt_in(
    table: Table, numeric: list[int], free: list[int], reasons: dict[int, str]
) -> None:
    columns = table.columns
    unused = [k for k in reasons if columns[k].kind is Kind.NUMBERS and reasons[k] != "an index"]
    unused = [k for k in sorted(unused) if reasons[k] != "tells the sets"]
    if len(numeric) < 2 and unused:
        _ask_about(table, unused, sorted(numeric + unused))
    if not numeric:
        raise FileError("no column holds numbers", place=table.place(0) if table.rows else "")
    taken = Reading("each row is a point", columns=table.choice(numeric))
    _refuse_other_shapes(table, numeric, free, taken)
    if suspects := _suspects(table, numeric):
        _ask_about(table, suspects, numeric)
    for k in free:
        is_meant = columns[k].name and not (
            _REMARK.search(columns[k].words) or k in table.declaring
        )
        if is_meant and columns[k].kind is Kind.NOTHING and not may_mark_rows(columns[k]):
            others = Reading("it is no objective", **taken.options)
            raise FileError(f"{table.title(k)} holds nothing", others)


def _ask_about(table: Table, suspects: list[int], every: list[int]) -> None:
    titles, is_one = table.titles(suspects), len(suspects) == 1
    readings = [Reading(f"{titles} {'counts' if is_one else 'count'}", columns=table.choice(every))]
    if others := [k for k in every if k not in suspects]:
        only = f"the objectives are {table.titles(others)}"
        readings.insert(0, Reading(only, columns=table.choice(others)))
    cause = "may or may not be " + ("an objective" if is_one else "objectives")
    raise FileError(f"{titles} {cause}", *readings)


def _suspects(table: Table, numeric: list[int]) -> list[int]:
    """The columns of numbers whose names or values are unlike an objective's."""
    columns = {k: table.columns[k] for k in numeric}
    named = {k: column for k, column in columns.items() if column.name is not None}
    suspects = {
        k for k, column in named.items() if _seems_bookkeeping(column, table.names_are_sure)
    }
    suspects |= {k for k, column in columns.items() if column.kind is Kind.DURATIONS}
    variables = {k for k, c in named.items() if re.fullmatch(r"[xyz]|[a-z] \d", c.words)}
    stems = [columns[k].words[0] if len(columns[k].words) > 1 else "x" for k in variables]
    variables = {k for k, stem in zip(variables, stems, strict=True) if stems.count(stem) > 1}
    variables |= {k for k, column in columns.items() if column.is_item}
    if len(columns) - len(variables) > 1:
        suspects |= variables
    first = columns[numeric[0]]
    if len(columns) > 2 and table.rows > FEW_ROWS and first.counts_rows:
        suspects.add(numeric[0])
    if numeric[0] == 0 and first.plain is None and re.fullmatch(r"\d+[A-Za-z]+", first.texts[0]):
        suspects.add(0)  # such as 7B
    return sorted(suspects)


def _seems_bookkeeping(column: Column, is_named_for_sure: bool) -> bool:
    last = re.sub(r" \d+$", "", column.words).rpartition(" ")[2]
    is_counter = BOOKKEEPING_WORD.fullmatch(last) and (len(last) > 1 or column.words == last)
    if (is_counter or not is_named_for_sure) and not column.is_whole:
        return bool(re.search("crowding|viol", column.words))
    if last in ("time", "ts") and column.throughout(lambda n: (n > 1e9) & (n >= n[:1])):
        return True  # in seconds since 1970
    return bool(is_counter or _NO_OBJECTIVE.search(column.words) or may_mark_rows(column))


def _refuse_wide_shape(table: Table, numeric: list[int]) -> None:
    """Refuse a table with more columns than rows, unless its names are like objectives'."""
    if not 1 < table.rows < len(numeric):
        return
    names = [table.columns[k].words for k in numeric]
    corner = table.columns[0]
    are_alike = len({re.sub(r"\d+|^[a-z]$", "0", name) for name in names}) == 1  # as A, B, C
    heads_objectives = not corner.words or _NAMES_OBJECTIVES.search(corner.words)
    is_odd = are_alike or heads_objectives or len(numeric) > 2 * table.rows
    if not any(names) or (corner.kind is Kind.LABELS and is_odd):
        by_rows = Reading("each row is a point", transpose=False)
        by_columns = Reading("each column is a point", transpose=True)
        cause = f"it has {table.rows} rows and {len(numeric)} columns of numbers"
        raise FileError(cause, by_rows, by_columns)


def _refuse_other_shapes(table: Table, numeric: list[int], free: list[int], taken: Reading) -> None:
    """Refuse a table whose rows may not be its points, or not those of one set."""
    columns = table.columns
    labels = [k for k in free if columns[k].kind is Kind.LABELS]
    names = [columns[k].words for k in numeric]
    for k in labels:
        if (
            _NAMES_OBJECTIVES.search(columns[k].words)
            and 1 < len(columns[k].distinct[0]) < table.rows
        ):
            cause = f"{table.title(k)} may name each row's objective; if so, pivot the table"
            raise FileError(cause, taken)
    again = [
        k
        for place, k in enumerate(numeric)
        if names[place] and names[place].removesuffix(" 1") in names[:place]
    ]
    gaps = [
        k
        for k in range(numeric[0], numeric[-1])
        if not columns[k].name and columns[k].kind is Kind.NOTHING
    ]
    if again or (gaps and len(numeric) > 3):
        left = [k for k in numeric if k < min(again + gaps)]
        sides = {"the first": left, "the rest": numeric[len(left) :], "all of it": numeric}
        readings = (Reading(f"{s} is meant", columns=table.choice(c)) for s, c in sides.items())
        raise FileError("it may hold several tables side by side", *readings)
    for k in (numeric[0], numeric[-1]) if len(numeric) > 2 and not any(names) else ():
        if table.rows > 3 and _numbers_sets(columns[k]):
            by = Reading("it does", by=table.choice([k]))
            raise FileError(
                f"{table.title(k)} may number sets",
                by,
                Reading("it is an objective", **taken.options),
            )


def _numbers_sets(column: Column) -> bool:
    """Whether it is like 1, 1, 2, 2."""
    if not column.throughout(
        lambda n: np.isin(np.diff(n, prepend=n[0]), (0, 1)) & (n[0] in (0, 1))
    ):
        return False
    return bool(0 < column.numbers[-1] - column.numbers[0] < len(column.numbers) - 1)
