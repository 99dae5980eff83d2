"""The posterior of the first stage on all the partitions, starting from that on a sample."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._bases.remembered import remembering
from dqp_framework._data import Predictors, Response
from dqp_framework._data.partitions.census import Rows
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.independent import context_for, linked_values
from dqp_framework._fitting.binding.tilting import off_piles
from dqp_framework._fitting.choosing.growth import for_more_rows
from dqp_framework._fitting.many_rows import (
    Rest,
    Standing,
    Steps,
    accelerated,
    by_weight,
    tail_favour,
)
from dqp_framework._fitting.partitioned.rows import AllRows, Pieces, rows_at_once
from dqp_framework._heap import give_back
from dqp_framework._posterior.records.history import History
from dqp_framework._threads import at_most
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.correction import corrected, take_as_it_is
from dqp_framework.engine._laplace.search import Start
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.factors import factorize

# So many draws show how little the sample says of each row's trend and scale.
_DRAWS = 6
# The stiffness of every step, and that of a weight which is held, over their curvatures.
_DAMPING, _HELD = 0.02, 100.0
# After a step that went too far, the next are so much stiffer.
_STIFFER = 4.0
_REMEMBERED_STEPS = 3


@attrs.frozen(eq=False, slots=False)
class Likelihood:
    """Makes the posterior of any rows."""

    bound: BoundModel
    history: History | None
    """If groups' effects are among the weights, what gives each row its loadings."""
    piles: FloatArray | None
    """Those whose rows a hurdle leaves out."""

    def of(self, rows: Predictors, response: Response) -> Target:
        """With any that are on piles."""
        return Target(self._remembering, self.given(rows), response)

    def given(self, rows: Predictors) -> Predictors:
        """As the terms read them."""
        return self.history.given_all(rows) if self.history else rows._in_formula()

    @functools.cached_property
    def _remembering(self) -> BoundModel:
        roles = ("trend_terms", "scale_terms", "latent_terms", "shape_terms")
        return attrs.evolve(self.bound, **{r: remembering(getattr(self.bound, r)) for r in roles})  # type: ignore[arg-type]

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
        value, _, scores = (target := self.of(rows, response)).evaluate(weights, True)
        return value, target.additive.backward(scores[:, None])[0]


def on_all_rows(
    rows: AllRows,
    sampled: Target,
    history: History | None,
    piles: FloatArray | None,
    has_tilt: bool,
) -> tuple[Target, Rest]:
    """A target that stands for them and has its approximation; and what a tilt needs of them."""
    doubts, likelihood = corrected(sampled).doubts, Likelihood(sampled.bound, history, piles)
    predictors, response = _informative(rows, likelihood, sampled)
    # The bases of rows that are conditioned on others do not grow.
    times = rows.table.census.usable / policy.SAMPLED_ROWS if history is None else 1.0
    link = sampled.bound.link
    context = context_for(sampled.bound.response, sampled.predictors, sampled.response, link)
    with at_most(1):  # each further thread would hold its own copies of the largest matrices
        bound, start = for_more_rows(sampled, context, times)
        likelihood = attrs.evolve(likelihood, bound=bound)
        sampled._forget_rows()
        sampled._mixture = None
        give_back()
        whole = Target(bound, likelihood.given(predictors), response)
        some = likelihood.first_stage(whole)
        some.tilted, rows.pieces = sampled.tilted, Pieces(rows.pieces.reader, rows_at_once(some))
        start, curvature = _own_mode(some, rows.table.census.usable, start)
    # The fields of a map that was named are meant to be read, so they are never held.
    held = (
        _HELD * np.diag(curvature) * _shared_shape(some) * (has_tilt and bound.response.automatic)
    )
    standing, steps = _climbed(rows, likelihood, some, start, _DAMPING * curvature + np.diag(held))
    # Set free, they would pass the gradient that they resist for a signal in other terms.
    found = approximate(standing)
    standing.approximation = found._replace(curvature=found.curvature + np.diag(held))
    take_as_it_is(standing, steps.doubts or doubts)
    for target in (whole, some, standing):
        target._forget_rows()
    give_back()

    def total(label: str, task: Callable[[Target], Any]) -> Any:
        return rows.total(label, functools.partial(likelihood.apply, task))

    return standing, Rest(whole, total)


def _shared_shape(target: Target) -> BoolArray:
    """The weights that give all rows the same shape: the map's, and the latents' constants.

    Those can nearly stand in for each other, so passes would find their mode only slowly. A tilt
    makes that needless, since it is fitted to all the rows and corrects whatever shape they give.
    """
    shared = np.arange(target.size) < len(target.bound.shapes)
    for slot, design in zip(target.bound.slots, target.additive.designs, strict=True):
        shared[slot.weights] = slot.role == "latent" and not np.ptp(design.values, axis=0).any()
    return shared


def _own_mode(some: Target, rows: int, start: Start) -> tuple[Start, FloatArray]:
    """That of a sample when it counts for no more rows than it has; and the curvature of all."""
    share = min(some.predictors.size / rows, 1.0)
    plain = some.with_response(attrs.evolve(some.response, weights=share * some.response.weights))
    plain.tilted = some.tilted
    weights, theta, curvature, *_ = approximate(plain, start)
    return (weights, theta), curvature / share


