"""The rows that a dependence knows: the training rows in its order, with copies sorted out.

A row of weight 2 and a row pasted twice give the same known rows, and so does any order of a table.
"""

import functools

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray, IntArray
from dqp_framework._data import Predictors, Response, TrainingData
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._posterior.records.history import own_columns

# Equal rows may be a coincidence if two responses picked at random tie this often, and this share
# of the distinct rows are a second or later response at their site.
_CHANCE_TIES, _REVISITS = 0.02, 0.05
# Counts add no more known rows than this.
_MOST_UNPACKED = 20_000


@attrs.frozen(eq=False, slots=False)
class Known:
    """The training rows, arranged."""

    training: TrainingData
    positions: IntArray
    """Each training row's position among the known rows."""
    origins: IntArray
    """Each known row's training row."""
    shuffled: bool = False
    """Whether their order is a random one, which the dependence does not insist on."""

    @classmethod
    def of(cls, dependence: Dependence, training: TrainingData) -> "Known":
        """A copy of a row would predict it perfectly, so copies are one known row.

        But where coarse responses repeat at a site, how often they do is evidence, and each is a
        known row of its own.
        """
        predictors, response = training.predictors, training.response
        keys = [response.upper, response.lower, site := predictors.sites()[1]]
        if site.max() + 1 == site.size:  # no two rows can be equal
            ordered, starts = np.argsort(site), np.ones(site.size, dtype=bool)
        else:
            ordered, starts = _copies_together(response, np.stack(keys))
        distinct = ordered[starts]
        order = np.random.default_rng(0).permutation(distinct.size)
        own = dependence.order(own_columns(dependence, predictors.take(distinct[order])))
        order, positions = order[own], np.empty(predictors.size, dtype=np.int64)
        positions[ordered] = np.argsort(order)[np.cumsum(starts) - 1]
        return cls(training, positions, distinct[order], bool(np.all(np.diff(own) > 0)))

    @functools.cached_property
    def predictors(self) -> Predictors:
        """Those of the known rows."""
        return self.training.predictors.take(self.origins)

    @functools.cached_property
    def response(self) -> Response:
        """That of the known rows, among which the training rows' weights are shared out."""
        response, origins = self.training.discounted, self.origins
        totals = np.bincount(self.positions, response.weights)
        weights = totals[self.positions[origins]] / np.bincount(origins)[origins]
        return attrs.evolve(response.take(origins), weights=weights)

    @property
    def clusters(self) -> IntArray | None:
        """Each known row's, numbered at random."""
        if (clusters := self.training.clusters) is None:
            return None
        return np.random.default_rng(0).permutation(clusters.number)[clusters.codes[self.origins]]

    def by_cluster(self) -> "Known":
        """Cluster after cluster, so that a row's earlier rows can exclude its own; if allowed."""
        if self.clusters is None or not self.shuffled:
            return self
        order = np.argsort(self.clusters, kind="stable")
        return Known(self.training, np.argsort(order)[self.positions], self.origins[order])


def _copies_together(response: Response, keys: np.ndarray) -> tuple[IntArray, BoolArray]:
    """The rows sorted by their keys, of which the last is the site; and which begin a known row."""
    ordered = np.lexsort((response.weights, *keys))
    starts: BoolArray = np.ones(ordered.size, dtype=bool)
    starts[1:] = np.any(keys[:, ordered[1:]] != keys[:, ordered[:-1]], axis=0)
    if _tie_by_chance(response.take(ordered[starts]), int(keys[-1].max()) + 1):
        ordered = np.repeat(ordered, _counts(response)[ordered])
        starts = np.ones(ordered.size, dtype=bool)
    return ordered, starts


def _tie_by_chance(distinct: Response, sites: int) -> bool:
    counts, size = np.unique(distinct.values, return_counts=True)[1], distinct.values.size
    return bool(counts @ (counts - 1) > _CHANCE_TIES * size**2 and size - sites > _REVISITS * size)


def _counts(response: Response) -> IntArray:
    """The weights if they are modest whole numbers, or else ones."""
    weights = response.weights
    counted = np.all(weights % 1 == 0) and weights.sum() <= weights.size + _MOST_UNPACKED
    return (weights if counted else np.ones(weights.size)).astype(np.int64)
