"""Decorators that compile the engine's loops and cache the result on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from dqp_framework.engine._compiler.cache import DiskCache
from dqp_framework.engine._compiler.digest import note_source
from dqp_framework.engine._compiler.interpreted import INTERPRETING, interpreted
from dqp_framework.engine._compiler.linking import pipelines

F = TypeVar("F", bound=Callable[..., Any])

_ROOT, _CALLEE = pipelines()

# Infinities and NaN keep their meaning: open interval ends and rejected proposals rely on them.
# No compiled function allocates, so reference counting (_nrt) is off; it would dominate the cost
# of the functions that are called once a row.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

signed = cast(Callable[[Any], int], np.int64)
"""Makes an unsigned index an ordinary one. numba's ``int`` would leave it unsigned."""


def compiled(function: F) -> F:
    """Compile a function that Python calls. It runs without the interpreter's lock.

    It may not allocate arrays, so pass in all that it writes to. The result is cached on disk.
    """
    if INTERPRETING:
        return cast(F, interpreted(function))
    note_source(function)
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=_ROOT, **_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return cast(F, dispatcher)


def _callee(function: F, **options: Any) -> F:
    if INTERPRETING:
        return cast(F, interpreted(function))
    note_source(function)
    options |= {"no_cpython_wrapper": True, "pipeline_class": _CALLEE}
    dispatcher: Any = numba.njit(**options, **_OPTIONS)(function)
    compile_for = dispatcher.get_call_template

    # numba would otherwise compile the function again for every constant that is passed to it.
    def without_literals(arguments: Any, keywords: Any) -> Any:
        return compile_for(tuple(map(numba.types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = without_literals
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return _callee(function)


def inline(function: F) -> F:
    """Compile a short function into each of its compiled callers."""
    return _callee(function, forceinline=True)
