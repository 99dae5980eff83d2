"""One quick fit that the tests of several queries share."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp


@pytest.fixture(scope="session")
def simulate():
    def rows(size, seed):
        rng = np.random.default_rng(seed)
        x, second, day = rng.uniform(size=size), rng.integers(2, size=size), rng.uniform(size=size)
        y = 2 * x + 0.8 * second + 0.2 * day + (0.2 + 0.3 * x) * rng.normal(size=size)
        date = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(1000 * day), "D")
        return pd.DataFrame({"g": np.array(["a", "b"])[second], "date": date, "x": x, "y": y})

    return rows


@pytest.fixture(scope="session")
def straight(simulate):
    model = dqp.Model(trend="linear", sampler="laplace")
    rows = simulate(400, 0).assign(w=1 + np.arange(400) % 3)
    return model.fit("y ~ g + date + x", rows, weights="w", draws=10, seed=1, progress=False)
