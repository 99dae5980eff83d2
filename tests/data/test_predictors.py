import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from dqp_framework._data import prepare
from dqp_framework._errors import DataError, ModelError

DATA = pd.DataFrame(itertools.product("ba", "uvw", [2.0, 1.0, 4.0]), columns=["g", "h", "x"])
DATA["y"] = np.random.default_rng(0).normal(size=len(DATA))


def predictors(right):
    return prepare(f"y ~ {right}", DATA).predictors


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("g * x", "Intercept g[b] x g[b]:x"),
        ("0 + x + g + h", "x g[a] g[b] h[v] h[w]"),
        ("g / x", "Intercept g[b] g[a]:x g[b]:x"),
        ("g / h", "Intercept g[b] g[a]:h[v] g[b]:h[v] g[a]:h[w] g[b]:h[w]"),
        ("g * h", "Intercept g[b] h[v] h[w] g[b]:h[v] g[b]:h[w]"),
    ],
)
def test_design_has_full_rank_and_the_usual_span(right, names):
    matrix, found = predictors(right).design()
    both = np.hstack([matrix, model_matrix(right, DATA)])
    assert found == tuple(names.split())
    assert np.linalg.matrix_rank(matrix) == np.linalg.matrix_rank(both) == len(found)


def test_design_values():
    is_b = DATA.g == "b"
    expected = np.column_stack([np.ones(len(DATA)), is_b, DATA.x, is_b * DATA.x])
    assert_allclose(predictors("g * x").design()[0], expected)


def test_categories_are_at_distance_one_and_unseen_ones_at_the_origin():
    mixed = attrs.evolve(predictors("h + x").take([0, 0, 0]), codes={"h": np.array([0, 2, -1])})
    root = np.sqrt(0.5)
    assert_allclose(mixed.points(), [[root, 0, 0, 2], [0, 0, root, 2], [0, 0, 0, 2]])
    assert mixed.frame()["h"].isna().tolist() == [False, False, True]
    with pytest.raises(DataError, match="'h' has a category unseen"):
        mixed.design()


def test_select_by_variable_or_source():
    full = predictors("g * x + log(x) + h")
    assert full.select(None) is full
    assert full.select(["x", "g"]).names == ("x", "log(x)", "g")
    assert full.select(["h", "log(x)"]).terms == (("log(x)",), ("h",))
    assert full.select([]).points().shape == (len(DATA), 0)
    with pytest.raises(ModelError, match=r"'z'.*'log\(x\)'.*add it to the formula"):
        full.select(["z"])


def test_sites_are_sorted_distinct_rows():
    both = predictors("x + g")
    first, site = both.sites()
    assert both.take(first).frame().to_numpy().tolist() == [[x, g] for x in (1, 2, 4) for g in "ab"]
    assert both.take(first[site]).frame().equals(both.frame())


def test_no_variables_is_one_site_and_no_rows_is_none():
    first, site = predictors("1").sites()
    assert (first.tolist(), set(site)) == ([0], {0})
    assert predictors("x").take(slice(0)).sites()[0].size == 0
