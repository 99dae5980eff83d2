"""The small model and data set on which the checks try a component."""

from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._interfaces.layout import PyramidLayout
from dqp_framework._model import Model
from dqp_framework._registry import built_in
from dqp_framework.engine import Target
from dqp_framework.testing._referee import conditionals
from dqp_framework.testing._simulation import curves_of, quantiles_at
from dqp_framework.testing._verdicts import require

_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_LEVEL_ERROR = 2e-3


def trial_layout() -> PyramidLayout:
    """A split in three, with a split in two under it."""
    return built_in("layout", "general", [0.3, 0.6, [0.85]])


def trial_model(**parts: Any) -> Model:
    """A model whose priors do not depend on the data, with some parts replaced.

    A name is a built-in's: the plug-in under test may claim the same one.
    """
    parts = {
        "layout": trial_layout(),
        "process": built_in("process", "gaussian", built_in("kernel", "exponential", 2.0)),
        "split": built_in("split", "beta", 12.0),
        "fill": "smooth",
        "response": "normal",
        "trend": built_in("trend", "linear", (0.0, 0.0), (1.0, 0.25)),
        "scale": built_in("scale", "constant", 1.0, 0.4),
        "sampler": "slice",
    } | parts
    named = {kind: built_in(kind, part) for kind, part in parts.items() if isinstance(part, str)}
    return Model(**(parts | named))


def trial_data(sites: int = 12, repeats: int = 3) -> pd.DataFrame:
    """A positive predictor ``x`` with repeated values, and a response ``y`` in (0, 1)."""
    x = np.repeat(np.linspace(0.5, 3.5, sites), repeats)
    return pd.DataFrame({"x": x, "y": np.random.default_rng(0).uniform(0.1, 0.9, x.size)})


def require_faithful_tables(target: Target) -> None:
    """The engine's quantiles must have their levels under the components' own formulas."""
    weights, theta = target.prior.draw(3, np.random.default_rng(0))
    rows = target.predictors.take([0, -1])
    quantiles = quantiles_at(curves_of(target.bound, weights, theta), rows, _LEVELS)
    for draw, by_row in zip(weights, quantiles, strict=True):
        for law, values in zip(conditionals(target.bound, rows, draw), by_row, strict=True):
            reached = np.exp([law.log_probability(-np.inf, value) for value in values])
            error = np.abs(reached - _LEVELS).max()
            require(
                error < _LEVEL_ERROR,
                f"the engine's tables miss a quantile's level by {error:.2g}. They need "
                "functions that are smooth and that change on about the scale of their spread.",
            )
