"""Kernels that a user gives: their parameters, their variances, distances and scikit-learn's."""

import warnings
from typing import Any

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import dqp_framework as dqp
from dqp_framework.engine._laplace.kernels import Regression, optima, posterior_draws
from dqp_framework.testing import check_kernel
from dqp_plugins import (
    Exponential,
    GaussianProcessScale,
    GaussianProcessTrend,
    Matern,
    Matern32,
    Matern52,
    Neighbours,
    Periodic,
    Precomputed,
    SquaredExponential,
)

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

QUICK = {"sampler": "laplace", "chains": 2, "draws": 100, "seed": 1, "progress": False}
NOISE = 0.3


@attrs.frozen
class Growing(dqp.Kernel):
    """Its standard deviation grows along the first column."""

    length: Any = dqp.LogNormalPrior(0.3, 1.0)
    rate: Any = dqp.BoundedPrior(-4.0, 4.0)

    def matrix(self, left, right):
        return (
            9
            * np.exp(self.rate * (left[:, :1] + right[:, 0] - 1))
            * Matern52(self.length)(left, right)
        )


def drawn(covariance, table, seed=0, asked=100):
    """Training rows, new rows, the field there, and its kriging mean and covariance."""
    rng, size = np.random.default_rng(seed), len(table) - asked
    field = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(table))) @ rng.normal(size=len(table))
    train = table[:size].assign(y=field[:size] + NOISE * rng.normal(size=size))
    gains = np.linalg.solve(
        covariance[:size, :size] + NOISE**2 * np.eye(size), covariance[:size, size:]
    )
    left = covariance[size:, size:] - covariance[size:, :size] @ gains
    return train, table[size:], field[size:], train["y"].to_numpy() @ gains, left


def fitted(place, kernel, train, formula="y ~ ."):
    if place == "trend":
        return dqp.fit(formula, train, trend=GaussianProcessTrend(kernel, linear=()), **QUICK)
    columns = list(train.columns.drop("y"))
    return dqp.fit("y ~ 1", train, dependence=Neighbours(kernel, columns=columns), **QUICK)


def parameter(fit, name):
    return fit.parameters.filter(regex=f"kernel.*{name}$", axis=0).iloc[0]


def error_ratio(fit, new, field, kriged):
    errors = fit.predict(new, 0.5).to_numpy()[:, 0] - field
    return np.linalg.norm(errors) / np.linalg.norm(kriged - field)


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    with warnings.catch_warnings(action="error", category=dqp.DQPWarning):
        return dqp.load(folder / "fit.nc")


def test_the_draws_of_a_length_scale_have_the_posterior_of_a_fine_grid():
    points = np.random.default_rng(0).random((120, 1))
    y = drawn(Matern32(0.1)(points), pd.DataFrame(points), asked=0)[0]["y"].to_numpy()
    kernel, noise = Matern32(dqp.LogNormalPrior(0.2, 1.0)), NOISE**2 * np.eye(120)
    regression = Regression(
        kernel, points, y, np.full(120, NOISE**-2), np.empty((120, 0)), (0, 0), 1e-4
    )
    draws = posterior_draws(regression, optima(regression, [np.zeros(3)]), 20_000)[:, 0]
    grid = np.linspace(-3, 2, 200)
    laws = (stats.multivariate_normal(cov=Matern32(0.2 * np.exp(z))(points) + noise) for z in grid)
    shares = special.softmax([law.logpdf(y) for law in laws] - grid**2 / 2)
    spread = np.sqrt(shares @ (grid - shares @ grid) ** 2)
    # The draws are of an approximation, whose error is far above their own.
    assert draws.mean() == pytest.approx(shares @ grid, abs=0.1 * spread)
    assert draws.std() == pytest.approx(spread, rel=0.1)


@pytest.mark.parametrize(("place", "span"), [("trend", 40), ("trend", 300), ("neighbours", 40)])
def test_a_period_is_found_among_its_many_optima(place, span):
    rng = np.random.default_rng(0)
    t, beyond = rng.uniform(0, span, 400), np.linspace(span, span + 15, 40)
    train = pd.DataFrame(
        {"t": t, "y": np.exp(np.sin(2 * np.pi * t / 6.5)) + 0.2 * rng.normal(size=400)}
    )
    fit = fitted(place, Periodic(period=dqp.LogNormalPrior(5.5, 0.3)), train)
    period = parameter(fit, "period")
    assert 0 < period["sd"] < 1.2 / span
    assert period["mean"] == pytest.approx(6.5, abs=4 * period["sd"])
    errors = fit.predict({"t": beyond}, 0.5).to_numpy()[:, 0] - np.exp(
        np.sin(2 * np.pi * beyond / 6.5)
    )
    assert np.sqrt(np.mean(errors**2)) < 0.08


