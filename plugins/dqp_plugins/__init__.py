"""The built-in components. They reach the framework as any other plug-in does."""

from dqp_framework import Component, Product, Sum, hookimpl
from dqp_plugins._dependence.given import GivenKernel
from dqp_plugins._dependence.matern import MaternSum
from dqp_plugins._dependence.neighbours import (
    AutoDependence,
    Independent,
    LearnedCovariance,
    Neighbours,
)
from dqp_plugins._fills import LinearFill, SmoothFill
from dqp_plugins._from_sklearn import LogBoundedPrior, SklearnKernel
from dqp_plugins._groups.grouping import Grouping
from dqp_plugins._groups.groups import Groups
from dqp_plugins._kernels.distances import Distances, Precomputed
from dqp_plugins._kernels.matern import Matern
from dqp_plugins._kernels.stationary import (
    Constant,
    Exponential,
    GreatCircle,
    Matern32,
    Matern52,
    Periodic,
    SquaredExponential,
)
from dqp_plugins._layouts import AutoLayout, Dyadic, General, Oblique
from dqp_plugins._responses.auto import AutoResponse, SkewPrior, SoftLogLink
from dqp_plugins._responses.extremes import GEV, GeneralizedPareto
from dqp_plugins._responses.family import Family
from dqp_plugins._responses.from_scipy import ScipyMap, TabulatedMap
from dqp_plugins._responses.laws import Gamma, LogNormal, Normal, SkewT, StudentT
from dqp_plugins._samplers.auto import AutoSampler
from dqp_plugins._samplers.hmc import HMC
from dqp_plugins._samplers.laplace import Laplace
from dqp_plugins._samplers.metropolis import Metropolis
from dqp_plugins._samplers.slice import Slice
from dqp_plugins._splits import BetaSplit, GammaSplit
from dqp_plugins._structure.auto import AutoProcess, AutoScale, AutoTrend
from dqp_plugins._structure.bases import GivenBasis, RegressedScaleBasis, SiteScaleBasis
from dqp_plugins._structure.edges import EdgeBasis
from dqp_plugins._structure.effects import BendBasis, GroupBasis, OrderBasis, SlopeBasis
from dqp_plugins._structure.fronts import FrontBasis
from dqp_plugins._structure.processes import (
    ConstantProcess,
    GaussianProcess,
    NoProcess,
    StudentScalePrior,
    StudentTProcess,
)
from dqp_plugins._structure.scales import (
    ConstantScale,
    FixedScale,
    GaussianProcessScale,
    LogLinearScale,
    PlugInScale,
)
from dqp_plugins._structure.splines import SplineBasis
from dqp_plugins._structure.tilts import AutoTilt, NoTilt, RankBasis
from dqp_plugins._structure.trends import (
    ConstantTrend,
    FixedTrend,
    GaussianProcessTrend,
    LinearTrend,
    SplineTrend,
)
from dqp_plugins._structure.varying import VaryingBasis, VaryingSlopes
from dqp_plugins._structure.warping import WarpedKernel

__all__ = [
    "GEV",
    "HMC",
    "AutoDependence",
    "AutoLayout",
    "AutoProcess",
    "AutoResponse",
    "AutoSampler",
    "AutoScale",
    "AutoTilt",
    "AutoTrend",
    "BetaSplit",
    "Constant",
    "ConstantProcess",
    "ConstantScale",
    "ConstantTrend",
    "Dyadic",
    "Exponential",
    "Family",
    "FixedScale",
    "FixedTrend",
    "Gamma",
    "GammaSplit",
    "GaussianProcess",
    "GaussianProcessScale",
    "GaussianProcessTrend",
    "General",
    "GeneralizedPareto",
    "GreatCircle",
    "Independent",
    "Laplace",
    "LinearFill",
    "LinearTrend",
    "LogLinearScale",
    "LogNormal",
    "Matern",
    "Matern32",
    "Matern52",
    "Metropolis",
    "Neighbours",
    "NoProcess",
    "NoTilt",
    "Normal",
    "Oblique",
    "Periodic",
    "PlugInScale",
    "Precomputed",
    "Product",
    "ScipyMap",
    "SkewT",
    "Slice",
    "SmoothFill",
    "SplineTrend",
    "SquaredExponential",
    "StudentT",
    "StudentTProcess",
    "Sum",
]

# Users never build these, but saved fits name them.
_PARTS = (
    BendBasis,
    Distances,
    EdgeBasis,
    FrontBasis,
    GivenBasis,
    GivenKernel,
    GroupBasis,
    Grouping,
    Groups,
    LearnedCovariance,
    LogBoundedPrior,
    MaternSum,
    OrderBasis,
    RankBasis,
    RegressedScaleBasis,
    SiteScaleBasis,
    SkewPrior,
    SklearnKernel,
    SlopeBasis,
    SoftLogLink,
    SplineBasis,
    StudentScalePrior,
    TabulatedMap,
    VaryingBasis,
    VaryingSlopes,
    WarpedKernel,
)


@hookimpl
def dqp_components() -> list[type[Component]]:
    """Every built-in component."""
    return [*(globals()[name] for name in __all__), *_PARTS]
