"""Which columns are categories, and which labels are the same."""

import numpy as np
import pandas as pd
import pytest

from dqp_framework._data import Schema, prepare
from dqp_framework._data.tables.categories import match_labels, read_labels
from dqp_framework._errors import DataError, DataWarning
from dqp_framework._files import read_table

pytestmark = pytest.mark.filterwarnings("error")


def with_response(**columns):
    table = pd.DataFrame(columns)
    return table.assign(y=np.random.default_rng(0).normal(size=len(table)))


@pytest.mark.parametrize("counts", [(1, 3000, 3000), (20, 40, 40), (3000, 1, 1)])
@pytest.mark.parametrize("from_file", [False, True])
def test_codes_are_categories_however_common_each_is(tmp_path, counts, from_file):
    table = with_response(unit=np.roll(np.repeat(["1-3", "4", "8"], counts), 1))
    table.to_csv(path := tmp_path / "rows.csv", index=False)
    with pytest.warns(DataWarning, match="'1-3'.*read as categories") as caught:
        training = prepare("y ~ unit", read_table(path) if from_file else table)
    assert len(caught) == 1
    assert sorted(training.predictors.categories["unit"]) == ["1-3", "4", "8"]


@pytest.mark.parametrize("strays", [1, 300])
def test_a_word_among_many_numbers_is_refused_however_common_it_is(strays):
    with pytest.raises(DataError, match=r"should hold numbers but has '<1'"):
        prepare("y ~ x", with_response(x=["<1"] * strays + [str(k) for k in range(1, 30)]))


def test_codes_that_the_formula_does_not_use_are_not_mentioned():
    training = prepare("y ~ x", with_response(x=np.arange(9.0), unit=["1-3", "4", "8"] * 3))
    assert training.predictors.names == ("x",)


def test_spaces_around_a_label_do_not_count():
    labels = read_labels(pd.Series(["a", "a ", " b", "b\xa0"]))
    assert labels.tolist() == ["a", "a", "b", "b"]
    assert match_labels("g", labels, ["b ", "a"]).tolist() == [1, 1, 0, 0]


def test_a_saved_fit_that_tells_labels_apart_by_spaces_still_does():
    saved = prepare("y ~ g", with_response(g=["a", "b"] * 2)).schema.to_json()
    saved["factors"][0]["categories"] = ["a", "a "]
    codes = Schema.from_json(saved).encode({"g": ["a ", "a", " a"]}).predictors.codes["g"]
    assert codes.tolist() == [1, 0, 0]


def test_another_spelling_of_a_number_matches_with_a_warning_unless_spelling_matters():
    labels = read_labels(pd.Series(["1.20"]))
    with pytest.warns(DataWarning, match="'1.20' in 'g' is taken as the category '1.2'"):
        assert match_labels("g", labels, ["1.1", "1.2"], "group").tolist() == [1]
    assert match_labels("g", labels, ["1.1", "1.10", "1.2"], "group").tolist() == [-1]


def test_long_identifiers_in_floats_are_reported():
    with pytest.warns(DataWarning, match="only 15 digits"):
        read_labels(pd.Series([123456789012345601, None], name="id"))
