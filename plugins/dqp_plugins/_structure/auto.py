"""The default model's trend, scale and latent process.

Every part beyond an intercept and the trend's shared slopes has an amplitude that the data can
switch off, and every prior is relative to the spread of the data, so units do not matter.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import attrs

from dqp_framework import (
    Context,
    Kernel,
    LatentProcess,
    LogNormalPrior,
    ScaleModel,
    ShrinkagePrior,
    Term,
    TrendModel,
    kernel_basis,
)
from dqp_plugins._fields import columns_field, kernel_field
from dqp_plugins._kernels.stationary import Matern32, Matern52, SquaredExponential
from dqp_plugins._structure.effects import BendBasis, SlopeBasis
from dqp_plugins._structure.fronts import front_terms
from dqp_plugins._structure.linear import intercept_term
from dqp_plugins._structure.parts import JOINT, Smooth, Structure, distinct_counts, value_terms
from dqp_plugins._structure.processes import ConstantProcess

_BENDS_FROM = 1000


@attrs.frozen
class AutoTrend(TrendModel):
    """A line, category effects and smooth departures from them, each as large as the data want.

    Args:
        kernel: A kernel for one joint smooth, in place of the automatic ones.
        rank: The most basis functions in each smooth; by default it grows with the data.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "auto"
    any_link: ClassVar[bool] = True
    automatic: ClassVar[bool] = True

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        context = _own(context, self.columns)
        parts, unit = Structure.of(context), context.residual_spread
        terms = [intercept_term(context.centre, 3 * context.spread)]
        if parts.slopes:
            few = len(parts.slopes) <= JOINT
            amplitude = 2 * context.spread if few else LogNormalPrior(0.1 * context.spread, 1.2)
            # Among many predictors a wild value is likelier a slip than a question about the trend.
            slopes = SlopeBasis.of(context, parts.slopes, "everywhere" if few else "near the data")
            terms.append(Term("slopes", slopes, amplitude))
            terms += parts.own_slope_terms(slopes, ShrinkagePrior(0.5 * context.spread, 0.7, 0.6))
        terms += parts.group_terms(LogNormalPrior(0.3 * context.spread, 1.0))
        smooth = ShrinkagePrior(unit, 0.8, 0.45, limit=4 * context.spread)
        expected = Smooth(Matern52(), 0.35, 1.0, smooth)
        terms += parts.smooth_terms(self.kernel, self.rank, expected)
        if not parts.repeats(self.kernel):
            terms += parts.pair_terms(self.rank, expected) if parts.is_additive(self.kernel) else ()
            terms += front_terms(context, parts.with_ends)
            terms += value_terms(context, parts.curved, ShrinkagePrior(0.2 * unit, 0.8, 0.3))
        if self.kernel is None and parts.interact:
            # No grid serves this many columns, so the basis is held row by row.
            detail = min(1.0, 150_000 / context.predictors.size) ** 1.25
            basis = kernel_basis(
                Matern52(), context.select(parts.varying), self.rank, detail=detail, coarse=True
            )
            terms.append(Term("interactions", basis, smooth))
        return terms


@attrs.frozen
class AutoScale(ScaleModel):
    """A constant log scale, with slopes, category effects and smooths where the data want them.

    The arguments are :class:`AutoTrend`'s.
    """

    registered_name: ClassVar[str] = "auto"
    any_link: ClassVar[bool] = True
    automatic: ClassVar[bool] = True

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        terms = [intercept_term(math.log(context.scale), 1.5)]
        parts = Structure.of(_own(context, self.columns))
        # The scale could shrink around a row with many copies, so those make it stiffer.
        stiffness = math.sqrt(context.copies)
        if parts.slopes:
            amplitude = ShrinkagePrior(0.25 / stiffness / len(parts.slopes) ** 0.5, 0.7, 0.6)
            slopes = SlopeBasis.of(parts.context, parts.slopes, "in the bulk")
            terms.append(Term("slopes", slopes, amplitude))
            terms += parts.own_slope_terms(slopes, ShrinkagePrior(0.25 / stiffness, 0.6, 0.85))
        terms += parts.group_terms(ShrinkagePrior(0.2, 0.7, 0.5))
        # A spread often changes abruptly, so its kernel is the rougher.
        detail = (0.8 if len(parts.curved) == 1 else 0.4) / stiffness
        amplitude = ShrinkagePrior(0.65, 0.55, 0.5, limit=2.0 / stiffness)
        if self.kernel is None and parts.curved and context.size >= _BENDS_FROM * context.copies:
            # A bend too gentle to switch a smooth on still moves far quantiles out of their bands.
            squares: list[tuple[str, ...]] = [(name, name) for name in parts.curved]
            bends = BendBasis.of(parts.context, squares, "in the bulk")
            terms.append(Term("bends", bends, 0.05 / len(squares) ** 0.5))
        smooth = Smooth(Matern32(), 0.2, detail, amplitude)
        terms += parts.smooth_terms(self.kernel, self.rank, smooth)
        if self.kernel is None:
            terms += value_terms(parts.context, parts.curved, ShrinkagePrior(0.15, 0.7, 0.5))
        if parts.is_additive(self.kernel):
            terms += parts.pair_terms(self.rank, smooth._replace(detail=2 * detail), of_spread=True)
        return terms


@attrs.frozen
class AutoProcess(LatentProcess):
    """A shape that all predictors share, plus one that varies smoothly with them.

    Args:
        kernel: The varying part's kernel; by default a squared exponential over the data's range.
        rank: Its most basis functions.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "auto"
    automatic: ClassVar[bool] = True

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        # With few rows, or copies of them, a large amplitude only lets bins close on chance clumps.
        limit = min(0.5 * math.sqrt(context.size / context.copies / 300), 1.5) / context.copies
        context = _own(context, self.columns)
        terms = list(ConstantProcess(ShrinkagePrior(0.6, 0.7, 0.7, limit)).terms(context, levels))
        if varying := [name for name in distinct_counts(context) if name not in context.screened]:
            kernel, count = self.kernel, len(varying)
            if kernel is None:
                context = context.select(varying)
                kernel = SquaredExponential(tuple(0.4 * count**0.5 * context.ranges))
            rank = self.rank or min(3 + 2 * count, 12)
            basis = kernel_basis(kernel, context, rank, unit_variance=True)
            terms.append(Term("varying", basis, ShrinkagePrior(0.6, 0.7, 0.8, limit)))
        return terms


def _own(context: Context, columns: Sequence[str] | None) -> Context:
    """A part's columns. Those that were named are meant to have terms, whatever a screen found."""
    return context if columns is None else attrs.evolve(context.select(columns), screened=())
