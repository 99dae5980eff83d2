import datetime
import decimal
import io
import sys

import pandas as pd
import pytest

from dqp_framework._errors import DataError

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_sheet_with_a_title_and_a_margin(read):
    rows = [
        ["Report"],
        [],
        [None, "day", "y", "z"],
        [None, datetime.date(2024, 2, 1), 1.234, "0,5"],
        [None, datetime.datetime(2024, 2, 3, 9), " 2 ", "1,5"],
    ]
    assert read(workbook(data=rows)).to_dict("list") == {
        "day": [pd.Timestamp(2024, 2, 1), pd.Timestamp(2024, 2, 3, 9)],
        "y": [1.234, 2],
        "z": [0.5, 1.5],
    }


def test_the_decimal_option_leaves_true_numbers_alone(read):
    content = workbook(data=[["y"], [1.234], ["2,5"]])
    assert read(content, decimal=",")["y"].tolist() == [1.234, 2.5]


def test_choosing_a_sheet(read):
    content = workbook(first=[["a"], [1]], second=[["b"], [2]])
    with pytest.raises(DataError, match=r"--sheet with one of \['first', 'second'\]"):
        read(content)
    with pytest.raises(DataError, match="no sheet 'third'"):
        read(content, sheet="third")
    for options in ({"sheet": "second"}, {"sheet": "3"}, {"columns": ["b"]}):
        assert read(content, **options).to_dict("list") == {"b": [2]}


def test_an_error_in_a_sheet_names_its_row(read):
    with pytest.raises(DataError, match="sheet 'data', row 4: '#DIV/0!'"):
        read(workbook(data=[["y"], [1], [2], ["#DIV/0!"]]))


def test_parquet_keeps_its_types_and_converts_the_rest(read):
    frame = pd.DataFrame(
        {
            "day": [datetime.date(2024, 2, 1)],
            "price": [decimal.Decimal("1.25")],
            "Text Number": ["2.5"],
            "group": pd.Categorical(["7"]),
        }
    )
    wanted = ["day", "price", "text_number", "group"]
    table = read(frame.set_index("day").to_parquet(), columns=wanted)
    assert table.iloc[0].to_dict() == {
        "day": pd.Timestamp(2024, 2, 1),
        "price": 1.25,
        "text_number": 2.5,
        "group": "7",
    }
    assert table["price"].dtype == float


@pytest.mark.parametrize("package", ["openpyxl", "pyarrow"])
def test_a_truncated_file_and_a_missing_extra(read, monkeypatch, package):
    if package == "openpyxl":
        content = workbook(data=[["y"], [1]])
    else:
        content = pd.DataFrame({"y": [1]}).to_parquet()
    with pytest.raises(DataError, match="is not a readable"):
        read(content[:-40])
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=rf"needs {package}.*\[files\]"):
        read(content)


def test_parquet_dates_that_nanoseconds_cannot_hold(read):
    days = [datetime.date(1500, 1, 31), datetime.date(2024, 1, 31)]
    assert read(pd.DataFrame({"day": days}).to_parquet())["day"].dt.date.tolist() == days
