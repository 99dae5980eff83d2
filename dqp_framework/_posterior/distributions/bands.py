"""The ends of credible intervals, from all the draws or from a few."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from dqp_framework._arrays import FloatArray

_FEWEST = 320
_BEYOND_AN_END = 4
# In normal scores.
_SMOOTHING = 0.3


def draws_for_bands(tail: float) -> int:
    """How many draws leave a few beyond each end."""
    return _FEWEST << max(math.ceil(math.log2(_BEYOND_AN_END / tail / _FEWEST)), 0)


def band_ends(outer: FloatArray, count: int, smoothed: bool) -> Callable[[FloatArray], FloatArray]:
    """What turns quantiles by draw, row and level into their bands, by row, end and level.

    One order statistic of a few draws would be noisy, so neighbouring ones can be averaged. No
    weight is negative, so the levels stay in order.
    """
    if not smoothed:
        return lambda draws: np.quantile(draws, outer, 0).swapaxes(0, 1)
    lower = _weights(float(outer[0]), count)
    weights = np.column_stack([lower, lower[::-1]])

    def ends(draws: FloatArray) -> FloatArray:
        ordered = np.ascontiguousarray(draws.transpose(1, 2, 0))
        ordered.sort()
        return (ordered @ weights).swapaxes(1, 2)

    return ends


@functools.lru_cache(maxsize=32)
def _weights(level: float, count: int) -> FloatArray:
    """Of the order statistics: a kernel on their normal scores, which is unbiased for a normal."""
    scores = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))

    def around(centre: float) -> FloatArray:
        return special.softmax(0.5 * (scores**2 - ((scores - centre) / _SMOOTHING) ** 2))  # type: ignore[no-any-return]

    return around(optimize.brentq(lambda c: around(c) @ scores - special.ndtri(level), -9, 1))
