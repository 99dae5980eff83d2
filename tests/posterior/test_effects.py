"""Partial dependence, against averaging every row's quantiles."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

LEVELS = [0.1, 0.9]


def by_hand(fit, rows, column, values, weights=None):
    draws = [fit.quantiles(rows.assign(**{column: value}), LEVELS).values for value in values]
    return np.stack([np.average(each, axis=2, weights=weights) for each in draws], axis=2)


@pytest.mark.parametrize("column", ["x", "g", "date"])
def test_an_effect_is_the_mean_over_the_rows(straight, simulate, column):
    rows = simulate(5, 3)
    found = straight.effect(column, LEVELS, over=rows)
    assert found.dims == ("chain", "draw", "value", "level")
    assert len(found["value"]) == rows[column].nunique()
    assert found.values == pytest.approx(by_hand(straight, rows, column, found["value"].values))


def test_a_few_training_rows_stand_for_them_all(straight, simulate):
    found = straight.effect("g", LEVELS)
    expected = by_hand(straight, simulate(400, 0), "g", ["a", "b"], 1 + np.arange(400) % 3)
    assert (np.abs(found - expected).mean(("chain", "draw")) < 0.25 * expected.std((0, 1))).all()


def test_the_default_values_span_the_column(straight, simulate):
    dates = pd.DatetimeIndex(straight.effect("date", 0.5)["value"].values)
    assert dates.is_monotonic_increasing
    assert [dates[0], dates[-1]] == simulate(400, 0)["date"].agg(["min", "max"]).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"column": "y"}, "not a predictor"), ({"column": "x", "values": [np.nan]}, "none missing")],
)
def test_bad_arguments_are_refused(straight, arguments, message):
    with pytest.raises(dqp.DQPError, match=message):
        straight.effect(**arguments)
