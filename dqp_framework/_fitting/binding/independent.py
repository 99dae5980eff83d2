"""Binding a model's terms to rows that are independent."""

from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, Response
from dqp_framework._data.responses.weights import distinct_size
from dqp_framework._errors import ModelError
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.layout import Split, checked_splits
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import Varying, learned
from dqp_framework._interfaces.response import ResponseMap, has_moving_support
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.law_table import direct_map, least_fineness
from dqp_framework.engine._model.target import linked_rows


def linked_values(link: Link, response: Response) -> FloatArray:
    """A finite value for each row, on the link's scale."""
    rows, values = linked_rows(link, response)[0], link.forward(response.values)
    # A rounded or censored value may sit on the edge of the link's range, with its interval inside.
    for end in (rows.upper, rows.lower, np.zeros_like(values)):
        values = np.where(np.isfinite(values), values, end)
    return values


def context_for(
    law_of: ResponseMap, predictors: Predictors, response: Response, link: Link
) -> Context:
    """The data as components see them."""
    values, law = linked_values(link, response), direct_map(law_of)
    values = values if predictors.offset is None else values - predictors.offset
    copies = float(response.weights.sum()) / distinct_size(predictors, response)
    return Context(predictors, values, response.weights, law.centre, law.width, copies=copies)


def bound_model(model: Parts, link: Link, trend: Sequence[Term]) -> BoundModel:
    """The model with only its trend's terms, and with a smooth fill, as trial fits need."""
    splits = checked_splits(model.layout)
    smooth = model.fill.is_continuous(model.layout.all_levels())
    fill = model.fill if smooth else built_in("fill", "smooth")
    parts = (model.split.bind(splits), model.process, fill, model.response)
    return BoundModel(splits, *parts, link, tuple(trend), (), (), fineness=_fineness(model))


def _fineness(model: Parts) -> int:
    fineness, priors = least_fineness(model.response), dict(learned(model.response)).values()
    if not model.sampler._needs_tables:
        return int(fineness)
    varies = any(isinstance(prior, Varying) for prior in priors)
    if len(priors) > 2 or varies or has_moving_support(model.response):
        raise ModelError(
            f"The {model.sampler.registered_name!r} sampler needs a response map with a fixed "
            'support and at most two learned fields, neither of which varies. Use sampler="slice".'
        )
    return max(int(fineness), 0)


def with_latents(bound: BoundModel, terms: Sequence[Term]) -> BoundModel:
    """With these terms. Without any, one even split leaves the response map as it is."""
    if terms:
        return attrs.evolve(bound, latent_terms=tuple(terms))
    splits, split = (Split(1, 0.0, (0.5,), 1.0),), built_in("split", "beta")
    fill = built_in("fill", "smooth")
    return attrs.evolve(bound, splits=splits, split=split, fill=fill, latent_terms=())


def latent_levels(bound: BoundModel) -> list[float]:
    """The level that each latent places."""
    return [
        node.levels[min(position, len(node.levels) - 1)]
        for node in bound.splits
        for position in range(bound.split.latents(node))
    ]


def independent_target(
    model: Completion, context: Context, response: Response, link: Link
) -> Target:
    """The posterior of the context's rows, with a smooth fill."""
    bound = bound_model(model.parts, link, model.trend(context))
    bound = attrs.evolve(bound, scale_terms=model.scale(context), shape_terms=model.shapes(context))
    bound = with_latents(bound, model.latents(context, latent_levels(bound)))
    return Target(bound, context.predictors, response)
