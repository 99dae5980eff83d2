"""What holds of every draw, and the law of the prior's draws."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_framework.testing._simulation import curves_of, quantiles_at
from dqp_plugins import (
    BetaSplit,
    Dyadic,
    Exponential,
    GammaSplit,
    GaussianProcess,
    General,
    Matern32,
    Oblique,
    SkewT,
    StudentTProcess,
)

WIDE = General([[0.1], 0.25, 0.5, 0.7, [0.85, 0.95]])
MODELS = {
    "default": dqp.Model(),
    "paper": dqp.Model(
        process=GaussianProcess(Exponential(1.0)), fill="linear", response="normal", trend="linear"
    ),
    "wide gamma": dqp.Model(
        layout=WIDE, split="gamma", process=StudentTProcess(Matern32(0.5)), response=SkewT()
    ),
    "half line": dqp.Model(response="gamma", trend="constant", scale="constant"),
}
FAR = np.array([-1e9, -1e3, -5.0, -0.31, 0.0, 0.47, 1.0, 3.0, 1e3, 1e9])
# Four standard errors, and its tail probability for tests that give one.
Z, CHANCE = 4.0, 1e-4


def prior_curves(model, draws):
    rng = np.random.default_rng(0)
    target = model.bind("y ~ x", {"x": rng.uniform(size=25), "y": rng.gamma(5.0, size=25)})
    weights, theta = target.prior.draw(draws, rng)
    return curves_of(target.bound.settle(theta, target.predictors), weights, theta)


def at(x):
    return prepare("y ~ x", {"x": x, "y": np.arange(len(x)) ** 0.5}, resolution=0).predictors


def standard(x, draws, levels=None, **parts):
    """Prior quantiles on the (0, 1) scale, by draw, site and level."""
    model = dqp.Model(response="normal", trend="fixed", scale="fixed", **parts)
    return special.ndtr(model.sample_prior("~ x", {"x": x}, levels=levels, draws=draws, seed=1))[
        0
    ].values


@pytest.mark.parametrize("name", [*MODELS, "tiny concentration"])
def test_no_draw_crosses_at_any_x(name):
    model = MODELS.get(name) or dqp.Model(layout=Dyadic(5), split=BetaSplit(0.2), response="normal")
    levels = np.unique([1e-12, *np.arange(1, 160) / 160, 0.5 + 1e-13, 1 - 1e-12])
    quantiles = quantiles_at(prior_curves(model, 60), at(FAR), levels)
    assert np.isfinite(quantiles).all()
    assert np.all(np.diff(quantiles) >= 0)


@pytest.mark.parametrize("name", MODELS)
def test_the_cdf_inverts_the_quantile_function(name):
    levels, rows = np.array([1e-8, 0.03, 0.25, 0.4, 0.5, 0.9, 1 - 1e-8]), at([0.2, 0.9, 1.5])
    curves = prior_curves(MODELS[name], 1)
    ((_, chunk),) = curves.chunks(rows)
    for level, values in zip(levels, chunk.quantiles(levels)[0].T, strict=True):
        below = np.exp(chunk.log_probability(np.full(3, -np.inf), values))
        above = np.exp(chunk.log_probability(values, np.full(3, np.inf)))
        np.testing.assert_allclose(below, level, rtol=1e-6)
        np.testing.assert_allclose(above, 1 - level, rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_density_integrates_to_one(name):
    """Piece by piece between quantiles, so that no piece holds a step of the density."""
    curves, (nodes, weights) = prior_curves(MODELS[name], 1), np.polynomial.legendre.leggauss(12)
    levels = np.unique([*special.expit(np.linspace(-20, 20, 200)), *curves.bound.levels])
    ((_, chunk),) = curves.chunks(at([0.4, 1.3]))
    for row, edges in enumerate(chunk.quantiles(levels)[0]):
        half = np.diff(edges)[:, None] / 2
        y = (edges[:-1, None] + half * (1 + nodes)).ravel()
        density = np.exp(chunk.take(np.full(y.size, row)).log_probability(y, y))
        assert np.sum(density.reshape(-1, nodes.size) * half * weights) == pytest.approx(
            1, abs=1e-5
        )


@pytest.mark.parametrize("split", ["beta", "gamma"])
@pytest.mark.parametrize(
    "process", [GaussianProcess(Exponential(1.0)), StudentTProcess(Matern32(1.0)), "auto"]
)
def test_a_deeper_pyramid_keeps_the_shallower_ones_quantiles(process, split):
    shallow, deep = (
        standard(
            [0.0, 0.5, 2.0], 20, [0.25, 0.5, 0.75], layout=Dyadic(d), process=process, split=split
        )
        for d in (2, 5)
    )
    assert shallow.std(axis=0).min() > 1e-6  # or any two seeds would agree
    np.testing.assert_allclose(deep, shallow, rtol=1e-9)


@pytest.mark.parametrize("split", [BetaSplit, GammaSplit])
@pytest.mark.parametrize(
    "process",
    [
        GaussianProcess(Exponential(1.0)),
        GaussianProcess(Exponential(1.0), rank=2),
        StudentTProcess(Exponential(1.0), df=3),
    ],
    ids=["exact", "low rank", "student"],
)
def test_splits_have_their_dirichlet_law(process, split):
    x, draws = np.array([0.0, 0.5, 1.0, 2.0]), 3000
    q = standard(x, draws, layout=WIDE, process=process, split=split("6 * depth + 5 * x"))
    by_level = dict(zip(WIDE.all_levels(), np.moveaxis(q, -1, 0), strict=True))
    by_level |= {0.0: np.zeros((draws, 4)), 1.0: np.ones((draws, 4))}
    chances = []
    for node in WIDE.splits():
        c, whole = 6 * node.depth + 5 * x, by_level[node.right] - by_level[node.left]
        # Sums of neighbouring fractions are beta too, which tests their dependence.
        for left, right in itertools.combinations(node.edges, 2):
            if (left, right) != (node.left, node.right):
                a, b = c * (right - left), c * (node.right - node.left - right + left)
                uniform = stats.beta.cdf((by_level[right] - by_level[left]) / whole, a, b)
                chances += list(stats.kstest(uniform, "uniform", axis=0).pvalue)
    assert min(chances) > CHANCE / len(chances)


def test_latents_have_their_own_kernels_correlation_and_are_independent():
    x, draws, kernels = np.array([0.0, 0.4, 1.5]), 6000, (Exponential(1.0), Matern32(2.0))
    process = GaussianProcess(kernels[0], kernels={0.75: kernels[1]})
    q = standard(x, draws, layout=Oblique([0.5, 0.75]), process=process)
    top = stats.beta.cdf(q[..., 0], 36 * 0.5, 36 * 0.5)
    under = stats.beta.cdf((q[..., 1] - q[..., 0]) / (1 - q[..., 0]), 49 * 0.25, 49 * 0.25)
    found = np.corrcoef(special.ndtri(np.hstack([top, under])).T)
    expected = np.block([[kernels[0](x), np.zeros((3, 3))], [np.zeros((3, 3)), kernels[1](x)]])
    assert np.all(np.abs(found - expected) <= Z * (1 - expected**2) / np.sqrt(draws) + 1e-12)
