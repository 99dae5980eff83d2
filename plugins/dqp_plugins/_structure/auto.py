"""The default model's trend, scale and latent process.

Every part beyond an intercept and the trend's slopes has an amplitude that the data can switch
off, and every prior is relative to the spread of the data, so units do not matter.
"""

import math
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from dqp_framework import (
    Basis,
    Context,
    Kernel,
    LatentProcess,
    LogNormalPrior,
    Prior,
    ScaleModel,
    ShrinkagePrior,
    StationaryKernel,
    Term,
    TrendModel,
    kernel_basis,
)
from dqp_plugins._kernels import Matern32, Matern52, SquaredExponential
from dqp_plugins._structure.effects import GroupBasis, SlopeBasis
from dqp_plugins._structure.fields import columns_field, kernel_field
from dqp_plugins._structure.linear import intercept_term
from dqp_plugins._structure.processes import ConstantProcess
from dqp_plugins._structure.warping import WarpedKernel

_JOINT = 3
_AMPLE_RANK = 50
_INTERACTIONS_FROM = 2000


def _distinct(context: Context) -> dict[str, int]:
    """How many values each variable takes, for those that vary and repeat no earlier one."""
    predictors, counts = context.sample.predictors, {}
    seen: list[np.ndarray] = []
    for name, values in predictors.numeric.items():
        if np.ptp(values) > 0:
            centred = (values - values.mean()) / np.ptp(values)
            centred /= np.linalg.norm(centred)
            copy = any(min(abs(centred - c).max(), abs(centred + c).max()) < 1e-12 for c in seen)
            counts[name] = 0 if copy else np.unique(values).size
            seen.append(centred)
    counts |= {name: len(labels) for name, labels in predictors.categories.items()}
    return {name: count for name, count in counts.items() if count > 1}


class _Smooth(NamedTuple):
    """What is expected of a smooth."""

    form: StationaryKernel
    length: float
    """A curve's length scale, over its predictor's range."""
    detail: float
    amplitude: ShrinkagePrior


