"""Binding a model whose rows may depend on each other."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.conditional import FeatureBasis, NeighbourOffset, conditional_trend
from dqp_framework._data import Response, TrainingData
from dqp_framework._data.predictors import numeric_predictors
from dqp_framework._deadline import clock, out_of_time, seconds_left, within
from dqp_framework._fitting import binding
from dqp_framework._fitting.completion import completed
from dqp_framework._fitting.flattening import flattened
from dqp_framework._fitting.grouped import take_groups
from dqp_framework._fitting.holdout import compare
from dqp_framework._fitting.imputation import link_for_censored, open_ended, with_imputed
from dqp_framework._fitting.known import arrange, known_rows
from dqp_framework._fitting.links import links_for
from dqp_framework._fitting.pilot import Pilot
from dqp_framework._fitting.screening import worth_trying
from dqp_framework._interfaces.dependence import Dependence, spread_rows
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework._posterior.history import Conditioning, History, own_columns
from dqp_framework._posterior.record import Record
from dqp_framework._registry import built_in
from dqp_framework.engine import Target
from dqp_framework.engine._bound import BoundModel

# The trend, the scale and the pyramid learn little from more rows' terms than this.
_LIKELIHOOD_ROWS = 20_000
# Up to this many rows, the independent model is cheap enough to bind in full before the choice.
_SMALL = 3000
# A smaller share of censored rows does not sway the choice of link.
_FEW_CENSORED = 0.05
# Neighbours tie the groups' effects together, so they are not tried unasked with more than this.
_FEW_GROUPS = 1000
# Under a time limit: the least that a dependence takes, in screenings; and its stages' shares.
_CHOICE, _SCREENINGS, _COMPARING, _LEARNING = "the choice of a dependence", 20, 0.3, 0.4


def bind(model: Parts, training: TrainingData) -> tuple[Target, Conditioning | None]:
    """The posterior, and what it conditions on if its rows are dependent."""
    target, conditioning = _bind(model, training)
    return flattened(model, target), conditioning


def _bind(model: Parts, training: TrainingData) -> tuple[Target, Conditioning | None]:
    groupings, training = take_groups(model, training)
    given, model = model, completed(model, training)
    dependence, predictors = model.dependence, training.predictors._in_formula()
    own = own_columns(dependence, training.predictors)
    applies = dependence.applies(given, own)
    links = links_for(given, training, functools.partial(_ranked, model, training))
    if groupings:
        return _bind_groups(model, training, links, groupings, own.names if applies else ())
    independent = functools.cache(lambda: binding.bind(model, predictors, training.response, links))
    if not applies:
        return independent(), None
    positions, origins = arrange(dependence, training)
    known, response = known_rows(training, positions, origins)
    pilot_for = functools.cache(functools.partial(Pilot.of, model, known, response))
    kriged_for = functools.cache(functools.partial(pilot_for, kriged=own.names))
    if not dependence.optional:
        link, learned, gain = _first_link(links, kriged_for), None, None
    else:
        in_full = known.size <= _SMALL or len(predictors.names) == 1
        link = independent().bound.link if in_full else _first_link(links, pilot_for)
        if out_of_time(_CHOICE) or not _shows_promise(dependence, rival := pilot_for(link)):
            return independent(), None
        rival = pilot_for(link, trend=independent().bound.trend_terms) if in_full else rival
        with within(_COMPARING * seconds_left()):
            gain, helps, learned = compare(dependence, kriged_for(link), rival)
        if not helps:
            return independent(), None
    pilot, history = _learn(dependence, learned, link, links, kriged_for, response)
    target, kept = _conditional_target(model, pilot.bound, history, response)
    named = not dependence.optional
    return target, attrs.evolve(kept, positions=positions, origins=origins, gain=gain, named=named)


def _bind_groups(
    model: Parts,
    training: TrainingData,
    links: list[Link],
    groupings: tuple[Any, ...],
    near: tuple[str, ...],
) -> tuple[Target, Conditioning]:
    """With groups, and with the model's own dependence along ``near`` if that is to be kept."""
    inner, gain, learned = model.dependence, None, None
    groups = functools.partial(built_in, "dependence", "groups", groupings)
    given = bool(near) and not inner.optional
    dependence = groups(inner, near) if given else groups()
    positions, origins = arrange(dependence, training)
    known, response = known_rows(training, positions, origins)
    pilot_for = functools.cache(functools.partial(Pilot.of, model, known, response))
    link = _first_link(links, pilot_for)
    labels = own_columns(dependence, known).categories.values()
    if near and not given and sum(map(len, labels)) <= _FEW_GROUPS and not out_of_time(_CHOICE):
        learned, rival = _less_effects(dependence, pilot_for(link))
        if _shows_promise(inner, rival):
            pilot = attrs.evolve(pilot_for(link, kriged=near), values=rival.values)
            with within(_COMPARING * seconds_left()):
                verdict = compare(inner, pilot, rival)
            if verdict.helps:
                dependence, learned, gain = groups(verdict.dependence, near), None, verdict.gain
    if given or gain:
        pilot_for = functools.cache(functools.partial(pilot_for, kriged=near))
    pilot, history = _learn(dependence, learned, link, links, pilot_for, response)
    target, kept = _conditional_target(model, pilot.bound, history, response)
    named = given or bool(training.groupings)
    kept = attrs.evolve(kept, positions=positions, origins=origins, gain=gain, named=named)
    return target, attrs.evolve(kept, of_predictors=not (named or gain))


