"""Quantiles that are constrained to rise or to fall."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._data import prepare
from dqp_framework._posterior.distributions.monotone import _rising
from dqp_plugins import Neighbours

LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]
ALONG = np.concatenate([[-1e3, -20], np.linspace(-2, 3, 41), [20, 1e3]])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((150, 2)), columns=["x", "z"]).assign(g=np.arange(150) % 15)
    mean = special.expit(20 * (table["x"] - 0.5)) - np.maximum(table["z"] - 0.5, 0)
    return table.assign(y=mean + (0.1 + 0.1 * table["x"]) * rng.normal(size=150))


@pytest.fixture(scope="module")
def fit(quick, data):
    return quick("y ~ x", data, monotone={"x": 1})


def least_step(draws, axis):
    return np.diff(np.asarray(draws), axis=axis).min()


def test_every_draw_rises_at_every_level(quick, fit, data, assert_survives_saving):
    draws = fit.quantiles({"x": ALONG}, LEVELS)
    assert least_step(draws, 2) > -1e-9
    assert least_step(draws, 3) > 0
    assert least_step(quick("y ~ x", data).quantiles({"x": ALONG}, LEVELS), 2) < -0.01
    assert least_step(fit.effect("x", LEVELS), 2) > -1e-9
    assert least_step(fit.interval({"x": ALONG}), 0) > -1e-6
    assert "No quantile falls as x rises" in repr(fit)
    assert_survives_saving(fit, {"x": ALONG})


def test_the_distribution_is_the_one_that_the_quantiles_describe(fit):
    x, levels = np.array([0.1, 0.5, 1.5]), np.array([0.05, 0.4, 0.8])
    sample = fit.sample({"x": x}, size := 4000, seed=1).to_numpy()
    y = np.diag(fit.predict({"x": x}, levels, predictive=True))
    np.testing.assert_allclose(fit.cdf({"x": x, "y": y}), levels, atol=1e-4)
    errors = (np.mean(sample <= y[:, None], axis=1) - levels) / np.sqrt(
        levels * (1 - levels) / size
    )
    assert np.abs(errors).max() < 4
    slopes = (fit.cdf({"x": x, "y": y + 1e-7}) - fit.cdf({"x": x, "y": y})) / 1e-7
    np.testing.assert_allclose(np.exp(fit.log_density({"x": x, "y": y})), slopes, rtol=1e-3)
    assert np.isfinite(fit.z_score({"x": 0.5, "y": [-1e6, 1e6]})).all()


@pytest.mark.slow
def test_a_constraint_that_the_draws_obey_changes_little(quick, data):
    steep = data.assign(y=data["y"] + 10 * data["x"])
    free, held = (quick("y ~ x + z", steep, monotone=given, draws=20) for given in (None, {"x": 1}))
    np.testing.assert_allclose(held.predict(), free.predict(), atol=0.02)
    np.testing.assert_allclose(held.cdf(), free.cdf(), atol=0.03)
    np.testing.assert_allclose(held.score(steep[:8]), free.score(steep[:8]), rtol=0.05)


def test_two_columns_and_a_transform(quick, data):
    fit = quick("y ~ x + log(z)", data, monotone={"x": 1, "z": -1})
    x, z = np.meshgrid(ALONG[::4], np.geomspace(1e-4, 50, 14), indexing="ij")
    draws = fit.quantiles({"x": x.ravel(), "z": z.ravel()}, LEVELS).to_numpy()
    draws = draws.reshape(-1, *x.shape, len(LEVELS))
    assert min(least_step(draws, 1), least_step(-draws, 2), least_step(draws, 3)) > -1e-9


@pytest.mark.slow
def test_with_groups_neighbours_and_bounds(quick, data):
    options = {
        "dependence": Neighbours(count=10),
        "bounds": (-2, None),
        "monotone": {"x": 1},
        "draws": 10,
    }
    fit = quick("y ~ x + z + (1 + x | g)", data, **options)
    for conditional in (True, False):
        draws = fit.quantiles({"x": ALONG, "z": 0.3, "g": 2}, LEVELS, conditional=conditional)
        assert least_step(draws, 2) > -1e-9
        assert draws.min() >= -2
    assert abs(fit.z_score().std() - 1) < 4 / np.sqrt(2 * 150)


def test_rows_of_a_group_share_a_grid_unless_one_is_left_out(quick, data):
    fit = quick("y ~ x + (1 | g)", data, monotone={"x": 1}, draws=10)
    rows = pd.concat([data.iloc[[0, 15]], data.iloc[[0, 0, 1]].assign(x=[0.2, 0.8, 0.8])])
    for table in (rows, rows[2:]):
        alone = [fit.z_score(table.iloc[[i]]).item() for i in range(len(table))]
        np.testing.assert_allclose(fit.z_score(table), alone, atol=1e-6)


def test_in_scikit_learn(data):
    pytest.importorskip("sklearn")
    from dqp_framework.sklearn import DQPRegressor

    options = {"sampler": "laplace", "draws": 10, "bounds": (None, 2), "monotone": {"x": 1}}
    regressor = DQPRegressor(0.99, **options, random_state=1).fit(data[["x"]], data["y"])
    found = regressor.predict(pd.DataFrame({"x": ALONG}))
    assert least_step(found, 0) > -1e-9
    assert found.max() <= 2


def test_one_regression_serves_many_series():
    rng = np.random.default_rng(0)
    series, weights = (
        rng.normal(size=(50, 9)) * 10.0 ** rng.integers(6, size=(50, 1)),
        rng.random(9),
    )
    each = [optimize.isotonic_regression(row, weights=weights).x for row in series]
    np.testing.assert_allclose(_rising(series, weights), each, rtol=1e-9)


@pytest.mark.slow
def test_on_the_command_line(data, tmp_path):
    data.to_csv(path := tmp_path / "data.csv", index=False)
    options = ["--decreasing", "x", "--sampler", "laplace", "--draws", "10", "--no-data"]
    assert not main(["fit", str(path), "y ~ x", *options, "-o", f"{path}.nc"])
    assert least_step(-dqp.load(f"{path}.nc").predict({"x": ALONG}), 0) > -1e-9


@pytest.mark.parametrize(
    ("formula", "monotone", "message"),
    [
        ("y ~ x", ["x"], "must map"),
        ("y ~ x", {"x": 2}, "must map"),
        ("y ~ x + (1 | g)", {"g": 1}, "not among"),
        ("y ~ C(g)", {"g": 1}, "cannot move"),
        ("y ~ I(x * z)", {"x": 1}, "cannot move"),
        ("y ~ cyclic(x, 1)", {"x": 1}, "only rises or only falls"),
    ],
)
def test_bad_constraints_are_refused(data, formula, monotone, message):
    with pytest.raises(dqp.ModelError, match=message):
        prepare(formula, data, monotone=monotone)
