import datetime as dt
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from dqp_framework._data import as_frame, prepare
from dqp_framework._errors import DataError, DataWarning

Y = [0.3, 1.7, 2.2, 5.1]


def read(x):
    return prepare("y ~ x", {"y": Y, "x": x}).predictors


def test_polars_types_survive():
    start = dt.datetime(1970, 1, 2, tzinfo=dt.UTC)
    table = pl.DataFrame(
        {
            "y": Y,
            "count": [1, None, 3, 4],
            "flag": [True, None, False, True],
            "size": pl.Series(["s", "l", "l", "s"], dtype=pl.Enum(["s", "m", "l"])),
            "day": [dt.date(1970, 1, day) for day in (1, 2, 3, 4)],
            "time": pl.Series([start] * 4).dt.convert_time_zone("Asia/Tokyo"),
        }
    )
    with pytest.warns(DataWarning, match="1 of 4"):
        predictors = prepare("y ~ .", table).predictors
    assert {name: x.tolist() for name, x in predictors.numeric.items()} == {
        "count": [1, 3, 4],
        "flag": [1, 0, 1],
        "day": [0, 2, 3],
        "time": [1, 1, 1],
    }
    assert predictors.categories == {"size": ("s", "l")}


def test_dataset_is_flattened_with_its_coordinates():
    grid = xr.Dataset({"v": (("a", "b"), [[1, 2], [3, 4]])}, coords={"a": [10, 20], "b": [5, 6]})
    expected = {"a": [10, 10, 20, 20], "b": [5, 6, 5, 6], "v": [1, 2, 3, 4]}
    assert as_frame(grid).to_dict("list") == expected
    assert as_frame(grid.stack(cell=("a", "b"))).to_dict("list") == expected


def test_mapping_goes_by_position_and_repeats_scalars():
    frame = as_frame({"a": pd.Series([1, 2], index=[9, 8]), 0: np.array([[3], [4]]), "g": "k"})
    assert frame.to_dict("list") == {"a": [1, 2], "0": [3, 4], "g": ["k", "k"]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((3, 2)), "got ndarray"),
        ({"x": [1, 2], "y": [1, 2, 3]}, "'x' has 2, 'y' has 3"),
        ({"x": np.zeros((3, 2))}, "one-dimensional"),
    ],
)
def test_other_inputs_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        as_frame(data)


def test_duplicated_names_matter_only_when_used():
    frame = pd.DataFrame([[1, 2, 3, 4], [5, 6, 7, 8]], columns=["y", "x", "z", "z"])
    assert prepare("y ~ x", frame).predictors.numeric["x"].tolist() == [2, 6]
    with pytest.raises(DataError, match="'z' is duplicated"):
        prepare("y ~ z", frame)


@pytest.mark.parametrize(
    "x",
    [
        ["0", " 1", "2.0", "3e0"],
        pd.array([0, 1, 2, 3], dtype="Int64"),
        np.arange(4, dtype=">f4"),
        [decimal.Decimal(k) for k in range(4)],
        pd.to_timedelta([0, 24, 48, 72], unit="h"),
        pd.Series([dt.timedelta(k) for k in range(4)], dtype=object),
        pd.date_range("1970-01-01 09:00", periods=4, tz="Asia/Tokyo"),
        pd.period_range("1970-01-01", periods=4, freq="D"),
        [dt.date(1970, 1, day) for day in (1, 2, 3, 4)],
        ["1970-01-01", "1970-01-02T00:00", "1970-01-03 01:00+01:00", "1970-01-04"],
    ],
)
def test_columns_are_read_in_raw_units(x):
    assert read(x).numeric["x"].tolist() == [0, 1, 2, 3]


def test_masked_entries_are_missing():
    with pytest.warns(DataWarning, match="1 of 4"):
        assert read(np.ma.masked_equal([1, -999, 3, 4], -999)).numeric["x"].tolist() == [1, 3, 4]


def test_a_stray_word_is_shown_with_its_row():
    data = {"y": Y, "x": ["1", "2", "oops", "10"]}
    with pytest.raises(DataError, match=r"'x'.*'oops' in row 2"):
        prepare("y ~ x", data)
    assert prepare("y ~ C(x)", data).predictors.categories["C(x)"] == ("1", "2", "10", "oops")


def test_decimal_commas_do_not_become_categories():
    with pytest.raises(DataError, match="'1,5' in row 0"):
        read(["1,5", "2,5", "3,1", "4,7"])


def test_na_is_missing_among_numbers_but_a_label_among_words():
    assert read(["EU", "NA", "EU", "SA"]).categories["x"] == ("EU", "NA", "SA")
    with pytest.warns(DataWarning, match="1 of 4"):
        assert read(["1", "NA", "2", "3"]).numeric["x"].tolist() == [1, 2, 3]
