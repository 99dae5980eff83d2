"""Holding an automatic pyramid at its centre during sampling, where it makes the posterior rough.

Heaps, clusters and sharp edges draw a pyramid's quantiles into narrow places. The likelihood then
has many local modes, between which no chain moves. With the pyramid held, the trend and the scale
are sampled under the smooth response map, and the shape is left to :mod:`deepening`.
"""

import math

import attrs
import numpy as np

from dqp_framework._fitting import policy
from dqp_framework._interfaces.prior import HeldPrior, LogNormalPrior, Prior, each_prior
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.choices import Choice
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.correction import corrected
from dqp_framework.engine._model.bound import BoundModel

_OFF = HeldPrior(LogNormalPrior(1e-4), -1.0)

NOTE = (
    "The responses are heaped, clustered or sharply bounded, so the shape of their distribution "
    "was estimated after the trend and the scale, and is the same for all rows."
)


def has_automatic_pyramid(model: Parts) -> bool:
    """Whether the pyramid is the fit's to arrange."""
    return all(part.automatic for part in (model.layout, model.process, model.split, model.fill))


def flattened(model: Parts, target: Target) -> tuple[Target, Choice]:
    """The target with its latents held at zero, if they are what makes it rough."""
    if not target.bound.latent_terms:
        return target, Choice("pyramid", "none", "the process has no terms")
    if reason := _reason_to_sample(model, target):
        return target, Choice("pyramid", "sampled", reason)
    terms = target.bound.latent_terms
    held = (attrs.evolve(term, basis=terms[0].basis, amplitude=_OFF) for term in terms)
    choice = Choice("pyramid", "held", "short chains found the posterior rough")
    target = target.with_model(latent_terms=tuple(held))
    return _moderated(target) if model.response.automatic else target, choice


def _reason_to_sample(model: Parts, target: Target) -> str:
    if not has_automatic_pyramid(model):
        return "a part of it was named"
    if target.response.limits is not None:
        return "truncated rows cannot be counted to give it a shape afterwards"
    rows = target.predictors.size
    is_heaped = np.unique(target.response.values).size * policy.HEAP <= rows
    if (rows > policy.MOST_HELD_ROWS and not is_heaped) or target.size > policy.MOST_TRIED_WEIGHTS:
        return "too many rows or weights to hold it"
    theta = approximate(target).theta
    amplitudes = [slot.amplitude(theta) for slot in target.bound.slots if slot.role == "latent"]
    if max(amplitudes, default=0.0) < policy.NEGLIGIBLE_AMPLITUDE:
        return "it hardly departs from the response map"
    mixture = corrected(target, unless_rough=True)
    if not (mixture.rough or mixture.doubts):
        return "short chains found the posterior smooth"
    return "its shape varies with the predictors" * (not is_heaped and _shape_varies(target))


def _shape_varies(target: Target) -> bool:
    """Whether one shape for all rows would lose more than slow chains do."""
    shared = target.with_model(latent_terms=target.bound.latent_terms[:1])
    gain = approximate(target).log_evidence - approximate(shared).log_evidence
    return bool(gain > policy.VARYING_ODDS + policy.VARYING_GAIN * target.predictors.size)


def _moderated(target: Target) -> Target:
    """With any extreme shape of the response map held back, since that makes a sharp edge too."""
    deviates = approximate(target).weights[: len(target.bound.shapes)].tolist()
    if not any(abs(deviate) > policy.EXTREME_SHAPE for deviate in deviates):
        return target

    def moderate(prior: Prior) -> Prior:
        deviate = deviates.pop(0)
        held = HeldPrior(prior, math.copysign(policy.MODERATE_SHAPE, deviate))
        return held if abs(deviate) > policy.EXTREME_SHAPE else prior

    return target.with_model(response=each_prior(target.bound.response, moderate))


def is_flat(bound: BoundModel) -> bool:
    """Whether its latents are held."""
    return any(term.amplitude == _OFF for term in bound.latent_terms)