def _climbed(
    rows: AllRows, likelihood: Likelihood, some: Target, start: Start, stiffness: FloatArray
) -> tuple[Target, Steps]:
    """Make passes until the mode is found."""
    (weights, theta), steps, best = start, Steps(), None
    standing, usable = some, rows.table.census.usable
    parts = by_weight(some, rows.pieces.reader.unit * rows.table.census.weights[0] / usable)
    taken: list[tuple[FloatArray, FloatArray]] = []
    while not steps.ended:
        value, gradient = rows.total("curves", functools.partial(likelihood.at, weights))
        if best and _is_worse(some, (value, weights), best, theta):
            weights, taken, stiffness = (weights + best[1]) / 2, [], _STIFFER * stiffness
            standing.approximation = approximate(standing)._replace(weights=best[1])
            steps.start_again()
            continue
        # The start is the sample's own mode, which is about this far off.
        expected = min(steps.left, 0.4 * (usable / some.predictors.size) ** 0.5)
        best = value, weights
        standing = Standing(some, parts, (weights, gradient), stiffness, expected)
        with at_most(1):
            found = approximate(standing, (weights, theta))
        theta, prior = found.theta, some.prior.precision(found.theta)
        gain = standing.log_density(found.weights, theta) - standing.log_density(weights, theta)
        steps.add(found.weights - weights, gain, found.curvature, prior)
        taken = [*taken[-_REMEMBERED_STEPS:], (weights, found.weights)]
        weights = accelerated(*np.swapaxes(taken, 0, 1), found.curvature + prior)  # type: ignore[call-arg]
        # Weights that their prior pins down must be exactly where it and the gradient balance.
        slope = found.pull - found.curvature @ found.weights - prior @ weights
        factor = factorize(found.curvature + stiffness + prior)
        weights = weights + linalg.cho_solve((factor, True), slope)
        standing.approximation = found._replace(weights=weights)
    return standing, steps


def _is_worse(
    target: Target, new: tuple[float, FloatArray], old: tuple[float, FloatArray], theta: FloatArray
) -> bool:
    """Whether a step plainly lowered the posterior density. Each point has its log likelihood."""
    after, before = (value + target.prior.log_density(own, theta) for value, own in (new, old))
    return not after > before - target.size


def _informative(
    rows: AllRows, likelihood: Likelihood, sampled: Target
) -> tuple[Predictors, Response]:
    """A weighted sample that favours the rows of which the first sample says least.

    Where that had no rows, the curvature would be missed, and a step would overshoot.
    """
    weights, theta, curvature, *_ = approximate(sampled)
    factor = factorize(curvature + sampled.prior.precision(theta))
    white = np.random.default_rng(0).normal(size=(weights.size, _DRAWS))
    draws = np.vstack([weights, weights + linalg.solve_triangular(factor.T, white).T])
    variances, residuals = _unknown(sampled, draws)
    usable, (times, most) = rows.table.census.usable, policy.CURVATURE_ROWS
    size = min(usable / times, most * policy.SAMPLED_ROWS, 2 * rows.pieces.size)
    # A third of the rows are drawn evenly, a third for their predictors and a third for the tails.
    share = max(size, 1.5 * policy.SAMPLED_ROWS) / usable / 3
    tails = np.geomspace(1 / residuals.size, 0.5, 20)
    quantiles: Any = np.quantile(residuals, np.r_[tails, 1 - tails[::-1]])
    typical = float(variances.mean()), quantiles, tails
    more = functools.partial(_chances, rows.pieces, likelihood, draws, typical, share)
    frame, chances = rows.table.sample("second sample", policy.SAMPLED_ROWS // 2, more)
    predictors, response, kept = rows.pieces.reader.read(frame)
    return predictors, attrs.evolve(response, weights=response.weights / chances[kept])


def _unknown(target: Target, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By row: the variance of its trend and log scale about the first draw, and its residual."""
    trend, log_scale = target.additive.forward(draws)[:2]
    unit = target.bound.law.width * np.exp(log_scale[0].clip(-150, 150))
    squares = ((trend[1:] - trend[0]) / unit) ** 2 + 2 * (log_scale[1:] - log_scale[0]) ** 2
    values = linked_values(target.bound.link, target.response)
    return squares.mean(axis=0), (values - trend[0]) / unit


def _chances(
    pieces: Pieces,
    likelihood: Likelihood,
    draws: FloatArray,
    typical: tuple[float, FloatArray, FloatArray],
    share: float,
    rows: Rows,
) -> FloatArray:
    out, (variance, quantiles, tails) = np.zeros(len(rows.frame)), typical
    size = pieces.size // len(draws)
    possible = np.flatnonzero(rows.keys < share * (1 + policy.MOST_FAVOURED))
    for predictors, response, places in pieces(rows.frame.iloc[possible]):
        target = likelihood.of(predictors, response)
        for part in (slice(start, start + size) for start in range(0, places.size, size)):
            variances, residuals = _unknown(target.take(part), draws)
            beyond = np.interp(residuals, quantiles, np.r_[tails, tails[::-1]])
            favour = variances / variance + tail_favour(beyond)
            out[possible[places[part]]] = share * (1 + np.minimum(favour, policy.MOST_FAVOURED))
    return out
