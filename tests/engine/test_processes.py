"""Latent processes at new points and at low rank, against the exact Gaussian process."""

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_framework.testing._simulation import curves_of
from dqp_plugins import (
    Constant,
    Dyadic,
    Exponential,
    GaussianProcess,
    Matern32,
    Matern52,
    Periodic,
    SquaredExponential,
)

SITES = np.array([0.0, 0.7, 1.0, 2.2, 3.0])
NEW = np.array([-40.0, -0.8, 0.35, 0.7, 1.6, 2.9, 3.5, 6.0])
KERNELS = [
    SquaredExponential(0.8),
    Exponential(1.5),
    Matern32(1.0),
    Matern52(1.0),
    Periodic(4.0, 0.8),
    Matern32(0.7) + Constant(),
]
by_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: type(kernel).__name__)
DRAWS, Z = 4000, 4.0


def rows(x):
    return {"x": x, "y": np.sin(np.arange(len(x)))}


def bound_to(x, kernel, rank="exact"):
    """One latent, whose weights are the model's only ones."""
    parts = {"layout": Dyadic(1), "response": "normal", "trend": "fixed", "scale": "fixed"}
    return dqp.Model(process=GaussianProcess(kernel, rank=rank), **parts).bind("y ~ x", rows(x))


def latent(target, weights, x):
    """Draw by point."""
    theta = np.empty((len(weights), 0))
    curves = curves_of(target.bound.settle(theta, target.predictors), weights, theta)
    chunks = curves.chunks(prepare("y ~ x", rows(x), resolution=0).predictors)
    return np.hstack([chunk.eta[2] for _, chunk in chunks])


def given_the_sites(kernel, x):
    """The latent at the sites, and draws of it at other points given those values."""
    target = bound_to(SITES, kernel)
    weights = np.tile(np.random.default_rng(0).normal(size=target.size), (DRAWS, 1))
    return latent(target, weights[:1], SITES)[0], latent(target, weights, x)


@by_kernel
def test_new_points_have_the_conditional_mean_and_variance(kernel):
    known, draws = given_the_sites(kernel, NEW)
    regression = np.linalg.solve(kernel(SITES), kernel(SITES, NEW)).T
    variance = 1 - np.sum(regression * kernel(NEW, SITES), axis=1)
    # Draws come in opposite pairs, so their mean has no Monte Carlo error and half are independent.
    np.testing.assert_allclose(draws.mean(axis=0), regression @ known, atol=1e-8)
    error = np.sqrt(2 / (DRAWS / 2))
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=Z * error, atol=1e-8)


@by_kernel
def test_a_draw_is_one_curve_between_and_beyond_the_sites(kernel):
    """Independent noise would make near points differ far more than the process lets them."""
    x = np.array([5.5, 5.55, 1.6, 1.65])
    _, draws = given_the_sites(kernel, x)
    exact = kernel(x) - kernel(x, SITES) @ np.linalg.solve(kernel(SITES), kernel(SITES, x))
    for i in (0, 2):
        step = exact[i, i] + exact[i + 1, i + 1] - 2 * exact[i, i + 1]
        assert 0 < np.var(draws[:, i] - draws[:, i + 1]) < 3 * step


def test_a_points_draws_do_not_depend_on_the_other_points():
    together, apart = (given_the_sites(KERNELS[1], x)[1] for x in (NEW, NEW[[6, 1]]))
    np.testing.assert_allclose(apart, together[:, [6, 1]], atol=1e-10)


@by_kernel
def test_low_rank_keeps_unit_variance_and_approaches_the_exact_correlation(kernel):
    x, errors = np.sort(np.random.default_rng(0).uniform(0, 3, 200)), []
    for rank in (3, 8, 40, "exact"):
        target = bound_to(x, kernel, rank)
        functions = target.additive.forward(np.eye(target.size))[2]
        covariance = functions.T @ functions
        np.testing.assert_allclose(np.diag(covariance), 1, atol=1e-6)
        errors.append(np.abs(covariance - kernel(x)).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < (0.05 if isinstance(kernel, Exponential) else 1e-3)
    assert errors[3] < 1e-6


def test_a_learned_length_scale_keeps_the_variance_at_one_on_average():
    target = bound_to(np.random.default_rng(0).uniform(0, 3, 200), Matern52(), None)
    functions, slot = target.additive.forward(np.eye(target.size))[2], target.bound.slots[-1]
    for deviate in slot.grid:
        variance = np.diag(functions.T @ slot.term.basis.covariance([deviate]) @ functions)
        assert variance.mean() == pytest.approx(1, abs=0.01)
        np.testing.assert_allclose(variance, 1, atol=0.1)
