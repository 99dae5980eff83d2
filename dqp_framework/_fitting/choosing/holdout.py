"""The folds that a fit's choices share, and how well a dependence predicts their rows."""

from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._deadline import clock, out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._interfaces.dependence import Dependence


class Folds(NamedTuple):
    """By row."""

    fold: IntArray
    unit: IntArray
    """Rows of one unit are held out together, and their errors are not independent."""
    whole: BoolArray
    """Whether its unit is a block or a cluster, and not the row alone."""

    @classmethod
    def of_clusters(cls, clusters: IntArray) -> "Folds":
        """Each cluster is kept whole, since a new row shares no training row's."""
        return cls(clusters % policy.FOLDS, clusters, np.ones(clusters.size, dtype=bool))

    @classmethod
    def of_places(cls, predictors: Predictors) -> "Folds":
        """Scattered rows, and whole blocks. The former alone would favour what is poor in gaps."""
        block, rows = stats.rankdata(_blocks(predictors), "dense") - 1, np.arange(predictors.size)
        whole = block % 2 == 1
        fold = np.where(whole, block // 2, rows) % policy.FOLDS
        return cls(fold, np.where(whole, block, policy.BLOCKS + rows), whole)


class Verdict(NamedTuple):
    """The share by which the mean absolute error fell, and the dependence that was learned."""

    gain: float
    helps: bool
    dependence: Dependence


def compare(dependence: Dependence, pilot: Pilot, rival: Pilot, folds: Folds) -> Verdict:
    """``rival`` has the same rows as ``pilot``, with the trend that it would otherwise get."""
    pilot, rival, scored = pilot.quick(), rival.quick(), []
    for fold in range(policy.FOLDS):
        began, held = clock(), folds.fold == fold
        kept, rows = np.flatnonzero(~held), np.flatnonzero(held)[: policy.SCORED_ROWS]
        known, asked = pilot.take(kept).by_cluster(), pilot.predictors.take(rows)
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
        scored.append((errors, folds.whole[rows], folds.unit[rows]))
        errors, whole, units = map(np.hstack, zip(*scored, strict=True))
        gain, error = gain_of(errors, whole, units)
        line = max(policy.LEAST_GAIN, policy.LEAST_ERRORS * error)
        enough = units.size >= policy.SCORED_ROWS and np.unique(units).size >= policy.SCORED_UNITS
        plain = units.size >= policy.PLAIN_ROWS and abs(gain - line) > policy.PLAIN_ERRORS * error
        if out_of_time("the choice of a dependence", clock() - began):
            break
        if enough or (plain and np.unique(units).size > policy.FOLDS):
            break
    return Verdict(gain, gain > line, learned)


def _blocks(predictors: Predictors) -> IntArray:
    """Each row's nearest among the first few, in ranks; so blocks hold like numbers of rows."""
    count = min(policy.BLOCKS, predictors.size // 5 + 1)
    if not predictors.numeric:
        return predictors.sites()[1] % count
    sample = (np.sort(values[:2000]) for values in predictors.numeric.values())
    ranks = np.column_stack(list(map(np.searchsorted, sample, predictors.numeric.values())))
    return spatial.KDTree(ranks[:count]).query(ranks)[1]  # type: ignore[no-any-return]


def gain_of(errors: FloatArray, whole: BoolArray, unit: IntArray) -> tuple[float, float]:
    """The mean of the gains in the two kinds of unit, and its standard error."""
    gains, variances = [], []
    for kind in np.unique(whole):
        units = np.unique(unit[whole == kind], return_inverse=True)[1]
        before, after = (np.bincount(units, part[whole == kind]) for part in errors)
        total = max(before.sum(), 1e-300)
        gains.append(1 - after.sum() / total)
        variances.append(np.sum(((1 - gains[-1]) * before - after) ** 2) / total**2)
    return float(np.mean(gains)), float(np.sqrt(np.sum(variances)) / len(gains))
