import io

import pandas as pd
import pytest

from dqp_framework._files import write_csv


def written(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return stream.getvalue()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1"])
def test_text_cannot_start_a_formula(text):
    frame = pd.DataFrame({text: pd.Categorical([text])}, index=pd.Index([text], name=text))
    assert written(frame) == f"'{text},'{text}\n" * 2
    assert frame.iloc[0, 0] == frame.index[0] == frame.columns[0] == text


def test_text_cannot_start_a_formula_after_another_delimiter():
    assert written(pd.DataFrame({"a": ["x;=1", "y\r=1"]})) == "a\nx;'=1\n\"y\n'=1\"\n"


def test_numbers_stay_numbers():
    frame = pd.DataFrame({-0.5: [-1.5, -2e-9], "mixed": [-3, "-4.5"], "gap": ["a", None]})
    assert written(frame) == "-0.5,mixed,gap\n-1.5,-3,a\n-2e-09,-4.5,\n"


def test_every_part_of_an_index_is_covered():
    index = pd.MultiIndex.from_tuples([(-1, "=a")], names=["n", "=t"])
    assert written(pd.DataFrame({"y": [2]}, index=index)) == "n,'=t,y\n-1,'=a,2\n"
