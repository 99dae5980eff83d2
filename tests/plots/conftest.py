"""Small fits that the figures' tests share."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def quick_fit():
    model = dqp.Model(trend="linear", scale="constant", response="normal", sampler="laplace")
    return lambda formula, data, **options: model.fit(
        formula, data, chains=2, draws=20, seed=1, progress=False, **options
    )


@pytest.fixture(scope="session")
def table():
    rng, size = np.random.default_rng(0), 120
    table = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, size),
            "z": rng.uniform(0, 3, size),
            "day": pd.date_range("2020-01-01", periods=size, freq="3D", tz="Europe/Paris"),
            "wait": pd.to_timedelta(rng.uniform(0, 9, size), "D"),
            "group": rng.choice(["_a", r"$\b$", "c"], size, p=[0.2, 0.2, 0.6]),
            "flag": rng.random(size) < 0.3,
        }
    )
    table["y"] = 2 * table["x"] - table["z"] + rng.normal(size=size)
    return table.assign(**{r"$\cost$": table["y"], r"_$\x$": table["x"]})


@pytest.fixture(scope="session")
def fit(quick_fit, table):
    return quick_fit("y ~ x + z + group", table)
