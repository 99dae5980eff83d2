"""The compiled likelihood and quantiles against plain NumPy, and gradients against differences.

The engine reads its functions from tables. The bounds here are the ones that docs/model.md states.
"""

import attrs
import numpy as np
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework.testing import _referee as referee
from dqp_framework.testing._simulation import curves_of, quantiles_at
from dqp_plugins import (
    GEV,
    BetaSplit,
    ConstantProcess,
    Dyadic,
    Exponential,
    Family,
    Gamma,
    GammaSplit,
    GaussianProcess,
    GaussianProcessTrend,
    General,
    LinearTrend,
    LogLinearScale,
    Matern32,
    Oblique,
    SkewT,
    StudentT,
    StudentTProcess,
)
from dqp_plugins._responses.auto import SoftLogLink

# By the number of learned shapes: the error in a row's log likelihood, over the larger of 1 and
# its size; and in a quantile's level, over the probability of its nearer tail.
TABLE_ERROR = {0: 1e-6, 1: 1e-3, 2: 1e-2}
LEVELS = np.array([1e-6, 0.001, 0.1, 0.25, 0.42, 0.5, 0.85, 0.999, 1 - 1e-6])
NEAR_ONE = dqp.LogNormalPrior(1.0, 0.3)
WIDE = General([[0.1], 0.25, 0.5, 0.7, [0.85, 0.95]])


@attrs.frozen
class Lopsided(dqp.Fill):
    def blend(self, levels):
        return np.column_stack([levels, 1 - levels])


def model(**parts):
    defaults = {
        "layout": Oblique([0.1, 0.25, 0.5, 0.85]),
        "process": GaussianProcess(Exponential(1.0)),
        "response": "normal",
        "trend": LinearTrend((0, 0), (0.2, 0.1)),
        "scale": LogLinearScale((0, 0), (0.05, 0.02)),
    }
    return dqp.Model(**(defaults | parts))


MODELS = {
    "beta linear": model(fill="linear"),
    "beta smooth": model(),
    "wide beta": model(layout=WIDE, split=BetaSplit("15 * depth + 10 * x")),
    "wide gamma linear": model(layout=WIDE, split="gamma", fill="linear"),
    "wide gamma smooth": model(layout=WIDE, split=GammaSplit("15 * depth + 10 * x")),
    "lopsided fill": model(fill=Lopsided()),
    "small beta": model(layout=Dyadic(2), split=BetaSplit(1.0)),
    "small gamma": model(layout=Dyadic(2), split=GammaSplit(1.0)),
    "large beta": model(split=BetaSplit(1e5)),
    "student latents": model(process=StudentTProcess(Matern32(1.0), df=3)),
    "learned kernel": model(trend=GaussianProcessTrend(amplitude=0.3, linear=())),
    "fixed t": model(response=StudentT(2.5)),
    "log link": model(response="log_normal"),
    "logit link": model(response=stats.beta(2, 3)),
    "learned t": model(response=StudentT()),
    "learned gamma": model(response=Gamma()),
    "learned skew t": model(response=SkewT()),
    "default": dqp.Model(),
    "moving support": model(response=GEV(dqp.BoundedPrior(-0.05, 0.05))),
    "varying field": model(response=SkewT(dqp.Varying(SkewT().skew))),
    "three fields": model(response=Family("genexpon", **dict.fromkeys("abc", NEAR_ONE))),
    "no pyramid": model(process="none", response=StudentT()),
}


def allowed(target):
    return TABLE_ERROR[0 if target.bound.direct else len(target.bound.shapes)]


def with_rows(target, lower, upper, weights=None):
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    weights = np.ones(lower.size) if weights is None else weights
    return target.with_response(
        attrs.evolve(target.response, lower=lower, upper=upper, weights=weights)
    )


def mixed_target(name):
    """Weighted rows that are exact, in narrow and wide intervals, and censored on either side."""
    rng, bottom, top = np.random.default_rng(0), *MODELS[name].response.support
    link, value = dqp.link_for((bottom, top)), rng.normal(size=20)
    data = {"x": rng.choice([-1.0, -0.2, 0.3, 1.0], 20), "y": link.inverse(value)}
    target, width = MODELS[name].bind("y ~ x", data, resolution=0), np.resize([0, 0, 0.01, 1.5], 20)
    lower, upper = link.inverse(value - width), link.inverse(value + width)
    lower[[1, 5]], upper[[9, 13]] = -np.inf, np.inf
    return with_rows(target, lower, upper, np.resize([1.0, 1.0, 2.5], 20))


def row_by_row(target, weights):
    return np.array(
        [target.take(np.array([i])).log_likelihood(weights) for i in range(target.predictors.size)]
    )


def relative(found, expected):
    return np.max(np.abs(found - expected) / np.maximum(np.abs(expected), 1))


def differences(target, weights, step=1e-5):
    steps = step * np.eye(weights.size)
    ahead, behind = ([target.log_likelihood(weights + s) for s in way] for way in (steps, -steps))
    return np.subtract(ahead, behind) / (2 * step)


@pytest.fixture(scope="module", params=MODELS)
def target(request):
    return mixed_target(request.param)


def test_likelihood(target):
    for weights in target.prior.draw(4, np.random.default_rng(1))[0]:
        expected, found = referee.log_likelihood(target, weights), row_by_row(target, weights)
        assert relative(found, expected) < allowed(target)
        assert target.log_likelihood(weights) == pytest.approx(found.sum(), rel=1e-10)


