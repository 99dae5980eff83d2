"""Compiler pipelines that optimise a tree of compiled functions once, at its root.

numba links each function's callees into it and optimises them all again, so the wait before a first
fit grows with the depth of the calls: over a minute for the samplers. Here a callee only declares
its own callees, and the function that Python calls links them all.

This overrides private parts of numba, and a mismatch can abort the process from inside LLVM. So it
is used only with the releases that it was tested on. Any other gets numba's own pipeline.

A callee compiled here can be called only from a root compiled here.
"""

from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

_INLINED_BLOCKS = 30
# Before numba 0.66, llvmlite puts a function's attribute on its return value, and LLVM aborts.
# To add a release, list it here and run tests/engine and tests/plugins/samplers with it.
_TESTED_RELEASES = {"0.66", "0.67", "0.68"}
_OVERRIDDEN = ("_optimize_final_module", "add_linking_library", "finalize")


def pipelines() -> tuple[type, type]:
    """The pipeline for a function that Python calls, and the one for its callees."""
    tested = ".".join(numba.__version__.split(".")[:2]) in _TESTED_RELEASES
    library = getattr(codegen, "JITCodeLibrary", None)
    if tested and all(hasattr(library, name) for name in _OVERRIDDEN):
        return RootCompiler, CalleeCompiler
    return compiler.Compiler, compiler.Compiler


def _new_library(pipeline: Any) -> Any:
    library = pipeline.state.library = pipeline.state.targetctx.codegen().create_library("dqp")
    library.enable_object_caching()
    return library


class CalleeCompiler(compiler.Compiler):  # type: ignore[misc]
    """Leaves linking and optimising to the root."""

    def compile_extra(self, function: Any) -> Any:
        library = _new_library(self)
        link, library.dqp_callees = library.add_linking_library, []

        def defer(other: Any) -> None:
            (library.dqp_callees.append if hasattr(other, "dqp_callees") else link)(other)

        library.add_linking_library = defer
        library._optimize_final_module = lambda: None
        return super().compile_extra(function)


class RootCompiler(compiler.Compiler):  # type: ignore[misc]
    """Links every callee, so that the result stands alone and can be cached."""

    def compile_extra(self, function: Any) -> Any:
        library = _new_library(self)
        callees: list[Any] = []
        link, finalize = library.add_linking_library, library.finalize

        def link_and_finalize() -> None:
            # Callers go first, because the linker drops what nothing has asked for yet.
            for part in reversed(list(_callees_first(callees, set()))):
                link(part)
            finalize()

        def hide_and_optimise() -> None:
            # A callee left visible would resolve to its unoptimised twin, which is already loaded.
            for callee in library._final_module.functions:
                if callee.linkage == binding.Linkage.linkonce_odr:
                    callee.linkage = binding.Linkage.internal
                    # Inlining every callee that has one caller makes a function too big to compile.
                    large = sum(1 for _ in callee.blocks) > _INLINED_BLOCKS
                    if large and not any(b"alwaysinline" in text for text in callee.attributes):
                        callee.add_function_attribute("noinline")
            type(library)._optimize_final_module(library)

        library.add_linking_library, library.finalize = callees.append, link_and_finalize
        library._optimize_final_module = hide_and_optimise
        return super().compile_extra(function)


def _callees_first(libraries: list[Any], seen: set[int]) -> Iterator[Any]:
    for library in libraries:
        if id(library) not in seen:
            seen.add(id(library))
            yield from _callees_first(getattr(library, "dqp_callees", []), seen)
            yield library
