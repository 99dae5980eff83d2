"""Models of the scale."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from dqp_framework import (
    Basis,
    Context,
    DataError,
    FloatArray,
    Kernel,
    LogNormalPrior,
    ModelError,
    Prior,
    ScaleModel,
    Term,
    kernel_basis,
)
from dqp_framework.arguments import as_tuple, positive_number, positive_or_prior
from dqp_plugins._expressions import Quantity
from dqp_plugins._fields import columns_field, kernel_field
from dqp_plugins._structure.bases import GivenBasis, RegressedScaleBasis, SiteScaleBasis
from dqp_plugins._structure.linear import given_linear_term, intercept_term, relative_linear_term
from dqp_plugins._validators import quantity

_METHODS = ("site", "pooled", "regressed")


@attrs.frozen
class FixedScale(ScaleModel):
    """A known scale: a number, an expression such as ``"exp(x)"``, or a function."""

    registered_name: ClassVar[str] = "fixed"

    value: Quantity = attrs.field(default=1.0, validator=quantity)

    def terms(self, context: Context) -> Sequence[Term]:
        return [Term("fixed", GivenBasis(self.value, logarithm=True))]


@attrs.frozen
class PlugInScale(ScaleModel):
    """Sample standard deviations, treated as known. It needs repeated predictor values.

    Args:
        method: ``"site"`` for each site's own, ``"pooled"`` for one from all sites, or
            ``"regressed"`` for the unweighted least squares line through the sites' own.
        columns: The predictors that define the sites.
    """

    registered_name: ClassVar[str] = "plug_in"

    method: str = attrs.field(default="site")
    columns: tuple[str, ...] | None = columns_field()

    @method.validator
    def _known(self, _field: Any, method: Any) -> None:
        if method not in _METHODS:
            raise ModelError(f"PlugInScale: method must be one of {_METHODS}, got {method!r}.")

    def terms(self, context: Context) -> Sequence[Term]:
        return [Term("plug_in", self._basis(context.select(self.columns)))]

    def _basis(self, context: Context) -> Basis:
        first, site = context.predictors.sites()
        counts = np.bincount(site, context.weights)
        shifted = context.values - context.values[first][site]
        residuals = shifted - (np.bincount(site, context.weights * shifted) / counts)[site]
        squares = np.bincount(site, context.weights * residuals**2)
        usable, sites = (counts > 1) & (squares > 0), context.predictors.take(first)
        if not (usable.all() if self.method == "site" else usable.any()):
            where = sites.frame().iloc[int(np.argmin(usable))].to_dict()
            raise DataError(
                f"A plug-in scale needs rows with different responses at the same predictors, and "
                f"{np.sum(~usable)} of {usable.size} sites have a single row or a single value, "
                f'such as {where}. Use scale="constant" or "log_linear"; if other sites are '
                'repeated, PlugInScale("pooled") works too.'
            )
        if self.method == "pooled":
            return GivenBasis(
                math.sqrt(squares[usable].sum() / np.sum(counts[counts > 1] - 1)), True
            )
        points, scales = sites.points(), np.sqrt(squares[usable] / (counts[usable] - 1))
        if self.method == "site":
            return SiteScaleBasis(sites.names, points, scales)
        return _regressed(sites.names, points, usable, scales)


def _regressed(
    names: tuple[str, ...], points: FloatArray, usable: np.ndarray, scales: FloatArray
) -> Basis:
    low, high = points.min(axis=0), points.max(axis=0)
    unit = np.where(high > low, high - low, 1.0)
    centre = (points[usable] - low).mean(axis=0)
    slopes = (
        np.linalg.lstsq((points[usable] - low - centre) / unit, scales - scales.mean())[0] / unit
    )
    intercept = float(scales.mean() - centre @ slopes)
    if (least := float(np.min(intercept + (points - low) @ slopes))) <= 0:
        raise DataError(
            f"The line through the sites' standard deviations falls to {least:g} within the data. "
            'Use scale="log_linear", which stays positive.'
        )
    return RegressedScaleBasis(names, low, high, intercept, slopes, least)


@attrs.frozen
class ConstantScale(ScaleModel):
    """One unknown scale, log-normal with this ``median`` (by default the data's) and ``spread``."""

    registered_name: ClassVar[str] = "constant"

    median: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(positive_number)
    )
    spread: float = attrs.field(default=1.5, validator=positive_number)

    def terms(self, context: Context) -> Sequence[Term]:
        return [intercept_term(math.log(self.median or context.scale), self.spread)]


@attrs.frozen
class LogLinearScale(ScaleModel):
    """The formula's linear model for the log scale. The arguments are :class:`LinearTrend`'s."""

    registered_name: ClassVar[str] = "log_linear"

    mean: Any = attrs.field(default=None, converter=as_tuple)
    covariance: Any = attrs.field(default=None, converter=as_tuple)
    centred: bool = attrs.field(default=False, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        chosen = context.select(self.columns)
        if self.mean is None and self.covariance is None:
            return [relative_linear_term(chosen, math.log(context.scale), 1.0)]
        return [
            given_linear_term(chosen, self.mean, self.covariance, self.centred, "LogLinearScale")
        ]


@attrs.frozen
class GaussianProcessScale(ScaleModel):
    """A constant plus a Gaussian process, for the log scale. See :class:`GaussianProcessTrend`."""

    registered_name: ClassVar[str] = "gaussian_process"

    kernel: Kernel = kernel_field()
    amplitude: float | Prior = attrs.field(
        default=LogNormalPrior(0.5, 0.8), validator=positive_or_prior
    )
    rank: int | Literal["exact"] | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        basis = kernel_basis(self.kernel, context.select(self.columns), self.rank)
        return [*ConstantScale().terms(context), Term("process", basis, self.amplitude)]
