"""The predictors' importance, the area of applicability, and rows far outside it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import dqp_framework as dqp

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

QUICK = {"sampler": "laplace", "chains": 2, "draws": 100, "seed": 1, "progress": False}


def table(rows, seed, idle=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, idle))).add_prefix("idle")
    data = data.assign(level=rng.normal(size=rows), spread=rng.uniform(-1, 1, rows))
    return data.assign(y=2 * data["level"] + np.exp(data["spread"]) * rng.normal(size=rows))


@pytest.fixture(scope="module")
def fit():
    return dqp.fit("y ~ .", table(800, 0), **QUICK)


def test_importance_is_the_rise_in_the_crps_of_a_normal_law():
    """That CRPS is the standard deviation over the root of π."""
    data = table(800, 0).assign(
        y=lambda t: 2 * t["level"] + np.random.default_rng(1).normal(size=800)
    )
    fit = dqp.fit("y ~ level + idle0", data, **QUICK)
    for rows in (None, data, data.drop(columns="y")):
        found = fit.importance(rows)
        assert found["level"] == pytest.approx((5**0.5 - 1) / np.pi**0.5, rel=0.2)
        assert abs(found["idle0"]) < 0.01


def test_a_predictor_of_the_spread_alone_counts_among_many():
    found = dqp.fit("y ~ .", table(800, 0, idle=24), **QUICK).importance()
    assert found.index[:2].tolist() == ["level", "spread"]
    assert found["spread"] > 5 * found.iloc[2]


def test_the_plot_has_a_bar_for_each(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = fit.plot.importance()
    assert [bar.get_width() for bar in ax.patches] == fit.importance().tolist()
    pyplot.close(ax.figure)


def test_dissimilarity_is_the_weighted_distance_over_the_upper_whisker(fit):
    weights = fit.importance().clip(lower=0.003 * fit.importance().max())
    train, new = (table(*own)[weights.index] for own in ((800, 0), (300, 1)))
    known, asked = (rows * weights / train.std(ddof=0) for rows in (train, new))
    low, high = np.quantile(np.sort(cdist(known, known))[:, 1], [0.25, 0.75])
    expected = cdist(asked, known).min(axis=1) / (high + 1.5 * (high - low))
    assert fit.dissimilarity(new).to_numpy() == pytest.approx(expected)
    assert np.mean(expected > 1) < 0.15


def test_only_a_predictor_that_matters_leaves_the_area_on_a_map(fit):
    found = fit.dissimilarity(xr.Dataset(coords={"level": [0, 6], "idle0": [0, 4], "spread": 0}))
    assert (found > 1).transpose("level", "idle0").to_numpy().tolist() == [[False] * 2, [True] * 2]


@pytest.mark.parametrize("value", [-9999, 1000.0])
def test_far_rows_get_one_warning(fit, value):
    with pytest.warns(dqp.DataWarning, match=f"'level' reaches {value:g} in 2 row") as caught:
        fit.predict(table(5, 1).assign(level=[0, value, value, 0, 0], spread=value))
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        fit.predict(table(5, 1).assign(level=15.0))
