"""The mode search, the hyperparameters' draws, and the short run that judges an approximation."""

import numpy as np
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework.engine import approximate
from dqp_framework.engine._laplace.correction import corrected
from dqp_framework.engine._laplace.information import information
from dqp_framework.engine._laplace.marginal import best_theta, theta_draws
from dqp_framework.engine._laplace.mode import Point
from dqp_framework.engine._laplace.search import _Round
from dqp_framework.engine._laplace.short_run import short_run
from dqp_framework.engine._laplace.verdict import Verdict
from dqp_plugins import ConstantProcess, FixedScale, GaussianProcessTrend, Matern52, Oblique

LEVELS, POINTS = [0.1, 0.5, 0.9], {"x": np.linspace(0.05, 0.95, 10)}


def table(rows, noise):
    rng = np.random.default_rng(0)
    x = rng.random(rows)
    return {"x": x, "y": np.sin(3 * x) + (0.5 + 0.7 * x) * noise(rng, rows)}


def normal(rng, rows):
    return rng.normal(size=rows)


def two_normals(rng, rows):
    return 0.6 * rng.normal(size=rows) + 3 * (rng.random(rows) < 0.3)


def gaussian_model(**parts):
    """Given the hyperparameters, its posterior is normal."""
    flat = {"process": ConstantProcess(1e-6), "response": "normal", "scale": FixedScale(0.8)}
    return dqp.Model(**flat, **parts)


def test_the_hyperparameters_are_drawn_from_their_marginal_posterior():
    trend = GaussianProcessTrend(Matern52(0.3), dqp.LogNormalPrior(0.5, 1.0), rank=8)
    target = gaussian_model(trend=trend).bind("y ~ x", table(60, normal))
    design, values = target.additive.dense(), target.response.values
    design[:, target.bound.slots[-1].weights] = 0.0
    values = values - target.additive.forward(np.zeros((1, target.size)))[0, 0]
    curvature, linear_term = design.T @ design / 0.64, design.T @ values / 0.64

    def log_marginal(deviate):
        prior = np.linalg.inv(target.prior.precision(np.array([deviate])))
        law = stats.multivariate_normal(cov=design @ prior @ design.T + 0.64 * np.eye(60))
        return law.logpdf(values) - deviate**2 / 2

    grid = np.linspace(-5, 5, 251)
    shares = np.exp([log_marginal(deviate) for deviate in grid])
    mean = np.average(grid, weights=shares)
    slots, start = list(target.bound.slots), np.zeros(1)
    draws = theta_draws(target.prior, start, curvature, linear_term, 500, np.random.default_rng(0))
    # The draws are stratified, so their error is that of the grid, whose step is 0.04.
    assert draws.mean() == pytest.approx(mean, abs=0.04)
    assert draws.var() == pytest.approx(np.average((grid - mean) ** 2, weights=shares), rel=0.05)
    found = best_theta(target.prior, slots, start, curvature, linear_term)
    assert found[0] == pytest.approx(grid[shares.argmax()], abs=0.05)


@pytest.mark.parametrize(("stretch", "shift"), [(1.0, 0.0), (1.5, 0.0), (0.7, 0.0), (1.0, 1.0)])
def test_a_short_run_measures_known_errors_of_an_approximation(stretch, shift):
    target = gaussian_model(trend="constant").bind("y ~ x", table(200, normal))
    good = corrected(target)
    spread = 0.8 / np.sqrt(200) / target.additive.dense()[0, 0]
    curvature, means = np.zeros_like(good.curvature), good.means.copy()
    curvature[0, 0] = (stretch * spread) ** -2
    means[:, 0] = (
        target.response.values.mean() - target.evaluate(0 * means[0], False)[1][0, 0]
    ) / (target.additive.dense()[0, 0]) + shift * spread
    precision = curvature + target.prior.precision(good.thetas[0])
    factors = [np.linalg.cholesky(precision)] * len(means)
    wrong = good._replace(
        curvature=curvature, linear_term=precision @ means[0], means=means, factors=factors
    )
    verdict = Verdict.of(target, short_run(target, wrong, 64, 6, 4, np.random.default_rng(0)))
    # 192 pairs of draws give a standard deviation to 5%, and a mean to 0.07 of it.
    assert np.exp(verdict.widths) == pytest.approx(stretch, rel=0.15)
    assert verdict.shift == pytest.approx(shift, abs=0.21)
    assert bool(verdict.doubts()) == ((stretch, shift) != (1.0, 0.0))


