"""Response maps that are called directly, against their tables and against SciPy."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import dqp_framework as dqp
from dqp_framework.engine._model.law_table import least_fineness
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.testing import check_response_map
from dqp_plugins import GEV, AutoResponse, Family, Gamma, GeneralizedPareto, SkewT, StudentT

QUIET = {"seed": 1, "workers": 1, "progress": False}
PLAIN = {"trend": "linear", "scale": "constant", "dependence": "independent"}
pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


@attrs.frozen
class ThreeShapes(dqp.ResponseMap):
    """A power of a sinh-arcsinh law's distribution function."""

    skew: float = dqp.BoundedPrior(-2, 2)
    tail: float = dqp.LogNormalPrior(1.0, 0.3)
    power: float = dqp.LogNormalPrior(1.0, 0.4)

    def inner(self, y):
        return self.tail * np.arcsinh(y) - self.skew

    def cdf(self, y):
        return special.ndtr(np.sinh(self.inner(y))) ** self.power

    def quantile(self, level):
        z = special.ndtri(level ** (1 / self.power))
        return np.sinh((np.arcsinh(z) + self.skew) / self.tail)

    def log_density(self, y):
        z = np.sinh(self.inner(y))
        slope = self.power * self.tail * np.hypot(1, z) / np.hypot(1, y)
        return (self.power - 1) * special.log_ndtr(z) + stats.norm.logpdf(z) + np.log(slope)


@attrs.frozen
class Branching(dqp.ResponseMap):
    """A generalised logistic law, written for numbers alone, with an end that moves."""

    k: float = dqp.BoundedPrior(-0.5, 0.5, 0.05)

    @property
    def support(self):
        return (-1 / self.k, np.inf) if self.k > 0 else (-np.inf, -1 / self.k)

    def reduced(self, y):
        return y if self.k == 0 else np.log1p(self.k * y) / self.k

    def cdf(self, y):
        return special.expit(self.reduced(y))

    def quantile(self, level):
        return np.expm1(self.k * special.logit(level)) / self.k

    def log_density(self, y):
        return stats.logistic.logpdf(self.reduced(y)) - self.k * self.reduced(y)


def maxima(rows, shape, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    y = 10 + 3 * x + 2 * stats.genextreme.rvs(-shape(x), size=rows, random_state=rng)
    return pd.DataFrame({"x": x, "y": y})


@pytest.mark.parametrize("response", [AutoResponse(), SkewT(), StudentT(), Gamma()], ids=repr)
def test_the_direct_path_agrees_with_the_table(response):
    rng = np.random.default_rng(0)
    data = {"x": rng.random(40), "y": rng.gamma(3, size=40)}
    tabled = dqp.Model(response=response).bind("y ~ x", data)
    direct = tabled.with_model(fineness=-1)
    assert tabled.bound.direct is None
    assert direct.bound.direct is not None
    weights = 0.5 * tabled.prior.draw(3, rng)[0]
    for draw in weights:
        (value, gradient), wanted = (t.log_likelihood_and_gradient(draw) for t in (direct, tabled))
        assert value == pytest.approx(wanted[0], rel=1e-4)
        assert np.linalg.norm(gradient - wanted[1]) < 2e-3 * np.linalg.norm(gradient)
    eta, levels = tabled.additive.forward(weights), np.array([1e-6, 0.03, 0.5, 0.8, 1 - 1e-6])
    laws = [Distributions.at(t.bound, t.predictors, eta, weights) for t in (direct, tabled)]
    slack = 0.01 * np.minimum(levels, 1 - levels)
    assert np.all(laws[0].quantiles(levels - slack) < laws[1].quantiles(levels))
    assert np.all(laws[0].quantiles(levels + slack) > laws[1].quantiles(levels))
    np.testing.assert_allclose(*(law.cdf(tabled.rows.lower) for law in laws), atol=1e-4)
    points, shares = np.array([tabled.rows.lower] * 2), np.array([0.2, 0.3, 0.5])
    np.testing.assert_allclose(*(law.mixture(points, shares) for law in laws), rtol=5e-3)


@pytest.mark.parametrize("response", [GEV(), GeneralizedPareto(), ThreeShapes(), Branching()])
def test_these_maps_get_no_table_and_pass_the_kit(response):
    assert least_fineness(response) == -1
    check_response_map(response)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4])
