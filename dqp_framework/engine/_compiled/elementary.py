"""``exp`` and ``log`` over whole arrays, accurate to a few units in the last place.

numba calls the C library once an element, which was half the cost of the likelihood. These
polynomials have no calls or branches, so the compiler turns them into vector instructions.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiler.interpreted import INTERPRETING
from dqp_framework.engine._compiler.jit import inner

_LOG_TWO = math.log(2.0)
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.array(0.5**0.5).view(np.int64))
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))
_LOG_SERIES = tuple(2.0 / k for k in range(19, 0, -2))


def _view(value: Any) -> Any:
    """The integer with the bits of a float, or the float with the bits of an integer."""
    return value.view(np.int64 if isinstance(value, float) else np.float64)


@intrinsic
def _bitcast(_context: Any, value: Any) -> Any:
    """The same as :func:`_view`, in one instruction."""
    is_float = isinstance(value, types.Float)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64) if is_float else ir.DoubleType())

    return (types.int64 if is_float else types.float64)(value), generate


_reinterpret: Any = _view if INTERPRETING else _bitcast


@inner
def exp_all(values: FloatArray) -> None:
    """Replace each value by its exponential. Arguments are held within ±700."""
    c = _EXP_SERIES
    for i in range(values.size):
        x = max(min(values[i], 700.0), -700.0) / _LOG_TWO
        power = np.rint(x)
        r = (x - power) * _LOG_TWO
        high = (((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]) * r + c[6]
        series = (((((high * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + c[11]) * r + c[12]
        values[i] = series * _reinterpret((np.int64(np.int32(power)) + 1023) << _MANTISSA_BITS)


@inner
def log_all(values: FloatArray) -> None:
    """Replace each value, which must be positive, finite and not subnormal, by its logarithm."""
    c = _LOG_SERIES
    for i in range(values.size):
        bits: Any = _reinterpret(values[i])
        power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = _reinterpret(bits - (power << _MANTISSA_BITS))
        s = (mantissa - 1.0) / (mantissa + 1.0)
        r = s * s
        high = (((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]
        series = ((((high * r + c[5]) * r + c[6]) * r + c[7]) * r + c[8]) * r + c[9]
        values[i] = s * series + np.int32(power) * _LOG_TWO
