import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal

from dqp_framework._data import Schema, prepare
from dqp_framework._errors import DataError, DataWarning

DATA = pd.DataFrame({"y": np.sqrt(np.arange(1, 21)), "x": np.linspace(1, 3, 20) ** 2})
DATA = DATA.assign(g=[1, 2] * 10, h=list("abcdefghij") * 2, t=pd.date_range("2020", periods=20))


def schema(right):
    return prepare(f"y ~ {right}", DATA).schema


@pytest.mark.parametrize(
    "right", ["center(x)", "scale(log(x))", "poly(x, 3)", "poly(scale(x), 2)", "bs(x, df=6)"]
)
def test_transforms_match_formulaic_and_keep_their_state(right):
    loaded = Schema.from_json(json.loads(json.dumps(schema(right).to_json())))
    expected = np.asarray(model_matrix(f"0 + {right}", DATA))
    assert loaded == schema(right)
    assert_allclose(loaded.encode(DATA.iloc[[7]]).predictors.points(), expected[[7]], atol=1e-12)


def test_splines_continue_their_end_polynomials():
    basis = schema("bs(x, degree=1)").encode({"x": [-7, 17]}).predictors.points()
    assert_allclose(basis, [[-1], [2]])


def test_splines_on_tied_values_sum_to_one():
    data = {"y": np.arange(10), "x": [0, 0, 0, 0, 1, 2, 3, 3, 3, 3]}
    basis = prepare("y ~ bs(x, df=9, include_intercept=True)", data).predictors.points()
    assert_allclose(basis.sum(axis=1), 1)


def test_unusable_rows_keep_their_place():
    new = pd.DataFrame({"x": [1, np.nan, np.inf, -1, np.e]}, index=list("vwxyz"))
    with pytest.warns(DataWarning, match=r"3 of 5.*'x' \(2\), 'log\(x\)' \(1\)") as caught:
        encoded = schema("log(x)").encode(new)
    assert len(caught) == 1
    assert encoded.usable.tolist() == [True, False, False, False, True]
    assert encoded.index.equals(new.index)
    assert_allclose(encoded.predictors.numeric["log(x)"], [0, 1])


def test_an_empty_table_encodes_to_no_rows():
    encoded = schema("bs(x, df=4) + C(g) + t").encode(DATA.iloc[:0])
    assert encoded.predictors.design()[0].shape == (0, 7)


@pytest.mark.parametrize(
    "g", [[2, 1], [2.0, 1.0], ["2", "1.0"], pd.Categorical([2, 1], categories=[3, 2, 1])]
)
def test_categories_match_by_value(g):
    assert schema("C(g)").encode({"g": g}).predictors.codes["C(g)"].tolist() == [1, 0]


def test_unseen_categories():
    with pytest.raises(DataError, match=r"'C\(g\)'.*'3'"):
        schema("C(g)").encode({"g": [1, 3]})
    with pytest.warns(DataWarning, match="'new'"):
        assert schema("h").encode({"h": ["c", "new"]}).predictors.codes["h"].tolist() == [2, -1]


def test_dates_at_prediction():
    days = (dt.date(2500, 1, 1) - dt.date(1970, 1, 1)).days
    for given in ("2500-01-01", dt.date(2500, 1, 1), np.datetime64("2500-01-01")):
        assert schema("t").encode({"t": [given]}).predictors.numeric["t"].tolist() == [days]
    with pytest.raises(DataError, match="should hold dates but has 2020"):
        schema("t").encode({"t": [2020]})
    with pytest.raises(DataError, match="should hold numbers"):
        schema("x").encode({"x": DATA.t})


def test_observed():
    logged = prepare("log(y) ~ x + h", DATA).schema
    assert (logged.response, logged.response_columns) == ("log(y)", ("y",))
    assert logged.columns == ("x", "h")
    assert_array_equal(logged.observed({"y": [1, None, 0]}), [0, np.nan, np.nan])
    with pytest.raises(DataError, match="no column 'y'"):
        logged.observed({"x": [1]})


@pytest.mark.parametrize(
    "change",
    [
        {"expression": "print(x)"},
        {"expression": 3},
        {"columns": []},
        {"columns": [["x", "code"]]},
        {"states": []},
        {"states": [{}]},
        {"states": [{"alpha": [1.0], "norms2": [1.0]}]},
        {"states": [{"alpha": ["nan"] * 2, "norms2": [1.0] * 3}]},
        {"categories": ["a"]},
    ],
)
def test_a_damaged_factor_is_refused(change, capsys):
    saved = schema("poly(x, 2)").to_json()
    saved["factors"][0] |= change
    with pytest.raises(DataError, match="damaged or not allowed"):
        Schema.from_json(saved)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("change", [{"terms": [[5]]}, {"intercept": "yes"}, {"response": None}])
def test_a_damaged_schema_is_refused(change):
    with pytest.raises(DataError, match="damaged"):
        Schema.from_json(schema("x").to_json() | change)
