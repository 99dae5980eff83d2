"""The default smooths' kernel, which spreads out the crowded end of a skewed predictor."""

from typing import Any, Self

import attrs
import numpy as np

from dqp_framework import Context, FloatArray, LogNormalPrior, StationaryKernel
from dqp_framework.robust import in_bulk, weighted_quantiles

Warp = tuple[float, float, float]
"""The ``origin``, ``gap`` and ``unit`` of ``unit · asinh((x - origin) / gap)``."""

# A gap of 1 would make the predictor symmetric. That leaves too little room in its long tail.
_GAP = 4.0


@attrs.frozen
class WarpedKernel(StationaryKernel):
    """A kernel's correlation, after a logarithm-like map of some columns that keeps their range."""

    form: StationaryKernel = attrs.field(kw_only=True)
    warps: tuple[Warp | None, ...] = attrs.field(kw_only=True)

    @classmethod
    def of(cls, context: Context, form: StationaryKernel, length: float) -> "WarpedKernel":
        """For numeric predictors. A lone one's length scale is about ``length`` of its range."""
        sample = context.sample
        warps = tuple(_warp(column, sample.weights) for column in sample.predictors.points().T)
        prior = LogNormalPrior(length * float(context.ranges[0]), 0.75)
        return cls(prior if len(warps) == 1 else None, form=form, warps=warps)

    def finer(self) -> Self:
        """Twice the functions follow twice the detail, so expect shorter length scales."""

        def shorter(prior: Any) -> Any:
            if isinstance(prior, tuple):
                return tuple(map(shorter, prior))
            return attrs.evolve(prior, median=prior.median * 0.5 ** (1 / len(self.warps)))

        return attrs.evolve(self, length_scale=shorter(self.length_scale))

    def correlation(self, distance: FloatArray) -> FloatArray:
        return self.form.correlation(distance)

    def coordinates(self, points: FloatArray) -> FloatArray:
        points = points.copy()
        for column, warp in zip(points.T, self.warps, strict=True):
            if warp is not None:
                origin, gap, unit = warp
                column[:] = unit * np.arcsinh((column - origin) / gap)
        return super().coordinates(points)


def _warp(values: FloatArray, weights: FloatArray) -> Warp | None:
    """The map for a column whose deciles and third moment both show a long tail on one side."""
    low, middle, high = weighted_quantiles(values, weights, (0.1, 0.5, 0.9))
    if not low < middle < high:
        return None
    centred = (values - np.average(values, weights=weights)) / np.ptp(values)
    second, third = (np.average(centred**power, weights=weights) for power in (2, 3))
    side = np.sign(high + low - 2 * middle)
    if side * third <= second**1.5:
        return None
    kept = values[in_bulk(values, weights)]
    origin = kept.min() if side > 0 else kept.max()
    # In the logarithm of the distance from the pole, the median is midway between the deciles.
    pole = middle - (high - middle) / (high + low - 2 * middle) * (middle - low)
    gap = _GAP * max(side * (origin - pole), 0.1 * abs(middle - origin))
    return float(origin), float(gap), float(np.ptp(kept) / np.arcsinh(np.ptp(kept) / gap))
