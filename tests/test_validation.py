"""Cross-validated scores."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

MODEL = dqp.Model(trend="linear", scale="constant", response="normal", sampler="laplace")
QUICK = {"model": MODEL, "chains": 2, "draws": 20, "seed": 1}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=90)
    columns = {"x": x, "y": 3 * x + rng.normal(size=90), "part": np.repeat(["b", "a"], [30, 60])}
    return pd.DataFrame(columns, index=np.arange(90) // 2)


@pytest.fixture
def fits(monkeypatch):
    """The fits that are made, by their number of rows."""
    made, original = {}, dqp.Model.fit

    def record(model, formula, rows, **options):
        made[len(rows)] = original(model, formula, rows, **options)
        return made[len(rows)]

    monkeypatch.setattr(dqp.Model, "fit", record)
    return made


@pytest.mark.parametrize("censored", ["late", ("low", "high")])
def test_censored_rows_are_fitted_and_scored_as_censored(data, fits, censored):
    late = data["y"] > 2
    data = data.assign(y=data["y"].clip(upper=2), late=late, low=np.where(late, 2, np.nan))
    data = data.assign(high=np.nan, x=data["x"].mask(np.arange(90) == 3))
    with pytest.warns(dqp.DataWarning, match="1 of 90 rows"):
        scores = dqp.cross_validate("y ~ x", data, folds="part", censored=censored, **QUICK)
    complete = data.dropna(subset="x")
    for label, rows in complete.groupby("part"):
        fit, others = fits[89 - len(rows)], complete[complete["part"] != label]
        assert np.isinf(fit._record.training.response.upper).tolist() == others["late"].tolist()
        expected = fit.score(rows, censored=censored)
        assert scores.loc[label, expected.index].tolist() == pytest.approx(expected.tolist())


def test_scores_are_weighted_means_under_the_fit_to_the_other_folds(data, fits):
    from sklearn.metrics import mean_pinball_loss

    data = data.assign(w=1 + np.arange(90) % 3)
    scores = dqp.cross_validate(
        "y ~ .", data, folds="part", levels=[0.2, 0.7], coverage=0.5, weights="w", **QUICK
    )
    assert scores["rows"].to_dict() == {"a": 60, "b": 30, "overall": 90}
    for label, rows in data.groupby("part"):
        fit, y, w = fits[90 - len(rows)], rows["y"], rows["w"]
        assert fit._record.schema.columns == ("x",)
        np.testing.assert_array_equal(
            fit._record.training.response.weights, data["w"][data["part"] != label]
        )
        losses = [
            mean_pinball_loss(y, q, alpha=level, sample_weight=w)
            for level, q in fit.predict(rows, [0.2, 0.7]).items()
        ]
        inside = fit.cdf(rows).between(0.25, 0.75)
        assert scores.loc[label, "pinball"] == pytest.approx(np.mean(losses))
        assert scores.loc[label, "coverage"] == pytest.approx(np.average(inside, weights=w))
    pooled = np.average(scores.iloc[:2, :3], axis=0, weights=data.groupby("part")["w"].sum())
    np.testing.assert_allclose(scores.iloc[2, :3], pooled)


def test_a_seed_fixes_the_result_on_any_threads(data):
    scores = dqp.cross_validate("y ~ x", data, folds=4, **QUICK)
    assert scores["rows"].tolist() == [23, 23, 22, 22, 90]
    with ThreadPoolExecutor(1) as pool:
        again = dqp.cross_validate("y ~ x", data, folds=4, executor=pool, **QUICK)
    pd.testing.assert_frame_equal(scores, again, check_exact=True)
    assert not scores.equals(dqp.cross_validate("y ~ x", data, folds=4, **QUICK | {"seed": 2}))


@pytest.mark.slow
def test_other_processes_give_the_same_result_and_a_warning(data):
    options = QUICK | {"folds": 2, "sampler": "hmc", "warmup": 20}
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(dqp.ConvergenceWarning, match=r"folds \[0, 1\]"),
    ):
        remote = dqp.cross_validate("y ~ x", data, executor=pool, **options)
    with pytest.warns(dqp.ConvergenceWarning):
        local = dqp.cross_validate("y ~ x", data, **options)
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


def test_incomplete_rows_are_left_out_with_one_warning(data):
    gaps, folds = data.assign(x=data["x"].mask(np.arange(90) < 4)), np.arange(90) % 2
    with pytest.warns(dqp.DataWarning, match="4 of 90") as caught:
        scores = dqp.cross_validate("y ~ x", gaps, folds=folds, **QUICK)
    assert len(caught) == 1
    expected = dqp.cross_validate("y ~ x", data[4:], folds=folds[4:], **QUICK)
    pd.testing.assert_frame_equal(scores, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 91}, "only 90"),
        ({"folds": "prat"}, "Did you mean 'part'"),
        ({"folds": [0, 1]}, "length 2"),
        ({"folds": [0] * 90}, "same fold"),
        ({"folds": [0, 1, None] * 30}, "every row a fold"),
        ({"coverage": 90}, "between 0 and 1"),
        ({"censored": ["maybe"] * 90}, "Mark censoring"),
        ({"checkpoint": "run.nc"}, "checkpoint"),
        ({"model": "default"}, "must be a Model"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(data, fits, arguments, message):
    with pytest.raises(dqp.DQPError, match=message):
        dqp.cross_validate("y ~ x", data, **QUICK | arguments)
    assert not fits


def test_an_error_names_its_fold(data):
    rare = data.assign(g=["rare", *["u", "v"] * 44, "u"])
    with pytest.raises(dqp.DataError, match=r"fold 'b' held out.*'rare'"):
        dqp.cross_validate("y ~ x + g", rare, folds="part", **QUICK)
