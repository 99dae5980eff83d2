"""Exposures and logarithms: sensible tails, and the last guard against absurd quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import FixedScale


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.random(400), "e": rng.uniform(1, 4, 400)})
    return data.assign(n=rng.poisson(data["e"] * np.exp(data["x"]) * rng.gamma(0.6, 1 / 0.6, 400)))


@pytest.fixture(scope="module")
def fit(quick, counts):
    return quick("n ~ x + offset(log(e))", counts)


def test_samples_of_overdispersed_counts_have_the_datas_mean(fit, counts):
    error = stats.sem(counts["n"])
    assert fit.sample(counts, 2000, seed=1).to_numpy().mean() == pytest.approx(
        counts["n"].mean(), abs=4 * error
    )


def test_the_straight_tail_is_one_distribution(fit, assert_survives_saving):
    rows, levels = pd.DataFrame({"x": 0.5, "e": [2.0] * 3}), np.array([0.9, 0.9995, 0.999999])
    y = np.diag(fit.predict(rows, levels, predictive=True, all_draws=True))
    knot = np.exp(next(fit._curves.chunks(fit._asked(rows).predictors))[1].block.knots[0])
    assert y[0] < knot < y[1]
    cdf = fit.cdf(rows.assign(n=y), all_draws=True)
    assert_allclose(1 - cdf, 1 - levels, rtol=1e-4)
    slopes = (fit.cdf(rows.assign(n=y * (1 + 1e-5)), all_draws=True) - cdf) / (1e-5 * y)
    assert_allclose(np.exp(fit.log_density(rows.assign(n=y), all_draws=True)), slopes, rtol=1e-3)
    quantiles = fit.quantiles(rows[:1], np.linspace(0.99, 1, 2001)[1::2]).to_numpy()
    assert 0.01 * np.mean(quantiles > y[1]) == pytest.approx(1 - levels[1], abs=1e-5)
    assert_survives_saving(fit, rows)


@pytest.mark.parametrize("response", [None, "skew_t", "normal"])
def test_an_exposure_multiplies_under_any_map_and_beyond_the_data(quick, counts, response):
    data = counts.assign(n=counts["e"] * np.exp(np.random.default_rng(0).normal(counts["x"], 0.5)))
    fit = quick("n ~ x + offset(log(e))", data, response=response, scale="constant")
    small, large = fit.predict({"x": 0.5, "e": [2, 2000]}, [0.1, 0.9, 0.99999]).to_numpy()
    assert_allclose(large, 1000 * small, rtol=1e-6)


@pytest.mark.parametrize("deductible", [1, 4])
def test_zeros_beside_an_exposure_leave_the_quantiles_near_the_truth(quick, deductible):
    rng = np.random.default_rng(deductible)
    data = pd.DataFrame({"x": rng.random(300), "e": np.exp(rng.uniform(0, 3, 300))})
    loss = data["e"] * np.exp(data["x"] - 0.5 + 0.4 * rng.normal(size=300))
    fit = quick("y ~ x + offset(log(e))", data.assign(y=np.maximum(loss - deductible, 0)))
    e = np.array([1.1, 6, 12])
    truth = np.maximum(e * np.exp(-0.3 + 0.4 * stats.norm.ppf(0.95)) - deductible, 0)
    draws = fit.quantiles({"x": 0.2, "e": e}, 0.95).to_numpy().reshape(-1, 3)
    assert np.all(np.abs(draws.mean(axis=0) - truth) <= 4 * draws.std(axis=0))
    assert draws.std(axis=0).max() < 2


def test_an_absurd_quantile_at_the_training_rows_is_reported(quick, counts):
    with pytest.warns(dqp.DQPWarning, match="quantile is .* at a training row"):
        quick("log(n + 1) ~ x", counts, scale=FixedScale(1e4), response="normal")
