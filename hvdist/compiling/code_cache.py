"""The cache of compiled code on disk.

Numba's own cache does not serve here. It misses edits to a callee in another file, wants to write
beside the source, and numbers its files through an index on which two processes can race. This
one keeps a file per signature, named after a hash of everything that the code depends on,
and lets one process compile it while the others wait.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import serialize, types

from hvdist.runtime.atomic import write_alone
from hvdist.runtime.notes import advise
from hvdist.runtime.sources import hash_sources

# The longest wait for another process that compiles the same kernel, since it may be stuck.
WAITING_SECONDS = 120.0
# All that compiled code can depend on: `make lint` checks that kernels import nothing else.
_KERNEL_SOURCES = ("kernels/**/*.py", "compiling/*.py", "inputs/arrays.py")
_announced: set[str] = set()
# A call goes on without the cache, so only `hvdist compile` looks at these.
storing_errors: list[OSError] = []


def cache_folder() -> Path:
    """It is never inside the install, which may be read-only."""
    return Path(os.environ.get("HVDIST_CACHE_DIR") or platformdirs.user_cache_path("hvdist", False))


@cache
def can_store_code() -> bool:
    with suppress(OSError):
        cache_folder().mkdir(mode=0o755, parents=True, exist_ok=True)
    return os.access(cache_folder(), os.W_OK)


@cache
def _sources_at_first_use() -> str | None:
    return hash_sources(*_KERNEL_SOURCES)


def _announce(signature: tuple[Any, ...]) -> None:
    counts = [len(argument) for argument in signature if isinstance(argument, types.UniTuple)]
    subject = f"kernels for {counts[0]} objectives" if counts else "kernels"
    if subject not in _announced:
        _announced.add(subject)
        remedy = "to keep them, name a folder that can be written in HVDIST_CACHE_DIR"
        advise(f"compiling {subject} ({'first use only' if can_store_code() else remedy})")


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
        self._module = function.__module__
        self._name = function.__qualname__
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

    def _path(self, signature: Any, codegen: Any) -> Path:
        machine = (codegen.magic_tuple(), numba.__version__, sys.version, numba.config.BOUNDSCHECK)
        key = repr((_sources_at_first_use(), self._module, str(signature), machine))
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)  # all that loaded code needs; a full refresh is slow
        path = self._path(sig, target_context.codegen())
        if (code := _stored_code(path)) is None:
            _announce(sig)
            if can_store_code():
                self._compiling.locks[-1].enter_context(_lock_on(path))
                code = _stored_code(path)  # from a process that held the lock
        return code and CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        is_covered = self._module.startswith("hvdist.kernels.") and _sources_at_first_use()
        if not is_covered or cres.library.has_dynamic_globals or not can_store_code():
            return
        try:
            if hash_sources(*_KERNEL_SOURCES) == _sources_at_first_use():
                code = serialize.dumps(cres._reduce())
                write_alone(self._path(sig, cres.codegen), hashlib.sha256(code).digest() + code)
        except OSError as error:
            storing_errors.append(error)

    def flush(self) -> None:
        pass
