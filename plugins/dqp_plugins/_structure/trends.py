"""Models of the trend."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from dqp_framework import (
    Context,
    Kernel,
    LogNormalPrior,
    ModelError,
    Prior,
    Term,
    TrendModel,
    kernel_basis,
)
from dqp_framework.arguments import as_tuple, finite_number, positive_number, positive_or_prior
from dqp_plugins._expressions import Quantity
from dqp_plugins._fields import columns_field, kernel_field
from dqp_plugins._from_sklearn import SklearnKernel
from dqp_plugins._structure.bases import GivenBasis
from dqp_plugins._structure.linear import given_linear_term, intercept_term, relative_linear_term
from dqp_plugins._structure.splines import SplineBasis
from dqp_plugins._validators import quantity

# Default priors are this many times as wide as the responses' own spread.
_VAGUE = 3.0


@attrs.frozen
class FixedTrend(TrendModel):
    """A known trend: a number, an expression such as ``"2 * x"``, or a function."""

    registered_name: ClassVar[str] = "fixed"

    value: Quantity = attrs.field(default=0.0, validator=quantity)

    def terms(self, context: Context) -> Sequence[Term]:
        return [Term("fixed", GivenBasis(self.value))]


@attrs.frozen
class ConstantTrend(TrendModel):
    """One unknown location with a normal prior; by default a vague one about the data."""

    registered_name: ClassVar[str] = "constant"

    mean: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(finite_number)
    )
    variance: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(positive_number)
    )

    def terms(self, context: Context) -> Sequence[Term]:
        mean = context.centre if self.mean is None else self.mean
        spread = _VAGUE * context.spread if self.variance is None else self.variance**0.5
        return [intercept_term(float(mean), spread)]


@attrs.frozen
class LinearTrend(TrendModel):
    """The formula's linear model, with a normal prior; by default a vague one about the data.

    Args:
        mean: The coefficients' prior means, intercept first.
        covariance: Their covariance matrix, or their variances.
        centred: Whether the prior's intercept is the trend at the predictors' means.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "linear"

    mean: Any = attrs.field(default=None, converter=as_tuple)
    covariance: Any = attrs.field(default=None, converter=as_tuple)
    centred: bool = attrs.field(default=False, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        context = context.select(self.columns)
        if self.mean is None and self.covariance is None:
            return [relative_linear_term(context, context.centre, _VAGUE * context.spread)]
        return [given_linear_term(context, self.mean, self.covariance, self.centred, "LinearTrend")]


@attrs.frozen
class SplineTrend(TrendModel):
    """A linear trend plus a penalised cubic spline of ``knots`` inner knots in each predictor.

    Categories, and numbers with only two values, get no spline.
    """

    registered_name: ClassVar[str] = "spline"

    knots: int = attrs.field(default=15)
    columns: tuple[str, ...] | None = columns_field()

    @knots.validator
    def _few(self, _field: Any, knots: Any) -> None:
        if not (isinstance(knots, int | np.integer) and 0 <= knots <= 1000):
            raise ModelError(f"SplineTrend: knots is a count from 0 to 1000, got {knots!r}.")

    def terms(self, context: Context) -> Sequence[Term]:
        context = context.select(self.columns)
        amplitude = LogNormalPrior(context.residual_spread, 1.5)
        curved = (name for name, x in context.predictors.numeric.items() if np.unique(x).size > 2)
        splines = (
            Term(f"spline_{n}", SplineBasis.of(context, n, self.knots), amplitude) for n in curved
        )
        return [*LinearTrend().terms(context), *splines]


@attrs.frozen
class GaussianProcessTrend(TrendModel):
    """A linear trend plus a Gaussian process.

    Args:
        kernel: The process's, which may be scikit-learn's. Its ``columns`` narrow what it sees.
        amplitude: Its standard deviation, or a prior; by default learned, relative to the data.
        rank: The most basis functions, or ``"exact"``; by default it grows with the data.
        linear: The predictors of the linear part; by default all, and ``()`` for a constant.
        columns: The predictors to use at all.
    """

    registered_name: ClassVar[str] = "gaussian_process"

    kernel: Kernel = kernel_field()
    amplitude: float | Prior | None = attrs.field(
        default=None, validator=attrs.validators.optional(positive_or_prior)
    )
    rank: int | Literal["exact"] | None = attrs.field(default=None, kw_only=True)
    linear: tuple[str, ...] | None = columns_field()
    columns: tuple[str, ...] | None = columns_field()

    def terms(self, context: Context) -> Sequence[Term]:
        context = context.select(self.columns)
        amplitude = self.amplitude or LogNormalPrior(context.residual_spread, 1.0)
        if self.amplitude is None and isinstance(self.kernel, SklearnKernel):
            amplitude = 1.0 if self.kernel.reaches(context.spread**2) else amplitude
        process = Term("process", kernel_basis(self.kernel, context, self.rank), amplitude)
        return [*LinearTrend(columns=self.linear).terms(context), process]
