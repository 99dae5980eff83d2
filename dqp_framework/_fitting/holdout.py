"""Whether a dependence predicts held-out rows better than independent rows do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._deadline import clock, out_of_time
from dqp_framework._fitting.pilot import Pilot
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._posterior.history import own_columns

_FOLDS = 5
_BLOCKS = 60
_SCORED_ROWS = 1500
# The error must fall by this share, and by this many standard errors.
_LEAST_GAIN, _LEAST_ERRORS = 0.015, 0.5
# A verdict this many standard errors from the line needs no further fold.
_PLAIN = 3.0


class Verdict(NamedTuple):
    """The share by which the mean absolute error fell, and the dependence that was learned."""

    gain: float
    helps: bool
    dependence: Dependence


def compare(dependence: Dependence, pilot: Pilot, rival: Pilot) -> Verdict:
    """Cross-validate on scattered rows and on whole blocks, which count equally.

    ``rival`` has the same rows as ``pilot``, with the trend that independent rows would get.
    """
    pilot, rival = pilot.quick(), rival.quick()
    own = own_columns(dependence, pilot.predictors)
    block, scored = _blocks(own), []
    for held, whole in _folds(block):
        began = clock()
        kept, rows = np.flatnonzero(~held), np.flatnonzero(held)[:_SCORED_ROWS]
        known, asked = pilot.take(kept), pilot.predictors.take(rows)
        learned = known.learn(dependence, None)
        trend = known.regression(learned).solve()
        history = known.history(learned, trend)
        kriged = history.given_all(asked).neighbours @ history.conditioning.residuals
        alone = rival.take(kept).regression(None).solve()
        guesses = [
            rival.at(alone.weights[None], asked)[0],
            pilot.at(trend.weights[None], asked)[0] + kriged,
        ]
        errors = np.abs(pilot.values[rows] - guesses) * pilot.weights[rows]
        scored.append((errors, whole[rows], np.where(whole[rows], block[rows], _BLOCKS + rows)))
        gain, error = _gain(*map(np.hstack, zip(*scored, strict=True)))
        line = max(_LEAST_GAIN, _LEAST_ERRORS * error)
        count = sum(part.size for _, part, _ in scored)
        if out_of_time("the choice of a dependence", clock() - began):
            break
        if count >= _SCORED_ROWS or (count >= 100 and abs(gain - line) > _PLAIN * error):
            break
    return Verdict(gain, gain > line, learned)


def _blocks(predictors: Predictors) -> IntArray:
    """Each row's nearest among the first few, in ranks; so blocks hold like numbers of rows."""
    count = min(_BLOCKS, predictors.size // 5 + 1)
    if not predictors.numeric:
        return predictors.sites()[1] % count
    sample = (np.sort(values[:2000]) for values in predictors.numeric.values())
    ranks = np.column_stack(list(map(np.searchsorted, sample, predictors.numeric.values())))
    return spatial.KDTree(ranks[:count]).query(ranks)[1]  # type: ignore[no-any-return]


def _folds(block: IntArray) -> Iterator[tuple[BoolArray, BoolArray]]:
    """The rows that each fold holds out, and those that go with their whole block."""
    number = stats.rankdata(block, "dense") - 1
    whole = number % 2 == 1
    fold = np.where(whole, number // 2, np.arange(block.size)) % _FOLDS
    return ((fold == k, whole) for k in range(_FOLDS))


def _gain(errors: FloatArray, whole: BoolArray, cluster: IntArray) -> tuple[float, float]:
    """The mean of the two kinds' gains, and its standard error with each block as one unit."""
    gains, variances = [], []
    for kind in np.unique(whole):
        units = np.unique(cluster[whole == kind], return_inverse=True)[1]
        before, after = (np.bincount(units, part[whole == kind]) for part in errors)
        total = max(before.sum(), 1e-300)
        gains.append(1 - after.sum() / total)
        variances.append(np.sum(((1 - gains[-1]) * before - after) ** 2) / total**2)
    return float(np.mean(gains)), float(np.sqrt(np.sum(variances)) / len(gains))
