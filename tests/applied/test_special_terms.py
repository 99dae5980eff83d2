"""Offsets, cycles and varying slopes."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_framework._fitting.binding.completion import Completion
from dqp_plugins import AutoTrend, GaussianProcessTrend, Matern32, Neighbours, Periodic


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((300, 5)), columns=["x", "east", "north", "a", "w"])
    noise, z = rng.normal(size=300), 50 * rng.normal(size=300)
    table = table.assign(w=360 * table["w"], noise=noise, z=z, g=np.arange(300) % 30)
    return table.assign(y=table["x"] + 0.3 * noise)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"trend": "linear"}, {"dependence": Neighbours(columns="east", count=10, adaptive=False)}],
    ids=["default", "named trend", "neighbours"],
)
def test_an_offset_is_the_same_as_subtracting_it(quick, data, options, assert_survives_saving):
    plain = quick("y ~ x", data, **options)
    fit = quick("y ~ x + offset(z)", data.assign(y=data["y"] + data["z"]), **options)
    rows = data[:20].assign(x=0.5)
    np.testing.assert_allclose(
        fit.predict(rows).sub(rows["z"], axis=0), plain.predict(rows), 0, 0.01
    )
    assert_survives_saving(fit, rows)


@pytest.mark.slow
def test_a_logarithmic_offset_makes_counts_proportional_to_exposure(quick, data):
    rng, exposure = np.random.default_rng(1), np.exp(4 * data["a"])
    counts = data.assign(e=exposure, y=rng.poisson(exposure * np.exp(data["x"] - 0.5)))
    fit = quick("y ~ x + offset(log(e)) + (1 | g)", counts)
    medians = fit.effect("e", 0.5, values=[20, 40], over={"x": [0.5], "e": 1, "g": 0})
    np.testing.assert_allclose(medians.mean(["chain", "draw", "level"]), [20, 40], rtol=0.12)
    low, high = fit.predict({"x": 0.5, "e": [5, 45], "g": 0}, [0.16, 0.84]).to_numpy().T
    np.testing.assert_allclose((high - low) / 2, np.sqrt([5, 45]), rtol=0.3)
    logged = dqp.Model().bind("log(y + 1) ~ offset(log(e))", counts)
    assert logged.bound.link.inverse(np.array([2.0])) == 2
    with pytest.raises(dqp.DataError, match="logarithmic scale"):
        quick("y ~ offset(log(e))", counts.assign(y=counts["z"]))


@pytest.mark.parametrize(
    ("formula", "trend"),
    [
        ("y ~ cyclic(w, 360)", None),
        ("y ~ cyclic(w, 360) + x + east + north", None),
        ("y ~ w", AutoTrend(Periodic(360))),
        ("y ~ w + x", GaussianProcessTrend(Periodic(360, columns="w"))),
    ],
)
def test_every_quantile_wraps_round(quick, data, formula, trend, assert_survives_saving):
    angle = np.radians(data["w"])
    y = np.sin(2 * angle) + 0.2 * np.exp(0.7 * np.sin(angle)) * data["noise"]
    fit = quick(formula, data.assign(y=y), trend=trend)
    rows = {"w": [0, 360, -720, 359.999, 45, 90, 270], "x": 0.5, "east": 0.5, "north": 0.5}
    draws = fit.quantiles(rows, [0.02, 0.5, 0.9]).to_numpy()
    np.testing.assert_allclose(draws[:, :, :4], draws[:, :, [0] * 4], atol=1e-3)
    low, median, high = draws.mean(axis=(0, 1)).T
    assert abs(median[4] - 1) < 0.25
    assert (high - low)[5] > 2 * (high - low)[6]
    assert_survives_saving(fit, rows)


@pytest.mark.parametrize("kernel", [Periodic(30), Periodic(360) * Matern32()])
def test_a_series_of_many_periods_and_a_decaying_kernel_keep_their_line(data, kernel):
    model = dqp.Model(trend=AutoTrend(kernel))
    assert not Completion(model, prepare("y ~ w", data))._periods


def test_a_period_can_be_a_multiple_of_pi():
    points = prepare(
        "y ~ cyclic(x, 2 * pi)", {"x": [0, np.pi / 2], "y": [1, 2]}
    ).predictors.points()
    np.testing.assert_array_equal(points, np.eye(2))


@pytest.mark.slow
@pytest.mark.parametrize("trend", [None, "linear"])
def test_a_varying_slope_is_recovered(quick, data, trend, assert_survives_saving):
    def truth(rows):
        return 3 * np.sin(4 * rows["east"]) * rows["north"]

    table = data.assign(y=truth(data) * data["x"] + 0.1 * data["noise"])
    fit = quick("y ~ varying(x, east, north)", table, trend=trend)
    low, high = (fit.predict(data.assign(x=x), 0.5)[0.5] for x in (0.25, 0.75))
    assert np.std(2 * (high - low) - truth(data)) < 0.2 * truth(data).std()
    grid = {"east": [0.4, 0.95], "north": [0.8]}
    low, high = (fit.surface(grid | {"x": data["x"].median() + h}, 0.5) for h in (-0.02, 0.02))
    np.testing.assert_allclose(fit.slope_surface("x", grid, 0.5), (high - low) / 0.04, rtol=0.02)
    axes = fit.plot.slope_surface()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("east", "north")
    assert_survives_saving(fit, data[:5])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x * offset(z)", "only be added"),
        ("y ~ log(offset(z))", "stand alone"),
        ("y ~ (offset(z) | g)", "only be added"),
        ("y ~ offset(C(g))", "numbers are needed"),
        ("y ~ cyclic(w)", "positive period"),
        ("y ~ cyclic(w, -1)", "positive period"),
        ("y ~ log(cyclic(w, 360))", "several columns"),
        ("y ~ varying(x)", "takes a predictor and then"),
        ("y ~ varying(x, x)", "takes a predictor and then"),
        ("y ~ varying(C(g), x)", "one numeric predictor"),
        ("y ~ a:varying(x, east)", "only be added"),
    ],
)
def test_bad_terms_are_refused(data, formula, message):
    with pytest.raises(dqp.DataError, match=message):
        prepare(formula, data)
