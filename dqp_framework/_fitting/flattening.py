"""Holding the default pyramid at its centre during sampling, where it makes the posterior rough.

Heaps, clusters and sharp edges draw a pyramid's quantiles into narrow places. The likelihood then
has many local modes, between which no chain moves. With the pyramid held, the trend and the scale
are sampled under the smooth response map, and the shape is left to :mod:`deepening`.
"""

import attrs

from dqp_framework._interfaces.prior import LogNormalPrior
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._correction import is_rough

# Still a prior, so that a fit has the same variables either way.
_HELD = LogNormalPrior(1e-4, 0.01)
_NEGLIGIBLE = 0.01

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
    if not has_default_pyramid(model):
        return target
    theta, terms = approximate(target).theta, target.bound.latent_terms
    amplitudes = [slot.amplitude(theta) for slot in target.bound.slots if slot.role == "latent"]
    if max(amplitudes) < _NEGLIGIBLE or not is_rough(target):
        return target
    held = (attrs.evolve(term, basis=terms[0].basis, amplitude=_HELD) for term in terms)
    return target.with_model(latent_terms=tuple(held))


def is_flat(bound: BoundModel) -> bool:
    """Whether its latents are held."""
    return any(term.amplitude == _HELD for term in bound.latent_terms)
