"""Decorators that compile the engine's loops and cache the result on disk."""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from dqp_framework.engine._linking import CalleeCompiler, RootCompiler

F = TypeVar("F", bound=Callable[..., Any])

_DECORATOR = re.compile(rb"^@(compiled|inner|inline)", re.MULTILINE)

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


@functools.cache
def _digest(folder: Path) -> str:
    paths = folder.glob("**/*.py" if (folder / "__init__.py").exists() else "*.py")
    sources = (path.read_bytes() for path in sorted(paths))
    with_loops = (text for text in sources if _DECORATOR.search(text))
    return hashlib.sha256(b"".join(with_loops)).hexdigest()[:8]


def compiled(function: F) -> F:
    """Compile a function that Python calls. It runs without the interpreter's lock.

    It may not allocate arrays, so pass in all that it writes to. The result is cached on disk.
    """
    # numba notices a change to the function's own file only, not to the files of its callees.
    package = Path(inspect.getfile(function)).parents[max(function.__module__.count(".") - 1, 0)]
    folders = (Path(__file__).parent, package)
    function.__qualname__ += "_" + "".join(map(_digest, folders))
    try:
        return cast(
            F, numba.njit(cache=True, nogil=True, pipeline_class=RootCompiler, **_OPTIONS)(function)
        )
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(nogil=True, pipeline_class=RootCompiler, **_OPTIONS)(function))


def _callee(function: F, **options: Any) -> F:
    options |= {"no_cpython_wrapper": True, "pipeline_class": CalleeCompiler}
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
