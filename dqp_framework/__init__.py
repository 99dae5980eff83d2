"""Bayesian quantile regression whose curves bend and never cross.

Names are imported on first use, so that importing the package and ``dqp --help`` are quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dqp_framework._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DQPError,
    DQPWarning,
    ModelError,
    PluginError,
    StorageError,
)
from dqp_framework._version import __version__ as __version__

_LAZY = {
    "_arrays": ("FloatArray",),
    "_bases.linear": ("LinearBasis",),
    "_bases.kernel": ("kernel_basis",),
    "_data": ("Predictors", "Response"),
    "_interfaces.component": ("Component",),
    "_interfaces.context": ("Context",),
    "_interfaces.dependence": ("Conditional", "Dependence", "Residuals"),
    "_interfaces.fill": ("Fill",),
    "_interfaces.kernel": ("Kernel", "Product", "StationaryKernel", "Sum"),
    "_interfaces.layout": ("PyramidLayout", "Split"),
    "_interfaces.link": ("IdentityLink", "Link", "LogLink", "LogitLink", "link_for"),
    "_interfaces.prior": ("BoundedPrior", "LogNormalPrior", "Prior", "ShrinkagePrior", "Varying"),
    "_interfaces.response": ("ResponseMap",),
    "engine._sampler": ("Sampler", "State"),
    "_interfaces.split": ("SplitDistribution",),
    "_interfaces.structure": ("LatentProcess", "ScaleModel", "TrendModel"),
    "_interfaces.term": ("Basis", "Design", "Term"),
    "_interfaces.tilt": ("Tilt",),
    "_model": ("Model", "fit"),
    "_previews": ("plot_layout", "plot_prior"),
    "_fit": ("Fit",),
    "_registry": ("components", "create", "hookimpl", "register"),
    "_loading": ("load",),
    "_validation": ("cross_validate",),
}
_MODULE_OF = {name: module for module, names in _LAZY.items() for name in names}
_SUBMODULES = ("arguments", "datasets", "densities", "engine", "robust", "sklearn", "testing")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])


if TYPE_CHECKING:
    from dqp_framework._arrays import FloatArray
    from dqp_framework._bases.kernel import kernel_basis
    from dqp_framework._bases.linear import LinearBasis
    from dqp_framework._data import Predictors, Response
    from dqp_framework._fit import Fit
    from dqp_framework._interfaces.component import Component
    from dqp_framework._interfaces.context import Context
    from dqp_framework._interfaces.dependence import Conditional, Dependence, Residuals
    from dqp_framework._interfaces.fill import Fill
    from dqp_framework._interfaces.kernel import Kernel, Product, StationaryKernel, Sum
    from dqp_framework._interfaces.layout import PyramidLayout, Split
    from dqp_framework._interfaces.link import IdentityLink, Link, LogitLink, LogLink, link_for
    from dqp_framework._interfaces.prior import (
        BoundedPrior,
        LogNormalPrior,
        Prior,
        ShrinkagePrior,
        Varying,
    )
    from dqp_framework._interfaces.response import ResponseMap
    from dqp_framework._interfaces.split import SplitDistribution
    from dqp_framework._interfaces.structure import LatentProcess, ScaleModel, TrendModel
    from dqp_framework._interfaces.term import Basis, Design, Term
    from dqp_framework._interfaces.tilt import Tilt
    from dqp_framework._loading import load
    from dqp_framework._model import Model, fit
    from dqp_framework._previews import plot_layout, plot_prior
    from dqp_framework._registry import components, create, hookimpl, register
    from dqp_framework._validation import cross_validate
    from dqp_framework.engine._sampler import Sampler, State

__all__ = [
    "Basis",
    "BoundedPrior",
    "Component",
    "Conditional",
    "Context",
    "ConvergenceWarning",
    "DQPError",
    "DQPWarning",
    "DataError",
    "DataWarning",
    "Dependence",
    "Design",
    "Fill",
    "Fit",
    "FloatArray",
    "IdentityLink",
    "Kernel",
    "LatentProcess",
    "LinearBasis",
    "Link",
    "LogLink",
    "LogNormalPrior",
    "LogitLink",
    "Model",
    "ModelError",
    "PluginError",
    "Predictors",
    "Prior",
    "Product",
    "PyramidLayout",
    "Residuals",
    "Response",
    "ResponseMap",
    "Sampler",
    "ScaleModel",
    "ShrinkagePrior",
    "Split",
    "SplitDistribution",
    "State",
    "StationaryKernel",
    "StorageError",
    "Sum",
    "Term",
    "Tilt",
    "TrendModel",
    "Varying",
    "components",
    "create",
    "cross_validate",
    "fit",
    "hookimpl",
    "kernel_basis",
    "link_for",
    "load",
    "plot_layout",
    "plot_prior",
    "register",
]
