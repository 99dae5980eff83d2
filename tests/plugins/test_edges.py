import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_plugins._structure.edges import edge_terms


def growth(age):
    return 50 + 24 * (1 - np.exp(-age / 0.6)) + 5.6 * age


@pytest.mark.parametrize(("sign", "side"), [(1, "lower"), (-1, "upper")])
def test_the_band_holds_a_curve_that_is_steep_at_an_edge(sign, side):
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 18, 600)
    data = {"x": sign * age, "y": growth(age) * (1 + 0.04 * rng.normal(size=600))}
    fit = dqp.fit("y ~ x", data, sampler="laplace", seed=1, progress=False)
    assert f"trend_{side}_edge_x_amplitude" in fit.tree["posterior"]
    low, high = fit.band({"x": [0]}, 0.5, probability=0.99).to_numpy()[0]
    assert low < 50 < high < low + 12


def test_a_gentle_curve_gets_no_term_for_its_edges():
    x, noise = np.random.default_rng(1).random((2, 500))
    target = dqp.Model().bind("y ~ x", {"x": x, "y": np.sin(3 * x) + noise})
    assert not any("edge" in term.name for term in target.bound.trend_terms)


def test_a_few_noisy_rows_at_an_edge_are_seldom_taken_for_a_curve():
    """The truth is a line. A test at three standard errors should mistake about 1% of tables."""
    rng, mistaken = np.random.default_rng(0), 0
    for _ in range(60):
        x = rng.lognormal(0, 0.5, 300)
        rows = prepare("y ~ x", {"x": x, "y": x + 0.2 * x * rng.normal(size=300)})
        context = dqp.Context(rows.predictors, rows.response.values, rows.response.weights)
        mistaken += bool(list(edge_terms(context, ["x"])))
    assert mistaken <= 0.01 * 60 + 4 * np.sqrt(0.01 * 60)
