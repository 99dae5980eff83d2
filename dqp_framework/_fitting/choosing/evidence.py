"""Scoring alternatives by the evidence for a model without its pyramid."""

from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import TrainingData
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.independent import context_for, independent_target, with_latents
from dqp_framework._interfaces.link import Link
from dqp_framework.engine import Target, approximate


def independent_trial(model: Completion, training: TrainingData, link: Link, most: int) -> Target:
    """The posterior of at most so many rows, taken to be independent."""
    size = training.predictors.size
    rows = np.sort(np.random.default_rng(0).permutation(size)[:most])
    some = training.response.take(rows)
    # A sample has fewer rows in each cluster, so they count for more.
    discount = 1 + (training.discount - 1) * rows.size / size
    some = attrs.evolve(some, weights=some.weights / discount)
    predictors = training.predictors._in_formula().take(rows)
    context = context_for(model.parts.response, predictors, some, link)
    return independent_target(model, context, some, link)


def without_pyramid(target: Target) -> Target:
    """Its weights are the first of the target's."""
    return Target(with_latents(target.bound, ()), target.predictors, target.response)


def started_from(target: Target, smaller: Target) -> Target:
    """The target, with its mode found from that of one whose weights are the first of its own."""
    if target.size <= policy.MOST_TRIED_WEIGHTS:
        weights, theta, *_ = approximate(smaller)
        grown = (target.size - weights.size, target.thetas - theta.size)
        approximate(target, (np.pad(weights, (0, grown[0])), np.pad(theta, (0, grown[1]))))
    return target


def log_odds(trials: Sequence[Target]) -> FloatArray:
    """The log odds of each trial against the first, which is favoured beforehand."""
    evidence = np.array([approximate(trial).log_evidence for trial in trials])
    evidence = np.nan_to_num(evidence, nan=-1e300, neginf=-1e300)
    evidence[0] += policy.FIRST_LINK_ODDS + policy.FIRST_LINK_GAIN * trials[0].rows.weights.sum()
    return evidence - evidence[0]  # type: ignore[no-any-return]
