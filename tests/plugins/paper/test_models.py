"""The paper's two models: their priors, and the posterior of the cyclone analysis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

from dqp_plugins.paper import CYCLONE_LEVELS, cyclone_model, simulation_model

REFERENCE = Path(__file__).resolve().parents[4] / "shared" / "reference"


def prior_moments(model, x, y):
    """At each row: the trend's mean and covariance, the scale, and one latent's covariance."""
    target = model.bind("y ~ x", {"x": x, "y": y}, resolution=0)
    at_zero = target.additive.forward(np.zeros((1, target.size)))
    effects = target.additive.forward(np.eye(target.size)) - at_zero
    trend, latent = (effects[output].T @ effects[output] for output in (0, 2))
    return at_zero[0, 0], trend, np.exp(at_zero[1, 0]), latent


def test_the_simulation_models_prior():
    x, y = np.repeat([1.0, 2.0, 5.0], 4), np.random.default_rng(0).normal(size=12)
    mean, covariance, scale, latent = prior_moments(simulation_model(), x, y)
    np.testing.assert_allclose(mean, 5)
    np.testing.assert_allclose(covariance, 3 + 3 * np.outer(x, x))
    np.testing.assert_allclose(scale, np.repeat(y.reshape(3, 4).std(axis=1, ddof=1), 4))
    np.testing.assert_allclose(latent, np.exp(-(np.subtract.outer(x, x) ** 2) / 5), atol=1e-10)


def test_the_cyclone_models_prior():
    years, counts = np.array([1981.0, 1990.0, 2006.0]), [3, 4, 8]
    x, y = np.repeat(years, counts), np.random.default_rng(0).normal(75, 20, 15)
    mean, covariance, scale, latent = prior_moments(cyclone_model(), x, y)
    centred, spreads = x - x.mean(), [y[x == year].std(ddof=1) for year in years]
    np.testing.assert_allclose(mean, 75 + 0.5 * centred)
    np.testing.assert_allclose(covariance, 15 + 2 * np.outer(centred, centred))
    np.testing.assert_allclose(scale, np.polyval(np.polyfit(years, spreads, 1), x))
    np.testing.assert_allclose(latent, np.exp(-np.abs(np.subtract.outer(x, x)) / 5), atol=1e-10)


def assert_agrees(draws, reference):
    """``draws`` is quantity by chain by draw, in the order of the reference's rows."""
    error = np.hypot(array_stats.mcse(draws, method="mean"), reference["mcse"])
    scores = (draws.mean(axis=(1, 2)) - reference["mean"]) / error
    ratios = draws.std(axis=(1, 2)) / reference["sd"]
    assert np.abs(scores).max() < 4
    assert np.abs(ratios - 1).max() < 0.15


@pytest.mark.slow
def test_the_cyclone_posterior_with_default_settings(shared_data):
    data = shared_data("cyclones_north_atlantic")
    if not (REFERENCE / "cyclone_quantiles.csv").exists():
        pytest.skip("the cyclone posterior is not in ../shared/reference")
    fit = cyclone_model().fit("WmaxST ~ Year", data, seed=1, progress=False)
    years = {"Year": np.unique(data["Year"])}
    quantiles = fit.quantiles(years, CYCLONE_LEVELS).transpose("level", "row", "chain", "draw")
    quantiles = quantiles.values.reshape(390, *quantiles.shape[2:])
    assert array_stats.rhat(quantiles).max() <= 1.01
    assert array_stats.ess(quantiles, method="bulk").min() >= 400
    reference = pd.read_csv(REFERENCE / "cyclone_quantiles.csv").sort_values(["level", "Year"])
    assert_agrees(quantiles, reference)
    slopes = fit.linearize(CYCLONE_LEVELS, over=years).sel(term="Year")
    reference = pd.read_csv(REFERENCE / "cyclone_slopes.csv").sort_values("level")
    assert_agrees(slopes.transpose("level", "chain", "draw").values, reference)
