"""A preliminary fit of the trend and the dependence, with normal errors of constant spread.

It is far cheaper than the model's own, and good enough to learn a dependence and to judge one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, sparse

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import conditional_trend
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._data import Predictors, Response
from dqp_framework._fitting.binding import FIRST_LINK_ODDS, bound_model, context_for
from dqp_framework._interfaces.dependence import Dependence, Residuals, spread_rows
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework._posterior.history import Conditioning, History, own_columns, trend_values
from dqp_framework._registry import built_in
from dqp_framework.engine import GaussianPrior
from dqp_framework.engine._additive import AdditivePredictors
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._factors import factorize, inverse_from
from dqp_framework.engine._marginal import best_theta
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
    errors: FloatArray
    """The size of each row's innovation."""


@attrs.frozen(eq=False)
class Pilot:
    """The known rows, in order, under a model that has only a trend."""

    bound: BoundModel
    prior: GaussianPrior
    predictors: Predictors
    values: FloatArray
    """The responses on the link's scale, with wild ones drawn in to spare their neighbours."""
    weights: FloatArray
    thetas: dict[tuple[bool, bool], FloatArray] | None = None
    """If given, the trend's hyperparameters are searched for only once, and are kept here."""

    @classmethod
    def of(
        cls,
        model: Parts,
        predictors: Predictors,
        response: Response,
        link: Link,
        *,
        kriged: tuple[str, ...] = (),
        trend: tuple[Term, ...] = (),
    ) -> "Pilot":
        """With the model's trend for rows that depend along ``kriged``, or with given terms."""
        context = context_for(model.response, predictors._in_formula(), response, link)
        sample = context.sample
        bulk = sample.values[in_bulk(sample.values, sample.weights)]
        reach = np.ptp(bulk) or np.inf
        values = np.clip(context.values, bulk.min() - reach, bulk.max() + reach)
        values = values if predictors.offset is None else values + predictors.offset
        terms = trend or tuple(model.trend.terms(attrs.evolve(sample, kriged=kriged)))
        bound = attrs.evolve(
            bound_model(model, link, terms), response=built_in("response", "normal")
        )
        # A held-out row is no better known for having a large weight, so neither is the trend.
        weights = response.weights / max(response.weights.mean(), 1.0)
        return cls(bound, GaussianPrior(bound), predictors, values, weights)

    def quick(self) -> "Pilot":
        """The same rows, for many fits so alike that the first's hyperparameters serve them all."""
        return attrs.evolve(self, thetas={})

    def take(self, rows: IntArray) -> "Pilot":
        """Keep some of the rows."""
        kept = (self.predictors.take(rows), self.values[rows], self.weights[rows])
        return Pilot(self.bound, self.prior, *kept, self.thetas)

    def at(self, weights: FloatArray, rows: Predictors) -> FloatArray:
        """The trend by draw and row, for weights by draw."""
        return trend_values(self.bound.trend_terms, weights, rows._in_formula())

    def learn(self, dependence: Dependence, trend: Trend | None) -> Dependence:
        """The dependence, having learned from what a trend leaves; by default, a straight one."""
        trend = trend or self.regression(None).solve(straight=True)
        white = np.random.default_rng(0).normal(size=(trend.weights.size, _DRAW_PAIRS))
        steps = linalg.solve_triangular(trend.factor.T, white).T
        draws = self.values - self.at(trend.weights + np.vstack([steps, -steps]), self.predictors)
        own = own_columns(dependence, self.predictors)
        return dependence.learn(Residuals(own, draws.mean(axis=0), self.weights, draws))

    def history(self, dependence: Dependence, trend: Trend | None) -> History:
        """The rows as a dependence knows them. Its weights and spreads need no trend."""
        weights = np.zeros(self.bound.size) if trend is None else trend.weights
        fitted = 0.0 if trend is None else self.at(weights[None], self.predictors)[0]
        rows, terms = (np.arange(self.values.size), self.values), self.bound.trend_terms
        kept = Conditioning(dependence, *rows, self.values - fitted, terms, weights, {})
        return History(attrs.evolve(kept, weights=self.weights), self.predictors)

    def regression(self, dependence: Dependence | None) -> "Regression":
        """The trend's least squares problem, under a dependence or for independent rows."""
        size = self.values.size
        if dependence is None:
            rows, bound = np.arange(min(size, _INDEPENDENT_ROWS)), self.bound
            asked = self.predictors.take(rows)._in_formula()
            neighbours, spread = sparse.csr_array((rows.size, size)), np.ones(rows.size)
        else:
            rows, terms = spread_rows(size, _DEPENDENT_ROWS), self.bound.trend_terms
            bound = attrs.evolve(self.bound, trend_terms=conditional_trend(terms)[:-1])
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
        self._pilot, self._rows, self._neighbours, self._spread = pilot, rows, neighbours, spread
        self._design, self._weights = additive.dense() / spread[:, None], pilot.weights[rows]
        self._dependent = np.any(spread != 1)
        self._offset = additive.forward(np.zeros((1, pilot.bound.size)))[0, 0]
        rooted = self._design * np.sqrt(self._weights)[:, None]
        self._gram = rooted.T @ rooted

    def solve(self, *, straight: bool = False, values: FloatArray | None = None) -> Trend:
        """The trend of the responses, or of other values. If ``straight``, its smooths are off."""
        prior, weights, gram = self._pilot.prior, self._weights, self._gram
        values = self._pilot.values if values is None else values
        values = (values[self._rows] - self._neighbours @ values - self._offset) / self._spread
        theta, free = np.zeros(prior.bound.thetas), []
        for slot in prior.bound.slots:
            held = straight and isinstance(slot.term.basis, KernelBasis)
            theta[slot.first_theta + slot.axes : slot.thetas.stop] = _OFF if held else _ON
            free += [slot] * (not held)
        kept = {} if self._pilot.thetas is None else self._pilot.thetas
        if (kind := (straight, bool(self._dependent))) in kept:
            theta, free = kept[kind], []
        moments = self._design.T @ (weights * values)
        variance = (centre_and_spread(values, weights)[1] or float(np.ptp(values)) or 1.0) ** 2
        least = 1e-10 * variance
        # The variance settles in the first pass, and the hyperparameters in the next two.
        for slots in ([], free, free):
            theta = best_theta(prior, slots, theta, gram / variance, moments / variance)
            factor = factorize(gram / variance + prior.precision(theta))
            mean = linalg.cho_solve((factor, True), moments / variance)
            left = max(1 - np.sum(inverse_from(factor) * gram) / variance / weights.size, 0.1)
            errors = np.abs(values - self._design @ mean) / np.sqrt(left)
            variance = max(np.average(errors**2, weights=weights), least)
        kept[kind] = theta
        return Trend(mean, factor, theta, errors)

    def rank_links(self, links: Sequence[Link], *, straight: bool = False) -> list[Link]:
        """The links, from the one on whose scale the innovations are the most probable.

        The model's scale can vary, so each fifth of the responses is allowed a spread of its own.
        """
        own, scores = self._pilot.values, []
        y = self._pilot.bound.link.inverse(own)
        fifth = np.searchsorted(np.quantile(own, [0.2, 0.4, 0.6, 0.8]), own[self._rows])
        sizes = np.bincount(fifth, self._weights)
        for link in links:
            # The trend's prior is in the pilot's units, so each scale is stretched to match them.
            linked = link.forward(y)
            stretch = own.std() / linked.std()
            values = own.mean() + stretch * (linked - linked.mean())
            errors = self.solve(straight=straight, values=values).errors / stretch
            sums = np.bincount(
                fifth, self._weights * errors * np.exp(-link.log_slope(y[self._rows]))
            )
            scores.append(-sizes @ np.log(sums + 1e-300))
        scores[0] += FIRST_LINK_ODDS
        return [links[i] for i in np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")]
