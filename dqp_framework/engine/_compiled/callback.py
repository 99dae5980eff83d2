"""Calling Python from a compiled loop, for a response map that no table can hold."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqp_framework.engine._compiler.interpreted import INTERPRETING

_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double)


class Callback:
    """A function of no arguments, at an address that lasts as long as this object does.

    A loop cannot catch an exception. It is given NaN from then on, and the exception is kept.
    """

    def __init__(self, function: Callable[[], float]) -> None:
        self.errors: list[BaseException] = []
        errors = self.errors

        def guarded() -> float:
            try:
                return np.nan if errors else function()
            except BaseException as error:
                errors.append(error)
                return np.nan

        self._function = _FUNCTION(guarded)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0


@intrinsic
def _call(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = ir.FunctionType(ir.DoubleType(), []).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], pointer), [])

    return types.float64(address), generate


call: Any = (lambda address: _FUNCTION(int(address))()) if INTERPRETING else _call
