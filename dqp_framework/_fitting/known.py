"""The rows that a dependence knows: the training rows in its order, with copies sorted out.

A row of weight 2 and a row pasted twice give the same known rows, and so does any order of a table.
"""

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray, IntArray
from dqp_framework._data import Predictors, Response, TrainingData
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._posterior.history import own_columns

# Equal rows may be a coincidence if two responses picked at random tie this often, and this share
# of the distinct rows are a second or later response at their site.
_CHANCE_TIES, _REVISITS = 0.02, 0.05
# Counts add no more known rows than this.
_MOST_UNPACKED = 20_000


def arrange(dependence: Dependence, training: TrainingData) -> tuple[IntArray, IntArray]:
    """Each training row's position among the known rows, and each known row's training row.

    A copy of a row would predict it perfectly, so copies are one known row. But where coarse
    responses repeat at a site, how often they do is evidence, and each is a known row of its own.
    """
    predictors, response = training.predictors, training.response
    keys = np.stack([response.upper, response.lower, site := predictors.sites()[1]])
    ordered = np.lexsort((response.weights, *keys))
    starts: BoolArray = np.ones(ordered.size, dtype=bool)
    starts[1:] = np.any(keys[:, ordered[1:]] != keys[:, ordered[:-1]], axis=0)
    if _tie_by_chance(response.take(ordered[starts]), int(site.max()) + 1):
        ordered = np.repeat(ordered, _counts(response)[ordered])
        starts = np.ones(ordered.size, dtype=bool)
    distinct = ordered[starts]
    order = np.random.default_rng(0).permutation(distinct.size)
    order = order[dependence.order(own_columns(dependence, predictors.take(distinct[order])))]
    positions = np.empty(predictors.size, dtype=np.int64)
    positions[ordered] = np.argsort(order)[np.cumsum(starts) - 1]
    return positions, distinct[order]


def known_rows(
    training: TrainingData, positions: IntArray, origins: IntArray
) -> tuple[Predictors, Response]:
    """The known rows, among which the training rows' weights are shared out."""
    totals = np.bincount(positions, training.response.weights)
    weights = totals[positions[origins]] / np.bincount(origins)[origins]
    response = attrs.evolve(training.response.take(origins), weights=weights)
    return training.predictors.take(origins), response


def _tie_by_chance(distinct: Response, sites: int) -> bool:
    counts, size = np.unique(distinct.values, return_counts=True)[1], distinct.values.size
    return bool(counts @ (counts - 1) > _CHANCE_TIES * size**2 and size - sites > _REVISITS * size)


def _counts(response: Response) -> IntArray:
    """The weights if they are modest whole numbers, or else ones."""
    weights = response.weights
    counted = np.all(weights % 1 == 0) and weights.sum() <= weights.size + _MOST_UNPACKED
    return (weights if counted else np.ones(weights.size)).astype(np.int64)
