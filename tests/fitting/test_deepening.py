"""The default pyramid is deepened after sampling, and held flat during it where it is rough."""

from types import SimpleNamespace

import numpy as np
import pytest
from dqp_framework._fitting.finishing.counting import place_splits
from scipy import stats

import dqp_framework as dqp
from dqp_framework._fitting.choosing import flattening
from dqp_plugins import Dyadic

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

LEVELS, POINTS = np.array([0.01, 0.05, 0.5, 0.95, 0.99]), np.linspace(0.05, 0.95, 10)
QUICK = {"sampler": "laplace", "chains": 2, "draws": 100, "seed": 1, "progress": False}


def quantile(level, x, law):
    return np.sin(3 * x) + (0.5 + 0.7 * x) * law.ppf(level)


def simulate(rows, law):
    x, level = np.random.default_rng(0).random((2, rows))
    return {"x": x, "y": quantile(level, x, law)}


@pytest.fixture(scope="module")
def uniform():
    return dqp.fit("y ~ x", simulate(1500, stats.uniform(-1, 2)), **QUICK)


def test_counting_puts_each_split_at_its_quantile_with_a_binomial_error():
    edges, splits, law = np.linspace(0, 1, 2001), Dyadic(3).splits(), stats.beta(2, 6)
    placed = place_splits(splits, law.cdf(edges), edges, 10_000)
    truth = law.ppf([split.levels[0] for split in splits])
    error = 0.5 / np.sqrt(10_000) / law.pdf(truth[0])
    assert placed.points[:, 1] == pytest.approx(truth, abs=error)
    assert np.ptp(placed.points[0]) / 2 == pytest.approx(error, rel=0.2)
    assert placed.log_odds[0] > 100
    assert not place_splits(splits, edges, edges, 10_000).log_odds.any()


def test_the_bands_hold_the_sharp_edges_of_uniform_noise(uniform):
    truth = quantile(LEVELS, POINTS[:, None], stats.uniform(-1, 2))
    band = uniform.band({"x": POINTS}, LEVELS, 0.99)
    assert np.mean((band["lower"] <= truth) & (truth <= band["upper"])) >= 0.9
    assert (band["upper"] - band["lower"]).to_numpy().mean() < 0.3
    assert uniform._record.bound.levels[0] < 0.005


def test_a_deepened_fit_is_saved_and_extended_and_its_tree_holds_its_curves(uniform, tmp_path):
    uniform.save(tmp_path / "fit.nc")
    loaded, sites = dqp.load(tmp_path / "fit.nc"), {"x": uniform.tree["sites"]["x"].values}
    curves = uniform.tree["posterior"]["quantiles"].transpose("chain", "draw", "site", "level")
    np.testing.assert_allclose(loaded.quantiles(sites), curves, atol=1e-9)
    longer = loaded.extend(20, progress=False)
    assert np.array_equal(longer._record.bound.levels, uniform._record.bound.levels)
    assert longer.predict(sites).to_numpy() == pytest.approx(
        curves.mean(("chain", "draw")), abs=0.03
    )


@pytest.mark.parametrize(
    ("law", "parts"),
    [
        (stats.norm(), {}),
        (stats.uniform(), {"layout": "dyadic"}),
        (stats.uniform(), {"process": "constant"}),
    ],
)
def test_normal_noise_and_named_parts_keep_the_eighths(law, parts):
    assert dqp.fit("y ~ x", simulate(300, law), **parts, **QUICK)._record.bound.levels.size == 7


@pytest.mark.slow
def test_a_heaped_response_converges_with_the_pyramid_held_flat():
    rng = np.random.default_rng(0)
    x = rng.random(400)
    y = np.round(40 + 3 * x + 10 * rng.normal(size=400))
    y = np.where(rng.random(400) < 0.4, 20 * np.round(y / 20), y)
    fit = dqp.fit("y ~ x", {"x": x, "y": y}, seed=1, progress=False)
    assert fit.converged
    assert "heaped" in " ".join(repr(fit).split())
    # The heap at 40 holds the levels from 0.31 to 0.59.
    assert fit.predict({"x": [0.5]}, [0.4, 0.5]).to_numpy() == pytest.approx(40, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "held"), [(lambda x: x, False), (lambda x: 0.5, True)])
def test_a_rough_pyramid_is_not_held_if_its_shape_varies(share, held, monkeypatch):
    monkeypatch.setattr(flattening, "corrected", lambda *_, **__: SimpleNamespace(rough=True))
    rng = np.random.default_rng(0)
    x = rng.random(1000)
    y = 3 * (rng.random(1000) < share(x)) + rng.normal(0, 0.5, 1000)
    target = dqp.Model(dependence="independent").bind("y ~ x", {"x": x, "y": y})
    assert flattening.is_flat(target.bound) == held
