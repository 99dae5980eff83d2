"""A quick look for any sign of dependence, which spares most tables the cost of validating one."""

import numpy as np
from scipy import special, stats

from dqp_framework._data import Predictors
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._fitting.choosing.residuals import agree, among, near_pairs

_NEAR, _SAMPLE = 3, 3000


def worth_trying(pilot: Pilot, own: Predictors) -> bool:
    """Whether near rows have like residuals: near in all columns, in one, or in two side by side.

    On few rows a smooth surface can take up all of a field and leave no such hint, so there the
    residuals are those of a straight trend.
    """
    columns = [values for values in own.numeric.values() if np.ptp(values) > 0]
    # The cosine and the sine of one cyclic predictor make a curve, and no surface.
    count, read = len(columns), {own.sources.get(name) or name for name in own.numeric}
    straight = min(count, len(read)) > 1 and own.size <= policy.ROWS_WITHOUT_A_HINT
    # Interpolated ranks, so that no skewed column shrinks to a point.
    knots = (np.unique(column[:_SAMPLE]) for column in columns)
    ranks = [np.interp(c, k, np.arange(k.size)) for c, k in zip(columns, knots, strict=True)]
    points = np.column_stack(ranks)
    subsets = [[j] for j in range(count)] + [[j, j + 1] for j in range(count - 1)]
    sets = [near_pairs(points, _NEAR)]
    sets += [near_pairs(points[:_SAMPLE, some], _NEAR) for some in subsets if len(some) < count]
    if (clusters := pilot.clusters) is not None:  # what those share is no use to a new row
        sets = [pairs[np.not_equal(*clusters[pairs.T])] for pairs in sets]
    rows, pairs = among(np.vstack(sets))
    weights = pilot.regression(None).solve(straight=straight).weights
    trend = pilot.at(weights[None], pilot.predictors.take(rows))[0]
    residuals = stats.rankdata(pilot.values[rows] - trend)
    errors = -special.ndtri(policy.FALSE_HINTS[straight] / len(sets))
    parts = np.split(pairs, np.cumsum([len(own) for own in sets[:-1]], dtype=int))
    return any(agree(residuals, part, policy.HINT, errors) for part in parts)
