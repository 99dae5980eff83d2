"""The links that a fit may choose among."""

import ast
from typing import Any

import numpy as np

from dqp_framework._data import Response, Schema, TrainingData
from dqp_framework._data.language.syntax import function_name
from dqp_framework._data.responses.clusters import is_automatic
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._errors import DataError, ModelError
from dqp_framework._interfaces.link import BoundedLink, IdentityLink, Link, LogLink, link_for
from dqp_framework._interfaces.response import outer_support
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in
from dqp_framework.robust import weighted_quantiles

# The levels, among the positive responses, of the shifts that a logarithm of zeros may have.
_SHIFTS = (0.25, 0.05, 0.6)


def check_link(link: Any) -> None:
    """Refuse all but what the argument ``link`` takes."""
    named = isinstance(link, str) and link in ("auto", "identity", "log")
    if not (named or isinstance(link, Link | None)):
        raise ModelError(
            f'link must be "auto", "identity", "log" or an instance of Link; got {link!r}.'
        )


def is_link_free(model: Parts) -> bool:
    """Whether the trend and the scale mean the same under any link."""
    return all(part.any_link or part.automatic for part in (model.trend, model.scale))


def links_for(model: Parts, training: TrainingData, asked: Any) -> tuple[list[Link], str]:
    """The links, each within the response's bounds; and why there is no other, if there is one."""
    links, reason = _proposed(model, training, asked)
    return [_within_bounds(link, training.response) for link in links], reason


def _proposed(model: Parts, training: TrainingData, asked: Any) -> tuple[list[Link], str]:
    response, support = training.response, outer_support(model.response)
    if asked is not None and not is_automatic(asked):
        return [_given(asked, response, support)], "given"
    links = list(model.response.links(response))
    # A map that was named may be meant for a response of either sign.
    signed = response.values.min() < 0 and not model.response.automatic
    if has_exposure(training.schema) and support == WHOLE_LINE and not signed:
        remedy = "To add the logarithm as it is, write offset(I(log(...)))."
        return _log_links(response, "offset(log(...))", remedy), "an exposure multiplies"
    if training.predictors.offset is not None:
        return links[:1], "an offset is on the scale of the link"
    if asked is None and not is_link_free(model):
        return links[:1], 'the trend or the scale was named; link="auto" would try others'
    if len(links) == 1 and support == WHOLE_LINE and not model.response.automatic:
        if asked is None:
            return links, 'the response map offers no other; link="auto" would try some'
        links += built_in("response", "auto").links(response)[1:]
    return links, "the response's skew and bounds suggest no other"


def _given(asked: Link | str, response: Response, support: tuple[float, ...]) -> Link:
    link = asked if isinstance(asked, Link) else IdentityLink()
    if asked == "log":
        own = support != WHOLE_LINE
        link = LogLink() if own else _log_links(response, 'link="log"', "Leave out link=.")[0]
    if support != WHOLE_LINE and link != link_for((support[0], support[1])):
        raise ModelError(
            f"A response map on ({support[0]:g}, {support[1]:g}) has a link of its own, and cannot "
            f'take link={asked!r}. Leave out link=, or use a map on the whole line, as "skew_t" is.'
        )
    with np.errstate(all="ignore"):
        ends = link.forward(response.lower), link.forward(response.upper)
    if (outside := ~np.isfinite(ends).any(axis=0) & (response.lower == response.upper)).any():
        raise DataError(
            f"{response.name} has {outside.sum()} values outside the range of link={asked!r}, such "
            f"as {response.values[outside][0]:g}. Use another link."
        )
    return link


def has_exposure(schema: Schema) -> bool:
    """Whether the formula has ``offset(log(e))``, with a left side that is no logarithm."""
    left = (function_name(node) or "" for node in ast.walk(schema.left.expression.root))
    return not any(name.startswith("log") for name in left) and any(
        function_name(root) == "offset" and function_name(root.args[0]) == "log"
        for factor in schema.factors
        if isinstance(root := factor.expression.root, ast.Call)
    )


def _log_links(response: Response, cause: str, remedy: str) -> list[Link]:
    if (least := response.values.min()) < 0:
        raise DataError(
            f"With {cause}, {response.name} is fitted on a logarithmic scale, but it has values "
            f"down to {least:g}. {remedy}"
        )
    if not np.any(response.upper <= 0):
        return [LogLink()]
    # Zeros that are not rounded need room below them. With too little, the logarithm spreads the
    # least values so far that the scale explodes.
    positive = response.values > 0
    shifts = weighted_quantiles(response.values[positive], response.weights[positive], _SHIFTS)
    return [LogLink(-shift) for shift in dict.fromkeys(shifts.tolist())]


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
