"""The tilt's loops and its likelihood, against sums on a fine grid and against differences."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import dqp_framework as dqp
from dqp_framework._fitting.binding.conditional import target_of
from dqp_framework._fitting.binding.tilting import TiltRows
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.engine._tilt.levels import Levels

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dqp_framework.DQPWarning")]


@pytest.fixture(scope="module")
def fit():
    """Two modes whose shares change, with a floor, and a pile between them."""
    rng = np.random.default_rng(0)
    x = rng.random(1200)
    y = np.where(rng.random(1200) < 0.1 + 0.8 * x, 9, 3) + 0.6 * rng.normal(size=1200)
    y = np.select([rng.random(1200) < 0.15, rng.random(1200) < 0.1], [0.0, 6.0], y)
    parts = {"trend": "linear", "scale": "constant", "response": "normal", "sampler": "laplace"}
    found = dqp.fit(
        "y ~ x", pd.DataFrame({"x": x, "y": y}), **parts, draws=4, seed=1, progress=False
    )
    tilt = found._record.bound.tilt
    assert len(tilt.piles) == 2
    assert len(tilt.functions)
    return found


@pytest.fixture(scope="module")
def chunk(fit):
    rows = fit._asked({"x": np.linspace(0, 1, 37)}).predictors
    return next(fit._curves.chunks(rows))[1]


def slow_cdf(chunk, y):
    """By draw and row, from the definition."""
    bound, weights, tilt = chunk.bound, chunk.curves.flat, chunk.bound.tilt
    first = Distributions(bound, chunk.pyramid, chunk.eta, weights).cdf(np.full(chunk.rows.size, y))
    varying, piles = np.split(chunk.eta[bound.first_outputs :], [len(tilt.functions)])
    out = np.empty(first.shape)
    for draw, row in np.ndindex(first.shape):
        heights = tilt.shared_heights(weights)[draw] + varying[:, draw, row] @ tilt.grid.functions
        u = np.union1d(tilt.grid.below, [first[draw, row]])
        sums = integrate.cumulative_trapezoid(
            np.interp(u, tilt.grid.below, np.exp(heights)), u, initial=0
        )
        masses = np.exp(piles[:, draw, row])
        below = sums[u == first[draw, row]][0] + masses[tilt.piles[:, 1] <= y].sum()
        out[draw, row] = below / (sums[-1] + masses.sum())
    return out


@pytest.mark.parametrize("y", [0.5, 3.0, 5.5, 6.0, 9.2, 14.0])
def test_the_cdf_is_the_definitions(chunk, y):
    expected, at = slow_cdf(chunk, y), np.full(chunk.rows.size, y)
    assert np.exp(chunk.log_probability(at - np.inf, at)) == pytest.approx(expected, abs=1e-9)
    assert np.exp(chunk.log_probability(at, at + np.inf)) == pytest.approx(1 - expected, abs=1e-9)
    assert chunk.mixture(at[None])[0, 0] == pytest.approx(expected.mean(axis=0), abs=1e-9)


def test_the_density_is_the_cdfs_slope(chunk):
    at = np.linspace(2, 10, chunk.rows.size) + 0.013
    low, middle, high = chunk.mixture(at + np.array([[-1e-5], [0], [1e-5]])).swapaxes(0, 1)
    assert middle[2] == pytest.approx((high[0] - low[0]) / 2e-5, rel=1e-3)
    assert np.exp(chunk.log_probability(at, at)).mean(axis=0) == pytest.approx(middle[2], rel=1e-6)


def test_quantiles_invert_the_cdf_and_lie_on_the_piles(chunk):
    one = attrs.evolve(chunk, curves=chunk.curves.pick(np.array([3])))
    levels, piles = np.linspace(0.01, 0.99, 50), one.bound.tilt.piles[:, 1]
    quantiles = one.quantiles(levels)[0].T
    assert np.all(np.diff(quantiles, axis=0) >= 0)
    reached, piled = one.mixture(quantiles)[0], np.isin(quantiles, piles)
    assert np.isin(piles, quantiles).all()
    assert abs(reached - levels[:, None])[~piled].max() < 1e-6
    assert np.all((reached >= levels[:, None])[piled])


@pytest.fixture(scope="module")
def likelihood(fit):
    record = fit._record
    weights = record.bound.sampled(fit._draws)[0, :, : record.bound.first_stage.size]
    levels = Levels.of(target_of(record, whole=True), weights.mean(axis=0), np.cov(weights.T), True)
    return TiltRows(levels, record.bound.tilt).likelihood(record.bound.tilt)


def test_the_gradient_and_the_curvature_are_derivatives(fit, likelihood):
    bound = fit._record.bound
    weights = fit._draws[..., bound.first_stage.size : bound.size].mean(axis=(0, 1))
    step = 1e-4 * np.random.default_rng(0).normal(size=weights.size)
    low, point, high = (likelihood.at(weights + sign * step) for sign in (-1, 0, 1))
    assert (high.value - low.value) / 2 == pytest.approx(
        likelihood.gradient(point) @ step, rel=1e-3
    )
    change = (likelihood.gradient(low) - likelihood.gradient(high)) / 2
    # It is raised in the few directions where it falls short of the scores' products.
    assert step @ likelihood.curvature(point, 2000) @ step == pytest.approx(step @ change, rel=0.05)


def test_the_variances_are_those_of_the_log_probabilities(likelihood):
    rng, size = np.random.default_rng(1), likelihood.tilt.size
    weights, root = 0.1 * rng.normal(size=size), 1e-6 * rng.normal(size=(5, size))
    point = likelihood.at(weights)
    changes = np.log(likelihood.laws(weights + root) / point.law)
    assert likelihood.variances(point, root.T @ root) == pytest.approx(
        np.sum(changes**2, axis=0), rel=1e-3, abs=1e-18
    )