def test_the_extreme_laws_are_scipys(shape):
    y, levels = np.linspace(-4, 9, 53), np.array([1e-9, 0.3, 1 - 1e-9])
    pairs = (
        (GEV(shape), stats.genextreme(-shape)),
        (GeneralizedPareto(shape), stats.genpareto(shape)),
    )
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours.cdf(y), theirs.cdf(y))
        np.testing.assert_allclose(ours.log_density(y), theirs.logpdf(y), atol=1e-12)
        np.testing.assert_allclose(ours.quantile(levels), theirs.ppf(levels), rtol=1e-6)


@pytest.mark.parametrize(
    "sampler", ["laplace", *(pytest.param(s, marks=pytest.mark.slow) for s in ("hmc", "slice"))]
)
def test_each_sampler_finds_the_posterior_of_a_shape(sampler):
    """With the trend and the scale fixed, the posterior has one dimension, and a grid gives it."""
    y = stats.genextreme.rvs(-0.15, size=150, random_state=0)
    parts = {"trend": "fixed", "scale": "fixed", "process": "none", "sampler": sampler}
    fit = dqp.fit("y ~ 1", {"y": y}, response=GEV(), **parts, chains=2, draws=500, **QUIET)
    deviates = np.linspace(-4, 4, 2001)
    shapes = GEV().shape.from_normal(deviates)
    mass = special.softmax(stats.genextreme.logpdf(y[:, None], -shapes).sum(0) - deviates**2 / 2)
    mean = mass @ shapes
    sd, found = np.sqrt(mass @ (shapes - mean) ** 2), fit.parameters.loc["response.shape"]
    effective = 300
    assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(effective)
    assert abs(found["sd"] / sd - 1) < 4 / np.sqrt(2 * effective)


@pytest.fixture(scope="module")
def varying():
    response = GEV(dqp.Varying(GEV().shape))
    data = maxima(3000, lambda x: -0.2 + 0.6 * x)
    return dqp.fit("y ~ x", data, response=response, process="none", **PLAIN, **QUIET)


def test_a_varying_shape_gives_the_far_quantiles(varying):
    x = np.array([0.1, 0.9])
    truth = 10 + 3 * x + 2 * stats.genextreme.ppf(0.999, 0.2 - 0.6 * x)
    draws = varying.quantiles({"x": x}, [0.999]).squeeze("level")
    mean, sd = draws.mean(("chain", "draw")), draws.std(("chain", "draw"))
    assert np.all(abs(mean - truth) < 3 * sd)
    assert np.all(sd < 0.2 * truth)


def test_queries_agree_with_each_other_and_survive_saving(varying, tmp_path):
    varying.save(tmp_path / "fit.nc")
    fit, rows = dqp.load(tmp_path / "fit.nc"), pd.DataFrame({"x": [0.1, 0.9]})
    pd.testing.assert_frame_equal(fit.predict(rows), varying.predict(rows))
    pd.testing.assert_frame_equal(fit.parameters, varying.parameters)
    rows["y"] = fit.predict(rows, [0.95], predictive=True).to_numpy()[:, 0]
    np.testing.assert_allclose(fit.cdf(rows), 0.95, atol=1e-3)
    slope = (fit.cdf(rows.assign(y=rows.y + 0.01)) - fit.cdf(rows.assign(y=rows.y - 0.01))) / 0.02
    np.testing.assert_allclose(np.exp(fit.log_density(rows)), slope, rtol=0.02)
    assert fit.cdf({"x": [0.9, 0.0], "y": [-500, 1e6]}).round(6).tolist() == [0, 1]


@pytest.mark.slow
def test_a_varying_shape_shrinks_to_a_constant():
    data, rows = maxima(3000, lambda x: 0.1 + 0 * x), {"x": [0.05, 0.5, 0.95]}
    one, free = (
        dqp.fit("y ~ x", data, response=GEV(shape), **PLAIN, **QUIET).predict(rows, [0.999])
        for shape in (GEV().shape, dqp.Varying(GEV().shape))
    )
    np.testing.assert_allclose(free, one, rtol=0.06)


def test_a_map_that_branches_on_its_field_is_fitted_but_cannot_vary():
    y = Branching(0.25).quantile(np.random.default_rng(0).random(600))
    parts = {"process": "none", "sampler": "laplace", **PLAIN}
    found = dqp.fit("y ~ 1", {"y": y}, response=Branching(), **parts, **QUIET).parameters
    assert abs(found.loc["response.k", "mean"] - 0.25) < 3 * found.loc["response.k", "sd"] < 0.15
    with pytest.raises(dqp.ModelError, match=r"np\.where in place of if"):
        dqp.fit("y ~ x", maxima(50, np.sin), response=Branching(dqp.Varying(Branching().k)))


