import numpy as np
import pandas as pd
import pytest

from dqp_framework._data import prepare
from dqp_framework._errors import DataError, DataWarning, ModelError

INF, NAN = np.inf, np.nan


def test_incomplete_rows_are_reported_once():
    data = pd.DataFrame(
        {"y": [1, NAN, 3, 4, 6], "x": [1, 2, INF, 4, 5], "g": list("abcaa"), "unused": NAN},
        index=list("vwxyz"),
    )
    with pytest.warns(DataWarning, match=r"2 of 5.*'y' \(1\), 'x' \(1\)") as caught:
        training = prepare("y ~ x + g", data)
    assert (len(caught), training.dropped) == (1, 2)
    assert training.frame.equals(data.loc[list("vyz"), ["y", "x", "g"]])
    assert training.predictors.categories == {"g": ("a",)}


def test_transforms_learn_only_from_kept_rows():
    data = {"y": [1, 2, 4], "x": [100, 1, 3], "z": [0, 1, 1]}
    with pytest.warns(DataWarning, match=r"log\(z\)"):
        training = prepare("y ~ center(x) + log(z)", data)
    assert training.predictors.numeric["center(x)"].tolist() == [-1, 1]


@pytest.mark.filterwarnings("error")
def test_zero_weight_rows_teach_nothing():
    data = {"y": [NAN, 2, 4], "x": ["junk", 1, 3], "g": list("zab"), "w": [0, 1, 2]}
    training = prepare("y ~ . + center(x)", data, weights="w")
    assert training.predictors.names == ("x", "g", "center(x)")
    assert training.predictors.numeric["center(x)"].tolist() == [-1, 1]
    assert training.predictors.categories == {"g": ("a", "b")}
    assert training.response.weights.tolist() == [1, 2]


def test_constant_and_collinear_columns_are_kept():
    data = {"y": [1, 2, 4], "k": [0.1] * 3, "a": [1, 2, 3], "b": [2, 4, 6]}
    points = prepare("y ~ scale(k) + a + b", data).predictors.points()
    np.testing.assert_allclose(points, [[0, 1, 2], [0, 2, 4], [0, 3, 6]], atol=1e-15)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([], {}, "no rows"),
        ([1], {}, "at least 2 rows"),
        ([NAN, NAN], {}, "No rows are left.*'y'"),
        ([3, 3, 3], {}, "'y' is constant"),
        (["low", "high"], {}, "'y' must be numeric.*'low'"),
        (pd.date_range("2020", periods=2), {}, "'y' must be numeric"),
        ([1, 2], {"weights": [1, -1]}, "-1 in row 1"),
        ([1, 2], {"weights": [1, NAN]}, "nan in row 1"),
        ([1, 2], {"weights": [0, 0]}, "every weight"),
        ([1, 2], {"weights": [1]}, "length 1"),
        ([1, 2, 3], {"censored": ["none", "above", "left"]}, "'above' in row 1"),
        ([1, 2], {"censored": ([1, 3], [1, 2])}, "above the upper end"),
    ],
)
def test_hopeless_data_are_explained(y, options, message):
    with pytest.raises(DataError, match=message):
        prepare("y ~ 1", {"y": y}, **options)


@pytest.mark.parametrize("resolution", [-1, NAN, INF, "fine", True])
def test_bad_resolution(resolution):
    with pytest.raises(ModelError, match="resolution must be"):
        prepare("y ~ 1", {"y": [1, 2]}, resolution=resolution)


@pytest.mark.parametrize("censored", ["c", [-1, 0, 1], np.array([-1.0, 0.0, 1.0])])
def test_censoring_flags(censored):
    data = {"y": [1, 2, 4], "c": ["Left", "none", "right"]}
    response = prepare("y ~ 1", data, censored=censored).response
    assert (response.lower.tolist(), response.upper.tolist()) == ([-INF, 2, 4], [1, 2, INF])
    assert response.notes == ("Of 3 rows: 1 left-censored, 1 right-censored.",)


@pytest.mark.parametrize("censored", [[False, True], ("none", "right")])
def test_two_flags_are_not_a_pair(censored):
    assert prepare("y ~ 1", {"y": [1, 2]}, censored=censored).response.upper.tolist() == [1, INF]


def test_interval_ends_replace_a_missing_response():
    data = {
        "y": [NAN, NAN, NAN, NAN, 7, NAN],
        "left": [1, NAN, 5, 6, NAN, NAN],
        "right": [3, 4, INF, 6, NAN, NAN],
    }
    with pytest.warns(DataWarning, match="1 of 6"):
        training = prepare("y ~ .", data, censored=("left", "right"))
    assert training.predictors.names == ()
    assert training.response.values.tolist() == [2, 4, 5, 6, 7]
    assert training.response.lower.tolist() == [1, -INF, 5, 6, 7]
    assert training.response.take([1, 2]).upper.tolist() == [4, INF]


def test_ends_on_the_raw_scale_of_a_transformed_response_are_refused():
    with pytest.raises(DataError, match="scale of the formula's left side"):
        prepare("log(y) ~ 1", {"y": [10, 20]}, censored=([9, 19], [11, 21]))
