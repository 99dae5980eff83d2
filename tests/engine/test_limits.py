"""A model with too many weights is refused with advice that works."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework.engine import approximate
from dqp_framework.engine._laplace import search as _laplace
from dqp_plugins import Dyadic

PARTS = {"trend": "linear", "scale": "constant", "response": "skew_t"}
ROWWISE = 5  # an intercept, a slope, a scale and two shapes


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=80)
    return pd.DataFrame({"x": x, "y": x + rng.normal(size=80)})


def test_no_sampler_is_advised_when_thousands_of_categories_pass_the_limit():
    data = pd.DataFrame({"g": [f"g{k}" for k in range(3100)] * 2})
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    with pytest.raises(dqp.ModelError, match=r"no built-in sampler .* 6,000.*fit_groups") as error:
        dqp.fit("y ~ g", data, dependence="independent", progress=False)
    assert "sampler=" not in str(error.value)


@pytest.mark.parametrize("sampler", ["hmc", "laplace", "slice"])
def test_no_sampler_leaves_out_the_trend_the_scale_or_the_shapes(monkeypatch, data, sampler):
    monkeypatch.setattr(_laplace, "MAX_JOINT_WEIGHTS", ROWWISE - 1)
    with pytest.raises(dqp.ModelError, match=f"have {ROWWISE} weights, and no built-in sampler"):
        dqp.fit("y ~ x", data, **PARTS, sampler=sampler, progress=False)


def test_slice_is_advised_and_can_start_when_the_excess_is_in_the_process(monkeypatch, data):
    monkeypatch.setattr(_laplace, "MAX_JOINT_WEIGHTS", ROWWISE)
    model = dqp.Model(**PARTS, layout=Dyadic(6), sampler="slice")
    target = model.bind("y ~ x", data)
    with pytest.raises(dqp.ModelError, match=r'rank of the process.*"slice"'):
        approximate(target)
    model.sampler.prepare(target)
