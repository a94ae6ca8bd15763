"""The decorators of compiled code, and its cache on disk.

Numba's own cache does not serve here. It misses edits to a callee in another file, wants to write
beside the source, and numbers its files through an index on which two processes can race. This
one keeps a file per signature, named after a hash of everything that the code depends on.
It uses private parts of Numba. In a version that lacks one, every process compiles for itself.

`fastmath` stays off everywhere: reordered sums would break the error bounds.
"""

import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize, types

from hvdist.atomic import write_whole
from hvdist.cache import cache_folder
from hvdist.interrupts import keeping_interrupts
from hvdist.watch import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels write int64(0) for a 0 that they pass on: a bare literal is a type of its own to Numba,
# which would compile the callee twice, and break a recursive one in the cache.
int64 = cast(Callable[[Any], int], np.int64)
boolean = cast(Callable[[Any], bool], np.bool_)
uint64 = cast(Callable[[Any], int], np.uint64)  # an index of this type is not checked for wrapping

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from (hvdist[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_MISSING_HOOK = (ImportError, AttributeError, TypeError)
_announced: set[str] = set()
_compiling: list[float] = []  # since when; one kernel can need another
_compiled_for = 0.0

# Numba calls this memoised Python function for every array that a kernel returns, and a Ctrl-C
# that lands in it comes out as a SystemError. Behind a cache written in C, no Python runs there.
with suppress(AttributeError):
    serialize._numba_unpickle = cache(serialize._numba_unpickle)


def working_clock() -> float:
    """Seconds, on a clock that stands still while anything is being compiled."""
    return min(_compiling, default=time.monotonic()) - _compiled_for


@contextmanager
def _off_the_clock() -> Iterator[None]:
    global _compiled_for
    _compiling.append(time.monotonic())
    try:
        yield
    finally:
        started = _compiling.pop()
        _compiled_for += 0.0 if _compiling else time.monotonic() - started


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _DiskCache(function)
    dispatcher.compile = keeping_interrupts()(_off_the_clock()(dispatcher.compile))
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It allocates nothing and is inlined."""
    options = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def subroutine(function: Function) -> Function:
    """Like `routine`, for a function that is recursive or too large to inline."""
    return cast(Function, numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(function))


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


@cache
def _imported_by(module: str) -> frozenset[str]:
    """A module and all of hvdist's that it imports, directly or not, as it is loaded."""
    found = {module}
    if module != __name__:  # what the cache itself imports has no part in compiled code
        for source, names in _IMPORT.findall(_source(module).decode()):
            candidates = [source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
            found.update(*(_imported_by(name) for name in candidates if name in sys.modules))
    return frozenset(found)


@cache
def _source_digest(module: str) -> bytes:
    return hashlib.sha256(b"".join(map(_source, sorted(_imported_by(module))))).digest()


def _announce(signature: tuple[Any, ...]) -> None:
    counts = [len(argument) for argument in signature if isinstance(argument, types.UniTuple)]
    subject = f"kernels for {counts[0]} objectives" if counts else "kernels"
    if subject not in _announced and not os.environ.get("HVDIST_QUIET"):
        _announced.add(subject)
        say(f"compiling {subject} (first use only)")


class _DiskCache:
    """In the place of the cache of one of Numba's dispatchers."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        machine = (codegen.magic_tuple(), numba.__version__, sys.version, numba.config.BOUNDSCHECK)
        key = _source_digest(self._module) + repr((str(signature), machine)).encode()
        return folder / f"{self._name}-{hashlib.sha256(key).hexdigest()[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, *_MISSING_HOOK):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)  # all that loaded code needs; a full refresh is slow
            if path := self._path(sig, target_context.codegen()):
                stored = path.read_bytes()
                checksum, code = stored[:32], stored[32:]
                if hashlib.sha256(code).digest() == checksum:
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        _announce(sig)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(OSError, *_MISSING_HOOK):
            path = self._path(sig, cres.codegen)
            if path is not None and not cres.library.has_dynamic_globals:
                code = serialize.dumps(cres._reduce())
                write_whole(path, hashlib.sha256(code).digest() + code)

    def flush(self) -> None:
        pass
