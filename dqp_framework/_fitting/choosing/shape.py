"""What gives the distribution its shape beyond the response map: the pyramid, a tilt, or both.

Heaps, gaps and sharp edges draw a pyramid's quantiles into narrow places. Its likelihood then has
many local modes, between which no chain moves. A tilt's is concave. So the tilt is fitted first,
without the pyramid, and shows cheaply whether the pyramid would be rough.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from dqp_framework._arrays import IntArray
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.tilting import shared_terms, varying_families
from dqp_framework._fitting.choosing.evidence import started_from
from dqp_framework._fitting.choosing.tilts import Tilted, tilted
from dqp_framework._interfaces.prior import HeldPrior, Prior, each_prior
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.choices import Choice
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.correction import corrected
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.pointwise import Distributions

OWN = "the trend and the scale"
Stage = tuple[str, Target, Target | None]
"""Another first stage: its name, its posterior, and for a hurdle that with all the rows."""


class Shape(NamedTuple):
    """The first stage to sample, and the tilt to put on it."""

    target: Target
    tilted: Tilted | None
    choices: tuple[Choice, ...]


def may_leave_out_pyramid(model: Parts) -> bool:
    """Whether the pyramid is the fit's to arrange, and a tilt can take its place."""
    parts = (model.layout, model.process, model.split, model.fill)
    return all(part.automatic for part in parts) and _has_functions(model)


def _has_functions(model: Parts) -> bool:
    return bool(shared_terms(model.tilt) or varying_families(model.tilt))


def as_named(model: Completion, target: Target, clusters: IntArray | None) -> Shape:
    """A pyramid that is not the fit's to arrange. It has a tilt only if one was asked for."""
    pyramid = Choice("pyramid", "none", "the process has no terms")
    if target.bound.latent_terms:
        named = "a part of it was named" if _has_functions(model.parts) else "there is no tilt"
        pyramid = Choice("pyramid", "sampled", named)
    if model.parts.tilt.default_model_only or not _has_functions(model.parts):
        reason = "the pyramid was named" if _has_functions(model.parts) else "given"
        return Shape(target, None, (pyramid, Choice("tilt", "none", reason)))
    return _with(tilted(model, target), pyramid, clusters)


def choose_shape(
    model: Completion,
    smooth: Target,
    pyramid: BoundModel,
    others: Callable[[Tilted], Iterator[Stage]] | None,
    clusters: IntArray | None,
) -> Shape:
    """``smooth`` has no pyramid, and ``pyramid`` is a model that has. ``clusters`` are by row."""
    stages = {OWN: (found := tilted(model, _moderated(model.parts, smooth)))}
    for name, first, whole in others(found) if others else ():
        first = _moderated(model.parts, first)
        stages[name] = tilted(
            model, first, whole and whole.with_model(response=first.bound.response)
        )
    scores = {name: stage.evidence - found.evidence for name, stage in stages.items()}
    best = max(scores, key=lambda name: scores[name] + policy.OWN_STAGE_ODDS * (name == OWN))
    reason = "the tilt shows heaps, gaps or edges, on which it would be rough"
    if best == OWN and not found.is_rough(model.parts):
        target = with_pyramid(smooth, pyramid)
        if why := _reason_to_sample(target):
            choice = Choice("pyramid", "sampled", why)
            least = -math.inf if _guesses_tails(model.parts, smooth) else policy.TILT_ODDS
            again = found.gain > least and not out_of_time("the choice of a tilt")
            return _with(tilted(model, target) if again else found, choice, clusters, target, least)
        reason = "short chains found the posterior rough"
    shape = _with(stages[best], Choice("pyramid", "left out", reason), clusters, least=-math.inf)
    why = "log odds of both stages" if len(stages) > 1 else "no other was promising"
    stage = Choice("first stage", best, why, scores if len(stages) > 1 else {})
    return shape._replace(choices=(*shape.choices, stage))


def _with(
    found: Tilted,
    pyramid: Choice,
    clusters: IntArray | None,
    target: Target | None = None,
    least: float = policy.TILT_ODDS,
) -> Shape:
    """Keep the tilt if it has these log odds, and if whole clusters that are held out agree."""
    target, scores, reason = target or found.target, {"none": 0.0, "tilt": found.gain}, "log odds"
    kept = found.gain > least and found.target is target
    if kept and clusters is not None and found.varying_gain > 0:
        found = found.judged(clusters)
        kept, scores["tilt"], reason = found.gain > least, found.gain, "log odds, after the folds"
    names = [slot.term.name for slot in found.tilt.slots[: len(found.tilt.terms)]]
    taken = ", ".join(["a shared shape", *names]) if kept else "none"
    return Shape(target, found if kept else None, (pyramid, Choice("tilt", taken, reason, scores)))


def with_pyramid(smooth: Target, pyramid: BoundModel) -> Target:
    """A posterior that has no pyramid, with that of another model."""
    fields = ("splits", "split", "fill", "latent_terms")
    return started_from(
        smooth.with_model(**{name: getattr(pyramid, name) for name in fields}), smooth
    )


def _reason_to_sample(target: Target) -> str:
    if target.size > policy.MOST_TRIED_WEIGHTS:
        return "the tilt shows no heaps, gaps or edges"
    theta = approximate(target).theta
    amplitudes = [slot.amplitude(theta) for slot in target.bound.slots if slot.role == "latent"]
    small = target.size <= policy.UNCHECKED_WEIGHTS and not target.dependent
    if small and max(amplitudes, default=0.0) < policy.NEGLIGIBLE_AMPLITUDE:
        return "it hardly departs from the response map"
    mixture = corrected(target, unless_rough=True)
    return "short chains found the posterior smooth" * (not (mixture.rough or mixture.doubts))


def _guesses_tails(model: Parts, target: Target) -> bool:
    """Whether an automatic map has a plainly heavy tail, with rows enough in it to judge that."""
    if not model.response.automatic or target.rows.weights.sum() < policy.JUDGED_TAIL_ROWS:
        return False
    weights, some = approximate(target).weights[None], target.take(slice(1))
    laws = Distributions.at(target.bound, some.predictors, some.additive.forward(weights), weights)
    low, left, right, high = laws.quantiles(special.ndtr(np.array([-3, -0.5, 0.5, 3])))[0, :, 0]
    return bool(max(left - low, high - right) > 2.5 * policy.HEAVY_TAIL * (right - left))


def _moderated(model: Parts, target: Target) -> Target:
    """With any extreme shape of an automatic map held back, since that makes a sharp edge too."""
    deviates = approximate(target).weights[: len(target.bound.shapes)].tolist()
    if not (model.response.automatic and any(abs(d) > policy.EXTREME_SHAPE for d in deviates)):
        return target

    def moderate(prior: Prior) -> Prior:
        deviate = deviates.pop(0)
        held = HeldPrior(prior, math.copysign(policy.MODERATE_SHAPE, deviate))
        return held if abs(deviate) > policy.EXTREME_SHAPE else prior

    return target.with_model(response=each_prior(target.bound.response, moderate))
