"""Holding the default pyramid at its centre during sampling, where it makes the posterior rough.

Heaps, clusters and sharp edges draw a pyramid's quantiles into narrow places. The likelihood then
has many local modes, between which no chain moves. With the pyramid held, the trend and the scale
are sampled under the smooth response map, and the shape is left to :mod:`deepening`.
"""

import math

import attrs
import numpy as np

from dqp_framework._interfaces.prior import HeldPrior, LogNormalPrior, Prior, each_prior
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._correction import corrected

_OFF = HeldPrior(LogNormalPrior(1e-4), -1.0)
_NEGLIGIBLE = 0.01
# More rows would show the error of a shape that cannot vary, so they keep their pyramid unless the
# average value is shared by a heap of them.
_MOST_ROWS, _HEAP = 3000, 10
# A larger model is too costly to try out, and binding must not refuse one that is merely counted.
_MOST_WEIGHTS = 1500
# A shape plainly varies if that gains these log odds, and this much more for each row.
_VARYING_ODDS, _VARYING_GAIN = 10.0, 0.02
# A shape whose deviate is beyond the first is held at the second.
_EXTREME, _MODERATE = 3.2, 2.5

NOTE = (
    "The responses are heaped, clustered or sharply bounded, so the shape of their distribution "
    "was estimated after the trend and the scale, and is the same for all rows."
)


def has_default_pyramid(model: Parts) -> bool:
    """Whether the pyramid is the library's to arrange."""
    parts = (("layout", "auto"), ("process", "auto"), ("split", "beta"), ("fill", "smooth"))
    return all(getattr(model, kind) == built_in(kind, name) for kind, name in parts)


def flattened(model: Parts, target: Target) -> Target:
    """The target with its latents held at zero, if they are what makes it rough."""
    rows, values = target.predictors.size, target.response.values
    is_heaped = np.unique(values).size * _HEAP <= rows
    is_smooth = rows > _MOST_ROWS and not is_heaped
    if is_smooth or target.size > _MOST_WEIGHTS or not has_default_pyramid(model):
        return target
    theta, terms = approximate(target).theta, target.bound.latent_terms
    amplitudes = [slot.amplitude(theta) for slot in target.bound.slots if slot.role == "latent"]
    if max(amplitudes) < _NEGLIGIBLE:
        return target
    mixture = corrected(target, unless_rough=True)
    if not (mixture.rough or mixture.doubts) or (not is_heaped and _shape_varies(target)):
        return target
    held = (attrs.evolve(term, basis=terms[0].basis, amplitude=_OFF) for term in terms)
    return _moderated(target.with_model(latent_terms=tuple(held)))


def _shape_varies(target: Target) -> bool:
    """Whether one shape for all rows would lose more than slow chains do."""
    shared = target.with_model(latent_terms=target.bound.latent_terms[:1])
    gain = approximate(target).log_evidence - approximate(shared).log_evidence
    return bool(gain > _VARYING_ODDS + _VARYING_GAIN * target.predictors.size)


def _moderated(target: Target) -> Target:
    """With any extreme shape of the response map held back, since that makes a sharp edge too."""
    deviates = approximate(target).weights[: len(target.bound.shapes)].tolist()
    if not any(abs(deviate) > _EXTREME for deviate in deviates):
        return target

    def moderate(prior: Prior) -> Prior:
        deviate = deviates.pop(0)
        held = HeldPrior(prior, math.copysign(_MODERATE, deviate))
        return held if abs(deviate) > _EXTREME else prior

    return target.with_model(response=each_prior(target.bound.response, moderate))


def is_flat(bound: BoundModel) -> bool:
    """Whether its latents are held."""
    return any(term.amplitude == _OFF for term in bound.latent_terms)