def _shows_promise(dependence: Dependence, rival: Pilot) -> bool:
    """Whether the rival's residuals hint at the dependence, and there is time to try it."""
    began = clock()
    hinted = worth_trying(rival, own_columns(dependence, rival.predictors))
    return hinted and not out_of_time(_CHOICE, _SCREENINGS * (clock() - began))


def _less_effects(groups: Dependence, pilot: Pilot) -> tuple[Dependence, Pilot]:
    """What the groups learned, and the pilot without their effects."""
    learned = pilot.learn(groups, None)
    history = pilot.history(learned, pilot.regression(learned).solve())
    effects = history.given_all(pilot.predictors).neighbours @ history.conditioning.residuals
    return learned, attrs.evolve(pilot, values=pilot.values - effects)


def _ranked(model: Parts, training: TrainingData, links: list[Link]) -> list[Link]:
    rows = np.random.default_rng(0).permutation(training.predictors.size)[:_SMALL]
    some = training.predictors.take(rows), training.response.take(rows)
    return Pilot.of(model, *some, links[0]).quick().regression(None).rank_links(links)


def _first_link(links: list[Link], pilot_for: Callable[[Link], Pilot]) -> Link:
    return pilot_for(links[0]).regression(None).rank_links(links)[0] if links[1:] else links[0]


def _learn(
    dependence: Dependence,
    learned: Dependence | None,
    link: Link,
    links: list[Link],
    pilot_for: Callable[[Link], Pilot],
    response: Response,
) -> tuple[Pilot, History]:
    """Alternate between the dependence and the trend, from what was ``learned`` under ``link``."""
    with within(_LEARNING * seconds_left()):
        if links[1:] and np.average(open_ended(response), weights=response.weights) > _FEW_CENSORED:
            link, learned = link_for_censored(dependence, list(map(pilot_for, links)), response)
            links = [link]
        pilot = pilot_for(link)
        learned = learned or pilot.learn(dependence, None)
        regression = pilot.regression(learned)
        # A field can pass for skew, so the first link gets another chance under the dependence.
        if link != links[0] and regression.rank_links([links[0], link], straight=True)[0] != link:
            pilot = pilot_for(links[0])
            regression = pilot.regression(learned := pilot.learn(dependence, None))
        # The dependence has the first claim. Smooths that took a field would never give it back.
        learned = pilot.learn(learned, regression.solve(straight=True))
        pilot, learned = with_imputed(pilot, learned, response)
        trend = pilot.regression(learned).solve()
        return pilot, pilot.history(pilot.learn(learned, trend), trend)


def target_of(record: Record) -> Target:
    """The posterior of a fit again."""
    training, history, bound = record.require_training(), record.history, record.bound
    if history is None:
        return Target(bound, training.predictors, training.response)
    kept = history.conditioning
    response = known_rows(training, kept.positions, kept.origins)[1]
    return Target(bound, history.given_earlier(kept.fitted), response.take(kept.fitted))


def _conditional_target(
    model: Parts, bound: BoundModel, history: History, response: Response
) -> tuple[Target, Conditioning]:
    """The model's scale and pyramid on the innovations, with the dependence's own terms."""
    kept = history.conditioning
    fitted = spread_rows(history.size, _LIKELIHOOD_ROWS)
    rows, response = history.given_earlier(fitted, summarised=True), response.take(fitted)
    innovations = (kept.residuals[fitted] - rows.neighbours @ kept.residuals) / rows.spread
    ranges = {name: _ends(values) for name, values in rows.features.numeric.items()}
    features = {name: np.clip(rows.features.numeric[name], *ends) for name, ends in ranges.items()}
    kriged = own_columns(kept.dependence, history.predictors).names
    context = binding.context_for(model.response, rows._in_formula(), response, bound.link)
    context, levels = (
        attrs.evolve(context, values=innovations, kriged=kriged),
        binding.latent_levels(bound),
    )
    of_features = attrs.evolve(context, predictors=numeric_predictors(rows.size, features))
    shifts, scales, latents = (
        [
            attrs.evolve(
                term, name=f"neighbours_{term.name}", basis=FeatureBasis(term.basis, i == 0)
            )
            for term in terms
        ]
        for i, terms in enumerate(kept.dependence.terms(of_features, levels))
    )
    # A process that was named keeps its own law.
    latents = latents if model.process == built_in("process", "auto") else []
    if not (shifts or scales or latents):
        ranges, features = {}, {}
    spread = Term("neighbours", NeighbourOffset("scale"))
    bound = attrs.evolve(
        bound,
        fill=model.fill,
        response=model.response,
        trend_terms=(*conditional_trend(bound.trend_terms), *shifts),
        scale_terms=(*model.scale.terms(context), spread, *scales),
        latent_terms=(*model.process.terms(context, levels), *latents),
    )
    rows = attrs.evolve(
        rows, features=numeric_predictors(rows.size, features), shaped=bool(latents)
    )
    return Target(bound, rows, response), attrs.evolve(
        kept, ranges=ranges, shaped=rows.shaped, fitted=fitted
    )


def _ends(values: FloatArray) -> tuple[float, float]:
    """A feature's range, without the few most extreme rows of a large table."""
    low, high = np.quantile(values, [2e-4, 1 - 2e-4], method="nearest")
    return float(low), float(high)
