"""A model's terms, completed with what its formula and its kernel ask of any part."""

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
from dqp_framework._bases.nystrom import reference
from dqp_framework._data import TrainingData
from dqp_framework._data.geography.sphere import goes_round
from dqp_framework._fitting.binding.links import has_exposure
from dqp_framework._interfaces.context import Context, Rehearsal
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.prior import Prior, Varying, learned
from dqp_framework._interfaces.structure import LatentProcess, TrendModel
from dqp_framework._interfaces.term import Basis, Term
from dqp_framework._limits import MAX_GRID_AXES
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in

# Data that span more periods than this are a series, which may drift from one period to the next.
_ONE_TURN = 1.5

Periods = Mapping[str, float]


class Completion:
    """Makes the terms of a model's parts for some training data, or for a sample of them."""

    def __init__(
        self, parts: Parts, training: TrainingData, screened: tuple[str, ...] = ()
    ) -> None:
        self.parts, self._training, self.screened = parts, training, screened
        self._periods = _periods(parts.trend, training)
        self.bases: dict[str, Basis] = {}
        """Those of the kernels that have been learned, by their terms' roles and names."""
        self.unit_scale = False
        """Whether the scale is held at 1, so that the response map's own fields give the spread."""

    @property
    def dependence(self) -> Dependence:
        """The model's, kept from any variables that it should not read."""
        dependence = self.parts.dependence
        # Neighbours in a slope's own variable would take that slope over.
        barred = {own[0] for own in self._training.varying}
        barred.update(self.screened if dependence.optional else ())
        if not barred or dependence.reads() is not None:
            return dependence
        names = self._training.predictors._in_formula().names
        return attrs.evolve(dependence, columns=[n for n in names if n not in barred] or None)

    def kernel_terms(self, context: Context) -> dict[str, Term]:
        """The terms whose kernels are to be learned, or at least to have their ranks chosen."""
        sample = Rehearsal(
            context.predictors, context.values, context.weights, screened=self.screened
        )
        if not any(
            getattr(t.basis, "asked_rank", None)
            for t in (*self._trend(sample), *self._scale(sample))
        ):
            return {}
        roles = {"trend": self._trend(context), "scale": self._scale(context)}
        return {f"{role}_{t.name}": t for role, own in roles.items() for t in own if _to_learn(t)}

    def trend(self, context: Context) -> tuple[Term, ...]:
        """With any varying slopes and offsets."""
        return self._with_bases("trend", self._trend(context), context)

    def scale(self, context: Context) -> tuple[Term, ...]:
        """With any exposure, since the logarithm of a count varies less when that is larger."""
        return self._with_bases("scale", self._scale(context), context)

    def _with_bases(self, role: str, terms: Sequence[Term], context: Context) -> tuple[Term, ...]:
        """Until it is learned, a kernel with too many parameters for a grid is at their medians."""
        out = []
        for term in terms:
            basis = self.bases.get(f"{role}_{term.name}")
            if (
                basis is None
                and _to_learn(term)
                and len(term.basis.hyperparameters()) > MAX_GRID_AXES
            ):
                basis = held(term, context)
            out.append(attrs.evolve(term, basis=basis) if basis else term)
        return tuple(out)

    def _trend(self, context: Context) -> tuple[Term, ...]:
        trend: Any = self.parts.trend
        own, varying = attrs.evolve(context, screened=self.screened), self._training.varying
        if varying and _follows_its_context(trend) and not getattr(trend, "columns", None):
            own = own.select(_beside_places(self._training))
        terms = list(trend.terms(own))
        if self._periods:
            # The kernel's own term repeats already. The others are made again on the circles.
            flat = attrs.evolve(trend, kernel=built_in("kernel", "constant"))
            others = {term.name: term for term in self._on_circles(flat.terms, own)}
            terms = [*(others | {t.name: t for t in terms if t.basis.smooth_in()}).values()]
        terms += built_in("trend", "varying_slopes", varying).terms(context) if varying else ()
        terms += () if self._training.predictors.offset is None else [Term("offset", OffsetBasis())]
        return tuple(terms)

    def _scale(self, context: Context) -> tuple[Term, ...]:
        if self.unit_scale:
            return ()
        scale = self.parts.scale
        terms = self._of(scale, scale.terms, context)
        if scale.automatic and has_exposure(self._training.schema):
            of_offset = attrs.evolve(context, predictors=offset_as_predictor(context.predictors))
            terms += tuple(
                attrs.evolve(term, name=f"exposure_{term.name}", basis=ExposureBasis(term.basis))
                for term in built_in("scale", "auto").terms(of_offset)[1:]
            )
        return terms

    def shapes(self, context: Context) -> tuple[Term, ...]:
        """Those of the response map's varying fields, which are like an automatic scale's."""
        terms: list[Term] = []
        for field, (name, prior) in enumerate(learned(self.parts.response)):
            if isinstance(prior, Varying):
                scale = attrs.evolve(built_in("scale", "auto"), columns=prior.columns)
                own = self._of(scale, scale.terms, context)[1:]
                terms += (attrs.evolve(t, name=f"{name}_{t.name}", latents=(field,)) for t in own)
        return tuple(terms)

    def latents(self, context: Context, levels: Sequence[float]) -> tuple[Term, ...]:
        """``levels`` has the level that each latent places."""
        process = self.parts.process
        return self._of(process, lambda own: process.terms(own, levels), context)

    def tilts(self, context: Context) -> tuple[Term, ...]:
        """The tilt's candidates in the formula's predictors."""
        return self._of(self.parts.tilt, self.parts.tilt.terms, context)

    def _of(
        self, part: Any, terms_of: Callable[[Context], Sequence[Term]], context: Context
    ) -> tuple[Term, ...]:
        context = attrs.evolve(context, screened=self.screened)
        circular = self._periods and _follows_its_context(part)
        return self._on_circles(terms_of, context) if circular else tuple(terms_of(context))

    def _on_circles(
        self, terms_of: Callable[[Context], Sequence[Term]], context: Context
    ) -> tuple[Term, ...]:
        periods = self._periods
        terms = terms_of(attrs.evolve(context, predictors=on_circles(context.predictors, periods)))
        return tuple(attrs.evolve(t, basis=CircularBasis(t.basis, periods)) for t in terms)


def _to_learn(term: Term) -> bool:
    basis = term.basis
    if not (isinstance(basis, KernelBasis) and basis.asked_rank):
        return False
    unit = np.allclose(reference(basis.kernel)(basis.anchors[:1], basis.anchors[:1]), 1)
    return bool(basis.hyperparameters() or (basis.truncated and basis.may_grow) or not unit)


def held(term: Term, context: Context, *arguments: Any) -> KernelBasis:
    """See :meth:`KernelBasis.held`."""
    return term.basis.held(context, isinstance(term.amplitude, Prior), *arguments)  # type: ignore[attr-defined, no-any-return]


def _follows_its_context(part: Any) -> bool:
    """Whether it may be shown other variables: any kernel in it has no columns and no units."""
    kernel = getattr(part, "kernel", None)
    unbound = kernel is None or not (kernel.columns or getattr(kernel, "length_scale", True))
    return bool(part.automatic and unbound)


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
    kernel = getattr(trend, "kernel", None)
    if not (isinstance(kernel, Kernel) and attrs.has(type(trend))):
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


@attrs.frozen
class _CircularProcess(LatentProcess):
    """Files of format 2 name this as the process of a fit on circles. Only its law is used."""

    process: LatentProcess
    periods: Periods

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        return self.process.terms(context, levels)
