"""The census and the samples, against the same counts made on the whole table."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from dqp_framework._data import prepare
from dqp_framework._data.partitions.census import Columns
from dqp_framework._data.partitions.passes import Partitions, Schedule
from dqp_framework._data.partitions.reading import Reader
from dqp_framework._data.partitions.slices import Slices
from dqp_framework._data.partitions.table import Table
from dqp_framework._data.terms.formula import parse_formula


def table_of(frame, formula, count):
    columns = Columns.of(parse_formula(formula, frame), frame[:0], ["y"], list(frame), None)
    if not count:
        return Table.counted(Slices(frame, 7000), columns)
    lazy = dd.from_pandas(frame.reset_index(drop=True), npartitions=count)
    return Table.counted(Partitions.of(lazy, list(frame), Schedule()), columns)


def claims(copies):
    rng = np.random.default_rng(1)
    x = rng.integers(5, size=40_000) * 1.0 if copies else rng.lognormal(0, 2, 40_000)
    y = rng.exponential(size=x.size) * (rng.random(x.size) < 0.2)
    frame = pd.DataFrame({"y": y, "x": x, "kind": rng.choice(["a", "b"], x.size)})
    frame.loc[:6, "kind"] = "rare"
    return frame


@pytest.mark.parametrize("copies", [False, True])
def test_a_sample_depends_on_neither_order_nor_partitions(copies):
    frame = claims(copies)
    ways = [(frame, 3), (frame.sort_values("y"), 11), (frame.sample(frac=1, random_state=0), 0)]
    drawn = [table_of(rows, "y ~ x + kind", count).sample("", 2000) for rows, count in ways]
    for rows, chances in drawn[1:]:
        assert_frame_equal(
            *(own.reset_index(drop=True) for own in (rows, drawn[0][0])), check_dtype=False
        )
        assert_array_equal(chances, drawn[0][1])


@pytest.mark.parametrize("copies", [False, True])
def test_a_sample_has_the_rare_and_the_far_rows_and_stands_for_all(copies):
    frame = claims(copies)
    rows, chances = table_of(frame, "y ~ x + kind", 4).sample("", 2000)
    assert 1800 < len(rows) < 2400
    assert (rows["kind"] == "rare").sum() == 7
    assert_array_equal(rows[["x", "y"]].agg(["min", "max"]), frame[["x", "y"]].agg(["min", "max"]))
    for column in (rows["y"] == 0, rows["y"]):
        whole = (frame["y"] == 0).sum() if column.dtype == bool else frame["y"].sum()
        error = np.sqrt(np.sum((1 - chances) * (column / chances) ** 2))
        assert abs(np.sum(column / chances) - whole) < 4 * error


def test_every_combination_of_crossed_categories_is_in_the_sample():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"y": rng.normal(size=30_000), "a": np.arange(30_000) % 2})
    frame["b"] = frame["a"].where(frame.index > 0, 1)
    rows = table_of(frame, "y ~ C(a) * C(b)", 3).sample("", 300)[0]
    assert len(rows.drop_duplicates(["a", "b"])) == 3


RECORDINGS = {
    "rounded": (lambda y: y.round(1), {}),
    "counts": (lambda y: np.floor(np.exp(y)), {}),
    "floor": (lambda y: y.clip(0), {}),
    "heap": (lambda y: y.where(y.abs() > 0.2, 0.0), {}),
    "bounds": (lambda y: y.clip(-3, 3), {"bounds": (-3, 3)}),
    "censored": (lambda y: y.round(1), {"censored": "lost", "weights": "w"}),
    "intervals": (lambda y: y, {"censored": ("low", "high")}),
    "truncated": (lambda y: y.round(2), {"truncated": ("entry", None)}),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_partition_is_read_as_the_whole_table_is(name):
    rng, (record, options) = np.random.default_rng(3), RECORDINGS[name]
    y = record(pd.Series(rng.normal(size=2000)))
    frame = pd.DataFrame({"y": y, "x": rng.normal(size=y.size), "lost": rng.random(y.size) < 0.2})
    frame = frame.assign(w=rng.integers(3, size=y.size), entry=y - rng.random(y.size) / 50)
    frame = frame.assign(low=(y - 1).where(frame["lost"]), high=(y + 1).where(frame["lost"]))
    whole = prepare("y ~ x", frame, **options)
    named = {name: options.get(name) for name in ("weights", "censored", "truncated")}
    predictors, response, kept = Reader.of(whole, 1.0, **named).read(frame)
    assert_array_equal(frame.index[kept], whole.frame.index)
    assert_array_equal(predictors.numeric["x"], whole.predictors.numeric["x"])
    for field in ("values", "lower", "upper", "weights"):
        assert_allclose(getattr(response, field), getattr(whole.response, field), rtol=1e-14)