def test_a_fault_in_a_map_reaches_the_user_from_inside_a_compiled_loop():
    calls = []

    @attrs.frozen
    class Tiring(GEV):
        def log_density(self, y):
            calls.append(1)
            if len(calls) > limit:
                raise RuntimeError("worn out")
            return super().log_density(y)

    limit = np.inf
    model = dqp.Model(response=Tiring(), process="none", sampler="hmc", **PLAIN)
    plan, rng = (
        model.sampler.prepare(model.bind("y ~ x", maxima(50, np.sin))),
        np.random.default_rng(0),
    )
    state = model.sampler.start(plan, 20, rng)
    limit = len(calls) + 5
    with pytest.raises(RuntimeError, match="worn out"):
        model.sampler.advance(plan, state, 20, rng)


def test_a_shape_on_a_half_line_is_not_confused_with_the_scale():
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 2, 500)
    data = {"x": x, "y": np.exp(1 + 0.5 * x) * rng.gamma(4, size=500)}
    fit = dqp.fit("y ~ x", data, response=Family("gamma", a=dqp.LogNormalPrior(2.0)), **QUIET)
    found = fit.parameters.loc["response.a"]
    assert abs(found["mean"] - 4) < 3 * found["sd"] < 1.2


@pytest.mark.slow
def test_a_shape_beside_groups_is_that_of_the_noise():
    data, g = maxima(600, lambda x: 0.3 + 0 * x, 3), np.arange(600) // 20
    data = data.assign(g=g, y=data.y + 4 * np.random.default_rng(4).normal(size=30)[g])
    found = dqp.fit("y ~ x + (1 | g)", data, response=GEV(), **QUIET).parameters
    assert abs(found.loc["response.shape", "mean"] - 0.3) < 3 * found.loc["response.shape", "sd"]
    assert found.loc["response.shape", "sd"] < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("dependence", ["independent", "neighbours"])
def test_three_shapes_with_censoring_weights_and_neighbours(dependence):
    rng, law = np.random.default_rng(5), ThreeShapes(0.6, 0.8, 1.3)
    x = rng.random(800)
    y = 2 * x + law.quantile(rng.random(800))
    data = {"x": x, "y": np.minimum(y, 6), "cut": y > 6, "w": rng.integers(1, 3, 800) / 1.5}
    options = {"censored": "cut", "weights": "w", "dependence": dependence}
    fit = dqp.fit("y ~ x", data, response=ThreeShapes(), **options, **QUIET)
    levels = np.array([0.1, 0.5, 0.8])
    found = fit.predict({"x": [0.5]}, levels, predictive=True).to_numpy()[0]
    np.testing.assert_allclose(law.cdf(found - 1), levels, atol=0.07)


def test_a_field_at_the_edge_of_its_prior_or_left_to_it_is_named():
    parts = {"process": "none", "sampler": "laplace", "link": "identity", **PLAIN, **QUIET}
    data = maxima(1000, lambda x: 0.5 + 0 * x)
    with pytest.warns(dqp.DQPWarning, match="response.shape is at the upper edge"):
        dqp.fit("y ~ x", data, response=GEV(dqp.BoundedPrior(-0.1, 0.1)), **parts)
    with pytest.warns(dqp.DQPWarning, match="do not determine response.shape"):
        dqp.fit("y ~ x", data[:40], response=GEV(dqp.BoundedPrior(0.49, 0.51)), **parts)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Family(stats.weibull_min), r"needs exactly the shapes \['c'\]"),
        (lambda: Family(stats.weibull_min, c=2, loc=1), "supplies the location"),
        (lambda: Family(stats.gamma, a=dqp.BoundedPrior(-1, 3)), "is no distribution at"),
        (lambda: Family(stats.poisson, mu=2), "must be continuous"),
        (lambda: Family("weibul"), "continuous family"),
        (lambda: dqp.Varying(0.2), "takes a prior"),
        (
            lambda: dqp.fit("y ~ x", maxima(30, np.sin), response=GEV(), sampler="metropolis"),
            "slice",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(dqp.ModelError, match=message):
        make()
