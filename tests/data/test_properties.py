import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dqp_framework._data import Schema, prepare
from dqp_framework._errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework._errors.DataWarning")
quick = settings(derandomize=True, deadline=None, max_examples=100, database=None)

NUMBERS = st.floats(-1e9, 1e9) | st.integers(0, 3) | st.sampled_from([np.nan, np.inf])
ENTRIES = [
    NUMBERS,
    st.sampled_from(["a", "b", "é", "", "1", None]),
    st.booleans() | st.none(),
    st.dates(),
    st.one_of(NUMBERS, st.text(max_size=2), st.dates(), st.none()),
]
RIGHT_SIDES = [".", "a * b", "0 + C(a):b", "log(a) + scale(b)", "poly(a, 2)", "bs(a, df=5) + b"]


@st.composite
def tables(draw):
    size = draw(st.integers(2, 10))
    kinds = {"y": NUMBERS, "a": draw(st.sampled_from(ENTRIES)), "b": draw(st.sampled_from(ENTRIES))}
    return pd.DataFrame(
        {name: draw(st.lists(kind, min_size=size, max_size=size)) for name, kind in kinds.items()}
    )


@quick
@given(tables(), st.sampled_from(RIGHT_SIDES))
def test_a_table_is_refused_or_encodes_row_by_row_as_it_was_fitted(table, right):
    try:
        training = prepare(f"y ~ {right}", table)
    except DataError:
        return
    response, points = training.response, training.predictors.points()
    assert len(points) + training.dropped == len(table)
    assert np.isfinite(points).all()
    assert np.isfinite(response.values).all()
    assert ((response.lower <= response.values) & (response.values <= response.upper)).all()

    loaded = Schema.from_json(json.loads(json.dumps(training.schema.to_json(), allow_nan=False)))
    assert_array_equal(loaded.encode(training.frame).predictors.points(), points)
    assert_array_equal(loaded.encode(training.frame.iloc[-1:]).predictors.points(), points[-1:])


@quick
@given(
    st.lists(st.integers(0, 40), min_size=3, max_size=30),
    st.sampled_from([1e-9, 0.1, -0.25, np.pi, 1e9]),
    st.floats(-1e4, 1e4),
)
def test_detection_follows_a_change_of_units(counts, factor, shift):
    y = np.array([*counts, counts[0]], dtype=float)
    assume(np.ptp(y) > 0)
    plain = prepare("y ~ 1", {"y": y}).response
    moved = prepare("y ~ 1", {"y": factor * (y + shift)}).response
    assert plain.resolution > 0
    assert moved.resolution / abs(factor) == pytest.approx(plain.resolution)


@quick
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 8)), min_size=2), st.booleans())
def test_integer_weights_match_repeated_rows(rows, on_lattice):
    y, weights = np.array(rows).T
    assume(np.ptp(y) > 0)
    y = y if on_lattice else np.sqrt(y)
    weighted = prepare("y ~ 1", {"y": y}, weights=weights).response
    repeated = prepare("y ~ 1", {"y": np.repeat(y, weights)}).response
    assert_array_equal(np.repeat(weighted.lower, weights), repeated.lower)
    assert_array_equal(np.repeat(weighted.upper, weights), repeated.upper)
    assert weighted.notes == repeated.notes
