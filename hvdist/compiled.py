"""The decorators of compiled code, and its cache on disk.

Numba's own cache does not serve here. It misses edits to a callee in another file, wants to write
beside the source, and numbers its files through an index on which two processes can race. This
one keeps a file per signature, named after a hash of everything that the code depends on,
and lets one process compile it while the others wait.
It uses private parts of Numba. In a version that lacks one, every process compiles for itself.

`fastmath` stays off everywhere: reordered sums would break the error bounds.
"""

import hashlib
import os
import pickle
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize, types

from hvdist.atomic import write_whole
from hvdist.cache import cache_folder
from hvdist.imported import source_at
from hvdist.interrupts import keeping_interrupts
from hvdist.watch import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels write int64(0) for a 0 that they pass on: a bare literal is a type of its own to Numba,
# which would compile the callee twice, and break a recursive one in the cache.
int64 = cast(Callable[[Any], int], np.int64)
boolean = cast(Callable[[Any], bool], np.bool_)
uint64 = cast(Callable[[Any], int], np.uint64)  # an index of this type is not checked for wrapping

WAITING_SECONDS = 120.0  # for another process that compiles the same kernel, and may be stopped
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from (hvdist[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_MISSING_HOOK = (ImportError, AttributeError, TypeError)
_announced: set[str] = set()

# Numba calls this memoised Python function for every array that a kernel returns, and a Ctrl-C
# that lands in it comes out as a SystemError. Behind a cache written in C, no Python runs there.
with suppress(AttributeError):
    serialize._numba_unpickle = cache(serialize._numba_unpickle)


class _WorkingClock:
    """Seconds, on a clock that stands still while any thread compiles."""

    def __init__(self) -> None:
        self._lock, self._compiling = threading.Lock(), 0
        self._stopped_at = self._lost = 0.0

    def __call__(self) -> float:
        with self._lock:
            return (self._stopped_at if self._compiling else time.monotonic()) - self._lost

    @contextmanager
    def stopped(self) -> Iterator[None]:
        with self._lock:
            if not self._compiling:
                self._stopped_at = time.monotonic()
            self._compiling += 1
        try:
            yield
        finally:
            with self._lock:
                self._compiling -= 1
                if not self._compiling:
                    self._lost += time.monotonic() - self._stopped_at


working_clock = _WorkingClock()
if hasattr(os, "register_at_fork"):  # the thread that held its lock is not in the child
    os.register_at_fork(after_in_child=lambda: _WorkingClock.__init__(working_clock))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = disk_cache = _DiskCache(function)
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with keeping_interrupts(), working_clock.stopped(), disk_cache.releasing_locks():
            return compile_signature(signature)

    dispatcher.compile = compile_once
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It allocates nothing and is inlined."""
    options = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def subroutine(function: Function) -> Function:
    """Like `routine`, for a function that is recursive or too large to inline."""
    return cast(Function, numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(function))


def _source(module: str) -> bytes:
    if (source := source_at(sys.modules[module].__file__ or "")) is None:
        raise OSError(f"the source of {module} is not known, so its code cannot be cached")
    return source


@cache
def _imported_by(module: str) -> frozenset[str]:
    """A module and all of hvdist's that it imports, directly or not, as it is loaded."""
    found = {module}
    if module != __name__:  # what the cache itself imports has no part in compiled code
        for source, names in _IMPORT.findall(_source(module).decode()):
            candidates = [source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
            found.update(*(_imported_by(name) for name in candidates if name in sys.modules))
    return frozenset(found)


def _source_digest(module: str) -> bytes:
    return hashlib.sha256(b"".join(map(_source, sorted(_imported_by(module))))).digest()


def _announce(signature: tuple[Any, ...]) -> None:
    counts = [len(argument) for argument in signature if isinstance(argument, types.UniTuple)]
    subject = f"kernels for {counts[0]} objectives" if counts else "kernels"
    if subject not in _announced and not os.environ.get("HVDIST_QUIET"):
        _announced.add(subject)
        say(f"compiling {subject} (first use only)")


def _stored_code(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, code = stored[:32], stored[32:]
        if hashlib.sha256(code).digest() == checksum:
            return code
    return None


@contextmanager
def _lock_on(path: Path) -> Iterator[None]:
    """It only saves work, so where it cannot be had this process compiles too."""
    import filelock

    lock_file = path.with_name(f".{path.stem}.lock")
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout is an OSError
            stack.enter_context(filelock.FileLock(lock_file, WAITING_SECONDS))
        yield
    with suppress(OSError):
        lock_file.unlink()


class _DiskCache:
    """In the place of the cache of one of Numba's dispatchers."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._compiling = threading.local()

    @contextmanager
    def releasing_locks(self) -> Iterator[None]:
        """Around a compilation. A miss takes the file's lock, which must go however that ends."""
        with ExitStack() as locks:
            vars(self._compiling).setdefault("locks", []).append(locks)
            try:
                yield
            finally:
                self._compiling.locks.pop()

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
                if (code := _stored_code(path)) is None:
                    _announce(sig)
                    self._compiling.locks[-1].enter_context(_lock_on(path))
                    code = _stored_code(path)  # from a process that held the lock
                if code is not None:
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
