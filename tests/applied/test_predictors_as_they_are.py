"""Predictors with gaps, ordered categories, and numbers with few values."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

QUICK = {"sampler": "laplace", "chains": 2, "draws": 100, "seed": 1, "progress": False}


def table(rows, seed, share=0.15):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "idle"])
    data["kind"] = rng.choice(["p", "q"], rows)
    y = 2 * data["a"] + np.sin(2 * data["b"]) + (data["kind"] == "q") + 0.5 * rng.normal(size=rows)
    return data.mask(rng.random(data.shape) < share).assign(y=y)


@pytest.fixture(scope="module")
def fit():
    return dqp.fit("y ~ .", table(800, 0), missing="impute", **QUICK)


def test_dropping_names_the_other_way():
    with pytest.warns(dqp.DataWarning, match='left out .* missing="impute"'):
        prepare("y ~ .", table(50, 0))
    with pytest.raises(dqp.ModelError, match='missing must be "drop" or "impute"'):
        prepare("y ~ .", table(50, 0), missing="mean")
    with pytest.raises(dqp.DataError, match="'a' is missing in every row"):
        prepare("y ~ .", table(50, 0).assign(a=np.nan), missing="impute")


def test_a_gap_is_filled_by_the_regression_on_the_other_predictors():
    rng = np.random.default_rng(0)
    a, e, y = rng.normal(size=(3, 3000))
    data = {"a": a, "b": np.where(rng.random(3000) < 0.3, np.nan, 0.8 * a + 0.6 * e), "y": y}
    filled = prepare("y ~ a + b", data, missing="impute").predictors.numeric
    gaps = filled["missing(b)"] == 1
    assert np.array_equal(gaps, np.isnan(data["b"]))
    assert np.std(filled["b"][gaps] - 0.8 * a[gaps]) < 0.06


@pytest.mark.parametrize("share", [0.15, 0.0], ids=["gaps in training", "none"])
def test_a_row_that_lacks_an_important_predictor_gets_a_wider_interval(fit, share, tmp_path):
    fit = fit if share else dqp.fit("y ~ .", table(800, 0, 0.0), missing="impute", **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded, new, widths = dqp.load(tmp_path / "fit.nc"), table(600, 1, 0.0), {}
    for name in ("a", "idle", "kind"):
        with warnings.catch_warnings(action="error"):
            ends = loaded.interval(new.assign(**{name: np.nan}))
        widths[name] = (ends["upper"] - ends["lower"]).mean()
        assert new["y"].between(ends["lower"], ends["upper"]).mean() == pytest.approx(0.9, abs=0.08)
    assert widths["a"] > 2.5 * widths["idle"]


def test_a_gap_may_be_informative():
    data = table(400, 0)
    data["y"] += 3 * data["idle"].isna()
    fit = dqp.fit("y ~ a + log(5 + b) + idle + kind", data, missing="impute", **QUICK)
    medians = fit.predict({"a": 0, "b": 0, "kind": "p", "idle": [0, np.nan]}, 0.5).to_numpy()[:, 0]
    assert np.diff(medians) == pytest.approx(3, abs=0.4)


def test_the_other_queries_take_rows_with_gaps(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    new = table(40, 1)
    for found in (
        fit.effect("a"),
        fit.importance(),
        fit.dissimilarity(new),
        fit.mean(new),
        fit.score(new),
    ):
        assert np.isfinite(found).all()
    assert len(fit.plot("a").collections[-1].get_offsets()) == table(800, 0)["a"].count()
    pyplot.close("all")


def test_folds_and_the_regressor_keep_such_rows():
    data, parts = table(120, 0), {"trend": "linear", "scale": "constant", "sampler": "laplace"}
    scores = dqp.cross_validate("y ~ .", data, folds=2, missing="impute", seed=1, **parts)
    assert scores["rows"]["overall"] == 120
    regressor = pytest.importorskip("dqp_framework.sklearn").DQPRegressor(missing="impute", **parts)
    for X in (data[["a", "b"]].to_numpy(), data[["a", "kind"]]):
        assert np.isfinite(regressor.fit(X, data["y"]).predict(X)).all()


def test_a_grade_with_few_rows_or_none_borrows_from_those_beside_it(tmp_path):
    rng = np.random.default_rng(0)
    code = np.append(rng.choice([0, 1, 2, 4, 5, 7, 9], 200), 6)
    grade = pd.Categorical.from_codes(code, list("JBHDEFGCIAK"), ordered=True)
    y = 12 * np.sin(code / 4) + np.append(rng.normal(0, 2, 200), 6)
    dqp.fit("y ~ grade", pd.DataFrame({"grade": grade, "y": y}), **QUICK).save(tmp_path / "fit.nc")
    fit = dqp.load(tmp_path / "fit.nc")
    found = fit.predict({"grade": list("DGI")}, 0.5).to_numpy()[:, 0]
    assert found == pytest.approx(12 * np.sin(np.array([3, 6, 8]) / 4), abs=2)
    assert fit.predict({"grade": ["K"]}).notna().all(axis=None)


def test_each_year_keeps_its_own_level_if_it_has_many_rows():
    rng = np.random.default_rng(0)
    year, levels = np.arange(1200) % 12, rng.normal(0, 0.5, 12)
    fit = dqp.fit(
        "y ~ year", {"year": 2000 + year, "y": levels[year] + rng.normal(size=1200)}, **QUICK
    )
    errors = fit.predict({"year": 2000 + np.arange(12)}, 0.5).to_numpy()[:, 0] - levels
    assert abs(errors).max() < 3.5 / 100**0.5
