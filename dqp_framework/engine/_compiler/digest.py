"""A fingerprint of everything that goes into a function's machine code.

numba notices a change to the function's own file only. But the code also holds the callees, the
values of global constants, and the order of the fields of the named tuples that are passed in.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_HOW_TO_COMPILE = [str(Path(__file__).with_name(name)) for name in ("jit.py", "linking.py")]


def digest(function: Any, signature: Any) -> str:
    """A name that changes whenever compiling the function for these argument types might."""
    tools = (numba.__version__, llvmlite.__version__, *map(_file_digest, _HOW_TO_COMPILE))
    parts = _describe((tools, function, signature), (), set())
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def note_source(function: Any) -> None:
    """Read a function's file as it is imported, since it may be edited before the first call."""
    for path in (function.__code__.co_filename, *_HOW_TO_COMPILE):
        _file_digest(path)


@functools.cache
def _file_digest(path: str) -> str:
    with contextlib.suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return ""


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Text that is the same in every process. Of a module, only these names can be in use."""
    if isinstance(value, numba.types.Type):
        yield str(value)
        yield from _describe((getattr(value, "fields", ()), getattr(value, "types", ())), (), seen)
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
        # What NumPy has loaded differs between processes, and numba has its own code for it.
        if (value, names) not in seen and value.__name__.partition(".")[0] != "numpy":
            seen.add((value, names))
            yield from _describe(_named(vars(value), names), names, seen)
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield f"{function.__module__}.{function.__qualname__}"
        if function not in seen:
            seen.add(function)
            yield from _describe_function(function, seen)
    else:
        yield f"{getattr(value, '__name__', type(value).__name__)} {getattr(value, '_fields', '')}"


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    codes = list(_nested(function.__code__))
    names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield _file_digest(function.__code__.co_filename)
    # A function that was typed at a prompt has no file.
    own = tuple((code.co_code, code.co_consts) for code in codes)
    used = (own, function.__defaults__, enclosed, _named(function.__globals__, names))
    yield from _describe(used, names, seen)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _named(space: dict[str, Any], names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple((name, space[name]) for name in names if name in space)
