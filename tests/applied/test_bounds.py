"""Responses with a bounded support."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._fitting.binding.links import links_for
from dqp_framework._fitting.preparing import prepare_for
from dqp_framework._interfaces.link import BoundedLink

RNG = np.random.default_rng(0)
X = RNG.random(250)
POSITIVE = RNG.gamma(1.5, np.exp(2 * np.sin(4 * X)))
SHARES = RNG.beta(8 * (mean := special.expit(5 * X - 2.5)), 8 * (1 - mean))
WIDE = {"x": np.linspace(-1, 2, 31)}
LINE = (-np.inf, np.inf)


def response_of(y, model=None, **options):
    return prepare_for(model or dqp.Model(), "y ~ x", {"x": X, "y": y}, **options).response


@pytest.mark.parametrize(
    ("y", "bounds"),
    [
        (POSITIVE, (0, np.inf)),
        (SHARES, (0, 1)),
        (100 * SHARES, (0, 100)),
        (1 - POSITIVE / 100, (0, 1)),
        (POSITIVE - 0.1, LINE),
        (POSITIVE + 3, LINE),
        (POSITIVE / POSITIVE.max() * 97, (0, np.inf)),
        (5 + RNG.normal(size=250), LINE),
        (0.5 + 0.08 * RNG.normal(size=250), LINE),
    ],
)
def test_a_bound_is_found_only_where_the_data_press_against_it(y, bounds):
    assert response_of(y).bounds == bounds


def test_no_bound_is_found_for_named_parts_or_for_rows_censored_on_it():
    for model in (dqp.Model(response="normal"), dqp.Model(trend="linear")):
        assert response_of(POSITIVE, model).bounds == LINE
    assert response_of(POSITIVE, bounds=None).bounds == LINE
    marks = np.where(POSITIVE < 0.1, "left", "none")
    assert response_of(POSITIVE * (marks == "none"), censored=marks).bounds == LINE


def test_a_distant_bound_only_bends_the_link_beyond_the_data():
    model, y = dqp.Model(), 10 + POSITIVE
    tables = (prepare_for(model, "y ~ x", {"x": X, "y": y}, bounds=b) for b in ((0, None), None))
    bounded, free = (links_for(model, table, None)[0] for table in tables)
    np.testing.assert_array_equal(*([link.forward(y) for link in own] for own in (bounded, free)))


def test_a_positive_response_has_positive_quantiles(quick, assert_survives_saving):
    fit = quick("y ~ x", {"x": X, "y": POSITIVE})
    assert "y is bounded: it is at least 0 (detected)" in repr(fit)
    assert (fit.quantiles(WIDE, 0.001) > 0).all()
    assert fit.cdf({"x": 0.9, "y": [-1, 0]}).tolist() == [0, 0]
    assert abs(fit.z_score().std() - 1) < 4 / np.sqrt(2 * X.size)
    assert_survives_saving(fit, WIDE)


def test_values_on_a_bound_are_a_pile(quick):
    y = np.where(np.sort(SHARES)[4] > SHARES, 0, SHARES)
    fit = quick("y ~ x", {"x": X, "y": y})
    sample = fit.sample(size=40, seed=1).to_numpy()
    assert abs(np.sum(sample == 0) / 40 - 4) < 2 * np.sqrt(4)
    assert sample.min() == 0
    assert sample.max() < 1
    assert np.isfinite(fit.log_density()).all()


def test_stated_bounds_hold_for_named_parts_and_groups(quick):
    data = {"x": X, "y": 2 + 3 * SHARES, "g": np.arange(250) % 10}
    fit = quick("y ~ x + (1 | g)", data, response="normal", trend="linear", bounds=(2, 5))
    quantiles = fit.predict(WIDE | {"g": 1}, [0.001, 0.999]).to_numpy()
    assert 2 <= quantiles.min() < quantiles.max() <= 5


def test_a_bounded_link_is_its_link_between_the_knots():
    link, y = BoundedLink(dqp.LogLink(-1.0), (0.0, 4.0), (0.5, 3.0)), np.linspace(0.35, 3.9, 40)
    inside = (y > 0.5) & (y < 3)
    np.testing.assert_array_equal(link.forward(y[inside]), dqp.LogLink(-1.0).forward(y[inside]))
    np.testing.assert_allclose(link.inverse(link.forward(y)), y)
    slopes = (link.forward(y + 1e-7) - link.forward(y - 1e-7)) / 2e-7
    np.testing.assert_allclose(np.exp(link.log_slope(y)), slopes, rtol=1e-5)


def test_rows_outside_stated_bounds_are_named(tmp_path, capsys):
    data = pd.DataFrame({"x": [1, 2, 3], "y": [0.5, -2, 7]}, index=list("abc"))
    with pytest.raises(dqp.DataError, match="-2 in row b, 7 in row c"):
        dqp.fit("y ~ x", data, bounds=(0, 1))
    data.to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), "y ~ x", "--bounds", "0", "none", "-o", f"{path}.nc"])
    assert "outside bounds=(0, inf)" in capsys.readouterr().err


@pytest.mark.parametrize("bounds", [0, (1, 0), (0, 1, 2), "positive", (0, np.nan), ("0", "1")])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(dqp.ModelError, match="bounds must be"):
        response_of(POSITIVE, bounds=bounds)
