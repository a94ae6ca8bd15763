"""The cache of compiled code on disk.

Numba's own cache does not serve here. It misses edits to a callee in another file, wants to write
beside the source, and numbers its files through an index on which two processes can race. This
one keeps a file per signature, named after a hash of everything that the code depends on,
and lets one process compile it while the others wait.
"""

import hashlib
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize, types

from hvdist.atomic import write_alone
from hvdist.cache import cache_folder, chosen_folder
from hvdist.errors import say
from hvdist.loaded_sources import source_at

# The longest wait for another process that compiles the same kernel, since it may be stuck.
WAITING_SECONDS = 120.0
_IMPORT = re.compile(r"^from (hvdist[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_announced: set[str] = set()
# A call goes on without the cache, so only `hvdist compile` looks at these.
storing_errors: list[OSError] = []


def _source(module: str) -> bytes:
    if (source := source_at(sys.modules[module].__file__ or "")) is None:
        raise OSError(f"the source of {module} is not known, so its code cannot be cached")
    return source


@cache
def _imported_by(module: str) -> frozenset[str]:
    """The names of a module and of all hvdist's modules that it imports, directly or not."""
    found = {module}
    if module == "hvdist.compiled":  # the rest of what it imports has no part in compiled code
        found.add("hvdist.compiler")
    else:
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
    """The code in a cache file, or None if the file is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, code = stored[:32], stored[32:]
        if hashlib.sha256(code).digest() == checksum:
            return code
    return None


@contextmanager
def _lock_on(path: Path) -> Iterator[None]:
    """Lock a cache file. This only avoids compiling twice, so a failure to lock is ignored."""
    import filelock

    lock_file = path.with_name(f".{path.stem}.lock")
    with ExitStack() as stack:
        with suppress(OSError):  # a timeout is one
            stack.enter_context(
                filelock.FileLock(lock_file, WAITING_SECONDS, fallback_to_soft=False)
            )
        yield
    with suppress(OSError):
        lock_file.unlink()


class DiskCache:
    """Takes the place of the cache in one of Numba's dispatchers."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._compiling = threading.local()

    @contextmanager
    def releasing_locks(self) -> Iterator[None]:
        """Wrap a compilation. A cache miss locks its file, and this unlocks it in any case."""
        with ExitStack() as locks:
            vars(self._compiling).setdefault("locks", []).append(locks)
            try:
                yield
            finally:
                self._compiling.locks.pop()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        machine = (codegen.magic_tuple(), numba.__version__, sys.version, numba.config.BOUNDSCHECK)
        key = _source_digest(self._module) + repr((str(signature), machine)).encode()
        return f"{self._name}-{hashlib.sha256(key).hexdigest()[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)  # all that loaded code needs; a full refresh is slow
            name, folder = self._file_name(sig, target_context.codegen()), cache_folder()
            code = _stored_code(chosen_folder() / name)  # it may be read-only, as in an image
            if code is None and folder and (code := _stored_code(folder / name)) is None:
                _announce(sig)
                self._compiling.locks[-1].enter_context(_lock_on(folder / name))
                code = _stored_code(folder / name)  # from a process that held the lock
            if code is not None:
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        _announce(sig)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            if (folder := cache_folder()) and not cres.library.has_dynamic_globals:
                code = serialize.dumps(cres._reduce())
                write_alone(
                    folder / self._file_name(sig, cres.codegen),
                    hashlib.sha256(code).digest() + code,
                )
        except OSError as error:
            storing_errors.append(error)

    def flush(self) -> None:
        pass
