"""Binding a model to data."""

from typing import TYPE_CHECKING

import numpy as np

from dqp_framework._data import Predictors, Response
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.layout import checked_splits
from dqp_framework._interfaces.link import Link
from dqp_framework._registry import BUILT_IN, create
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._tabulate import tabulate_law
from dqp_framework.engine._target import linked_rows

if TYPE_CHECKING:
    from dqp_framework._model import Model

_TRIAL_ROWS = 2000
# The log odds, before the data, in favour of a response map's first link.
_FIRST_LINK_ODDS = 3.0


def bind(model: "Model", predictors: Predictors, response: Response) -> Target:
    """The posterior, under the link that the data favour if there is a choice."""
    links = list(model.response.links(response))
    if len(links) == 1 or not (model.trend.any_link and model.scale.any_link):
        return _bind(model, predictors, response, links[0])
    rows = np.sort(np.random.default_rng(0).permutation(predictors.size)[:_TRIAL_ROWS])
    trials = [_bind(model, predictors.take(rows), response.take(rows), link) for link in links]
    evidence = np.nan_to_num([_log_evidence(trial) for trial in trials], nan=-np.inf)
    evidence[0] += _FIRST_LINK_ODDS
    best = int(np.argmax(evidence))
    if rows.size == predictors.size:
        return trials[best]
    return _bind(model, predictors, response, links[best])


def _log_evidence(target: Target) -> float:
    if not target.bound.fill.is_continuous(target.bound.levels):
        target = target.with_model(fill=create("fill", f"{BUILT_IN}:smooth"))
    return approximate(target).log_evidence


def _bind(model: "Model", predictors: Predictors, response: Response, link: Link) -> Target:
    rows, law = linked_rows(link, response)[0], tabulate_law(model.response)
    # A rounded or censored value may sit on the edge of the link's range, with its interval inside.
    values = link.forward(response.values)
    for end in (rows.upper, rows.lower, np.zeros_like(values)):
        values = np.where(np.isfinite(values), values, end)
    context = Context(predictors, values, response.weights, law.centre, law.width)
    splits = checked_splits(model.layout)
    split = model.split.bind(splits)
    placed = [
        node.levels[min(position, len(node.levels) - 1)]
        for node in splits
        for position in range(split.latents(node))
    ]
    bound = BoundModel(
        splits,
        split,
        model.process,
        model.fill,
        model.response,
        link,
        tuple(model.trend.terms(context)),
        tuple(model.scale.terms(context)),
        tuple(model.process.terms(context, placed)),
    )
    return Target(bound, predictors, response)
