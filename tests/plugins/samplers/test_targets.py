"""Each exact sampler leaves the posterior unchanged, whichever of its moves a model calls on."""

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework import LogNormalPrior, ShrinkagePrior
from dqp_framework.testing import check_sampler
from dqp_plugins import (
    HMC,
    BetaSplit,
    ConstantScale,
    Dyadic,
    Exponential,
    GammaSplit,
    GaussianProcess,
    GaussianProcessScale,
    GaussianProcessTrend,
    General,
    LinearTrend,
    LogLinearScale,
    Matern32,
    Matern52,
    Metropolis,
    Oblique,
    SkewT,
    Slice,
    SquaredExponential,
    StudentT,
    StudentTProcess,
)

BINARY, WIDE = Oblique([0.25, 0.5, 0.8]), General([0.2, 0.45, 0.7, [0.9]])
AMPLITUDE = LogNormalPrior(0.8, 0.4)


def rows(sites, repeats):
    x = np.repeat(np.linspace(-1, 1, sites), repeats)
    return {"x": x, "y": np.random.default_rng(0).normal(size=x.size)}


def model(**parts):
    """Splits loose enough, and priors tight enough, that an error in either would show."""
    defaults = {
        "layout": BINARY,
        "process": GaussianProcess(Exponential(1.5)),
        "split": BetaSplit(12.0),
        "fill": "linear",
        "response": "normal",
        "trend": LinearTrend((0, 0), (0.5, 0.25)),
        "scale": LogLinearScale((0, 0), (0.1, 0.05)),
    }
    return dqp.Model(**(defaults | parts))


STEPPED = {
    "binary beta": model(),
    "binary gamma": model(split=GammaSplit(12.0)),
    "wide beta": model(layout=WIDE, split=BetaSplit(16.0)),
    "concentration by site": model(layout=Oblique([0.4]), split=BetaSplit("9 + 6 * x")),
    "wide gamma": model(layout=WIDE, split=GammaSplit(16.0)),
    "kernels by node": model(
        process=GaussianProcess(Exponential(1.5), kernels={0.5: Matern32(2.0)})
    ),
    "learned amplitude and shape": model(
        process=GaussianProcess(Exponential(1.5), AMPLITUDE), response=StudentT()
    ),
}
SMOOTH = {
    "learned kernels and shapes": model(
        fill="smooth",
        process=GaussianProcess(Matern32(), AMPLITUDE),
        response=SkewT(),
        trend=GaussianProcessTrend(Matern52(), ShrinkagePrior(0.7, 0.5), linear=()),
        scale=GaussianProcessScale(Matern52(1.0), LogNormalPrior(0.3, 0.4)),
    ),
    "student process": model(
        fill="smooth",
        layout=WIDE,
        split=GammaSplit(16.0),
        process=StudentTProcess(Exponential(1.5), df=4),
    ),
    "low rank": model(fill="smooth", process=GaussianProcess(SquaredExponential(1.0), rank=2)),
}


def test_slice_on_the_papers_kind_of_model():
    check_sampler(Slice(), model(), data=rows(3, 3), restarts=100, steps=10, warmup=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPPED)
@pytest.mark.parametrize("sampler", [Slice(), Metropolis()], ids=["slice", "metropolis"])
def test_linear_fill(sampler, name):
    check_sampler(sampler, STEPPED[name], data=rows(3, 3), restarts=150, warmup=20)


@pytest.mark.slow
@pytest.mark.parametrize(("block", "name"), [(2, "wide gamma"), (3, "kernels by node")])
def test_metropolis_in_blocks(block, name):
    check_sampler(Metropolis(block), STEPPED[name], data=rows(3, 3), restarts=150, warmup=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("sampler", [Slice(), HMC()], ids=["slice", "hmc"])
def test_smooth_fill(sampler, name):
    check_sampler(sampler, SMOOTH[name], data=rows(4, 3), restarts=150)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [Slice(), HMC()], ids=["slice", "hmc"])
def test_the_default_model(sampler):
    check_sampler(sampler, dqp.Model(), data=rows(4, 3), restarts=200)


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [0.0, 0.5])
@pytest.mark.parametrize("sampler", [Slice(), HMC()], ids=["slice", "hmc"])
def test_censored_and_rounded_rows(sampler, resolution):
    options = {"limits": (-1.25, 0.75), "resolution": resolution, "restarts": 150}
    check_sampler(sampler, model(fill="smooth", response=StudentT()), data=rows(3, 4), **options)


@pytest.mark.slow
def test_slice_with_too_many_weights_for_its_quadratic_approximation():
    process = GaussianProcess(Exponential(1.5), AMPLITUDE)
    large = model(layout=Dyadic(4), split="beta", process=process, scale=ConstantScale(1.0, 0.3))
    assert large.bind("y ~ x", rows(21, 1)).size > 300
    check_sampler(Slice(), large, data=rows(21, 1), restarts=150, steps=10, warmup=0)


def test_metropolis_refuses_a_process_of_low_rank():
    with pytest.raises(dqp.ModelError, match="full rank"):
        Metropolis().prepare(SMOOTH["low rank"].bind("y ~ x", rows(4, 3)))


@pytest.mark.parametrize("sampler", ["hmc", "laplace"])
def test_gradient_samplers_refuse_the_linear_fill(sampler):
    with pytest.raises(dqp.ModelError, match="continuous likelihood"):
        model(sampler=sampler)
