"""How much noisier a group is than the rest, by the moderated variances of Smyth (2004).

See "Linear models and empirical Bayes methods for assessing differential expression in microarray
experiments".
"""

import numpy as np
from scipy import optimize, special

from dqp_framework import FloatArray

# The groups differ if their log variances scatter by this many standard errors more than by chance.
_ERRORS, _FEWEST_GROUPS = 2.0, 4


def variance_prior(group: np.ndarray, values: FloatArray) -> tuple[float, float] | None:
    """The degrees of freedom and the scale of the groups' variances, unless they are all alike."""
    counts = np.bincount(group)
    centred = values - (np.bincount(group, values) / np.maximum(counts, 1))[group]
    squares = np.bincount(group, centred**2)
    usable = (counts > 1) & (squares > 1e-12 * squares.max())
    if usable.sum() < _FEWEST_GROUPS:
        return None
    half = (counts[usable] - 1) / 2
    logs, chance = np.log(squares[usable] / 2) - special.digamma(half), special.polygamma(1, half)
    excess = logs.var(ddof=1) - chance.mean()
    if excess < _ERRORS * np.sqrt(np.mean(special.polygamma(3, half) + 2 * chance**2) / half.size):
        return None
    prior = optimize.brentq(lambda h: special.polygamma(1, h) - excess, 1e-3, 1e9)
    return 2 * prior, float(np.exp(logs.mean() + special.digamma(prior)) / prior)


def log_spreads(
    prior: tuple[float, float],
    known: np.ndarray,
    values: FloatArray,
    asked: np.ndarray,
    before: np.ndarray,
    without: np.ndarray,
) -> FloatArray:
    """By asked row, the log of its group's spread over the typical one, from the rows it may use.

    ``known`` and ``asked`` number the groups, and a new group is -1.
    """
    order, (freedom, scale) = np.argsort(known, kind="stable"), prior
    # Any constant of the group leaves its variance as it is, and this one saves the digits.
    centred = values - (np.bincount(known, values) / np.maximum(np.bincount(known), 1))[known]
    powers = centred ** np.arange(3)[:, None]
    totals = np.pad(np.cumsum(powers[:, order], axis=1), ((0, 0), (1, 0)))
    keys, first = known[order] * known.size + order, asked * known.size
    sums = (
        totals[:, np.searchsorted(keys, first + before)] - totals[:, np.searchsorted(keys, first)]
    )
    barred = (without >= 0) & (without < before) & (known[without] == asked)
    count, total, squares = sums - barred * powers[:, without]
    squares = np.maximum(squares - total**2 / np.maximum(count, 1), 0) * (count > 1)
    return np.log((freedom + squares / scale) / (freedom + np.maximum(count - 1, 0))) / 2
