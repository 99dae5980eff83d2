import numpy as np
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_plugins._structure.fronts import front_terms

QUICK = {"sampler": "laplace", "seed": 1, "progress": False}


def growth(age):
    return 50 + 24 * (1 - np.exp(-age / 0.6)) + 5.6 * age


def fronts(data, names=("x",)):
    rows = prepare("y ~ .", data)
    context = dqp.Context(rows.predictors, rows.response.values, rows.response.weights)
    return [term.basis for term in front_terms(context, list(names))]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_holds_a_curve_that_is_steep_at_an_edge(sign):
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 18, 600)
    data = {"x": sign * age, "y": growth(age) * (1 + 0.04 * rng.normal(size=600))}
    low, high = dqp.fit("y ~ x", data, **QUICK).band({"x": [0]}, 0.5, 0.99).to_numpy()[0]
    assert low < 50 < high < low + 12


@pytest.mark.parametrize("seed", range(3))
def test_the_first_rows_of_a_curve_that_saturates_are_no_outliers(seed):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 50, 500)
    y = 20 * dose / (0.5 + dose) + 0.5 * rng.normal(size=500)
    fit, first = dqp.fit("y ~ dose", {"dose": dose, "y": y}, **QUICK), np.argsort(dose)[:5]
    found = fit.predict({"dose": dose[first]}, 0.5).to_numpy()[:, 0]
    assert np.sum(((y[first] - found) / 0.5) ** 2) < stats.chi2.isf(1e-3, 5)


def test_two_steps_leave_no_ringing():
    def curve(x):
        return np.sin(x) + 4 * (x > 6) - 3 * (x > 2.5)

    rng, levels = np.random.default_rng(0), [0.05, 0.5, 0.95]
    x, grid = rng.uniform(0, 10, 400), np.linspace(0.02, 9.98, 400)
    grid = grid[(abs(grid - 6) > 0.1) & (abs(grid - 2.5) > 0.1)]
    fit = dqp.fit("y ~ x", {"x": x, "y": curve(x) + 0.4 * rng.normal(size=400)}, **QUICK)
    errors = fit.predict({"x": grid}, levels) - (
        curve(grid)[:, None] + stats.norm.ppf(levels, 0, 0.4)
    )
    assert np.sqrt(np.mean(errors**2)) < 0.15


def test_a_step_is_found_among_other_predictors():
    a, b, x, noise = np.random.default_rng(2).normal(size=(4, 600))
    found = fronts({"a": a, "b": b, "x": x, "y": a**2 - b + 3 * (x > 0.4) + noise / 2}, "abx")
    (front,) = (own for own in found if own.centred)
    assert (front.variable, front.centre) == ("x", pytest.approx(0.4, abs=0.03))


@pytest.mark.parametrize("turns", [3, 20, 45])
def test_a_smooth_curve_gets_no_plain_front_and_a_wild_value_gets_none(turns):
    rng = np.random.default_rng(1)
    x = np.sort(rng.random(500))
    y = np.sin(turns * x) + 0.3 * rng.normal(size=500)
    y[[0, 200]] = -9999
    assert not any(own.centred or own.centre < 0.5 for own in fronts({"x": x, "y": y}))


def test_a_few_noisy_rows_at_an_edge_are_seldom_taken_for_a_curve():
    """The truth is a line. A test at three standard errors should mistake about 1% of tables."""
    rng, mistaken = np.random.default_rng(0), 0
    for _ in range(60):
        x = rng.lognormal(0, 0.5, 300)
        mistaken += bool(fronts({"x": x, "y": x + 0.2 * x * rng.normal(size=300)}))
    assert mistaken <= 0.01 * 60 + 4 * np.sqrt(0.01 * 60)
