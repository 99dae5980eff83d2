"""Quick fits of small tables."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._posterior.records.r_hat import r_hat_and_ess


@pytest.fixture(scope="session")
def default():
    """Fit the default model in a short run."""

    def fit(formula, data, **arguments):
        settings = {"chains": 1, "draws": 200, "seed": 1, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dqp.ConvergenceWarning)
            return dqp.fit(formula, data, **(settings | arguments))

    return fit


@pytest.fixture(scope="session")
def linear(default):
    """Fit a linear trend with one scale and one shape."""
    parts = {"trend": "linear", "scale": "constant", "process": "constant", "response": "normal"}
    return lambda formula, data, **arguments: default(formula, data, **(parts | arguments))


@pytest.fixture(scope="session")
def line():
    """120 rows about ``1 + 2 x``, with normal errors of standard deviation 0.5."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=120)
    return pd.DataFrame({"x": x, "y": 1 + 2 * x + 0.5 * rng.normal(size=x.size)})


@pytest.fixture(scope="session")
def errors():
    """How many posterior standard deviations a fit's quantiles lie from some expected ones."""

    def measure(fit, data, levels, expected):
        draws = fit.quantiles(data, levels)
        mean, spread = (f(("chain", "draw")).values for f in (draws.mean, draws.std))
        return np.abs(mean - np.asarray(expected)) / spread

    return measure


@pytest.fixture(scope="session")
def gap():
    """The largest difference between two fits' quantiles, in Monte Carlo standard errors."""

    def moments(draws):
        series = draws.values.reshape(*draws.shape[:2], -1)
        return series.mean((0, 1)), series.var((0, 1)) / r_hat_and_ess(series)[1]

    def measure(first, second):
        (mean, variance), (other_mean, other_variance) = moments(first), moments(second)
        return np.max(np.abs(mean - other_mean) / np.sqrt(variance + other_variance))

    return measure