@attrs.frozen
class _Structure:
    """The parts of a formula that get terms of their own."""

    context: Context
    slopes: list[tuple[str, ...]]
    groups: list[tuple[tuple[str, ...], tuple[str, ...]]]
    """Categorical variables, and the numeric ones whose slope varies with them."""
    curved: list[str]
    """The numeric variables with more than two values."""
    varying: list[str]

    @classmethod
    def of(cls, context: Context) -> "_Structure":
        predictors, counts = context.predictors, _distinct(context)
        asked = [*((name,) for name in predictors.names), *predictors.terms]
        slopes, groups = [], []
        for term in dict.fromkeys(term for term in asked if set(term) <= set(counts)):
            numeric = tuple(name for name in term if name in predictors.numeric)
            if numeric == term:
                slopes.append(term)
            else:
                groups.append((tuple(name for name in term if name not in numeric), numeric))
        curved = [name for name in counts if name in predictors.numeric and counts[name] > 2]
        return cls(context, slopes, groups, curved, list(counts))

    def group_terms(self, amplitude: Prior) -> Iterator[Term]:
        """Category effects, pooled through their shared amplitude."""
        for variables, numeric in self.groups:
            slope = SlopeBasis.of(self.context, [numeric]) if numeric else None
            basis = GroupBasis.of(self.context, variables, slope)
            yield Term("effect_" + ":".join((*variables, *numeric)), basis, amplitude)

    def smooth_terms(
        self, kernel: Kernel | None, rank: int | None, smooth: _Smooth
    ) -> Iterator[Term]:
        """One surface for up to three numeric variables, or a curve for each of more."""

        def basis(names: list[str], detail: float) -> Basis:
            context = self.context.select(names)
            # A long length scale would leave a large rank's finer functions no variance.
            shortening = (
                min(1.0, _AMPLE_RANK / rank) if isinstance(rank, Integral) and rank > 0 else 1.0
            )
            own = WarpedKernel.of(context, smooth.form, shortening * smooth.length)
            return kernel_basis(own, context, rank, detail=detail)

        amplitude, detail = smooth.amplitude, smooth.detail
        if kernel is not None:
            yield Term("smooth", kernel_basis(kernel, self.context, rank, detail=detail), amplitude)
        elif 0 < len(self.curved) <= _JOINT:
            yield Term("smooth", basis(self.curved, detail), amplitude)
        else:
            # The more curves there are, the less each is expected to matter.
            off = 1 - (1 - amplitude.off) * math.sqrt(2 / max(len(self.curved), 2))
            each = attrs.evolve(amplitude, median=amplitude.median / 2, off=off)
            for name in self.curved:
                yield Term(f"smooth_{name}", basis([name], detail / 3), each)

    @property
    def interact(self) -> bool:
        """Whether there are interactions that no smooth covers, and rows enough to find them."""
        covered = len(self.varying) == len(self.curved) <= _JOINT or len(self.varying) == 1
        return bool(self.varying) and not covered and self.context.size >= _INTERACTIONS_FROM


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

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        context = context.select(self.columns)
        parts, unit = _Structure.of(context), context.residual_spread
        terms = [intercept_term(context.centre, 3 * context.spread)]
        if parts.slopes:
            few = len(parts.slopes) <= _JOINT
            amplitude = 2 * context.spread if few else LogNormalPrior(0.3 * context.spread, 1.0)
            # Among many predictors a wild value is likelier a slip than a question about the trend.
            slopes = SlopeBasis.of(context, parts.slopes, "everywhere" if few else "near the data")
            terms.append(Term("slopes", slopes, amplitude))
        terms += parts.group_terms(LogNormalPrior(0.3 * context.spread, 1.0))
        smooth = ShrinkagePrior(unit, 0.8, 0.45, limit=4 * context.spread)
        terms += parts.smooth_terms(self.kernel, self.rank, _Smooth(Matern52(), 0.35, 1.0, smooth))
        if self.kernel is None and parts.interact:
            # No grid serves this many columns, so the basis is held row by row.
            detail = min(1.0, 150_000 / context.predictors.size) ** 1.25
            basis = kernel_basis(
                Matern52(), context.select(parts.varying), self.rank, detail=detail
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

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        terms = [intercept_term(math.log(context.scale), 1.5)]
        parts = _Structure.of(context.select(self.columns))
        if parts.slopes:
            amplitude = ShrinkagePrior(0.25 / len(parts.slopes) ** 0.5, 0.7, 0.6)
            terms.append(
                Term("slopes", SlopeBasis.of(parts.context, parts.slopes, "in the bulk"), amplitude)
            )
        terms += parts.group_terms(ShrinkagePrior(0.2, 0.7, 0.5))
        # A spread often changes abruptly, so its kernel is the rougher.
        detail = 0.8 if len(parts.curved) == 1 else 0.4
        smooth = _Smooth(Matern32(), 0.2, detail, ShrinkagePrior(0.65, 0.55, 0.5, limit=2.0))
        return [*terms, *parts.smooth_terms(self.kernel, self.rank, smooth)]


@attrs.frozen
class AutoProcess(LatentProcess):
    """A shape that all predictors share, plus one that varies smoothly with them.

    Args:
        kernel: The varying part's kernel; by default a squared exponential over the data's range.
        rank: Its most basis functions.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "auto"

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        # With few rows a large amplitude only lets bins close on chance clumps.
        limit = min(0.5 * math.sqrt(context.size / 300), 1.5)
        context = context.select(self.columns)
        terms = list(ConstantProcess(ShrinkagePrior(0.6, 0.7, 0.7, limit)).terms(context, levels))
        if varying := list(_distinct(context)):
            kernel, count = self.kernel, len(varying)
            if kernel is None:
                context = context.select(varying)
                kernel = SquaredExponential(tuple(0.4 * count**0.5 * context.ranges))
            rank = self.rank or min(3 + 2 * count, 12)
            basis = kernel_basis(kernel, context, rank, unit_variance=True)
            terms.append(Term("varying", basis, ShrinkagePrior(0.6, 0.7, 0.8, limit)))
        return terms
