import numpy as np
import pytest
from scipy import integrate, special, stats

import dqp_framework as dqp
import dqp_plugins as p

LEVELS = np.array([0.001, 0.02, 0.3, 0.5, 0.8, 0.98, 0.999])
BRIEFLY = {"levels": [0.5], "chains": 1, "draws": 6, "warmup": 4, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


class Parabola(stats.rv_continuous):
    def _cdf(self, y):
        return y**2

    def _ppf(self, level):
        return np.sqrt(level)


SCIPY = {
    "logistic": stats.logistic(),
    "unfrozen": stats.gumbel_l,
    "kinked": stats.laplace(),
    "heavy": stats.cauchy(),
    "keywords": stats.t(df=4, loc=2, scale=3),
    "far and narrow": stats.norm(1e6, 1e-3),
    "solved quantiles": stats.exponnorm(1.5),
    "half-line": stats.weibull_min(1.5),
    "shifted half-line": stats.expon(loc=-50),
    "from one": stats.pareto(2.5),
    "negative half-line": stats.weibull_max(2),
    "bounded": stats.beta(2, 5),
    "flat": stats.uniform(-3, 10),
    "truncated": stats.truncnorm(-1, 2),
    "histogram": stats.rv_histogram(([3, 5, 1], np.arange(4.0))),
    "histogram with a gap": stats.rv_histogram(([3, 0, 0, 5, 1], np.arange(6.0))),
    "subclass": Parabola(a=0, b=1)(),
    "new-style": stats.Normal(mu=2, sigma=3),
    "new-style half-line": stats.exp(stats.Normal()),
    "new-style mixture": stats.Mixture([stats.Normal(mu=-2), stats.Normal(mu=2)]),
}


def plain(response, **parts):
    parts = {"trend": "linear", "scale": "constant", "process": "constant", **parts}
    return dqp.Model(layout=p.Oblique([0.5]), response=response, sampler="slice", **parts)


def engine_quantiles(response):
    """With the pyramid pinned, a model's quantiles are those of its response map."""
    model = plain(response, trend="fixed", scale="fixed", process=p.ConstantProcess(1e-12))
    return model.sample_prior("~ x", {"x": [0, 1]}, levels=LEVELS, draws=1).to_numpy()[0, 0, 0]


@pytest.mark.parametrize(
    ("response", "law"),
    [
        (p.Normal(), stats.norm()),
        (p.StudentT(3), stats.t(3)),
        (p.SkewT(0, 5), stats.t(5)),
        (p.LogNormal(), stats.lognorm(1)),
        (p.Gamma(0.4), stats.gamma(0.4, scale=2.5)),
        (p.Gamma(20), stats.gamma(20, scale=0.05)),
        (p.ScipyMap("gumbel_r", keywords={"scale": 2}), stats.gumbel_r(scale=2)),
    ],
    ids=lambda value: repr(value) if isinstance(value, dqp.ResponseMap) else "",
)
def test_laws_match_scipy(response, law):
    y = law.ppf(LEVELS)
    assert response.support == law.support()
    np.testing.assert_allclose(response.quantile(LEVELS), y, atol=1e-12)
    np.testing.assert_allclose(response.cdf(y), LEVELS)
    np.testing.assert_allclose(response.log_density(y), law.logpdf(y))
    far = np.array([law.ppf(1e-30), law.isf(1e-30)])
    expected = [law.logcdf(far), law.logsf(far)]
    np.testing.assert_allclose(response.log_tails(far), expected, atol=1e-12)
    np.testing.assert_allclose(engine_quantiles(response), y, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("response", "y"), [(p.StudentT(200), 1e3), (p.Gamma(3), 400.0)])
def test_tails_that_underflow_match_the_integral_of_the_density(response, y):
    at = response.log_density(np.array(y))
    ratio = integrate.quad(lambda t: np.exp(response.log_density(np.array(t)) - at), y, 2 * y)[0]
    assert response.log_tails(np.array([y]))[1] == pytest.approx(at + np.log(ratio), abs=1e-2)


@pytest.mark.parametrize("skew", [-0.9, 0.4])
def test_skew_t_is_its_transformation_of_student_t(skew):
    response, t = p.SkewT(skew, 4), stats.t(4).ppf(LEVELS)
    y = t + skew * (np.sqrt(1 + t**2) - 1)
    np.testing.assert_allclose(response.quantile(LEVELS), y, atol=1e-12)
    np.testing.assert_allclose(response.cdf(y), LEVELS)
    slope = (response.cdf(y + 1e-5) - response.cdf(y - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(response.log_density(y)), slope, rtol=1e-5)


@pytest.mark.parametrize("name", SCIPY)
def test_the_engine_reproduces_a_scipy_distribution(name):
    reached = SCIPY[name].cdf(engine_quantiles(SCIPY[name]))
    np.testing.assert_allclose(special.logit(reached), special.logit(LEVELS), atol=1e-3)


@pytest.mark.parametrize("name", SCIPY)
def test_a_scipy_distribution_fits_and_survives_saving(name, tmp_path):
    law, rng = SCIPY[name], np.random.default_rng(0)
    y = (law.ppf if hasattr(law, "ppf") else law.icdf)(rng.uniform(size=40))
    fit = plain(law).fit("y ~ x", {"x": rng.normal(size=40), "y": y}, **BRIEFLY)
    fit.save(tmp_path / "fit.nc")
    loaded, (lower, upper) = dqp.load(tmp_path / "fit.nc"), law.support()
    predicted = fit.predict({"x": [0.0]}, [0.1, 0.9]).to_numpy()[0]
    assert lower < predicted[0] < np.median(y) < predicted[1] < upper
    np.testing.assert_array_equal(loaded.log_density(), fit.log_density())


@pytest.mark.parametrize("response", ["log_normal", "gamma", stats.weibull_min(2)])
def test_half_line_quantiles_are_positive_at_every_x(response):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, 50)
    model = plain(response, scale="log_linear")
    fit = model.fit("y ~ x", {"x": x, "y": rng.gamma(2, np.exp(-x))}, **BRIEFLY)
    quantiles = fit.quantiles({"x": [-1e9, -50, 2, 50, 1e9]}, [1e-9, 0.5, 1 - 1e-9]).to_numpy()
    assert ((quantiles > 0) & np.isfinite(quantiles)).all()


def test_a_response_outside_the_support_is_refused():
    with pytest.raises(dqp.DataError, match="outside the response map's range, such as -2"):
        plain("gamma").fit("y ~ x", {"x": [1, 2, 3, 4], "y": [1.3, -2, 0.71, 4.9]}, resolution=0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: p.StudentT(0), "df"),
        (lambda: p.StudentT(None), "df"),
        (lambda: p.SkewT(1), "between -1 and 1"),
        (lambda: p.SkewT("left"), "between -1 and 1"),
        (lambda: p.Gamma((1, 2)), "shape"),
        (lambda: p.ScipyMap("os"), "no continuous distribution named 'os'"),
        (lambda: plain(stats.gamma), "needs its parameters"),
        (lambda: plain(stats.gamma(-1)), "not one valid"),
        (lambda: plain(stats.norm([0, 1])), "not one valid"),
        (lambda: plain(stats.Normal(mu=[0, 1])), "not one valid"),
        (lambda: plain(stats.Normal(sigma=-1)), "not one valid"),
        (lambda: plain(stats.Normal), "takes an instance"),
        (lambda: plain(stats.poisson(3)), "must be continuous"),
        (lambda: plain(stats.multivariate_normal([0, 0])), "neither"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(dqp.ModelError, match=message):
        build()


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy has no such distributions")
def test_new_style_discrete_distributions_are_refused():
    with pytest.raises(dqp.ModelError, match="must be continuous"):
        plain(stats.make_distribution(stats.poisson)(mu=3))
