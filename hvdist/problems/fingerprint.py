"""A hash of all that a function depends on, as far as Python can see it.

That is its code, a partial's arguments, its closure, the globals that it reads and an instance's
attributes, and so on through the user's own functions, classes and modules. Those of installed
libraries count by name. Files, other programs and the environment are out of sight.

Equal hashes mean equal data. Different ones need not matter: a counter of calls is data too.
"""

import copyreg
import dis
import hashlib
import io
import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from hvdist.actors.shipping import is_users_module

# Hashing takes about a second at either limit. Beyond them the data counts as unknown.
MOST_OBJECTS, MOST_BYTES = 500_000, 1 << 30

_PLAIN_KINDS = frozenset({type(None), bool, int, float, complex, str, bytes})
# Their state changes from run to run, and is no part of a problem.
_STATELESS = (
    *(random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator),
    *(type(threading.Lock()), type(threading.RLock())),
)
_FILES = (io.TextIOWrapper, io.BufferedReader, io.BufferedWriter, io.BufferedRandom, io.FileIO)
_CACHED = type(lru_cache(abs))


def fingerprint(*functions: Any) -> str | None:
    """The hash, or None if some of the data cannot be looked into or there is too much of it."""
    try:
        return _Walk({_package_of(function) for function in functions}).digest(functions)
    except Exception:  # whatever an object raises when it is asked for its state
        return None


def _package_of(function: Any) -> str:
    for wrapper in ("func", "wrapped", "__self__"):
        function = getattr(function, wrapper, function)
    return str(getattr(function, "__module__", "")).partition(".")[0]


class _Walk:
    """Visits all the objects. `packages` hold the problem, and so count as the user's own."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages - {"builtins", "hvdist"}
        self._is_own_module: dict[str, bool] = {}

    def digest(self, root: Any) -> str | None:
        digest, waiting, size = hashlib.sha256(), [root], 0
        seen: dict[int, tuple[int, Any]] = {}  # each is kept, or its id could be used again
        for _ in range(MOST_OBJECTS):
            if not waiting:
                return digest.hexdigest()[:16]
            thing = waiting.pop()
            if type(thing) in _PLAIN_KINDS:
                text = repr(thing)
            elif id(thing) in seen:
                text = f"object {seen[id(thing)][0]} again"
            elif type(thing) in (np.ndarray, np.memmap) and not thing.dtype.hasobject:
                if (size := size + thing.nbytes) > MOST_BYTES:
                    return None
                text = f"array {thing.dtype} {thing.shape}"
                digest.update(np.ascontiguousarray(thing).reshape(-1).view(np.uint8).data)
            else:
                if type(thing) not in (tuple, frozenset):  # which Python shares as it pleases
                    seen[id(thing)] = len(seen), thing
                parts = list(self._parts(thing))
                text = f"{type(thing).__qualname__} of {len(parts)}"
                if _PLAIN_KINDS.issuperset(map(type, parts)):
                    text += repr(parts)
                else:
                    waiting += parts
            digest.update(f"{text}\n".encode(errors="backslashreplace"))
        return None

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if kind in (list, tuple):
            return thing
        if kind in (set, frozenset):
            return sorted(thing, key=repr)
        if kind in (dict, MappingProxyType):
            return (part for item in thing.items() for part in item)
        if kind is CodeType:
            return thing.co_code, thing.co_consts, thing.co_names
        if kind is FunctionType:
            return self._of_function(thing)
        if kind is MethodType:
            return thing.__func__, thing.__self__
        if kind is partial:
            return thing.func, thing.args, thing.keywords
        if kind is property:
            return [thing.fget]
        if kind in (staticmethod, classmethod, _CACHED) or kind.__module__ == "numba.core.registry":
            return [thing.__wrapped__]
        if isinstance(thing, ModuleType):
            return _members(thing) if self._is_own(thing.__name__) else [thing.__name__]
        if isinstance(thing, type):
            if self._is_own(thing.__module__):
                return thing.__bases__, *_members(thing)
            return thing.__module__, thing.__qualname__
        if isinstance(thing, _STATELESS):
            return ()
        if isinstance(thing, _FILES):
            return [getattr(thing, "name", None)]
        return _as_pickle_sees(thing)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        scope = function.__globals__
        if not self._is_own(str(scope.get("__name__"))):
            yield from (function.__module__, function.__qualname__)
            return
        yield function.__code__
        for operation, name in dict.fromkeys(_outside_names(function.__code__)):
            if operation != "IMPORT_NAME":
                yield scope.get(name)
            elif name in sys.modules and self._is_own(name):
                yield sys.modules[name]

    def _is_own(self, name: str) -> bool:
        if name not in self._is_own_module:
            self._is_own_module[name] = (
                name == "__main__"
                or name.partition(".")[0] in self._packages
                or name not in sys.modules
                or is_users_module(sys.modules[name])
            )
        return self._is_own_module[name]


def _outside_names(code: CodeType) -> Iterator[tuple[str, str]]:
    """The globals that it reads and the modules that it imports, in inner functions too."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"):
            yield instruction.opname, instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _outside_names(constant)


def _members(holder: type | ModuleType) -> list[Any]:
    """The members of a class or module, without Python's own, such as the path of its file."""
    return [
        (name, value)
        for name, value in vars(holder).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    ]


def _as_pickle_sees(thing: Any) -> list[Any]:
    """How to make it again, and its state. Nothing is pickled."""
    reducer = copyreg.dispatch_table.get(type(thing))
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    return [type(thing), *recipe[:3], *(list(items or ()) for items in recipe[3:5])]
