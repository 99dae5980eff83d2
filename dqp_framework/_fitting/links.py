"""The links that a fit may choose among."""

import ast
from collections.abc import Callable

import attrs
import numpy as np

from dqp_framework._data import Response, Schema, TrainingData
from dqp_framework._data.response import WHOLE_LINE
from dqp_framework._data.syntax import function_name
from dqp_framework._errors import DataError
from dqp_framework._interfaces.link import BoundedLink, Link, LogLink
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in


def has_default_response(model: Parts) -> bool:
    """Whether the response map is the default model's."""
    return type(model.response) is type(built_in("response", "auto"))


def is_link_free(model: Parts) -> bool:
    """Whether the trend and the scale mean the same under any link."""
    return model.trend.any_link and model.scale.any_link


def links_for(
    model: Parts, training: TrainingData, rank: Callable[[list[Link]], list[Link]]
) -> list[Link]:
    """The links, each within the response's bounds. ``rank`` sorts some cheaply, best first."""
    response = training.response
    if has_exposure(model, training.schema):
        return [_within_bounds(_log_link(response), response)]
    links = [_within_bounds(link, response) for link in model.response.links(response)]
    if not is_link_free(model) or training.predictors.offset is not None:
        return links[:1]
    if response.bounds == WHOLE_LINE:
        return links
    # Each link costs a trial fit, and bounds are to add none.
    count = len(model.response.links(attrs.evolve(response, bounds=WHOLE_LINE)))
    ranked = rank(links) if len(links) > count else links
    return ranked[:1] if count == 1 else [links[0], *(k for k in ranked if k != links[0])][:count]


def has_exposure(model: Parts, schema: Schema) -> bool:
    """Whether the default map meets ``offset(log(e))``, with a left side that is no logarithm."""
    if not has_default_response(model):
        return False
    left = (function_name(node) or "" for node in ast.walk(schema.left.expression.root))
    return not any(name.startswith("log") for name in left) and any(
        function_name(root) == "offset" and function_name(root.args[0]) == "log"
        for factor in schema.factors
        if isinstance(root := factor.expression.root, ast.Call)
    )


def _log_link(response: Response) -> Link:
    if (least := response.values.min()) < 0:
        raise DataError(
            f"With offset(log(...)), {response.name} is fitted on a logarithmic scale, but it has "
            f"values down to {least:g}. To add the logarithm as it is, write offset(I(log(...)))."
        )
    # Zeros that are not rounded need some room below them.
    piled = np.any(response.upper <= 0)
    return LogLink(-float(response.values[response.values > 0].min()) if piled else 0.0)


def _within_bounds(link: Link, response: Response) -> Link:
    """The link, bent toward each bound that it would cross and that has no pile."""
    ends, knots = [], []
    open_ended = np.isinf([response.lower, response.upper])
    for side, bound, beyond in zip((-1, 1), response.bounds, open_ended, strict=True):
        on_it = response.values == bound
        crosses = np.isfinite(bound) and np.isfinite(link.forward(np.array([bound]))[0])
        ends.append(bound if crosses and not np.any(on_it & beyond) else side * np.inf)
        knots.append(side * float(np.max(side * response.values[~on_it])))
    return link if np.isinf(ends).all() else BoundedLink(link, tuple(ends), tuple(knots))
