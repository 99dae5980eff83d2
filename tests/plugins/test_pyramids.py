"""Layouts, splits, fills and latent processes."""

import numpy as np
import pytest
from scipy import special, stats

import dqp_framework as dqp
import dqp_plugins as p

DRAWS = 2000
# The chance that a correct law fails one Kolmogorov-Smirnov test.
ALPHA = 1e-4


def unit_quantiles(x=(0.0, 1.0), levels=None, draws=DRAWS, **parts):
    """Prior draws on the (0, 1) scale: draw by row by level."""
    parts = {"process": p.GaussianProcess(p.Exponential(1.0)), "fill": "linear", **parts}
    model = dqp.Model(response="normal", trend="fixed", scale="fixed", **parts)
    curves = model.sample_prior("~ x", {"x": list(x)}, levels=levels, draws=draws, seed=0)
    return special.ndtr(curves.to_numpy()[0])


def outline(layout):
    return [(split.depth, *split.edges) for split in layout.splits()]


def test_dyadic_halves_every_interval():
    assert outline(p.Dyadic(2)) == [(1, 0, 0.5, 1), (2, 0, 0.25, 0.5), (2, 0.5, 0.75, 1)]
    np.testing.assert_array_equal(p.Dyadic(6).all_levels(), np.arange(1, 64) / 64)


def test_oblique_sorts_and_takes_the_lower_middle_first():
    expected = [(1, 0, 0.3, 1), (2, 0, 0.1, 0.3), (2, 0.3, 0.6, 1), (3, 0.6, 0.9, 1)]
    assert outline(p.Oblique([0.9, 0.1, 0.6, 0.3])) == expected


def test_general_follows_its_nesting():
    expected = [(1, 0, 0.3, 0.6, 1), (2, 0, 0.1, 0.3), (2, 0.6, 0.8, 0.9, 1)]
    assert outline(p.General([[0.1], 0.3, 0.6, [0.8, 0.9]])) == expected


@pytest.mark.parametrize("split", [p.BetaSplit, p.GammaSplit])
@pytest.mark.parametrize(
    "process",
    [p.GaussianProcess(p.Matern32(1.0)), p.StudentTProcess(p.Matern32(1.0), 3), "constant"],
    ids=["gaussian", "student_t", "constant"],
)
def test_splits_are_dirichlet_under_every_process(split, process):
    q = unit_quantiles(layout=p.General([0.2, 0.5, 0.9]), split=split(6), process=process)
    shares = np.diff(q[:, 0], prepend=0, append=1)
    for share, gap in zip(shares.T, [0.2, 0.3, 0.4, 0.1], strict=True):
        assert stats.kstest(share, stats.beta(6 * gap, 6 * (1 - gap)).cdf).pvalue > ALPHA


@pytest.mark.parametrize(
    ("concentration", "top", "second"),
    [
        ("(depth + 5)**2", 36, 49),
        ([3, 40], 3, 40),
        (lambda depth: 4**depth, 4, 16),
        (np.exp, np.e, np.e**2),
        ("depth * (2 + 8 * x)", 10, 20),
        (lambda depth, x: depth * (2 + 8 * x), 10, 20),
    ],
)
def test_concentration_follows_depth_and_predictors(concentration, top, second):
    q = unit_quantiles(layout=p.Dyadic(2), split=p.BetaSplit(concentration))[:, 1]
    assert stats.kstest(q[:, 1], stats.beta(top / 2, top / 2).cdf).pvalue > ALPHA
    assert stats.kstest(q[:, 0] / q[:, 1], stats.beta(second / 4, second / 4).cdf).pvalue > ALPHA


def test_variates_match_scipy_into_the_tails():
    z, shapes = np.linspace(-8, 8, 9), np.array([2.0, 3.0, 4.0])
    tails, low = (special.ndtr(z), special.ndtr(-z)), z < 0
    beta, gamma = stats.beta(2, 7), stats.gamma(3)
    expected = np.where(low, beta.ppf(tails[0]), beta.isf(tails[1]))
    np.testing.assert_allclose(special.expit(p.BetaSplit().variate(0, shapes, *tails)), expected)
    expected = np.where(low, gamma.ppf(tails[0]), gamma.isf(tails[1]))
    np.testing.assert_allclose(np.exp(p.GammaSplit().variate(1, shapes, *tails)), expected)


