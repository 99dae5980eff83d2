"""Running the loops as plain Python, which ``NUMBA_DISABLE_JIT=1`` asks for to debug them.

Compiled arithmetic answers with an infinity or NaN where Python's raises an error, and the loops
rely on that to reject a proposal. NumPy's arithmetic does the same, so it stands in.
"""

import math
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

INTERPRETING: bool = numba.config.DISABLE_JIT  # type: ignore[attr-defined]

_MAY_RAISE = ("cosh", "exp", "expm1", "log", "log10", "log1p", "log2", "sinh", "sqrt")
_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _MAY_RAISE})


def interpreted(function: Any) -> Any:
    """The function with the arithmetic of compiled code. This replaces ``math`` in its module."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _MATH
    return np.errstate(all="ignore")(function)
