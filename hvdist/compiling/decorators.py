"""The decorators of compiled code.

`fastmath` stays off everywhere: reordered sums would break the error bounds.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize

from hvdist.compiling.code_cache import DiskCache
from hvdist.compiling.compiler import LeanCompiler, compiling_lean, for_plain_types
from hvdist.runtime.clock import working_clock
from hvdist.runtime.interrupts import resend_interrupts

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels write int64(0) for a 0 that they pass to a kernel or to a recursive routine: a bare
# literal is a type of its own to Numba, which would compile the callee twice, and break its cache.
int64 = cast(Callable[[Any], int], np.int64)
boolean = cast(Callable[[Any], bool], np.bool_)
uint64 = cast(Callable[[Any], int], np.uint64)  # an index of this type is not checked for wrapping

_NUMBA_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": LeanCompiler,
}

# Numba calls this memoised Python function for every array that a kernel returns, and a Ctrl-C
# that lands in it comes out as a SystemError. Behind a cache written in C, no Python runs there.
serialize._numba_unpickle = cache(serialize._numba_unpickle)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_NUMBA_OPTIONS)(function)
    dispatcher._cache = disk_cache = DiskCache(function)
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with resend_interrupts(), working_clock.stopped(), disk_cache.releasing_locks():
            return compile_signature(signature)

    dispatcher.compile = compile_once
    compile_missing = dispatcher._compiler.compile

    def compile_quickly(*signature: Any) -> Any:
        with compiling_lean(dispatcher.typingctx, dispatcher.targetctx):
            return compile_missing(*signature)

    dispatcher._compiler.compile = compile_quickly
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It allocates nothing and is inlined."""
    return _inner(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Like `routine`, for a function that is recursive or too large to inline."""
    return _inner(function)


def helper(function: Function) -> Function:
    """Like `subroutine`, for a function that allocates."""
    return _inner(function, _nrt=True)


def _inner(function: Function, **options: Any) -> Function:
    options = _NUMBA_OPTIONS | {"_nrt": False, "no_cpython_wrapper": True} | options
    dispatcher = numba.njit(**options)(function)
    for_plain_types(dispatcher)
    return cast(Function, dispatcher)
