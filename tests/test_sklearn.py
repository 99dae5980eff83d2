"""The scikit-learn regressor."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.metrics import make_scorer, mean_pinball_loss, r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from dqp_framework.sklearn import DQPRegressor
from dqp_plugins import AutoTrend

QUICK = {
    "trend": "linear",
    "scale": "constant",
    "process": "constant",
    "response": "normal",
    "sampler": "laplace",
    "chains": 1,
    "draws": 20,
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "size (m²)": rng.uniform(size=90),
            "zone": pd.Categorical(rng.choice([30, 10, 20], 90), categories=[30, 20, 10]),
            "y": pd.date_range("2020-01-01", periods=90),
        },
        index=np.arange(90)[::-1],
    )
    return X, 8 * X["size (m²)"].to_numpy() + rng.normal(size=90)


@pytest.mark.slow
@parametrize_with_checks([DQPRegressor(**QUICK)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_feature_names_are_checked():
    check_dataframe_column_names_consistency("DQPRegressor", DQPRegressor(**QUICK))


def test_a_frame_and_its_weights_give_what_the_formula_gives(data):
    (X, y), weights = data, np.arange(90) % 3
    before = X.copy()
    regressor = DQPRegressor([0.9, 0.1], random_state=3, **QUICK).fit(X, y, weights)
    formula, table = "y_ ~ `size (m²)` + zone + y", X.assign(y_=y)
    fit = dqp.fit(formula, table, weights=weights, seed=3, progress=False, **QUICK)
    np.testing.assert_array_equal(regressor.predict(X), fit.predict(X, [0.9, 0.1]))
    assert regressor.fit_.formula == formula
    assert regressor.fit_._record.training.predictors.categories == {"zone": ("30", "20", "10")}
    assert list(regressor.feature_names_in_) == list(X.columns)
    pd.testing.assert_frame_equal(X, before)
    with pytest.warns(UserWarning, match="feature names"):
        np.testing.assert_array_equal(regressor.predict(X.to_numpy()), regressor.predict(X))
    with pytest.raises(ValueError, match="NaN or infinity in 'zone'"):
        regressor.predict(X.assign(zone=X["zone"].mask(X["zone"] == 10)))


def test_shapes_follow_the_levels_and_the_score_does_not(data):
    X, y = data[0].iloc[:, :1].to_numpy(), data[1]
    regressor = DQPRegressor([0.1, 0.5, 0.9], **QUICK).fit(X, y)
    assert regressor.predict(X).shape == (90, 3)
    assert regressor.predict(X, 0.3).shape == regressor.predict(X, [0.3]).shape == (90,)
    assert regressor.score(X, y) == pytest.approx(r2_score(y, regressor.predict(X)[:, 1]))


@pytest.mark.parametrize(
    ("names", "known"), [(["a`b", ""], ("x0", "x1")), (["class", "a ~ b"], ("class", "a ~ b"))]
)
def test_any_column_names_will_do(data, names, known):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 2)), columns=names)
    regressor = DQPRegressor(**QUICK).fit(X, pd.Series(data[1], name="price $"))
    assert regressor.fit_._record.schema.columns == known
    assert regressor.fit_._record.schema.response == "price $"
    assert np.isfinite(regressor.predict(X)).all()


def test_polars_frames_keep_their_categories(data):
    polars = pytest.importorskip("polars")
    columns = {"x": data[0].iloc[:, 0].to_numpy(), "g": ["a", "b"] * 45}
    ours, theirs = (
        DQPRegressor(random_state=1, **QUICK).fit(X, data[1]).predict(X)
        for X in (pd.DataFrame(columns), polars.DataFrame(columns))
    )
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.filterwarnings("error", "ignore::dqp_framework.ConvergenceWarning")
@pytest.mark.parametrize("columns", [["x"], ["x", "g", "zone", "day", "flag"]])
@pytest.mark.parametrize("kind", ["table", "batch", "polars", "lazy"])
def test_other_libraries_tables_give_what_pandas_gives(data, kind, columns):
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    X = data[0].set_axis(["x", "zone", "day"], axis=1).reset_index(drop=True)
    X = X.assign(g=["a", "b"] * 45, flag=X.index % 3 == 0, day=X["day"].dt.date)
    X = X.assign(zone=X["zone"].astype(str).astype("category"))[columns]
    table = arrow.table({name: arrow.array(X[name]) for name in X})
    frame = polars.from_arrow(table)
    other = {"table": table, "batch": table.to_batches()[0], "polars": frame, "lazy": frame.lazy()}
    ours = DQPRegressor(random_state=1, **QUICK).fit(X, data[1])
    theirs = clone(ours).fit(other[kind], arrow.chunked_array([data[1]]))
    assert list(theirs.feature_names_in_) == columns
    np.testing.assert_array_equal(theirs.predict(other[kind]), ours.predict(X))


@pytest.mark.parametrize("name", ["size", "a`b"])
def test_geometry_reaches_the_fit_untouched(data, monkeypatch, name):
    geopandas, seen = pytest.importorskip("geopandas"), []
    points = geopandas.points_from_xy(np.arange(90), data[1], crs="EPSG:4326")
    X = geopandas.GeoDataFrame({name: data[1]}, geometry=points, index=data[0].index)
    monkeypatch.setattr(dqp.Model, "fit", lambda _, *given, **options: seen.extend(given))
    DQPRegressor().fit(X, data[1])
    formula, table = seen
    assert formula.endswith(" + geometry")
    assert table.geometry.crs == X.crs
    assert table.geometry.array.equals(points)


def test_the_fields_of_components_are_nested_parameters():
    model = dqp.Model(trend=AutoTrend(rank=12), response="normal")
    regressor = DQPRegressor(model=model)
    params = regressor.get_params()
    assert (params["model__trend"], params["model__trend__rank"]) == (model.trend, 12)
    assert "model__trend" not in regressor.get_params(deep=False)
    assert regressor.set_params(**params).model is model

    changed = clone(regressor).set_params(model__trend__rank=20, model__scale="constant")
    assert changed.model == model.replace(trend=AutoTrend(rank=20), scale="constant")
    assert clone(changed).model == changed.model
    assert regressor.model.trend.rank == 12
    assert DQPRegressor().set_params(trend__rank=9, trend="auto").trend == AutoTrend(rank=9)
    both = {"model__trend__rank": 9, "model__trend": "auto"}
    assert DQPRegressor(model=dqp.Model(trend="linear")).set_params(**both).model.trend.rank == 9
    for wrong in ("model__trnd", "trend__rnk", "model__trend__rank__x", "absent__rank"):
        with pytest.raises(ValueError, match="Invalid parameter"):
            regressor.set_params(**{wrong: 1})


def test_a_grid_search_over_a_models_parts(data):
    X, y = data[0].iloc[:, :1], data[1]
    search = GridSearchCV(
        DQPRegressor(random_state=0, **QUICK | {"trend": None}),
        {"model__trend": ["constant", "linear"]},
        cv=2,
        error_score="raise",
    ).fit(X, y)
    assert search.best_params_ == {"model__trend": "linear"}
    assert search.best_estimator_.fit_.model == dqp.Model(
        **{name: QUICK[name] for name in ("trend", "scale", "process", "response", "sampler")}
    )


def test_a_grid_search_over_a_pipeline_finds_the_trend(data):
    X, y = data[0].iloc[:, :1], data[1]
    search = GridSearchCV(
        make_pipeline(StandardScaler(), DQPRegressor(0.8, random_state=0, **QUICK)),
        {"dqpregressor__trend": ["constant", "linear"]},
        scoring=make_scorer(mean_pinball_loss, alpha=0.8, greater_is_better=False),
        cv=2,
        error_score="raise",
    ).fit(X, y)
    assert search.best_params_ == {"dqpregressor__trend": "linear"}
    assert abs(np.mean(y <= search.predict(X)) - 0.8) < 4 * np.sqrt(0.8 * 0.2 / y.size)
