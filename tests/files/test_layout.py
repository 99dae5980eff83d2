import gzip
from pathlib import Path

import pandas as pd
import pytest

from dqp_framework._errors import DataError, DataWarning
from dqp_framework._files import read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "site,x,y\nKöln,1,2.5\nMálaga,2,-0.25\nOslo,4,7.75\n"
TABLE = {"site": ["Köln", "Málaga", "Oslo"], "x": [1, 2, 4], "y": [2.5, -0.25, 7.75]}
SHARED = Path(__file__).parents[3] / "shared" / "data"

SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , ").replace("Oslo", ' "Oslo"'),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,,\n\n",
    "title": "Report,,\n,,\n" + CLEAN,
    "comments": "# Exported by a lab, at noon, in a hurry, twice\n" + CLEAN,
    "group names": "Place,Values,\n" + CLEAN,
    "blank lines": CLEAN.replace("\n", "\n  \n"),
    "R write.csv": '"","site","x","y"\n"1","Köln",1,2.5\n"2","Málaga",2,-0.25\n"3","Oslo",4,7.75\n',
    "R write.table": '"site" "x" "y"\n"1" "Köln" 1 2.5\n"2" "Málaga" 2 -0.25\n"3" "Oslo" 4 7.75\n',
}


@pytest.mark.parametrize("columns", [None, ["y", "x", "site", "log"]])
@pytest.mark.parametrize("name", SAME)
def test_other_ways_of_saving_give_the_same_table(read, name, columns):
    pd.testing.assert_frame_equal(read(SAME[name], columns=columns), pd.DataFrame(TABLE))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,7,10\n", "line 5: left out 1 row"),
        (CLEAN + "\nCollected in spring,,\nSource: a survey\n", "line 6: left out 2 row"),
        ("```csv\n" + CLEAN + "```\n", "line 6: left out 1 row"),
        (CLEAN.replace("y\n", "y\n,km,kg\n"), "line 2: left out a row of units"),
        (CLEAN.replace("2.5\n", "2.5\n,,\n"), "line 3: left out 1 empty row"),
        ("Exported,2020-01-01\n\n" + CLEAN, "line 3: this is the header"),
        (CLEAN.encode("cp1252"), "line 2: .*cp1252.*--encoding"),
    ],
)
def test_whatever_is_left_out_or_presumed_is_reported(read, content, message):
    with pytest.warns(DataWarning, match=message):
        assert read(content).to_dict("list") == TABLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no data rows"),
        ("1,2.5\n3,4.5\n", "line 1: there are values where the column names"),
        ("x,x\n1,2\n", "2 columns are named 'x'"),
        (CLEAN + "Rome,3,1,5\n", "line 5: 4 fields, but the header has 3"),
        (CLEAN + "Rome,3", "line 5: 2 field"),
        (CLEAN + "Rom", "line 5: 1 field"),
        (CLEAN.replace("Málaga", '"Málaga'), "line 3: .*stray quotation mark"),
        (CLEAN.encode().replace(b"Oslo", b"Osl\xf8"), "line 4: .*retype"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
    ],
)
def test_faulty_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"nowhere\.csv"):
        read_table(tmp_path / "nowhere.csv")


@pytest.mark.parametrize(("city", "encoding"), [("Москва", "cp1251"), ("東京都", "cp932")])
def test_a_code_page_is_asked_for_only_where_it_matters(read, city, encoding):
    content = f"city,y\n{city},1\nOslo,2\n".encode(encoding)
    with pytest.raises(DataError, match=r"line 2: .*--encoding"):
        read(content)
    assert read(content, encoding=encoding)["city"].tolist() == [city, "Oslo"]
    assert read(content, columns=["y"])["y"].tolist() == [1, 2]


def test_wanted_names_find_the_header_and_set_its_spelling(read):
    with pytest.warns(DataWarning, match="line 2: this is the header"):
        table = read("Author,Someone\nFOOD EXP,Income\n1,2\n3,5\n", columns=["food_exp", "income"])
    assert table.to_dict("list") == {"food_exp": [1, 3], "income": [2, 5]}


def test_an_exact_name_is_never_renamed(read):
    assert read("X,x\n1,2\n", columns=["x"]).to_dict("list") == {"X": [1], "x": [2]}


def test_row_names_that_say_something_become_the_index(read):
    assert read(",y\nMazda,21\nFiat,32\n")["y"].to_dict() == {"Mazda": 21, "Fiat": 32}


def test_a_data_row_without_numbers_is_not_taken_for_the_header(read):
    assert read(",y\nMazda,NA\nFiat,32\n")["y"].isna().to_dict() == {"Mazda": True, "Fiat": False}
    assert read(",a,b\nr,u,v\ns,w,z\n").to_dict("list") == {"a": ["u", "w"], "b": ["v", "z"]}


def test_one_column_is_not_split(read):
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]
    assert read("city\nNew York\nLos Angeles\n")["city"].tolist() == ["New York", "Los Angeles"]


def test_rows_that_only_resemble_a_footer_or_units_are_kept(read):
    assert read("g,y\nA,1\nB,2\nC,\n")["g"].tolist() == ["A", "B", "C"]
    assert read("g,y\nTotal,1\nPart,2\nTotal,5\n")["y"].tolist() == [1, 2, 5]
    assert read("g,y\nLow,1\nHigh,2\nAverage,7\n")["y"].tolist() == [1, 2, 7]
    assert read("x,y\nNA,NA\n1,2\n3,4\n")["x"].isna().tolist() == [True, False, False]


def test_a_last_row_that_sums_the_others_is_kept_and_reported(read):
    with pytest.warns(DataWarning, match="line 6: this row is the sum"):
        assert len(read("x,y\n1,5\n2,6\n3,7\n4,9\n10,27\n")) == 5


@pytest.mark.parametrize("name", ["engel", "meuse", "plasma"])
def test_real_data_agree_with_pandas(name):
    path = SHARED / f"{name}.csv"
    if not path.exists():
        pytest.skip("the data sets in ../shared/data are not part of the repository")
    pd.testing.assert_frame_equal(read_table(path), pd.read_csv(path), rtol=1e-14, atol=0)
