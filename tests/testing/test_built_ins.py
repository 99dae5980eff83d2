"""Every built-in component passes its check."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
import dqp_plugins as plugins
from dqp_framework import testing
from dqp_plugins._responses.from_scipy import TabulatedMap
from dqp_plugins._structure.warping import WarpedKernel

# For those that cannot be built from a name alone.
ARGUMENTS = {
    ("kernel", "precomputed"): [pd.DataFrame(abs(np.arange(9.0)[:, None] - np.arange(9))), "site"],
    ("prior", "log_bounded_prior"): [1e-3, 10.0, 1.0],
    ("kernel", "product"): [(plugins.Matern32(), plugins.Periodic(3.0))],
    ("kernel", "sum"): [(plugins.Exponential(2.0), plugins.Constant())],
    ("layout", "general"): [[[0.1], 0.3, 0.6, [0.7, 0.9]]],
    ("link", "soft_log_link"): [-1.0, 0.0, 10.0],
    ("prior", "student_scale_prior"): [4.0],
    ("response", "family"): ["johnsonsu", {"a": dqp.BoundedPrior(-2, 2), "b": 1.5}],
    ("response", "scipy"): ["logistic"],
}
# A basis or a covariance is made from data, so it is checked through the component that makes it.
BUILT_INS = [
    pytest.param(entry, id=f"{entry.kind}-{entry.name}", marks=[pytest.mark.slow] * slow)
    for entry in dqp.components()
    if entry.provider == "dqp-framework" and entry.kind not in ("basis", "covariance")
    if entry.name != "groups"  # a formula makes it, so tests/applied checks it
    for slow in [entry.kind == "sampler"]
]


@pytest.mark.parametrize("entry", BUILT_INS)
def test_built_in_passes(entry):
    if entry.component is TabulatedMap:
        component = TabulatedMap.of(stats.gumbel_r())
    elif entry.name == "sklearn":
        component = entry.component.of(
            pytest.importorskip("sklearn.gaussian_process.kernels").RBF()
        )
    elif entry.component is WarpedKernel:
        component = WarpedKernel(1.0, columns="x", form=plugins.Matern52(), warps=((-1, 0.5, 2),))
    else:
        component = entry.component(*ARGUMENTS.get(entry[:2], []))
    testing.check_component(component)


@pytest.mark.parametrize(
    "component",
    [
        plugins.BetaSplit("2 + depth * x"),
        plugins.GammaSplit(lambda depth, x: 3 + depth + x),
        plugins.FixedTrend(np.sin),
        plugins.PlugInScale("pooled"),
        plugins.PlugInScale("regressed"),
        plugins.GaussianProcess(plugins.Exponential(1.0), rank=4),
        plugins.GaussianProcess(plugins.Matern32(1.0), kernels={0.6: plugins.Constant()}),
        plugins.GreatCircle(500.0, columns=["longitude", "latitude"]),
        dqp.ShrinkagePrior(1.0),
        dqp.LogitLink(2.0, 5.0),
    ],
    ids=lambda component: type(component).__name__,
)
def test_variant_passes(component):
    testing.check_component(component)


@pytest.mark.parametrize("distribution", [stats.laplace(), stats.beta(2, 3), stats.expon()])
def test_scipy_distribution_passes_as_it_is(distribution):
    testing.check_response_map(distribution)


@pytest.mark.parametrize(
    "component", [plugins.AutoTrend(), plugins.AutoScale(), plugins.AutoProcess()]
)
def test_default_parts_pass_on_mixed_predictors(component):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=60) for name in "xyz"} | {"g": rng.choice(list("abc"), 60)}
    testing.check_component(component, formula="y ~ x * g + z", data=data)
