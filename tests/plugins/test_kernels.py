import numpy as np
import pandas as pd
import pytest
from scipy import special

import dqp_framework as dqp
import dqp_plugins as p

POINTS = np.random.default_rng(0).normal(size=(7, 2))
GAPS = POINTS[:, None] - POINTS
DISTANCES = np.linalg.norm(GAPS, axis=-1)


def prior_medians(kernel, formula, data, draws=3):
    """Draw by row, of a model in which only the latent process varies."""
    model = dqp.Model(
        layout=p.Oblique([0.5]),
        process=p.GaussianProcess(kernel),
        response="normal",
        trend="fixed",
        scale="fixed",
    )
    return model.sample_prior(formula, data, draws=draws, seed=0).to_numpy()[0, :, :, 0]


@pytest.mark.parametrize(
    ("kernel", "order"), [(p.Exponential, 0.5), (p.Matern32, 1.5), (p.Matern52, 2.5)]
)
def test_matern_kernels_match_the_bessel_form(kernel, order):
    s = np.sqrt(2 * order) * np.maximum(DISTANCES, 1e-14) / 1.7
    expected = 2 ** (1 - order) / special.gamma(order) * s**order * special.kv(order, s)
    np.testing.assert_allclose(kernel(1.7)(POINTS), expected)


def test_each_predictor_may_have_its_own_length_scale():
    expected = np.exp(-0.5 * np.sum((GAPS / [0.5, 3]) ** 2, axis=-1))
    np.testing.assert_allclose(p.SquaredExponential([0.5, 3])(POINTS), expected)


def test_periodic_matches_its_formula():
    expected = np.exp(-2 * np.sum(np.sin(np.pi * GAPS / 1.3) ** 2, axis=-1) / 0.8**2)
    np.testing.assert_allclose(p.Periodic(1.3, 0.8)(POINTS), expected)


@pytest.mark.parametrize("kernel", [p.SquaredExponential, p.Exponential, p.Matern32, p.Matern52])
def test_far_points_are_uncorrelated_without_overflow(kernel):
    np.testing.assert_allclose(kernel(1.0)(np.array([0, 1e200])), np.eye(2), atol=1e-100)


def test_sums_average_and_products_multiply():
    first, second = p.Exponential(1.0, columns=0), p.Matern32(2.0, columns=1)
    a, b = np.exp(-np.abs(GAPS[..., 0])), p.Matern32(2.0)(POINTS[:, 1])
    np.testing.assert_allclose((first + second + p.Constant())(POINTS), (a + b + 1) / 3)
    np.testing.assert_allclose(p.Sum([first, second], [3, 1])(POINTS), 0.75 * a + 0.25 * b)
    np.testing.assert_allclose((first * (second + first))(POINTS), a * (a + b) / 2)


def test_great_circle_uses_the_haversine_chord():
    places = np.array([[179.5, 10], [-179.5, 10], [0, 90], [120, 90], [-70, -33]])
    lon, lat = np.radians(places.T)[:, :, None]
    haversine = np.sin((lat - lat.T) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    expected = np.exp(-2 * 6371 * np.sqrt(haversine) / 2000)
    np.testing.assert_allclose(p.GreatCircle(2000, "exponential")(places), expected)


def test_curves_join_across_the_date_line():
    places = {"lat": [5, 5, 5], "lon": [179.999, -179.999, 0]}
    kernel = p.GreatCircle(1000, columns=["lon", "lat"])
    east, west, far = prior_medians(kernel, "~ lat + lon", places).T
    assert np.abs(east - west).max() < 1e-3 < np.abs(east - far).max()


def test_space_times_time_multiplies_the_correlations():
    rows = pd.DataFrame({"t": [0, 0, 1, 1], "lon": [178, -178] * 2, "lat": 0.0})
    space, time = p.GreatCircle(600, "exponential", columns=["lon", "lat"]), p.Exponential(2.0)
    draws = 4000
    medians = prior_medians(space * p.Exponential(2.0, columns="t"), "~ t + lon + lat", rows, draws)
    expected = p.GreatCircle(600, "exponential")(rows[["lon", "lat"]]) * time(rows["t"])
    assert (
        np.abs(np.corrcoef(medians.T) - expected) <= 4 * (1 - expected**2) / draws**0.5 + 1e-12
    ).all()


def test_a_kernel_sees_only_its_columns():
    rows = {"a": [0, 0, 1], "b": [0, 5, 5]}
    first, second, third = prior_medians(p.Matern32(1.0, columns="a"), "~ b + a", rows).T
    np.testing.assert_array_equal(first, second)
    assert (second != third).all()


def test_a_column_may_be_a_numpy_integer():
    kernel = p.Exponential(1.0, columns=np.int64(1))
    np.testing.assert_allclose(kernel(POINTS), np.exp(-np.abs(GAPS[..., 1])))


def test_periodic_curves_repeat():
    first, between, later = prior_medians(p.Periodic(7.0), "~ t", {"t": [1, 4, 701]}).T
    np.testing.assert_allclose(first, later, atol=1e-6)
    assert np.abs(first - between).max() > 1e-3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: p.Matern32(0), "length_scale"),
        (lambda: p.Matern32([1, np.nan]), "length_scale"),
        (lambda: p.Periodic(None), "period"),
        (lambda: p.Periodic(1, (1, 2)), "length_scale"),
        (lambda: p.GreatCircle(radius=-1), "radius"),
        (lambda: p.GreatCircle(profile=p.Periodic()), "stationary"),
        (lambda: p.GreatCircle()(POINTS), "needs a length_scale"),
        (lambda: p.Matern32()(POINTS), "needs a length_scale"),
        (lambda: p.Matern32() * 2, "combines kernels"),
        (lambda: p.Sum([p.Constant()], [1, 2]), "1 kernels and 2 weights"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(dqp.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (p.GreatCircle(columns=["lat", "lon"]), "longitude first"),
        (p.GreatCircle(columns="lon"), "two columns"),
        (p.Matern32([1, 2, 3]), "3 length scales for 2"),
        (p.Matern32(columns="height"), "height"),
    ],
)
def test_kernels_that_do_not_suit_the_data_are_refused(kernel, message):
    with pytest.raises(dqp.DQPError, match=message):
        prior_medians(kernel, "~ lon + lat", {"lon": [100, 120], "lat": [0, 10]})