@pytest.mark.parametrize("split", [p.BetaSplit(), p.GammaSplit()])
def test_variates_stay_finite_and_increasing_for_tiny_shapes(split):
    z = np.linspace(-8, 8, 161)
    values = split.variate(0, np.array([0.003, 0.01]), special.ndtr(z), special.ndtr(-z))
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0).all()


def test_fills_share_the_knots_and_only_the_smooth_one_has_no_kink():
    levels, layout = [0.5 - 1e-5, 0.5, 0.5 + 1e-5, 0.75], p.Oblique([0.5])
    linear, smooth = (
        unit_quantiles(levels=levels, draws=5, layout=layout, fill=fill)[:, 0]
        for fill in ("linear", "smooth")
    )
    np.testing.assert_allclose(linear[:, 1], smooth[:, 1])
    np.testing.assert_allclose(linear[:, 3], (1 + linear[:, 1]) / 2)
    np.testing.assert_allclose(*np.diff(smooth[:, :3]).T, rtol=1e-3)
    assert not np.allclose(*np.diff(linear[:, :3]).T, rtol=1e-3, atol=0)


def test_each_node_may_have_its_own_kernel():
    process = p.GaussianProcess(p.Exponential(0.1), kernels={0.5: "constant"})
    here, there = unit_quantiles(draws=5, layout=p.Dyadic(2), process=process).swapaxes(0, 1)
    np.testing.assert_allclose(here[:, 1], there[:, 1])
    assert (here[:, 0] != there[:, 0]).all()


def test_student_t_process_puts_extremes_together_at_uncorrelated_sites():
    process = p.StudentTProcess(p.Exponential(1e-3), df=2)
    extremes = np.abs(unit_quantiles(layout=p.Oblique([0.5]), process=process)[..., 0] - 0.5)
    assert stats.spearmanr(extremes).statistic > 4 / DRAWS**0.5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: p.Dyadic(0), "positive integer"),
        (lambda: p.Dyadic(2.5), "positive integer"),
        (lambda: p.Dyadic(40), "limit is depth"),
        (lambda: p.Oblique([0.5, 95]), "Did you mean 0.95"),
        (lambda: p.Oblique([0.5, 0.5]), "repeated"),
        (lambda: p.General(0.5), "nested list"),
        (lambda: p.General([[0.5]]), "level of its own"),
        (lambda: p.General([[0.1], [0.2], 0.5]), "no level between"),
        (lambda: dqp.Model(layout=p.General([[0.7], 0.5])), "must increase"),
        (lambda: p.BetaSplit(-1), "concentration"),
        (lambda: p.GammaSplit([3, None]), "concentration"),
        (lambda: unit_quantiles(split=p.BetaSplit([3])), "no value for depth 2"),
        (lambda: unit_quantiles(split=p.BetaSplit("x")), "must be positive"),
        (lambda: unit_quantiles(split=p.BetaSplit("height")), "height"),
        (lambda: p.GaussianProcess(3), "Expected a kernel"),
        (lambda: p.GaussianProcess(p.Matern32), r"Matern32\(\.\.\.\)"),
        (lambda: p.GaussianProcess("matern23"), "Did you mean"),
        (lambda: p.GaussianProcess(amplitude=None), "amplitude"),
        (lambda: p.GaussianProcess(kernels=[p.Matern32()]), "maps levels to kernels"),
        (lambda: p.StudentTProcess(df=0.5), "at least 1"),
        (lambda: unit_quantiles(process=p.GaussianProcess(rank=0)), "rank"),
        (lambda: unit_quantiles(process=p.GaussianProcess(kernels={0.33: "constant"})), "0.33"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(dqp.DQPError, match=message):
        build()
