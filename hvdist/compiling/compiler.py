"""Numba's compiler, spared the work that no kernel needs.

Left alone, it optimises each routine by itself and makes machine code of it, which nothing ever
runs: a kernel takes in the routines' LLVM code, and optimises that again. It also works out the
same operators' types thousands of times, and makes passes for features that kernels do not use.

All of this is private to Numba, whose version is therefore bounded. The changes hold
only while a kernel is compiled, under Numba's own lock, so that a user's functions never see them.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock

_UNUSED_PASSES = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "RewriteDynamicRaises",
    "WithLifting",
}
_ARRAY_PASS = "NopythonRewrites"  # fuses expressions of whole arrays, which routines cannot make
_PYTHON_ENTRY = "_ZN7cpython"  # how the names of functions that Python calls begin


class LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        managers: list[Any] = super().define_pipelines()
        unused = _UNUSED_PASSES | (set() if self.state.flags.nrt else {_ARRAY_PASS})
        for manager in managers:
            manager.passes = [p for p in manager.passes if p[0].__name__ not in unused]
        return managers


def for_plain_types(dispatcher: Any) -> None:
    """Make a routine take literals as plain numbers. Numba would compile it for each value."""
    usual = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: usual(tuple(map(types.unliteral, args)), kws)


def _nothing(*_: object) -> None:
    pass


class _WithoutGlobals:
    """A code generator for code that is never loaded, and so has no variables to set."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return _nothing if name == "set_env" else getattr(self._generator, name)


@cache
def _library_class() -> type:
    class Library(codegen.JITCodeLibrary):
        _is_linked_only = False  # Python cannot call it

        @property
        def codegen(self) -> Any:
            return _WithoutGlobals(self._codegen) if self._is_linked_only else self._codegen

        def add_ir_module(self, module: Any) -> None:
            self._is_linked_only = not any(
                name.startswith(_PYTHON_ENTRY) for name in module.globals
            )
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if not function.is_declaration:
                    manager, builder = self._codegen._function_pass_manager()
                    manager.run(function, builder)

        def _optimize_final_module(self) -> None:
            if not self._is_linked_only:
                super()._optimize_final_module()

        def _finalize_final_module(self) -> None:
            if self._is_linked_only:
                self._finalized = True
            else:
                super()._finalize_final_module()

    return Library


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[Any, Any] = {}

    def resolve_once(function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, types.Function):
            return resolve(function, args, kws)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, args, kws)
        return known[key]

    return resolve_once


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Within the block, shadow an attribute that `owner` inherits from its class."""
    setattr(owner, name, value)
    try:
        yield
    finally:
        delattr(owner, name)


def _load_implementations(target: Any) -> None:
    """Load Numba's library without importing SciPy, which it does only to check for BLAS."""
    from numba.np import linalg

    check = linalg.ensure_blas
    linalg.ensure_blas = _nothing
    try:
        target.refresh()
    finally:
        linalg.ensure_blas = check


@contextmanager
def compiling_lean(typing: Any, target: Any) -> Iterator[None]:
    """Apply the savings while one kernel is compiled, given its dispatcher's two contexts."""
    with global_compiler_lock, ExitStack() as changes:
        if gc.isenabled():  # it would search millions of young objects, again and again
            gc.disable()
            changes.callback(gc.enable)
        if "resolve_function_type" not in vars(typing):  # or an outer kernel has done this
            _load_implementations(target)
            resolve = _remembering(typing.resolve_function_type)
            generator = target.codegen()
            changes.enter_context(_replaced(typing, "resolve_function_type", resolve))
            changes.enter_context(_replaced(generator, "_library_class", _library_class()))
        yield
