"""The quick answers, against those of all the draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework._bases.tabulated import TabulatedBasis, tabulated
from dqp_framework._posterior.distributions import progress

LEVELS = [0.05, 0.5, 0.51, 0.95]
RUN = {"sampler": "laplace", "dependence": "independent", "seed": 1, "progress": False}


def table(size, seed, count=4):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(size, count))
    y = np.sin(4 * x[:, 0]) + x[:, -1] + (0.3 + 0.4 * x[:, 0]) * rng.normal(size=size)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


@pytest.fixture(scope="module", params=[1, 4])
def fit(request):
    return dqp.fit("y ~ .", table(600, 0, request.param), **RUN)


@pytest.fixture(scope="module")
def new(fit):
    """The last rows lie far outside the data."""
    rows = table(120, 1, len(fit._record.schema.columns))
    return rows.assign(x0=[*rows.x0[:-3], -1.0, 1.5, 4.0])


def test_means_and_bands_are_near_those_of_all_draws(fit, new):
    assert fit._using("means", False, False).count <= 256
    draws, found = fit.quantiles(new, LEVELS).values, fit.predict(new, LEVELS).to_numpy()
    mean, sd = draws.mean((0, 1)), draws.std((0, 1))
    assert np.max(abs(found - mean) / sd) < 0.15
    assert np.mean(abs(found - mean) / sd) < 0.03
    assert fit.predict(new, LEVELS, all_draws=True).to_numpy() == pytest.approx(mean)
    band, exact = (fit.band(new, LEVELS, all_draws=every).to_numpy() for every in (False, True))
    assert exact[:, :4] == pytest.approx(np.quantile(draws, 0.025, axis=(0, 1)))
    # A 2.5% point of 320 independent draws has a standard error of 0.15 standard deviations.
    assert np.mean(abs(band - exact) / np.tile(sd, 2)) < 0.15
    assert (np.diff(found) > 0).all()
    assert (np.diff(band.reshape(-1, 2, 4)) > 0).all()


def test_the_cdf_is_near_that_of_all_draws(fit, new):
    assert fit._using("mixtures", False, False).count <= 256
    assert abs(fit.cdf(new) - fit.cdf(new, all_draws=True)).max() < 0.005


@pytest.mark.parametrize("tail", [5e-3, 2e-4, 1e-9])
def test_the_tails_are_right_in_relative_terms(fit, new, tail):
    ends = fit.interval(new[:30], 1 - 2 * tail, all_draws=True)
    for end in ("lower", "upper"):
        found = stats.norm.sf(abs(fit.z_score(new[:30].assign(y=ends[end]))))
        assert found == pytest.approx(tail, rel=0.3)


@pytest.mark.parametrize("level", [1e-8, 0.001, 0.005, 0.011, 0.3, 0.996])
def test_quantiles_cdf_and_density_describe_one_distribution(fit, new, level):
    rows = new[-8:]
    y = fit.predict(rows, level, predictive=True)[level]
    assert fit.cdf(rows.assign(y=y)).to_numpy() == pytest.approx(level, rel=1e-5)
    step = 1e-5 * (1 + abs(y))
    slope = (fit.cdf(rows.assign(y=y + step)) - fit.cdf(rows.assign(y=y - step))) / (2 * step)
    density = np.exp(fit.log_density(rows.assign(y=y)))
    assert density.to_numpy() == pytest.approx(slope.to_numpy(), rel=1e-2)


@pytest.mark.parametrize("method", ["predict", "band", "interval", "z_score"])
def test_a_row_never_depends_on_the_others(fit, new, method):
    rows = new.assign(y=[*new.y[:-4], 9.0, *new.y[-3:]])
    alone = [getattr(fit, method)(rows.iloc[[k]]).to_numpy() for k in range(-5, 0)]
    assert np.concatenate(alone) == pytest.approx(
        getattr(fit, method)(rows)[-5:].to_numpy(), rel=1e-9
    )


def test_a_copy_without_the_data_gives_the_same_answers(fit, new, tmp_path):
    expected = fit.interval(new, 0.99)
    fit.save(tmp_path / "fit.nc", data=False)
    for copy in (dqp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.interval(new, 0.99), expected, rtol=1e-9)


def test_probes_are_made_for_every_kind_of_term():
    rows = table(80, 0).assign(g=list("ab") * 40, y=lambda t: np.exp(t.y))
    fit = dqp.fit("y ~ g + poly(x0, 2) + cyclic(x1, 1) + offset(x3)", rows, draws=100, **RUN)
    assert abs(fit.cdf() - fit.cdf(all_draws=True)).max() < 0.005


def test_splines_reproduce_their_bases(fit, new):
    rows = fit._asked(new).predictors
    bases = [tabulated(term.basis) for term in fit._record.bound.trend_terms]
    splines = [basis for basis in bases if isinstance(basis, TabulatedBasis)]
    assert splines
    for spline in splines:
        assert spline.sound.mean() > 0.9
        found, exact = spline.design(rows), spline.basis.design(rows)
        assert found.values == pytest.approx(exact.to_rows(exact.values), abs=2e-6)


def test_only_a_long_query_shows_progress(straight, simulate, monkeypatch, capsys):
    rows = simulate(2500, 1)
    straight.cdf(rows)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    quiet = straight.cdf(rows, progress=False)
    assert not capsys.readouterr().err
    pd.testing.assert_series_equal(straight.cdf(rows), quiet)
    assert "/2500" in capsys.readouterr().err


def test_many_levels_at_once_equal_a_few_at_a_time(fit, new):
    rng = np.random.default_rng(0)
    levels, rows = np.r_[rng.random(40), 1e-6, 1 - 1e-6], pd.concat([new[:6], 3 * new[:6]])
    apart = [fit.predict(rows, some, predictive=True) for some in np.split(levels, 3)]
    together = fit.predict(rows, levels, predictive=True)
    np.testing.assert_allclose(together, pd.concat(apart, axis=1), rtol=1e-6, atol=1e-6)
