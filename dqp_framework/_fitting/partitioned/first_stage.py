"""The posterior of the first stage on all the partitions, starting from that on a sample."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, Response
from dqp_framework._data.partitions.census import Rows
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.independent import context_for, linked_values
from dqp_framework._fitting.binding.tilting import off_piles
from dqp_framework._fitting.choosing.growth import with_finer_bases
from dqp_framework._fitting.many_rows import Rest, Standing, Steps
from dqp_framework._fitting.partitioned.rows import AllRows, Pieces, rows_at_once
from dqp_framework._posterior.records.history import History
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.correction import corrected, take_as_it_is
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.factors import factorize

# So many draws show how little the sample says of each row's trend and scale.
_DRAWS = 6
# Bases are judged once the weights are within so many standard deviations of their mode.
_NEAR = 1.0


@attrs.frozen(eq=False)
class Likelihood:
    """Makes the posterior of any rows."""

    bound: BoundModel
    history: History | None
    """If groups' effects are among the weights, what gives each row its loadings."""
    piles: FloatArray | None
    """Those whose rows a hurdle leaves out."""

    def of(self, rows: Predictors, response: Response) -> Target:
        """With any that are on piles."""
        given = self.history.given_all(rows) if self.history else rows._in_formula()
        return Target(self.bound, given, response)

    def apply(self, task: Callable[[Target], Any], rows: Predictors, response: Response) -> Any:
        """A function of those."""
        return task(self.of(rows, response))

    def first_stage(self, whole: Target) -> Target:
        """Without them."""
        if self.piles is None:
            return whole
        return whole.take(np.flatnonzero(off_piles(whole.response, self.piles)))

    def at(self, weights: FloatArray, rows: Predictors, response: Response) -> Any:
        """The log likelihood and its gradient."""
        if self.piles is not None:
            if not (kept := off_piles(response, self.piles)).any():
                return None
            rows, response = rows.take(kept), response.take(kept)
        return self.of(rows, response).log_likelihood_and_gradient(weights)


def on_all_rows(
    rows: AllRows, sampled: Target, history: History | None, piles: FloatArray | None
) -> tuple[Target, Rest]:
    """A target that stands for them and has its approximation; and what a tilt needs of them."""
    likelihood, doubts = Likelihood(sampled.bound, history, piles), corrected(sampled).doubts
    whole = _informative(rows, likelihood, sampled)
    some, (weights, theta, *_) = likelihood.first_stage(whole), approximate(sampled)
    steps, doublings, best = Steps(), 0, None
    while not steps.ended:
        value, gradient = rows.total("curves", functools.partial(likelihood.at, weights))
        if best and _is_worse(some, (value, weights), best, theta):
            weights = (weights + best[1]) / 2
            steps.start_again()
            continue
        some.tilted, best = sampled.tilted, (value, weights)
        found = approximate(standing := Standing(some, weights, gradient), (weights, theta))
        steps.add(found.weights - weights, found.curvature, some.prior.precision(found.theta))
        weights, theta = found.weights, found.theta
        may_grow = doublings < policy.DOUBLINGS and steps.taken + 3 < policy.MOST_PASSES
        if may_grow and history is None and steps.left < _NEAR:
            context = context_for(
                some.bound.response, sampled.predictors, sampled.response, some.bound.link
            )
            fine, start = with_finer_bases(standing, context, True)
            doublings += 1 if start else policy.DOUBLINGS
            if start:
                some, (weights, theta), best = fine, start, None
                likelihood = attrs.evolve(likelihood, bound=fine.bound)
                rows.pieces = attrs.evolve(rows.pieces, size=rows_at_once(fine))
                steps.start_again()
    take_as_it_is(standing, steps.doubts or doubts)

    def total(label: str, task: Callable[[Target], Any]) -> Any:
        return rows.total(label, functools.partial(likelihood.apply, task))

    whole = some if piles is None else Target(some.bound, whole.predictors, whole.response)
    return standing, Rest(whole, total)


def _is_worse(
    target: Target, new: tuple[float, FloatArray], old: tuple[float, FloatArray], theta: FloatArray
) -> bool:
    """Whether a step plainly lowered the posterior density, each point being given with its value."""
    after, before = (value + target.prior.log_density(own, theta) for value, own in (new, old))
    return not after > before - target.size


def _informative(rows: AllRows, likelihood: Likelihood, sampled: Target) -> Target:
    """A weighted sample that favours the rows of which the first sample says least.

    Where that had no rows, the curvature would be missed, and a step would overshoot.
    """
    weights, theta, curvature, *_ = approximate(sampled)
    factor = factorize(curvature + sampled.prior.precision(theta))
    white = np.random.default_rng(0).normal(size=(weights.size, _DRAWS))
    draws = np.vstack([weights, weights + linalg.solve_triangular(factor.T, white).T])
    variances, residuals = _unknown(sampled, draws)
    share = policy.CURVATURE_ROWS / rows.table.census.usable / 2
    typical = variances.mean(), residuals.min(), residuals.max()
    more = functools.partial(_chances, rows.pieces, likelihood, draws, typical, share)
    frame, chances = rows.table.sample("second sample", policy.CURVATURE_ROWS // 2, more)
    predictors, response, kept = rows.pieces.reader.read(frame)
    return likelihood.of(
        predictors, attrs.evolve(response, weights=response.weights / chances[kept])
    )


def _unknown(target: Target, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By row: the variance of its trend and its log scale about the first draw, and its residual."""
    trend, log_scale = target.additive.forward(draws)[:2]
    unit = target.bound.law.width * np.exp(log_scale[0].clip(-150, 150))
    squares = ((trend[1:] - trend[0]) / unit) ** 2 + 2 * (log_scale[1:] - log_scale[0]) ** 2
    return squares.mean(axis=0), linked_values(target.bound.link, target.response) - trend[0]


def _chances(
    pieces: Pieces,
    likelihood: Likelihood,
    draws: FloatArray,
    typical: tuple[float, float, float],
    share: float,
    rows: Rows,
) -> FloatArray:
    out, (variance, low, high) = np.zeros(len(rows.frame)), typical
    size = pieces.size // len(draws)
    for predictors, response, places in pieces(rows.frame):
        target = likelihood.of(predictors, response)
        for part in (slice(start, start + size) for start in range(0, places.size, size)):
            variances, residuals = _unknown(target.take(part), draws)
            favour = np.where((residuals < low) | (residuals > high), np.inf, variances / variance)
            out[places[part]] = share * (1 + np.minimum(favour, policy.MOST_FAVOURED))
    return out