def test_the_doubt_about_a_period_widens_the_bands_far_ahead():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 20, 200)
    train = pd.DataFrame({"t": t, "y": np.sin(2 * np.pi * t / 5) + 0.3 * rng.normal(size=200)})
    fit = fitted("trend", Periodic(period=dqp.LogNormalPrior(5.2, 0.1)), train)
    # The curve's slope there is 2π / 5, and 20 periods from the data its phase is 20 errors off.
    error = 5**2 / (2 * np.pi) * 0.3 * np.sqrt(24 / 200) / 20  # the Cramér-Rao bound
    assert parameter(fit, "period")["sd"] == pytest.approx(error, rel=0.35)
    expected = 2 * np.pi / 5 * 20 * error
    assert float(fit.quantiles({"t": [110.0]}, 0.5).std()) == pytest.approx(expected, rel=0.35)


@pytest.mark.parametrize("place", ["trend", "neighbours"])
def test_a_variance_that_changes_is_learned(place, tmp_path):
    table = pd.DataFrame(np.random.default_rng(1).random((400, 2)), columns=["a", "b"])
    train, new, field, kriged, _ = drawn(Growing(0.3, 2.0)(table) / 9, table)
    fit = reloaded(fitted(place, Growing(), train), tmp_path)
    rate = parameter(fit, "rate")
    assert rate["mean"] == pytest.approx(2.0, abs=3.5 * rate["sd"])
    assert rate["sd"] < 0.6
    assert error_ratio(fit, new, field, kriged) < 1.15
    band = fit.band({"a": [0.05, 0.95], "b": [3.0, 3.0]}, 0.5)
    low, high = (band["upper"] - band["lower"]).to_numpy()[:, 0]
    assert high > 2 * low


@pytest.mark.slow
def test_eight_length_scales_are_learned():
    lengths = (0.4, 0.6, 0.9, 1.2, 1.5, 2.0, 2.5, 3.0)
    table = pd.DataFrame(np.random.default_rng(2).random((600, 8))).add_prefix("x")
    train, new, field, kriged, _ = drawn(Matern52(lengths)(table), table)
    fit = fitted("trend", Matern52((dqp.LogNormalPrior(1.0),) * 8), train)
    found = fit.parameters.filter(like="kernel.length_scale", axis=0)
    assert np.sum((found["lower"] < list(lengths)) & (found["upper"] > list(lengths))) >= 6
    assert error_ratio(fit, new, field, kriged) < 1.15
    assert fit.converged


def test_a_scales_period_is_learned():
    rng = np.random.default_rng(3)
    t = rng.uniform(0, 40, 600)
    data = {"t": t, "y": np.exp(np.sin(2 * np.pi * t / 6.5)) * rng.normal(size=600)}
    scale = GaussianProcessScale(Periodic(period=dqp.LogNormalPrior(5.5, 0.3)))
    period = parameter(dqp.fit("y ~ t", data, trend="constant", scale=scale, **QUICK), "period")
    assert period["mean"] == pytest.approx(6.5, abs=4 * period["sd"])
    assert period["sd"] < 0.05


def test_more_than_thirty_parameters_are_refused():
    table = pd.DataFrame(np.random.default_rng(0).random((50, 32))).add_prefix("x")
    with pytest.raises(dqp.ModelError, match="learns 31 parameters, and the limit is 30"):
        fitted(
            "trend", Matern52((dqp.LogNormalPrior(1.0),) * 31), table.rename(columns={"x0": "y"})
        )


@pytest.mark.parametrize(
    ("smoothness", "same"), [(0.5, Exponential), (1.5, Matern32), (2.5, Matern52)]
)
def test_materns_of_half_orders_are_the_closed_forms(smoothness, same):
    points = np.r_[0, np.geomspace(1e-6, 300, 200)]
    assert Matern(2.0, smoothness)(points, [0.0]) == pytest.approx(
        same(2.0)(points, [0.0]), abs=1e-8
    )


@pytest.mark.parametrize("smoothness", [0.15, 0.8, 7.0, 500.0])
def test_a_matern_of_any_smoothness_is_a_kernel(smoothness):
    check_kernel(Matern(1.0, smoothness))


def line(size=300):
    """Distances along a line whose sites are labelled in another order."""
    places = np.random.default_rng(4).random(size)
    return pd.DataFrame(abs(places - places[:, None]), np.arange(size) + 7, np.arange(size) + 7)


