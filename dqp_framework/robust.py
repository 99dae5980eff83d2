"""Summaries of weighted values that far outliers do not move, to set priors by."""

from collections.abc import Sequence

import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray

__all__ = ["centre_and_spread", "in_bulk", "weighted_quantiles"]


def weighted_quantiles(
    values: FloatArray, weights: FloatArray, levels: Sequence[float]
) -> FloatArray:
    """Quantiles for which an integer weight is the same as repeating the row."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    wanted = np.asarray(levels) * cumulative[-1]
    sides = [np.searchsorted(cumulative, wanted * nudge) for nudge in (1 - 1e-12, 1 + 1e-12)]
    return np.mean([values[order[np.minimum(side, values.size - 1)]] for side in sides], axis=0)


def in_bulk(values: FloatArray, weights: FloatArray) -> BoolArray:
    """Which values have weight, and lie within eight interquartile ranges of the median.

    Where ties leave only the median that close, the median distance of the rest is the unit.
    """
    lower, median, upper = weighted_quantiles(values, weights, (0.25, 0.5, 0.75))
    distance, reach = np.abs(values - median), upper - lower
    if not np.any((distance > 0) & (distance <= 8 * reach)) and np.any(distance > 0):
        apart = distance > 0
        reach = weighted_quantiles(distance[apart], weights[apart], (0.5,))[0]
    return (distance <= 8 * reach) & (weights > 0)


def centre_and_spread(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """The mean and standard deviation of the bulk. The spread of a constant is zero."""
    kept = in_bulk(values, weights)
    values, weights = values[kept], weights[kept]
    centre = values[0] + np.average(values - values[0], weights=weights)
    return float(centre), float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