def deep_layout():
    tail = [1 / 512, 1 / 128, 1 / 32, 1 / 16]
    return Oblique([*tail, *np.arange(1, 8) / 8, *(1 - np.array(tail))])


def test_a_search_that_ends_worse_than_it_began_gives_back_its_start(monkeypatch):
    target = gaussian_model(trend="constant").bind("y ~ x", table(200, normal))
    mode = approximate(target)
    near, far = (mode.weights + step for step in (0.1, 1.0))
    for start, end in ((near, far), (far, near)):
        other = target.with_model()
        found = _Round(Point.at(target, end), mode.theta, 0.0, 0.0, other), True
        monkeypatch.setattr(
            "dqp_framework.engine._laplace.search._search", lambda *_, own=found: own
        )
        again = approximate(other, (start, mode.theta))
        np.testing.assert_array_equal(again.weights, near)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_laplace_finds_both_modes_on_a_deep_pyramid():
    data, levels = table(1000, two_normals), np.array([0.1, 0.3, 0.5, 0.65, 0.75, 0.9])
    fit = dqp.fit("y ~ x", data, layout=deep_layout(), sampler="laplace", seed=1, progress=False)
    x = POINTS["x"][:, None]
    noise = (fit.predict(POINTS, levels).to_numpy() - np.sin(3 * x)) / (0.5 + 0.7 * x)
    reached = 0.7 * stats.norm.cdf(noise, 0, 0.6) + 0.3 * stats.norm.cdf(noise, 3, 0.6)
    # The standard error of the level that a sample quantile reaches.
    errors = np.sqrt(levels * (1 - levels) / 1000)
    assert np.abs((reached.mean(axis=0) - levels) / errors).max() < 4


def width_ratios(approximate_fit, data, **parts):
    exact = dqp.fit("y ~ x", data, **parts, sampler="hmc", draws=400, seed=1, progress=False)
    bands = (fit.band(POINTS, LEVELS, 0.9) for fit in (approximate_fit, exact))
    ours, theirs = ((band["upper"] - band["lower"]).mean().to_numpy() for band in bands)
    return ours / theirs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The hmc sampler")
def test_a_converged_approximation_has_the_widths_of_hmc_and_varies_its_hyperparameters():
    data = table(300, normal)
    fit = dqp.fit("y ~ x", data, sampler="laplace", seed=1, progress=False)
    assert fit.converged
    assert fit.tree["posterior"]["trend_smooth_amplitude"].std() > 0.1
    assert width_ratios(fit, data) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The hmc sampler")
def test_laplace_says_no_where_its_widths_are_not_those_of_hmc(tmp_path):
    # So few rows leave the trend as uncertain as the scale makes it: a funnel.
    data = table(4, normal)
    parts = {"trend": "linear", "scale": "log_linear", "process": "constant", "response": "normal"}
    with pytest.warns(dqp.ConvergenceWarning, match="approximation has not converged"):
        fit = dqp.fit("y ~ x", data, **parts, sampler="laplace", seed=1, progress=False)
    assert np.abs(width_ratios(fit, data, **parts) - 1).max() > 0.25
    fit.save(tmp_path / "fit.nc")
    for each in (fit, dqp.load(tmp_path / "fit.nc")):
        assert not each.converged
        assert "NOT CONVERGED" in repr(each)


def test_draws_that_fly_off_are_drawn_back_to_the_mode_with_a_warning(monkeypatch):
    def understated(target, weights, quick=False):
        return information(target, weights, quick=quick) * (1.0 if quick else 1e-6)

    monkeypatch.setattr("dqp_framework.engine._laplace.search.information", understated)
    data = table(200, normal)
    with pytest.warns(dqp.ConvergenceWarning, match="far worse than its mode"):
        fit = dqp.fit("y ~ x", data, sampler="laplace", seed=1, progress=False)
    assert np.abs(fit.predict(POINTS).to_numpy()).max() < np.abs(data["y"]).max() + 1