@pytest.mark.parametrize(
    ("place", "formula"), [("trend", "y ~ site"), ("trend", "y ~ 1"), ("neighbours", "")]
)
def test_distances_predict_sites_that_have_no_rows(place, formula, tmp_path):
    distances = line()
    table = pd.DataFrame({"site": distances.index})
    train, new, field, kriged, _ = drawn(np.exp(-distances.to_numpy() / 0.1), table)
    kernel = Precomputed(distances.iloc[:, ::-1], "site", Exponential())
    fit = reloaded(fitted(place, kernel, train, formula), tmp_path)
    assert error_ratio(fit, new, field, kriged) < 1.15
    assert parameter(fit, "length_scale")["sd"] > 0
    with pytest.raises(dqp.DataError, match="lacks these sites: '1000'"):
        fit.predict({"site": [1000]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.to_numpy(), "square DataFrame"),
        (lambda d: d.iloc[:, 1:], r"unmatched: \['7'\]"),
        (lambda d: -d, "is negative"),
        (lambda d: np.exp(-d), "is not 0"),
        (lambda d: d + np.triu(d), "not symmetric"),
        (lambda d: d.mask(d > 0.5), "is missing"),
    ],
)
def test_a_table_that_holds_no_distances_is_refused(change, message):
    with pytest.raises(dqp.ModelError, match=message):
        Precomputed(change(line(10)), "site")


def test_distances_that_make_no_covariance_are_refused():
    star = pd.DataFrame(2 - 2 * np.eye(9))
    star.iloc[0, 1:] = star.iloc[1:, 0] = 1.0
    train = pd.DataFrame({"site": np.arange(9), "y": np.arange(9.0) ** 2})
    with pytest.raises(dqp.ModelError, match=r"no valid covariance.*eigenvalue -"):
        fitted("trend", Precomputed(star, "site", SquaredExponential(2.0)), train)
    check_kernel(Precomputed(star, "site", Exponential(2.0)))


@pytest.mark.parametrize("place", ["trend", "neighbours"])
def test_a_scikit_learn_kernel_is_learned_and_saved(place, tmp_path):
    kernels = pytest.importorskip("sklearn.gaussian_process.kernels")
    table = pd.DataFrame(np.random.default_rng(5).random((300, 2)), columns=["a", "b"])
    train, new, field, kriged, _ = drawn(4 * SquaredExponential((0.15, 0.5))(table), table)
    kernel = (
        1.0 * kernels.RBF([1.0, 1.0]) + kernels.DotProduct(1.0, "fixed") + kernels.WhiteKernel()
    )
    original = fitted(place, kernel, train)
    fit = reloaded(original, tmp_path)
    pd.testing.assert_frame_equal(fit.predict(new), original.predict(new))
    first = fit.parameters.filter(like="length_scale", axis=0).iloc[0]
    assert first["mean"] == pytest.approx(0.15, abs=4 * first["sd"])
    assert not fit.parameters.filter(like="noise_level", axis=0).size
    assert error_ratio(fit, new, field, kriged) < 1.25


def test_an_average_over_a_region_has_the_spread_that_kriging_gives():
    table = pd.DataFrame(np.random.default_rng(6).random((500, 2)), columns=["a", "b"])
    train, new, *_, covariance = drawn(Exponential(0.2)(table), table)
    dependence = Neighbours(
        Exponential(0.2), columns=["a", "b"], nugget=0.09 / 1.09, adaptive=False
    )
    parts = {"trend": "fixed", "scale": "constant", "response": "normal", "process": "none"}
    fit = dqp.fit("y ~ 1", train, dependence=dependence, **parts, **QUICK | {"draws": 1000})
    draws = fit.quantiles(new, 0.5).to_numpy().reshape(-1, len(new))
    # The scale is known to 4%, and 1,000 independent draws give a spread to 2%.
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.16)
    assert draws.mean(axis=1).std() == pytest.approx(np.sqrt(covariance.mean()), rel=0.18)


@pytest.mark.parametrize("place", ["trend", "neighbours"])
def test_loading_warns_if_a_plug_in_has_changed(place, tmp_path, monkeypatch):
    table = pd.DataFrame(np.random.default_rng(1).random((80, 2)), columns=["a", "b"])
    reloaded(
        fitted(place, Growing(0.3, 1.0), drawn(Growing(0.3, 1.0)(table), table, asked=0)[0]),
        tmp_path,
    )
    monkeypatch.setattr(Growing, "matrix", lambda self, left, right: Matern32(0.3)(left, right))
    with pytest.warns(dqp.DQPWarning, match="Growing now computes something other"):
        dqp.load(tmp_path / "fit.nc")


def test_the_check_takes_points_and_finds_what_is_not_definite_on_them():
    @attrs.frozen
    class Tent(dqp.Kernel):
        def matrix(self, left, right):
            return np.maximum(1 - cdist(left, right), 0)

    check_kernel(Tent(), np.linspace(0, 5, 60))
    with pytest.raises(AssertionError, match="not positive definite: on 144 points in 2"):
        check_kernel(Tent(), np.indices((12, 12)).reshape(2, -1).T / 2**0.5)
