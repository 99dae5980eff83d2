import numpy as np
import pandas as pd
import pytest

from dqp_framework._errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def table(*cells, delimiter="\t"):
    return "".join(f"{cell}{delimiter}k\n" for cell in ("v", *cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1\u00a0234,5", "2'000"], [1234.5, 2000]),
        (["1,23,456.5", "7"], [123456.5, 7]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["−1.5", "(2.5)", "3.5-", "１２"], [-1.5, -2.5, -3.5, 12]),
        (["$1.50", "-$2", "3"], [1.5, -2, 3]),
        (["12.5%", "50 %"], [0.125, 0.5]),
        (["1,5E+03", "-Inf"], [1500, -np.inf]),
        (["1", "NA", "n/a", "#N/A", ".", "-", "NULL", ""], [1] + [np.nan] * 7),
    ],
)
def test_numbers(read, cells, expected):
    np.testing.assert_array_equal(read(table(*cells))["v"], expected)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_an_ambiguous_number_needs_the_option_or_other_evidence(read, cell, point, comma):
    content = table("5", cell, delimiter=";")
    with pytest.raises(DataError, match=f"line 3: '{cell}'.*--decimal"):
        read(content)
    assert read(content, decimal=".")["v"][1] == point
    assert read(content, decimal=",")["v"][1] == comma
    assert read(f"v;w\n{cell};0,5\n")["v"][0] == comma


@pytest.mark.parametrize("stray", ["about 3", "#DIV/0!", "<0.5", "1_2", "10²", "2,5"])
def test_a_stray_word_shows_its_row_unless_the_column_is_unused(read, stray):
    content = table("1.5", "2.5", stray, "4.5")
    with pytest.raises(DataError, match="line 4") as caught:
        read(content)
    assert f"{stray} | k" in str(caught.value)
    assert read(content, columns=["k"])["v"][2] == stray


def test_mixed_units_are_refused(read):
    with pytest.raises(DataError, match=r"line 3: '13'.*lacks the %"):
        read(table("12%", "13"))


def test_a_few_repeated_codes_are_categories(read):
    with pytest.warns(DataWarning, match="read as categories"):
        assert read(table(*["1", "2", "3+"] * 3))["v"].tolist() == ["1", "2", "3+"] * 3


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-31", "2024-02-03"),
        ("2024/1/31", "2024/2/3"),
        ("31/01/2024", "03/02/2024"),
        ("1/31/24", "2/3/24"),
        ("31.01.2024", "3.2.2024"),
        ("31 Jan 2024", "03-Feb-24"),
        ("January 31, 2024", "Sat, Feb 3rd 2024"),
    ],
)
def test_dates(read, cells):
    dates = read(table(*cells, "NA"))["v"]
    assert dates.tolist() == [pd.Timestamp(2024, 1, 31), pd.Timestamp(2024, 2, 3), pd.NaT]


def test_times_and_zones(read):
    assert read(table("1/31/2024 9:05 PM"))["v"][0] == pd.Timestamp(2024, 1, 31, 21, 5)
    zoned = read(table("2024-03-30T12:00:00+01:00", "2024-03-31T12:00:00+02:00"))["v"]
    assert zoned.tolist() == [pd.Timestamp("2024-03-30 11:00Z"), pd.Timestamp("2024-03-31 10:00Z")]


def test_dates_that_nanoseconds_cannot_hold(read):
    dates = read(table("1500-01-31", "31/01/2500 9:05 PM", "2024-01-31"))["v"]
    assert list(dates.dt.strftime("%Y %m %d %H")) == [
        "1500 01 31 00",
        "2500 01 31 21",
        "2024 01 31 00",
    ]
    assert str(read(table("1500-01-31T12:00+02:00"))["v"][0]) == "1500-01-31 10:00:00+00:00"
    for faulty in ("2500-02-30", "2500-31-01", "2500-31-01 10:00"):
        with pytest.raises(DataError, match="does not exist"):
            read(table("2024-01-31", "2024-01-30", faulty))


def test_an_ambiguous_date_needs_the_option(read):
    content = table("01/01/2024", "01/02/2024")
    with pytest.raises(DataError, match=r"line 3: '01/02/2024'.*--day-first or --month-first"):
        read(content)
    assert read(content, day_first=True)["v"][1] == pd.Timestamp(2024, 2, 1)
    assert read(content, day_first=False)["v"][1] == pd.Timestamp(2024, 1, 2)


@pytest.mark.parametrize(
    "faulty", ["01/31/2024", "01/31/2024 10:00", "30/02/2024", "soon", "2024-01-01T10:00Z"]
)
def test_a_faulty_date_is_refused(read, faulty):
    with pytest.raises(DataError, match=r"line [24]"):
        read(table("31/01/2024", "15/01/2024", faulty))


def test_missing_labels(read):
    assert read(table("None", "often", "NA"))["v"].isna().tolist() == [False, False, True]
    assert read(table("NA", "EP", "WP"))["v"].tolist() == ["NA", "EP", "WP"]


def test_booleans(read):
    assert read(table("TRUE", "False"))["v"].tolist() == [True, False]
    assert read(table("TRUE", ""))["v"].tolist() == [True, pd.NA]


def test_a_rare_respelling_joins_its_category(read):
    with pytest.warns(DataWarning, match="line 2: 'Female.' .* was read as 'female'"):
        assert set(read(table("Female.", *["female"] * 10))["v"]) == {"female"}
    assert set(read(table("Aa", *["AA"] * 10))["v"]) == {"Aa", "AA"}


def test_serial_dates_stay_numbers_with_a_warning(read):
    with pytest.warns(DataWarning, match="line 2: '45296'.*serial date"):
        assert read("date,y\n45296,1\n45335,2\n")["date"].tolist() == [45296, 45335]
