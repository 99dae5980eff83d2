"""The two models that the paper fits."""

import math
from collections.abc import Sequence

from dqp_framework import Kernel, Model
from dqp_plugins import (
    BetaSplit,
    Exponential,
    GaussianProcess,
    LinearFill,
    LinearTrend,
    Normal,
    Oblique,
    PlugInScale,
    Slice,
    SquaredExponential,
)

CYCLONE_LEVELS = (0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9, 0.95)


def _paper_model(levels: Sequence[float], kernel: Kernel, trend: LinearTrend, scale: str) -> Model:
    return Model(
        layout=Oblique(levels),
        process=GaussianProcess(kernel, rank="exact"),
        split=BetaSplit(),
        fill=LinearFill(),
        response=Normal(),
        trend=trend,
        scale=PlugInScale(scale),
        sampler=Slice(),
    )


def simulation_model(levels: Sequence[float] = (0.25, 0.5, 0.75)) -> Model:
    """The model of the simulation study, for ``"y ~ x"``. Its kernel is ``exp(-d² / 5)``."""
    trend = LinearTrend(mean=(5, 0), covariance=(3, 3))
    return _paper_model(levels, SquaredExponential(math.sqrt(2.5)), trend, "site")


def cyclone_model() -> Model:
    """The model of the cyclone analysis, for ``"WmaxST ~ Year"``. Its kernel is ``exp(-d / 5)``."""
    trend = LinearTrend(mean=(75, 0.5), covariance=(15, 2), centred=True)
    return _paper_model(CYCLONE_LEVELS, Exponential(5.0), trend, "regressed")
