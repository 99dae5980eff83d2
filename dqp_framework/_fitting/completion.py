"""A model, completed with what its formula and its kernel ask of any trend, scale and process."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dqp_framework._bases.formula import (
    CircularBasis,
    ExposureBasis,
    OffsetBasis,
    offset_as_predictor,
    on_circles,
)
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._data import TrainingData
from dqp_framework._data.geography.sphere import goes_round
from dqp_framework._fitting.links import has_exposure
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.structure import LatentProcess, ScaleModel, TrendModel
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in

# Data that span more periods than this are a series, which may drift from one period to the next.
_ONE_TURN = 1.5

Periods = Mapping[str, float]


def completed(model: Parts, training: TrainingData) -> Parts:
    """The model to bind. Its parts may be private wrappers, so it is not the one to show."""
    parts: dict[str, Any] = {}
    if periods := _periods(model.trend, training):
        parts["trend"] = _CircularTrend(model.trend, periods)
        for kind, wrapper in (("scale", _CircularScale), ("process", _CircularProcess)):
            part = getattr(model, kind)
            if type(part) is type(built_in(kind, "auto")) and part.kernel is None:
                parts[kind] = wrapper(part, periods)
    if training.varying and model.trend == (default := built_in("trend", "auto")):
        parts["trend"] = attrs.evolve(default, columns=_beside_places(training))
    if training.varying and model.dependence.reads() is None:
        # Neighbours in a slope's own variable would take that slope over.
        slopes, names = (
            {own[0] for own in training.varying},
            training.predictors._in_formula().names,
        )
        columns = [name for name in names if name not in slopes]
        parts["dependence"] = attrs.evolve(model.dependence, columns=columns or None)
    extras = [built_in("trend", "varying_slopes", training.varying)] if training.varying else []
    extras += [] if training.predictors.offset is None else [_Offset()]
    if extras:
        parts["trend"] = _Sum((parts.get("trend", model.trend), *extras))
    if has_exposure(model, training.schema) and model.scale == built_in("scale", "auto"):
        parts["scale"] = _ScaleWithExposure(parts.get("scale", model.scale))
    return attrs.evolve(model, **parts) if parts else model


def _beside_places(training: TrainingData) -> tuple[str, ...]:
    """The variables but for those that slopes only change with, which have their own surfaces.

    A smooth over those and a slope's variable together would blur the slope's map.
    """
    predictors = training.predictors._in_formula()
    places = {name for _, *others in training.varying for name in others} - predictors.codes.keys()
    places -= {name for name, *_ in training.varying}
    places -= {name for term in predictors.terms if term[1:] for name in term}
    return tuple(name for name in predictors.names if name not in places)


def _periods(trend: TrendModel, training: TrainingData) -> Periods:
    """The variables in which the trend's kernel repeats, and whose values make one turn."""
    if not (
        isinstance(kernel := getattr(trend, "kernel", None), Kernel) and attrs.has(type(trend))
    ):
        return {}
    response = training.response
    context = Context(training.predictors._in_formula(), response.values, response.weights)
    context = context.select(getattr(trend, "columns", None))
    found = {context.owners[i]: period for i, period in kernel.bind(context).periods().items()}
    # A kernel that was given no columns also reads some that are no angles.
    least, numeric = 0.5 * (len(found) > 1), context.predictors.numeric
    # A region's longitudes have been wrapped so that their seam lies outside it.
    lines = {p.x for p in training.schema.places if not goes_round(training.frame[p.x].to_numpy())}
    return {
        name: period
        for name, period in found.items()
        if name in numeric.keys() - lines and least <= np.ptp(numeric[name]) / period <= _ONE_TURN
    }


def _circular(
    terms_of: Callable[[Context], Sequence[Term]], context: Context, periods: Periods
) -> list[Term]:
    terms = terms_of(attrs.evolve(context, predictors=on_circles(context.predictors, periods)))
    return [attrs.evolve(term, basis=CircularBasis(term.basis, periods)) for term in terms]


@attrs.frozen
class _Sum(TrendModel):
    parts: tuple[TrendModel, ...]

    def terms(self, context: Context) -> Sequence[Term]:
        return [term for part in self.parts for term in part.terms(context)]


@attrs.frozen
class _Offset(TrendModel):
    def terms(self, context: Context) -> Sequence[Term]:
        return [Term("offset", OffsetBasis())]


@attrs.frozen
class _ScaleWithExposure(ScaleModel):
    """The logarithm of a count varies less when its exposure is larger."""

    scale: ScaleModel

    def terms(self, context: Context) -> Sequence[Term]:
        of_offset = attrs.evolve(context, predictors=offset_as_predictor(context.predictors))
        own = (
            attrs.evolve(term, name=f"exposure_{term.name}", basis=ExposureBasis(term.basis))
            for term in built_in("scale", "auto").terms(of_offset)[1:]
        )
        return [*self.scale.terms(context), *own]


@attrs.frozen
class _CircularTrend(TrendModel):
    """The kernel's own term repeats already. The others are made again on the circles."""

    trend: Any
    periods: Periods

    def terms(self, context: Context) -> Sequence[Term]:
        flat = attrs.evolve(self.trend, kernel=built_in("kernel", "constant"))
        others = {term.name: term for term in _circular(flat.terms, context, self.periods)}
        own = self.trend.terms(context)
        return [*(others | {t.name: t for t in own if isinstance(t.basis, KernelBasis)}).values()]


@attrs.frozen
class _CircularScale(ScaleModel):
    scale: ScaleModel
    periods: Periods

    def terms(self, context: Context) -> Sequence[Term]:
        return _circular(self.scale.terms, context, self.periods)


@attrs.frozen
class _CircularProcess(LatentProcess):
    process: LatentProcess
    periods: Periods

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        return _circular(lambda own: self.process.terms(own, levels), context, self.periods)
