"""Simulated fields and series, and the fits that the tests of dependent rows share."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dqp_framework as dqp
from dqp_plugins import Neighbours


@pytest.fixture(scope="session")
def field():
    """Rows of ``y = a`` plus a rough field over ``east`` and ``north``, of unit variance."""

    def simulate(size, seed=0):
        rng = np.random.default_rng(seed)
        places, a = rng.random((size, 2)), rng.normal(size=size)
        covariance = np.exp(-4 * np.linalg.norm(places[:, None] - places, axis=2))
        noise = np.linalg.cholesky(covariance + 0.02 * np.eye(size)) @ rng.normal(size=size)
        return pd.DataFrame({"east": places[:, 0], "north": places[:, 1], "a": a, "y": a + noise})

    return simulate


@pytest.fixture(scope="session")
def series():
    """Rows of ``y = t / 100`` plus AR(1) noise of unit variance, and an idle column ``a``."""

    def simulate(size, phi, seed=0):
        rng, t = np.random.default_rng(seed), np.arange(size)
        noise = lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=size + 100))[100:]
        return pd.DataFrame({"t": t, "a": rng.normal(size=size), "y": t / 100 + noise})

    return simulate


@pytest.fixture(scope="session")
def quick():
    """A short fit; by default of ``y ~ a``, with neighbours in ``east`` and ``north``."""

    def fit(data, formula="y ~ a", **options):
        near = Neighbours(columns=["east", "north"])
        usual = {"dependence": near, "sampler": "laplace", "chains": 2, "draws": 50, "seed": 1}
        return dqp.fit(formula, data, progress=False, **(usual | options))

    return fit


@pytest.fixture(scope="session")
def data(field):
    return field(80)


@pytest.fixture(scope="session")
def fit(quick, data):
    return quick(data)
