"""Finding a problem: by its name, in a user's module or file, or as a pymoo problem."""

import hashlib
import importlib
import inspect
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from hvdist.errors import unknown
from hvdist.problems.definition import Problem, relabel_problem
from hvdist.problems.pymoo_problems import from_pymoo, is_from_pymoo
from hvdist.problems.suites import PROBLEM_NAMES, SuiteProblem


def problem(
    name: str,
    objectives: int | None = None,
    variables: int | None = None,
    *,
    position: int | None = None,
) -> Problem:
    """A test problem, or a user's problem from a module or a file.

    - `name`: one of zdt1-4, zdt6, dtlz1-7, wfg1-9, maf1 and maf3-8, or else "module:name" or
      "file.py:name". There, the name stands for a `Problem`, a pymoo problem, or a function or
      class that makes one. That is passed `objectives` and `variables` if it has such parameters.
    - `objectives`: how many objectives; by default 3, and 2 for ZDT.
    - `variables`: how many variables, up to a million; by default the problem's usual number.
    - `position`: WFG's number of position variables; by default 2(objectives - 1), and at least 4.

    >>> problem("dtlz2", objectives=5)
    <Problem dtlz2: 14 variables, 5 objectives>
    """
    if not isinstance(name, str):
        raise ValueError(f"a problem's name must be text, not {name!r}")
    if name.endswith(".py"):
        raise ValueError(
            f"{name} is only a file; name the Problem in it too, as file.py:name, "
            f"such as {name}:problem"
        )
    if ":" in name:
        if position is not None:
            raise ValueError(f"only the WFG problems take position, not {name}")
        return _users_problem(name, {"objectives": objectives, "variables": variables})
    if name.lower() not in PROBLEM_NAMES:
        own = "a problem of your own is given as file.py:name or module:name"
        raise ValueError(f"{unknown('problem', name, PROBLEM_NAMES)} ({own})")
    return SuiteProblem(name.lower(), objectives, variables, position)


def as_problem(given: Any) -> Problem:
    if isinstance(given, Problem):
        return given
    if isinstance(given, str):
        return problem(given)
    if is_from_pymoo(given):
        return from_pymoo(given)
    raise ValueError(
        f"{given!r} is no problem; wrap a function as Problem(function, variables=, objectives=)"
    )


def _import(place: str) -> ModuleType:
    if not place.endswith(".py"):
        if "" not in sys.path and os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return importlib.import_module(place)
    path = Path(place).resolve()
    source = path.read_bytes()
    name = f"hvdist_problem_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def users_object(spec: str) -> tuple[Any, ModuleType]:
    """What "module:name" or "file.py:name" stands for, and its module."""
    place, _, attribute = spec.rpartition(":")
    try:
        module = _import(place)
    except Exception as error:
        raise ValueError(f"cannot load {place}: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise unknown(f"name in {place}", attribute, (n for n in dir(module) if n[0] != "_"))
    return getattr(module, attribute), module


def _users_problem(spec: str, sizes: dict[str, int | None]) -> Problem:
    found, module = users_object(spec)
    if inspect.isclass(found) or (callable(found) and not is_from_pymoo(found)):
        signature = inspect.signature(found)
        aliases = {**sizes, "n_obj": sizes["objectives"], "n_var": sizes["variables"]}
        passed = {k: v for k, v in aliases.items() if v is not None and k in signature.parameters}
        try:
            signature.bind(**passed)
        except TypeError as error:
            raise ValueError(
                f"{spec} is not a Problem, and cannot be called to make one ({error}); "
                f"define Problem(function, lower, upper, objectives) there and name that"
            ) from None
        found = found(**passed)
    result = as_problem(found)
    for size, wanted in sizes.items():
        if wanted not in (None, getattr(result, size)):
            raise ValueError(f"{spec} has {getattr(result, size)} {size}, not {wanted}")
    place, _, attribute = spec.rpartition(":")
    source = Path(module.__file__).read_bytes().replace(b"\r\n", b"\n") if module.__file__ else None
    definition = hashlib.sha256(source).hexdigest()[:16] if source else None
    return relabel_problem(result, f"{Path(place).name}:{attribute}", definition)
