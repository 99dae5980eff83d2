"""A response far from all the rest must not drag its group or its neighbours."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

QUIET = {"seed": 1, "workers": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def grouped():
    rng, g = np.random.default_rng(7), np.arange(240) // 8
    x = rng.random(240)
    y = 50 + 4 * rng.normal(size=30)[g] + 3 * x + rng.normal(size=240)
    return pd.DataFrame({"g": g, "x": x, "y": y}, index=np.arange(240) + 1000)


def medians(formula, data, **options):
    return dqp.fit(formula, data, **options, **QUIET).predict(data, [0.5]).iloc[:, 0]


@pytest.mark.parametrize("code", [9999.0, pytest.param(-999.0, marks=pytest.mark.slow)])
def test_wild_rows_are_named_and_leave_their_groups_where_they_were(code):
    clean, rows = grouped(), [1003, 1004, 1050, 1111, 1200]
    spoilt = clean.assign(y=clean.y.mask(clean.index.isin(rows), code))
    with pytest.warns(dqp.DQPWarning, match=rf"row 1003 \({code:g}\), row 1004"):
        found = medians("y ~ x + (1 | g)", spoilt)
    wanted = dqp.fit("y ~ x + (1 | g)", clean.drop(rows), **QUIET).predict(clean, [0.5]).iloc[:, 0]
    assert np.abs(found - wanted).max() < 0.35  # a group's mean has that standard error


def test_a_whole_group_that_lies_far_away_is_not_set_aside():
    data = grouped().assign(y=lambda t: t.y + 500 * (t.g == 3))
    fit = dqp.fit("y ~ x + (1 | g)", data, **QUIET)
    assert "wild values" not in fit.choices.index
    assert fit.predict({"x": [0.5], "g": [3]}, [0.5]).iloc[0, 0] > data.y[data.g != 3].max()


@pytest.mark.slow
def test_a_wild_reading_leaves_no_hole_in_a_map():
    rng = np.random.default_rng(3)
    places = rng.uniform(0, 10, (400, 2))
    covariance = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 2)
    field = 8 + np.linalg.cholesky(covariance) @ rng.normal(size=400)
    data = pd.DataFrame(places, columns=["a", "b"]).assign(y=field + 0.1 * rng.normal(size=400))
    data.loc[:2, "y"] = 999
    with pytest.warns(dqp.DQPWarning, match="row 0"):
        found = medians("y ~ a + b", data, dependence="neighbours")
    assert np.abs(found - field).max() < 2