def test_quantiles(target):
    weights, theta = target.prior.draw(3, np.random.default_rng(2))
    rows = target.predictors.take([0, 1])
    found = quantiles_at(curves_of(target.bound, weights, theta), rows, LEVELS)
    slack = np.minimum(LEVELS, 1 - LEVELS) * allowed(target)
    for draw, by_row in zip(weights, found, strict=True):
        for law, values in zip(referee.conditionals(target.bound, rows, draw), by_row, strict=True):
            low, high = ([law.quantile(t) for t in LEVELS + side * slack] for side in (-1, 1))
            # Where a bin has all but closed, the level says nothing and the value is what counts.
            rounding = 1e-7 * law.scale
            assert np.all((np.subtract(low, rounding) < values) & (values < np.add(high, rounding)))


def test_gradient(target):
    weights = target.prior.draw(1, np.random.default_rng(3))[0][0]
    value, gradient = target.log_likelihood_and_gradient(weights)
    assert value == pytest.approx(target.log_likelihood(weights), rel=1e-12)
    np.testing.assert_allclose(gradient, differences(target, weights), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["beta linear", "wide gamma smooth", "fixed t", "learned skew t"])
@pytest.mark.parametrize("distance", [9.0, 40.0, 1000.0])
def test_far_tails(name, distance):
    """A normal cdf rounds to 1 at the first distance, and its complement to 0 at the second."""
    y = distance * np.array([1, -1, 1, -1, 1, -1])
    target = MODELS[name].bind("y ~ x", {"x": [0, 0, 1, 1, 2, 2], "y": y}, resolution=0)
    below, above = np.array([[0, 0, 0.1, 0.1, 0, np.inf], [0, 0, 0, 0, np.inf, 0]])
    target = with_rows(target, y - below, y + above)
    weights = 0.5 * target.prior.draw(1, np.random.default_rng(4))[0][0]
    expected, found = referee.log_likelihood(target, weights), row_by_row(target, weights)
    assert relative(found, expected) < allowed(target)
    gradient = target.log_likelihood_and_gradient(weights)[1]
    # A short step would magnify the rounding error of a narrow interval far out.
    expected, rounding = differences(target, weights, step=1e-4), 1e-8 * abs(found.sum())
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=rounding)


@pytest.mark.parametrize("concentration", [2.0, 20.0, 500.0])
@pytest.mark.parametrize("split", [BetaSplit, GammaSplit])
def test_split_tables_out_to_eight_deviates(split, concentration):
    """The log masses of both bins, which the densities of two far responses show."""
    parts = {"layout": General([0.3]), "process": ConstantProcess(), "fill": "linear"}
    single = model(**parts, split=split(concentration), trend="fixed", scale="fixed")
    target = single.bind("y ~ 1", {"y": [-30.0, 30.0]}, resolution=0)
    for z in np.linspace(-7.9, 7.9, 24):
        weights = np.array([z, -0.3 * z])[: target.size]
        expected = referee.log_likelihood(target, weights)
        np.testing.assert_allclose(row_by_row(target, weights), expected, rtol=0, atol=1e-4)


def test_a_closed_top_bin_mirrors_a_closed_bottom_bin():
    parts = {"layout": Dyadic(1), "process": ConstantProcess(), "fill": "linear"}
    single = model(**parts, split=BetaSplit(0.5), trend="fixed", scale="fixed")
    target = single.bind("y ~ 1", {"y": [-30.0, 30.0]}, resolution=0)
    top, bottom = (row_by_row(target, np.array([z])) for z in (5.0, -5.0))
    np.testing.assert_allclose(top, bottom[::-1])


def test_an_outlier_a_million_scales_away_has_a_finite_likelihood_and_gradient():
    target = MODELS["beta smooth"].bind("y ~ x", {"x": [0, 1, 2], "y": [0.1, 1e6, -1e6]})
    value, gradient = target.log_likelihood_and_gradient(np.zeros(target.size))
    assert -np.inf < value < -1e10
    assert np.isfinite(gradient).all()


def test_a_soft_logarithmic_link():
    target = mixed_target("beta smooth").with_model(link=SoftLogLink(-2.0, -1.0, 1.0))
    weights = target.prior.draw(1, np.random.default_rng(5))[0][0]
    expected = referee.log_likelihood(target, weights)
    assert relative(row_by_row(target, weights), expected) < TABLE_ERROR[0]


def test_the_prior_density_is_that_of_a_gaussian_with_the_terms_covariances():
    target = mixed_target("learned kernel")
    target = target.with_model(latent_terms=mixed_target("student latents").bound.latent_terms)
    offsets = []
    for weights, theta in zip(*target.prior.draw(4, np.random.default_rng(6)), strict=True):
        expected = stats.norm.logpdf(theta).sum()
        for slot in target.bound.slots:
            covariance = slot.term.basis.covariance(slot.grid[slot.node(theta)].tolist())
            law = stats.multivariate_normal(cov=slot.amplitude(theta) ** 2 * covariance)
            expected += np.sum(law.logpdf(weights[slot.weights].reshape(-1, slot.width)))
        posterior = target.log_density(weights, theta)
        offsets.append(posterior - target.log_likelihood(weights) - expected)
    assert np.ptp(offsets) < 1e-2
