"""A preliminary fit of the trend and the dependence, with normal errors of constant spread.

It is far cheaper than the model's own, and good enough to learn a dependence and to judge one.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, sparse

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._bases.conditional import conditional_trend
from dqp_framework._data import Predictors
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.independent import bound_model, context_for
from dqp_framework._fitting.binding.known import Known
from dqp_framework._interfaces.dependence import Dependence, Residuals, spread_rows
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.term import Term
from dqp_framework._posterior.records.history import (
    Conditioning,
    History,
    own_columns,
    trend_values,
)
from dqp_framework._registry import built_in
from dqp_framework.engine import GaussianPrior
from dqp_framework.engine._laplace.marginal import best_theta
from dqp_framework.engine._model.additive import AdditivePredictors
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.robust import centre_and_spread, in_bulk

_INDEPENDENT_ROWS = 8000
_DEPENDENT_ROWS = 3000
_DRAW_PAIRS = 2
# Deviates of an amplitude's prior, at which a term that can be switched off is off, and is on.
_OFF, _ON = -1.0, 0.7


class Trend(NamedTuple):
    """The posterior of the trend's weights, at its most probable hyperparameters."""

    weights: FloatArray
    factor: FloatArray
    """The Cholesky factor of their precision."""
    theta: FloatArray
    residuals: FloatArray
    """Each row's innovation."""
    errors: FloatArray
    """Their sizes, enlarged for what the trend has taken of them."""
    unit: float
    """The variance by which the sums of squares were divided."""


@attrs.frozen(eq=False)
class Pilot:
    """The known rows, in order, under a model that has only a trend."""

    bound: BoundModel
    prior: GaussianPrior
    predictors: Predictors
    values: FloatArray
    """The responses on the link's scale, with wild ones drawn in to spare their neighbours."""
    weights: FloatArray
    wild: BoolArray
    """Which were drawn in."""
    clusters: IntArray | None = None
    thetas: dict[tuple[bool, bool], FloatArray] | None = None
    """If given, the trend's hyperparameters are searched for only once, and are kept here."""

    @classmethod
    def of(cls, model: Completion, known: Known, link: Link, kriged: tuple[str, ...]) -> "Pilot":
        """With the model's trend for rows that depend along ``kriged``."""
        predictors, response = known.predictors, known.response
        context = context_for(model.parts.response, predictors._in_formula(), response, link)
        sample = context.sample
        bulk = sample.values[in_bulk(sample.values, sample.weights)]
        reach = np.ptp(bulk) or np.inf
        values = np.clip(context.values, bulk.min() - reach, bulk.max() + reach)
        wild = values != context.values
        values = values if predictors.offset is None else values + predictors.offset
        bound = bound_model(model.parts, link, model.trend(attrs.evolve(sample, kriged=kriged)))
        bound = attrs.evolve(bound, response=built_in("response", "normal"), fineness=0)
        # A held-out row is no better known for having a large weight, so neither is the trend.
        weights = response.weights / max(response.weights.mean() * known.training.discount, 1.0)
        return cls(bound, GaussianPrior(bound), predictors, values, weights, wild, known.clusters)

    def with_trend(self, terms: tuple[Term, ...]) -> "Pilot":
        """The same rows under other terms."""
        bound = attrs.evolve(self.bound, trend_terms=terms)
        return attrs.evolve(self, bound=bound, prior=GaussianPrior(bound))

    def quick(self) -> "Pilot":
        """The same rows, for many fits so alike that the first's hyperparameters serve them all."""
        return attrs.evolve(self, thetas={})

    def take(self, rows: IntArray) -> "Pilot":
        """Keep some of the rows."""
        kept = (self.predictors.take(rows), self.values[rows], self.weights[rows], self.wild[rows])
        clusters = None if self.clusters is None else self.clusters[rows]
        return Pilot(self.bound, self.prior, *kept, clusters, self.thetas)

    def by_cluster(self) -> "Pilot":
        """Cluster after cluster, so that each row's neighbours are in other clusters."""
        return (
            self if self.clusters is None else self.take(np.argsort(self.clusters, kind="stable"))
        )

    @property
    def before(self) -> IntArray | None:
        """If the rows come cluster by cluster: for each, the first row of its own."""
        if (clusters := self.clusters) is None or np.any(np.diff(clusters) < 0):
            return None
        return np.searchsorted(clusters, clusters)

    def at(self, weights: FloatArray, rows: Predictors) -> FloatArray:
        """The trend by draw and row, for weights by draw."""
        return trend_values(self.bound.trend_terms, weights, rows._in_formula())

    def learn(self, dependence: Dependence, trend: Trend | None, last: bool = False) -> Dependence:
        """The dependence, having learned from what a trend leaves; by default, a straight one."""
        trend = trend or self.regression(None).solve(straight=True)
        white = np.random.default_rng(0).normal(size=(trend.weights.size, _DRAW_PAIRS))
        steps = linalg.solve_triangular(trend.factor.T, white).T
        draws = self.values - self.at(trend.weights + np.vstack([steps, -steps]), self.predictors)
        own = own_columns(dependence, self.predictors)
        known = Residuals(own, draws.mean(axis=0), self.weights, draws, self.before)
        learned = dependence.learn(known)
        return learned.settle(known) if last else learned

    def history(self, dependence: Dependence, trend: Trend | None) -> History:
        """The rows as a dependence knows them. Its weights and spreads need no trend."""
        weights = np.zeros(self.bound.size) if trend is None else trend.weights
        fitted = 0.0 if trend is None else self.at(weights[None], self.predictors)[0]
        rows, terms = (np.arange(self.values.size), self.values), self.bound.trend_terms
        kept = Conditioning(dependence, *rows, self.values - fitted, terms, weights, {})
        return History(
            attrs.evolve(kept, weights=self.weights, before=self.before), self.predictors
        )

    def regression(self, dependence: Dependence | None, most: int = 0) -> "Regression":
        """The trend's least squares problem, under a dependence or for independent rows."""
        size, before = self.values.size, self.before
        most = most or (_DEPENDENT_ROWS if dependence else _INDEPENDENT_ROWS)
        rows, bound = spread_rows(size, most, before), self.bound
        if dependence is None:
            rows = np.arange(min(size, most)) if before is None else rows
            asked = self.predictors.take(rows)._in_formula()
            neighbours, spread = sparse.csr_array((rows.size, size)), np.ones(rows.size)
        else:
            bound = attrs.evolve(bound, trend_terms=conditional_trend(bound.trend_terms)[:-1])
            asked = given = self.history(dependence, None).given_earlier(rows)
            neighbours, spread = given.neighbours, given.spread
        return Regression(self, rows, AdditivePredictors.at(bound, asked), neighbours, spread)


