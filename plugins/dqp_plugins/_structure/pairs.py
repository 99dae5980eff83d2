"""Finding the pairs of predictors that plainly interact, so that each can have a surface.

The test is so strict that using the data twice hardly matters: a pair that passes would have had
its surface switched on anyway.
"""

import itertools
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special, stats

from dqp_framework import Context, FloatArray
from dqp_framework.robust import in_bulk, weighted_quantiles

_MOST_PAIRS = 3
_MOST_VARIABLES = 30
_SCREENED_ROWS = 4000
_FALSE_ALARMS = 1e-3
# On large data every pair is significant, so it must also explain this share of the residuals,
# or of their sizes, which are far noisier.
_LEAST_SHARE = (0.02, 0.005)
# The degrees of the two polynomials in each product that is tried.
_LEFT, _RIGHT = np.array([[1, 1, 2, 2, 1, 3], [1, 2, 1, 2, 3, 1]]) - 1


def interacting_pairs(
    context: Context, names: Mapping[str, list[str]], of_spread: bool = False
) -> list[tuple[str, str]]:
    """The pairs whose products explain what an additive least-squares fit leaves, best first.

    ``names`` gives each predictor's variables: its own, or the cosine and sine of a cyclic one.
    If ``of_spread``, they explain the size of what the trend and its own pairs leave.
    """
    if not 2 <= len(names) <= _MOST_VARIABLES:
        return []
    sample = context.sample
    rows = np.flatnonzero(in_bulk(sample.values, sample.weights))
    rows = np.random.default_rng(0).permutation(rows)[:_SCREENED_ROWS]
    predictors, weights = sample.predictors.take(rows), sample.weights[rows]
    root, size = np.sqrt(weights)[:, None], weights.sum()
    values_of = {name: [predictors.numeric[n] for n in own] for name, own in names.items()}
    curves = {
        name: _harmonics(*own) if own[1:] else _polynomials(own[0], weights)
        for name, own in values_of.items()
    }
    columns = [np.ones_like(root), *curves.values()]
    if len(context.owners) <= 4 * _MOST_VARIABLES:
        points = predictors.points()
        columns.append((points - np.median(points, axis=0)) / context.ranges)
    values = (sample.values[rows, None] - context.centre) / context.spread

    def products(pair: tuple[str, str]) -> FloatArray:
        return curves[pair[0]][:, _LEFT] * curves[pair[1]][:, _RIGHT]

    def search(values: FloatArray) -> tuple[list[tuple[str, str]], FloatArray]:
        """The pairs, and the residuals that they leave."""
        candidates, own = list(itertools.combinations(names, 2)), list(columns)
        found: list[tuple[str, str]] = []
        least = special.chdtri(_LEFT.size, _FALSE_ALARMS / len(candidates))
        least = max(least, _LEAST_SHARE[of_spread] * size)
        while True:
            fitted = linalg.orth(root * np.hstack(own), rcond=1e-10)
            left = _remainder(fitted, root * values) / root
            reach = 6 * weighted_quantiles(np.abs(left[:, 0]), weights, (0.5,))[0]
            few = min(size, rows.size) < 2 * fitted.shape[1]
            if few or reach < 1e-8 or len(found) == _MOST_PAIRS or not candidates:
                return found, left
            residuals = _remainder(fitted, root * np.clip(left, -reach, reach)) / root
            scores = [
                _score(_remainder(fitted, root * products(pair)) * residuals, root[:, 0])
                for pair in candidates
            ]
            if max(scores) * (1 - fitted.shape[1] / size) < least:
                return found, left
            found.append(candidates.pop(int(np.argmax(scores))))
            own.append(products(found[-1]))

    found, residuals = search(values)
    # Squared ranks are nearly as efficient as squares, and no heavy tail disturbs them.
    return (
        search((stats.rankdata(abs(residuals), axis=0) / rows.size) ** 2)[0] if of_spread else found
    )


def _polynomials(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Of degrees 1 to 4 in the ranks, which no skew or wild value disturbs."""
    place = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(place, weights) / weights.sum()
    return legendre.legvander((2 * np.cumsum(shares) - shares - 1)[place], 4)[:, 1:]


def _harmonics(cosine: FloatArray, sine: FloatArray) -> FloatArray:
    """The first four harmonics of an angle."""
    return ((cosine + 1j * sine)[:, None] ** np.arange(1, 5)).view(float)


def _remainder(orthonormal: FloatArray, columns: FloatArray) -> FloatArray:
    return columns - orthonormal @ (orthonormal.T @ columns)


def _score(terms: FloatArray, root: FloatArray) -> float:
    """The score statistic with a sandwich variance, which holds when the spread changes.

    See Boos (1992), "On generalized score tests".
    """
    total = root @ terms
    return float(total @ np.linalg.pinv(terms.T @ terms, 1e-10, hermitian=True) @ total)
