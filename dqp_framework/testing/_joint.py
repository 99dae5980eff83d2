"""A joint test of an exact sampler, by independent restarts.

If parameters come from the prior and responses from the likelihood, a correct sampler's steps
leave their joint law as it was. So any function of both has the same mean before and after, and
its changes are independent from restart to restart: no autocorrelation has to be estimated.

It is a variant of Geweke (2004), "Getting it right: joint distribution tests of posterior
simulators".
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from dqp_framework._arrays import FloatArray
from dqp_framework._fitting.sampling.chains import working_copy
from dqp_framework.engine import Target
from dqp_framework.engine._sampler import Sampler
from dqp_framework.testing._simulation import curves_of, draw_responses
from dqp_framework.testing._verdicts import require

_FALSE_ALARM = 1e-4
_WATCHED_WEIGHTS = 16
_LEVELS = np.array([0.1, 0.5, 0.9])
# The least mean distance that every parameter must travel, in its prior's interquartile ranges.
_LEAST_MOVE = 0.01


class Recording(NamedTuple):
    """How simulated responses are rounded and censored."""

    resolution: float
    lowest: float
    highest: float

    def target(self, target: Target, y: FloatArray) -> Target:
        """The posterior given what is recorded of some responses."""
        lower = upper = y
        if self.resolution:
            lower = (np.round(y / self.resolution) - 0.5) * self.resolution
            upper = lower + self.resolution
        lower, upper = (np.clip(end, self.lowest, self.highest) for end in (lower, upper))
        left, right = y < self.lowest, y > self.highest
        response = attrs.evolve(
            target.response,
            values=np.where(left, self.lowest, np.where(right, self.highest, (lower + upper) / 2)),
            lower=np.where(left, -np.inf, np.where(right, self.highest, lower)),
            upper=np.where(right, np.inf, np.where(left, self.lowest, upper)),
        )
        return target.with_response(response)


def require_invariance(
    sampler: Sampler,
    target: Target,
    recording: Recording,
    restarts: int,
    steps: int,
    warmup: int,
    rng: np.random.Generator,
) -> None:
    """Chains that start at exact posterior draws must move, and must not drift."""
    weights, theta = target.prior.draw(restarts, rng)
    truths = np.hstack([weights, theta])
    responses = draw_responses(curves_of(target.bound, weights, theta), target.predictors, rng)
    values, moves = [], []
    for truth, y in zip(truths, responses, strict=True):
        posterior = recording.target(target, y)
        plan = sampler.prepare(posterior)
        state = working_copy(sampler.start(plan, warmup, rng))
        pilot = sampler.advance(plan, state, warmup + 8, rng)[warmup // 2 :]
        state["weights"], state["theta"] = np.split(truth.copy(), [target.size])
        draws = sampler.advance(plan, state, steps, rng)
        require(np.isfinite(np.vstack([pilot, draws])), f"its draws are not finite, given {y}.")
        named = _statistics(posterior, np.vstack([pilot, truth, draws]))
        values.append(np.column_stack(list(named.values())))
        moves.append(np.abs(draws[-1] - truth))
    moved = np.mean(moves, axis=0) / stats.iqr(truths, axis=0)
    require(np.isfinite(values), "a chain reached a state whose likelihood is zero or NaN.")
    require(
        moved > _LEAST_MOVE,
        f"the chain does not move: in {steps} steps, entry {np.argmin(moved)} of the weights and "
        f"theta went {moved.min():.2g} of its prior's spread. If it is only slow, raise steps=.",
    )
    _require_no_drift(np.array(values), list(named), len(pilot))


def _statistics(target: Target, draws: FloatArray) -> dict[str, FloatArray]:
    """Functions of the parameters and the responses, by draw."""
    bound, (weights, theta) = target.bound, np.hsplit(draws, [target.size])
    spaced = np.linspace(0, target.size - 1, _WATCHED_WEIGHTS).astype(int)
    watched = np.unique([*range(min(6, target.size)), *spaced])
    named = {f"weight {i}": weights[:, i] for i in watched}
    named |= {f"theta {i}": theta[:, i] for i in range(target.thetas)}
    for slot in (slot for slot in bound.slots if slot.width):
        size = np.log(np.mean(weights[:, slot.weights] ** 2, axis=1) + 1e-300) / 2
        named[f"the size of {slot.name}"] = size
        named[f"the size of {slot.name} over its amplitude"] = size - np.log(slot.amplitude(theta))
    lower, upper = map(bound.link.forward, (target.response.lower, target.response.upper))
    chunks = list(curves_of(bound, weights, theta).chunks(target.predictors))
    named["the log likelihood"] = np.hstack(
        [chunk.log_probability(lower[rows], upper[rows]) for rows, chunk in chunks]
    ).sum(axis=1)
    first, last = chunks[0][1].take(np.array([0])), chunks[-1][1].take(np.array([-1]))
    for row, chunk in (("first", first), ("last", last)):
        for level, quantile in zip(_LEVELS, chunk.quantiles(_LEVELS)[:, 0].T, strict=True):
            named[f"the {level} quantile at the {row} row"] = quantile
    return named


def _require_no_drift(values: FloatArray, names: list[str], pilot_size: int) -> None:
    """``values`` is restart by draw by statistic: the pilot's, the exact one, and those after it.

    Each statistic is put on the scale of the prior and on that of the pilot, which never saw the
    exact draw. Bounded functions of it keep heavy tails from upsetting the t test.
    """
    pilot, chain = values[:, :pilot_size], values[:, pilot_size:]
    by_prior = (chain - np.median(pilot, axis=(0, 1))) / (stats.iqr(pilot, axis=(0, 1)) + 1e-12)
    by_pilot = (chain - pilot.mean(1, keepdims=True)) / (2 * pilot.std(1, keepdims=True) + 1e-12)
    bounded = np.tanh([by_prior, by_pilot])
    moments = np.stack([bounded, bounded**2])
    changes = moments[..., 1:, :].mean(axis=-2) - moments[..., 0, :]
    restarts = len(values)
    scores = changes.mean(axis=2) / (changes.std(axis=2, ddof=1) / np.sqrt(restarts) + 1e-9)
    limit = stats.t.isf(_FALSE_ALARM / (2 * scores.size), restarts - 1)
    worst = np.unravel_index(np.argmax(np.abs(scores)), scores.shape)
    require(
        np.abs(scores) < limit,
        f"it has the wrong target: from exact posterior draws, the {('mean', 'spread')[worst[0]]} "
        f"of {names[worst[2]]} drifts by {scores[worst]:+.1f} standard errors, and chance "
        f"explains {limit:.1f}. Is a term of the prior, a Jacobian or a proposal ratio missing?",
    )
