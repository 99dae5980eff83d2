"""Whether rows share noise, and how much less they then say."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, sparse, special, stats

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors, TrainingData
from dqp_framework._data.responses.clusters import FEWEST_CLUSTERS, Clusters, stretches
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.pilot import Regression
from dqp_framework._fitting.choosing.holdout import Folds
from dqp_framework._fitting.choosing.residuals import agree, near_pairs
from dqp_framework.engine._model.factors import factorize


def dated(
    training: TrainingData, rows: IntArray, residuals: FloatArray
) -> tuple[Clusters | None, dict[str, float]]:
    """The stretches of the unused date along which some rows' residuals are most plainly alike.

    Each date's :func:`_shared_variance` is returned too.
    """
    best, scores = None, {}
    for name in training.asked.dates or ():
        times = training.places[name,][:, 0]
        found, y = stretches(name, times), training.response.values[rows]
        scores[name], plain = _shared_variance(residuals, found.codes[rows])
        if (
            (plain or _agree_along(times[rows], residuals, y))
            and found.number >= FEWEST_CLUSTERS
            and not follows_a_track(training, np.argsort(times, kind="stable"))
        ):
            best = found if best is None or scores[name] > scores[best.name] else best
    return best, scores


def _shared_variance(residuals: FloatArray, clusters: IntArray) -> tuple[float, bool]:
    """The variance of the clusters' mean ranks over that by chance, and whether that is plain."""
    ranks, counts = stats.zscore(stats.rankdata(residuals)), np.bincount(clusters)
    total = float(np.sum(np.bincount(clusters, ranks) ** 2 / np.maximum(counts, 1)))
    freedom = max(int(np.count_nonzero(counts)) - 1, 1)
    least = max(policy.DATED_VARIANCE * freedom, special.chdtri(freedom, policy.FALSE_DATES))
    return total / freedom, total > least


def _agree_along(times: FloatArray, residuals: FloatArray, responses: FloatArray) -> bool:
    """Whether rows that are next to each other in time have plainly like residuals."""
    timed = np.flatnonzero(np.isfinite(times))
    if timed.size < policy.PLAIN_AGREEMENT**2:  # so few pairs could not be believed
        return False
    pairs = timed[near_pairs(times[timed, None], 1)]
    # Copies of a row agree for another reason.
    return agree(stats.rankdata(residuals), pairs[np.not_equal(*responses[pairs.T])])


def follows_a_track(training: TrainingData, order: IntArray) -> bool:
    """Whether rows in this order move slowly across a map that the model reads."""
    return any(
        np.nanmedian(np.linalg.norm(np.diff(points[order], axis=0), axis=1))
        < policy.ON_A_TRACK * np.nanmedian(np.linalg.norm(points - np.nanmean(points, 0), axis=1))
        for points in _maps(training)
    )


def _maps(training: TrainingData) -> Iterable[FloatArray]:
    read, frame = set(training.schema.columns), training.frame
    yield from (frame[[place.x, place.y]].to_numpy(float) for place in training.schema.places)
    yield from (v for names, v in training.places.items() if names[1:] and read.issuperset(names))


def of_whole_clusters(predictors: Predictors, clusters: IntArray) -> tuple[str, ...]:
    """The numeric variables that are constant within each cluster, unless all of them are."""
    first = np.unique(clusters, return_index=True)[1][clusters]
    names = [name for name, x in predictors.numeric.items() if np.array_equal(x, x[first])]
    return tuple(names) if len(names) < len(predictors.numeric) else ()


def design_effect(
    regression: Regression, clusters: IntArray, sampled: float
) -> tuple[float, FloatArray]:
    """How many times the variance of the trend exceeds what independent rows would give it.

    It is a mean over directions (Rao and Scott, 1981, "The analysis of categorical data from
    complex sample surveys"). Those count most in which the prior and the data weigh alike, since
    they decide the smoothness. ``clusters`` has those of the regression's rows, which are a share
    ``sampled`` of all. The rows' held-out residuals are returned too.
    """
    folds, rows, effect = Folds.of_clusters(clusters), np.arange(clusters.size), 1.0
    summing = sparse.csr_array((regression.weights, (clusters, rows)))
    for _ in range(policy.DISCOUNT_ROUNDS):
        trend = regression.solve(discount=effect)
        root = factorize(regression.prior.precision(trend.theta))
        pulls = regression.design @ linalg.cho_solve((trend.factor, True), root)
        # Fitted residuals hide some of what a cluster shares. Held-out ones add as much error.
        own, held = trend.residuals, regression.held_out(trend, folds.fold)
        between = np.sum((summing @ (pulls * own[:, None])) * (summing @ (pulls * held[:, None])))
        within = np.sum(pulls**2, axis=1) @ (regression.weights**2 * own * held)
        effect = float(np.clip(between / within, 1.0, clusters.size)) if within > 0 else 1.0
    # What a sample shows of a large table's effect is magnified, and so is its error.
    error = (1 - sampled) * np.sqrt(2 / np.unique(clusters).size)
    return 1 + max(effect - 1 - error * (effect < 2), 0.0) / sampled, held
