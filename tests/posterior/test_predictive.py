"""The predictive distribution and linearized curves, against slow obvious versions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework._posterior.distributions import curves, predictive

NEW = pd.DataFrame({"x": [0.1, 0.5, 0.5, 3.0], "g": list("abab")}, index=list("pqrs"))
FINE = (np.arange(4000) + 0.5) / 4000

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, second = rng.uniform(size=90), np.arange(90) % 2
    y = np.exp(np.sin(3 * x) + 0.5 * second + 0.7 * rng.normal(size=90))
    return pd.DataFrame({"x": x, "g": np.array(["a", "b"])[second], "y": y, "w": 1 + second})


@pytest.fixture(
    scope="module",
    params=[{}, {"response": "log_normal", "fill": "linear", "process": "gaussian"}],
    ids=["default", "stepped"],
)
def fit(request, data):
    run = {"chains": 2, "draws": 20, "warmup": 40, "seed": 1, "progress": False}
    return dqp.fit("y ~ x + g", data, weights="w", **run, **request.param)


@pytest.fixture(scope="module")
def pooled(fit):
    """By row, every draw's quantiles at evenly spaced levels: the predictive distribution."""
    return np.moveaxis(fit.quantiles(NEW, FINE).values, 2, 0).reshape(len(NEW), -1)


def test_predict_and_band_summarise_the_draws(fit):
    draws = fit.quantiles(NEW, [0.9, 0.33]).values
    assert fit.predict(NEW, [0.9, 0.33]).to_numpy() == pytest.approx(draws.mean((0, 1)))
    band = fit.band(NEW, [0.9, 0.33], probability=0.8)
    for side, share in (("lower", 0.1), ("upper", 0.9)):
        assert band[side].to_numpy() == pytest.approx(np.quantile(draws, share, axis=(0, 1)))


@pytest.mark.parametrize("coverage", [0.2, 0.9, 0.99])
def test_an_interval_leaves_equal_tails(fit, pooled, coverage):
    below = (pooled[:, None] <= fit.interval(NEW, coverage).to_numpy()[..., None]).mean(axis=-1)
    assert np.abs(below - [(1 - coverage) / 2, (1 + coverage) / 2]).max() < 1 / FINE.size


@pytest.mark.parametrize("y", [-1e9, 0.0, 0.7, 3.0, 20.0, 1e9])
def test_the_cdf_is_the_share_below(fit, pooled, y):
    expected = (pooled <= y).mean(axis=1)
    assert fit.cdf(NEW.assign(y=y)).to_numpy() == pytest.approx(expected, abs=1 / FINE.size)


def test_the_density_is_the_slope_of_the_cdf(fit):
    slope = (fit.cdf(NEW.assign(y=2.5 + 1e-6)) - fit.cdf(NEW.assign(y=2.5 - 1e-6))) / 2e-6
    found = np.exp(fit.log_density(NEW.assign(y=2.5)))
    assert found.to_numpy() == pytest.approx(slope.to_numpy(), rel=1e-3)


def test_samples_follow_the_predictive_distribution(fit, pooled):
    for samples, reference in zip(fit.sample(NEW, 5000, seed=1).to_numpy(), pooled, strict=True):
        assert stats.kstest(samples, stats.ecdf(reference).cdf.evaluate).pvalue > 1e-4


def test_samples_depend_on_the_seed_and_not_on_batching(fit, monkeypatch):
    whole = fit.sample(NEW, 10, seed=1).to_numpy()
    monkeypatch.setattr(predictive, "_SAMPLES_AT_ONCE", 3)
    assert fit.sample(NEW, 10, seed=1).to_numpy() == pytest.approx(whole)
    assert (fit.sample(NEW, 10, seed=2).to_numpy() != whole).all()


@pytest.mark.parametrize("given", [False, True], ids=["training rows", "other rows"])
def test_linearize_is_least_squares_in_each_draw(fit, data, given):
    rows = pd.concat([NEW, NEW.head(1)]) if given else data.loc[data.index.repeat(data.w)]
    design = np.column_stack([np.ones(len(rows)), rows.x, rows.g == "b"])
    expected = np.einsum("tr,cdrl->cdlt", np.linalg.pinv(design), fit.quantiles(rows, [0.2, 0.7]))
    found = fit.linearize([0.2, 0.7], over=rows if given else None)
    assert found.dims == ("chain", "draw", "level", "term")
    assert found.term.values.tolist()[:2] == ["Intercept", "x"]
    assert found.values == pytest.approx(expected)


@pytest.mark.parametrize("method", ["predict", "band", "interval", "cdf", "log_density"])
def test_a_row_never_depends_on_the_others(fit, data, method, monkeypatch):
    rows, ask = NEW.assign(y=2.0), getattr(fit, method)
    crowd = pd.concat([data, rows.assign(x=-50.0), rows[::-1]])
    among_many = ask(crowd).to_numpy()[:-5:-1]
    alone = np.concatenate([ask(rows.iloc[[k]]).to_numpy() for k in range(len(rows))])
    assert alone == pytest.approx(among_many, rel=1e-6)
    monkeypatch.setattr(curves, "_CHUNK_ENTRIES", 1)
    monkeypatch.setattr(curves, "_BLOCK_ROWS", 3)
    assert ask(rows).to_numpy() == pytest.approx(alone, rel=1e-6)


def test_the_tree_and_the_summary_hold_the_same_curves(fit):
    posterior = fit.tree["posterior"]
    draws = fit.quantiles({"x": fit.tree["sites"]["x"].values, "g": fit.tree["sites"]["g"].values})
    assert posterior["quantiles"].values == pytest.approx(draws.values.swapaxes(2, 3))
    medians, row = draws.sel(level=0.5).mean("row").values, fit.summary().loc["quantile[0.5]"]
    expected = [medians.mean(), medians.std(), *np.quantile(medians, [0.025, 0.975])]
    assert row[["mean", "sd", "2.5%", "97.5%"]].tolist() == pytest.approx(expected)
