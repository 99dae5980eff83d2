"""Scores and z-scores, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import dqp_framework as dqp

SIMPLE = dqp.Model(trend="linear", scale="constant", sampler="laplace")
RUN = {"draws": 10, "seed": 1, "progress": False}


def test_scores_are_weighted_means_of_the_other_queries(straight, simulate):
    rows, w = simulate(60, 1), np.arange(60) % 4
    found = straight.score(rows, weights=w, levels=[0.2, 0.7], coverage=0.5)
    losses = [
        mean_pinball_loss(rows.y, q, alpha=level, sample_weight=w)
        for level, q in straight.predict(rows, [0.2, 0.7]).items()
    ]
    assert found["pinball"] == pytest.approx(np.mean(losses))
    assert found["log_density"] == pytest.approx(np.average(straight.log_density(rows), weights=w))
    inside = straight.cdf(rows).between(0.25, 0.75)
    assert found["coverage"] == pytest.approx(np.average(inside, weights=w))


def test_the_training_rows_keep_their_weights(straight, simulate):
    expected = straight.score(simulate(400, 0), weights=1 + np.arange(400) % 3)
    pd.testing.assert_series_equal(straight.score(), expected)


@pytest.mark.parametrize(("left", "response"), [("y", "log_normal"), ("log(y)", "normal")])
def test_crps_is_on_the_scale_of_the_left_side(simulate, left, response):
    rows, size = simulate(40, 0).eval("y = exp(y)"), 1000
    fit = SIMPLE.replace(response=response).fit(f"{left} ~ x", rows, **RUN)
    y = rows.eval(left).to_numpy()[:4, None]
    first, second = np.split(fit.sample(rows[:4], 20 * size, seed=1).to_numpy(), 2, axis=1)
    terms = (np.abs(first - y) + np.abs(second - y) - np.abs(first - second)) / 2
    # The score's own stratified sample errs no more than an independent one of its size.
    error = terms.std(axis=1) * np.sqrt(1 / terms.shape[1] + 1 / size)
    found = [fit.score(rows.iloc[[k]])["crps"] for k in range(4)]
    assert (np.abs(found - terms.mean(axis=1)) < 4 * error).all()


def test_a_censored_row_scores_the_mean_over_its_interval(straight, simulate):
    row = simulate(1, 2)
    lower = straight.predict(row, 0.8, predictive=True).iloc[0, 0]
    found = straight.score(row.assign(y=lower), censored=["right"])
    assert found["log_density"] == pytest.approx(np.log(0.2))
    levels = 0.8 + 0.2 * (np.arange(100) + 0.5) / 100
    possible = straight.predict(row, levels, predictive=True).iloc[0].to_numpy()
    each = [straight.score(row.assign(y=y)) for y in possible[2::5]]
    expected = straight.score(row.iloc[[0] * 100].assign(y=possible))
    error = pd.DataFrame(each).std() / np.sqrt(200)  # a fifth of its sample lies in the interval
    assert ((found - expected).abs() < 4 * error).drop("log_density").all()
    by_ends = straight.score(row.assign(y=np.nan), censored=([lower], [np.inf]))
    pd.testing.assert_series_equal(by_ends, found)


def test_censored_training_rows_are_scored_as_such(simulate):
    rows = simulate(80, 0).eval("late = y > 2").assign(y=lambda t: t.y.clip(upper=2).round(1))
    fit = SIMPLE.fit("y ~ x", rows, censored="late", **RUN)
    pd.testing.assert_series_equal(fit.score(), fit.score(rows, censored="late"))
    assert fit.score()["crps"] != fit.score(rows)["crps"]


def test_incomplete_rows_are_left_out(straight, simulate):
    rows = simulate(10, 1)
    with pytest.warns(dqp.DataWarning, match="'y' is missing"):
        found = straight.score(rows.assign(y=rows.y.mask(rows.index < 3)))
    pd.testing.assert_series_equal(found, straight.score(rows[3:]))
    with pytest.raises(dqp.DataError, match="no complete rows"):
        straight.score(rows[:0])
    with pytest.raises(dqp.ModelError, match="Give it as data="):
        straight.score(weights="w")


def test_z_scores_follow_the_cdf_and_go_on_beyond_it(straight, simulate):
    rows = simulate(30, 1)
    assert straight.z_score(rows).to_numpy() == pytest.approx(stats.norm.ppf(straight.cdf(rows)))
    far = rows.iloc[[0] * 6].assign(y=[-1e100, -1e9, -1e3, 1e3, 1e9, 1e100])
    scores = straight.z_score(far).to_numpy()
    assert straight.cdf(far).iloc[-1] == 1
    assert np.isfinite(scores).all()
    assert (np.diff(scores) > 0).all()


def test_a_pile_has_the_z_score_of_its_middle(simulate):
    rows = simulate(120, 0).assign(y=lambda t: t.y.clip(0.8, 2.2))
    fit, asked = SIMPLE.fit("y ~ x", rows, **RUN), {"x": [0.5] * 4, "y": [0, 0.8, 2.2, 3]}
    piles = np.exp(fit.log_density(asked)[1:3].to_numpy())
    expected = [-np.inf, stats.norm.ppf(piles[0] / 2), stats.norm.isf(piles[1] / 2), np.inf]
    assert fit.z_score(asked).tolist() == pytest.approx(expected)
