"""Learning a dependence, and binding a model's terms to rows that are conditioned on others."""

from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import (
    EffectsBasis,
    FeatureBasis,
    NeighbourOffset,
    conditional_trend,
)
from dqp_framework._bases.shift import ShiftBasis
from dqp_framework._data import Response
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.imputation import imputed, open_ended, tamed
from dqp_framework._fitting.binding.independent import (
    bound_model,
    context_for,
    latent_levels,
    with_latents,
)
from dqp_framework._fitting.binding.known import Known
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._fitting.binding.tilting import off_piles, piles_of
from dqp_framework._interfaces.dependence import Dependence, spread_rows
from dqp_framework._interfaces.prior import LogNormalPrior
from dqp_framework._interfaces.term import Term
from dqp_framework._posterior.records.history import Conditioning, own_columns
from dqp_framework._posterior.records.record import Record
from dqp_framework.engine import Target

_IMPUTATIONS = 3
# Sampled effects have the spread that the dependence learned, times this.
_EFFECTS = LogNormalPrior(1.0, 0.4)


def relearned(pilot: Pilot, learned: Dependence, response: Response) -> tuple[Pilot, Dependence]:
    """Learn again beside a straight trend, and with imputed values for censored and wild rows.

    The dependence has the first claim. Smooths that took a field would never give it back.
    """
    if pilot.wild.any():
        # What is expected of them is better known once they no longer sway the dependence.
        first = tamed(pilot, learned)
        learned = first.learn(learned, first.regression(learned).solve(straight=True))
        pilot = tamed(pilot, learned)
    for turn in range(1 + _IMPUTATIONS * bool(open_ended(response).any())):
        pilot = imputed(pilot, learned, response) if turn else pilot
        learned = pilot.learn(learned, pilot.regression(learned).solve(straight=True))
    return pilot, learned


def conditional_target(
    model: Completion, pilot: Pilot, learned: Dependence, response: Response, most: int, final: bool
) -> tuple[Target, Conditioning]:
    """The model's scale and pyramid on at most so many innovations, with the dependence's terms.

    For the ``final`` model, the dependence learns once more, from what the whole trend leaves.
    """
    trend, bound = pilot.regression(learned).solve(), pilot.bound
    history = pilot.history(pilot.learn(learned, trend, last=True) if final else learned, trend)
    kept, parts = history.conditioning, model.parts
    fitted = spread_rows(history.size, most, kept.before)
    rows, response = history.given_earlier(fitted, summarised=True), response.take(fitted)
    innovations = (kept.residuals[fitted] - rows.neighbours @ kept.residuals) / rows.spread
    ranges = {name: _ends(values) for name, values in rows.features.numeric.items()}
    features = {name: np.clip(rows.features.numeric[name], *ends) for name, ends in ranges.items()}
    kriged, levels = own_columns(learned, history.predictors).names, latent_levels(bound)
    context = context_for(parts.response, rows._in_formula(), response, bound.link)
    context = attrs.evolve(context, values=innovations, kriged=kriged)
    of_features = attrs.evolve(context, predictors=numeric_predictors(rows.size, features))
    shifts, scales, latents = (
        _of_features(terms, scaled=not i)
        for i, terms in enumerate(kept.dependence.terms(of_features, levels))
    )
    # A process that was named keeps its own law.
    latents = latents if parts.process.automatic else []
    if not (shifts or scales or latents):
        ranges, features = {}, {}
    if rows.effects is not None:
        shifts.append(Term("effects", EffectsBasis(rows.effects.shape[1]), _EFFECTS))
    scales = [Term("neighbours", NeighbourOffset("scale")), *scales]
    if model.unit_scale:  # the map is to be the law of the rows that are best known
        scales.append(Term("unit", ShiftBasis(-np.log(np.quantile(rows.spread, 0.05)), 0.0)))
    bound = attrs.evolve(
        bound_model(parts, bound.link, (*conditional_trend(bound.trend_terms), *shifts)),
        scale_terms=(*model.scale(context), *scales),
        shape_terms=model.shapes(context),
    )
    bound = with_latents(bound, (*model.latents(context, levels), *latents))
    shaped = bool(latents)
    rows = attrs.evolve(rows, features=numeric_predictors(rows.size, features), shaped=shaped)
    kept = attrs.evolve(kept, ranges=ranges, shaped=shaped, fitted=fitted)
    return Target(bound, rows, response), kept


def _of_features(terms: Sequence[Term], scaled: bool) -> list[Term]:
    return [
        attrs.evolve(term, name=f"neighbours_{term.name}", basis=FeatureBasis(term.basis, scaled))
        for term in terms
    ]


def _ends(values: FloatArray) -> tuple[float, float]:
    """A feature's range, without the few most extreme rows of a large table."""
    low, high = np.quantile(values, [2e-4, 1 - 2e-4], method="nearest")
    return float(low), float(high)


def sampled_rows(record: Record) -> IntArray:
    """The training rows that are in the first stage's likelihood."""
    response, kept, tilt = (
        record.require_training().response,
        record.conditioning,
        record.bound.tilt,
    )
    if kept is not None:
        return kept.origins[kept.fitted]
    if tilt is not None and tilt.hurdle:
        return np.flatnonzero(off_piles(response, piles_of(response)))
    return np.arange(record.rows)


def target_of(record: Record, whole: bool = False) -> Target:
    """The posterior that a fit sampled; or if ``whole``, with any rows that a hurdle left out."""
    training, history, bound = record.require_training(), record.history, record.bound.as_sampled()
    if history is None:
        rows = slice(None) if whole else sampled_rows(record)
        return Target(bound, training.predictors.take(rows), training.discounted.take(rows))
    kept = history.conditioning
    response = Known(training, kept.positions, kept.origins).response
    return Target(bound, history.given_earlier(kept.fitted), response.take(kept.fitted))