class Regression:
    """Generalised least squares for the trend, on some of the rows' conditional laws."""

    def __init__(
        self,
        pilot: Pilot,
        rows: IntArray,
        additive: AdditivePredictors,
        neighbours: sparse.csr_array,
        spread: FloatArray,
    ) -> None:
        self._pilot, self.rows, self._dependent = pilot, rows, bool(np.any(spread != 1))
        self.design, self.weights = additive.dense() / spread[:, None], pilot.weights[rows]
        offset = additive.forward(np.zeros((1, pilot.bound.size)))[0, 0]
        self._values = (pilot.values[rows] - neighbours @ pilot.values - offset) / spread
        self.prior = pilot.prior
        self._gram, self._moments = self._sums(slice(None))

    def _sums(self, rows: IntArray | slice) -> tuple[FloatArray, FloatArray]:
        root = np.sqrt(self.weights[rows])
        rooted = self.design[rows] * root[:, None]
        return rooted.T @ rooted, rooted.T @ (root * self._values[rows])

    def solve(self, *, straight: bool = False, discount: float = 1.0) -> Trend:
        """If ``straight``, the smooths are off. So many rows as ``discount`` count as one."""
        prior, weights, values = self.prior, self.weights, self._values
        theta, free = np.zeros(prior.bound.thetas), []
        for slot in prior.bound.slots:
            held = straight and bool(slot.term.basis.smooth_in())
            theta[slot.first_theta + slot.axes : slot.thetas.stop] = _OFF if held else _ON
            free += [slot] * (not held)
        kept = {} if self._pilot.thetas is None else self._pilot.thetas
        if (kind := (straight, self._dependent)) in kept:
            theta, free = kept[kind], []
        variance = (centre_and_spread(values, weights)[1] or float(np.ptp(values)) or 1.0) ** 2
        least = 1e-10 * variance
        # The variance settles in the first pass, and the hyperparameters in the next two.
        for slots in ([], free, free):
            unit = variance * discount
            gram, moments = self._gram / unit, self._moments / unit
            theta = best_theta(prior, slots, theta, gram, moments)
            factor = factorize(gram + prior.precision(theta))
            mean = linalg.cho_solve((factor, True), moments)
            left = max(1 - np.sum(inverse_from(factor) * gram) / weights.size, 0.1)
            errors = np.abs(residuals := values - self.design @ mean) / np.sqrt(left)
            variance = max(np.average(errors**2, weights=weights), least)
        kept[kind] = theta
        return Trend(mean, factor, theta, residuals, errors, unit)

    def held_out(self, trend: Trend, folds: IntArray) -> FloatArray:
        """Each row's residual from the other folds' trend, at the same hyperparameters."""
        residuals, prior = self._values.copy(), self.prior.precision(trend.theta)
        for rows in (np.flatnonzero(folds == fold) for fold in np.unique(folds)):
            gram, moments = self._sums(rows)
            factor = factorize((self._gram - gram) / trend.unit + prior)
            mean = linalg.cho_solve((factor, True), (self._moments - moments) / trend.unit)
            residuals[rows] -= self.design[rows] @ mean
        return residuals
