"""Binding a model to data."""

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._bases.nystrom import finer_basis
from dqp_framework._data import Predictors, Response
from dqp_framework._data.weights import distinct_size
from dqp_framework._deadline import clock, out_of_time
from dqp_framework._fitting.residuals import neighbours_agree
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.layout import checked_splits
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._factors import factorize
from dqp_framework.engine._tabulate import tabulate_law
from dqp_framework.engine._target import linked_rows

_TRIAL_ROWS = 2000
_DOUBLINGS = 2
_MOST_GROWN_WEIGHTS = 1500
# The log odds, before the data, in favour of a response map's first link.
FIRST_LINK_ODDS = 6.0
_LEAST_LINK_GAIN = 0.02


def bind(model: Parts, predictors: Predictors, response: Response, links: list[Link]) -> Target:
    """The posterior of independent rows, with the link and the ranks that the data favour."""
    link, trial = _best_link(model, predictors, response, links)
    context = context_for(model.response, predictors, response, link)
    target = trial or _target(model, context, response, link)
    for _ in range(_DOUBLINGS):
        target = _refined(target, context)
    return target if target.bound.fill is model.fill else target.with_model(fill=model.fill)


def _best_link(
    model: Parts, predictors: Predictors, response: Response, links: list[Link]
) -> tuple[Link, Target | None]:
    """The link that the data favour, and its trial fit if that had every row."""
    if len(links) == 1 or out_of_time("the choice of a link"):
        return links[0], None
    rows = np.sort(np.random.default_rng(0).permutation(predictors.size)[:_TRIAL_ROWS])
    some, trials = response.take(rows), []
    for link in links:
        context = context_for(model.response, predictors.take(rows), some, link)
        trials.append(_target(model, context, some, link))
    evidence = np.nan_to_num([approximate(trial).log_evidence for trial in trials], nan=-np.inf)
    # With many rows a link can win on the shape of the noise alone, and bend every curve to do so.
    evidence[0] += FIRST_LINK_ODDS + _LEAST_LINK_GAIN * some.weights.sum()
    best = int(np.argmax(evidence))
    return links[best], trials[best] if rows.size == predictors.size else None


def _carried_over(coarse: Target, weights: FloatArray, fine: Target) -> FloatArray:
    """Weights for finer bases that give the same curves."""
    some, out = slice(0, None, coarse.predictors.size // 4000 + 1), np.zeros(fine.size)
    out[: len(fine.bound.shapes)] = weights[: len(fine.bound.shapes)]
    designs = (target.additive.take(some).designs for target in (coarse, fine))
    for old, new, before, after in zip(coarse.bound.slots, fine.bound.slots, *designs, strict=True):
        if new.term is old.term:
            out[new.weights] = weights[old.weights]
        else:
            curve, matrix = (
                before.to_rows(before.values @ weights[old.weights]),
                after.to_rows(after.values),
            )
            out[new.weights] = np.linalg.solve(
                matrix.T @ matrix + 1e-3 * np.eye(new.width), matrix.T @ curve
            )
    return out


def _refined(target: Target, context: Context) -> Target:
    """The target with more functions in each kernel basis that a first fit finds too coarse."""
    slots = [slot for slot in target.bound.slots if slot.role != "latent"]
    growing = {
        slot: basis
        for slot in slots
        if isinstance(basis := slot.term.basis, KernelBasis) and basis.may_grow and basis.truncated
    }
    if not growing or target.size > _MOST_GROWN_WEIGHTS:
        return target
    began = clock()
    found, finer, afresh = approximate(target), {}, False
    precision = found.curvature + target.prior.precision(found.theta)
    root = linalg.solve_triangular(factorize(precision), np.eye(target.size), lower=True).T
    for slot, basis in growing.items():
        mean, own = (target.prior.innovations(slot, found.theta, w) for w in (found.weights, root))
        unseen = neighbours_agree(target, slot, found.weights)
        if not (unseen or basis.too_coarse(mean, np.linalg.norm(own, axis=1))):
            continue
        if (grown := finer_basis(basis, context)) is not basis:
            finer[slot] = attrs.evolve(slot.term, basis=grown)
            # The scale and the pyramids have taken on what the trend missed, and would keep it.
            afresh |= unseen
    if not finer or out_of_time("the growth of the bases", 2 * (clock() - began)):
        return target
    fine = target.with_model(
        trend_terms=tuple(finer.get(slot, slot.term) for slot in slots if slot.role == "trend"),
        scale_terms=tuple(finer.get(slot, slot.term) for slot in slots if slot.role == "scale"),
    )
    approximate(fine, None if afresh else (_carried_over(target, found.weights, fine), found.theta))
    return fine


def context_for(
    law_of: ResponseMap, predictors: Predictors, response: Response, link: Link
) -> Context:
    """The data as components see them."""
    rows, law = linked_rows(link, response)[0], tabulate_law(law_of)
    # A rounded or censored value may sit on the edge of the link's range, with its interval inside.
    values = link.forward(response.values)
    for end in (rows.upper, rows.lower, np.zeros_like(values)):
        values = np.where(np.isfinite(values), values, end)
    values = values if predictors.offset is None else values - predictors.offset
    copies = float(response.weights.sum()) / distinct_size(predictors, response)
    return Context(predictors, values, response.weights, law.centre, law.width, copies=copies)


def bound_model(model: Parts, link: Link, trend: tuple[Term, ...]) -> BoundModel:
    """The model with only its trend's terms, and with a smooth fill, as trial fits need."""
    splits = checked_splits(model.layout)
    smooth = model.fill.is_continuous(model.layout.all_levels())
    fill = model.fill if smooth else built_in("fill", "smooth")
    split = model.split.bind(splits)
    return BoundModel(splits, split, model.process, fill, model.response, link, trend, (), ())


def latent_levels(bound: BoundModel) -> list[float]:
    """The level that each latent places."""
    return [
        node.levels[min(position, len(node.levels) - 1)]
        for node in bound.splits
        for position in range(bound.split.latents(node))
    ]


def _target(model: Parts, context: Context, response: Response, link: Link) -> Target:
    bound = bound_model(model, link, tuple(model.trend.terms(context)))
    scale, latents = model.scale.terms(context), model.process.terms(context, latent_levels(bound))
    bound = attrs.evolve(bound, scale_terms=tuple(scale), latent_terms=tuple(latents))
    return Target(bound, context.predictors, response)
