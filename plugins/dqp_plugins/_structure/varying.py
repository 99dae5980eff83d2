"""Slopes that change smoothly with other predictors.

See Hastie and Tibshirani (1993), "Varying-coefficient models".
"""

from collections.abc import Mapping, Sequence

import attrs
from scipy import sparse

from dqp_framework import (
    Basis,
    Context,
    Design,
    FloatArray,
    LogNormalPrior,
    Predictors,
    Prior,
    ShrinkagePrior,
    Term,
    TrendModel,
    kernel_basis,
)
from dqp_plugins._kernels.stationary import Matern52
from dqp_plugins._structure.effects import SlopeBasis


@attrs.frozen(eq=False)
class VaryingBasis(Basis):
    """A smooth basis, times one standardised variable."""

    smooth: Basis
    slope: SlopeBasis = attrs.field(default=None, metadata={"format": 2})

    @property
    def size(self) -> int:
        return self.smooth.size

    def design(self, predictors: Predictors) -> Design:
        design = self.smooth.design(predictors)
        factor = sparse.diags_array(self.slope.design(predictors).values[:, 0], format="csr")
        through = factor if design.interpolation is None else factor @ design.interpolation
        return attrs.evolve(design, interpolation=through)

    def hyperparameters(self) -> Mapping[str, Prior]:
        return self.smooth.hyperparameters()

    def covariance(self, deviates: Sequence[float]) -> FloatArray:
        return self.smooth.covariance(deviates)

    def settle(self, deviates: Sequence[float], predictors: Predictors) -> Basis:
        return VaryingBasis(self.smooth.settle(deviates, predictors), self.slope)


@attrs.frozen
class VaryingSlopes(TrendModel):
    """The terms that ``varying(x, east, north)`` adds to a trend.

    Each entry of ``variables`` names a slope's variable, and then those that it changes with.
    """

    variables: tuple[tuple[str, ...], ...] = ()

    def terms(self, context: Context) -> Sequence[Term]:
        terms: dict[str, tuple[Basis, Prior]] = {}
        unit = context.residual_spread
        for name, *others in self.variables:
            place, smooth = (
                ":".join(others),
                kernel_basis(Matern52(), context.select(others), coarse=True),
            )
            basis = VaryingBasis(smooth, SlopeBasis.of(context, [(name,)]))
            terms[f"varying_{name}:{place}"] = basis, LogNormalPrior(0.5 * unit, 1.0)
            # The lines' level changes too, unless they all cross at the variable's centre.
            level = ShrinkagePrior(unit, 0.8, 0.45, limit=4 * context.spread)
            terms[f"level_{place}"] = smooth, level
            numeric: list[tuple[str, ...]] = [
                (n,) for n in others if n in context.predictors.numeric
            ]
            if numeric:
                terms[f"plane_{place}"] = SlopeBasis.of(context, numeric), level
        return [Term(name, *rest) for name, rest in terms.items()]
