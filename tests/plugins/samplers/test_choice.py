"""Which sampler runs, and what a fit may assume of its draws."""

from typing import ClassVar

import attrs
import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework._storage.codec import Decoder, Encoder
from dqp_framework.engine import approximate
from dqp_plugins import HMC, AutoSampler, Laplace

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def fit(sampler, draws=4):
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    model = dqp.Model(trend="linear", scale="constant", process="constant", response="normal")
    settings = {"chains": 1, "draws": draws, "warmup": 0, "seed": 1, "progress": False}
    return model.replace(sampler=sampler).fit("y ~ x", {"x": x, "y": x + noise}, **settings)


# The model has three weights for the trend and the scale, and seven for the latents.
@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, "hmc"),
        ({"max_rows": 60, "max_weights": 10}, "hmc"),
        ({"max_rows": 59}, "laplace"),
        ({"max_weights": 9}, "slice"),
        ({"max_weights": 6}, "laplace"),
    ],
)
def test_the_thresholds_decide_which_sampler_runs(limits, expected):
    assert fit(AutoSampler(**limits))._record.sampler.registered_name == expected


@pytest.mark.parametrize("name", ["max_rows", "max_weights"])
@pytest.mark.parametrize("value", [0, 2.5, "many", None])
def test_a_threshold_must_be_a_count(name, value):
    with pytest.raises(dqp.ModelError, match=f"AutoSampler: {name} must be a whole number"):
        AutoSampler(**{name: value})


def test_a_file_without_thresholds_gets_the_defaults():
    saved = Encoder()(AutoSampler(max_rows=5)) | {"fields": {}}
    assert Decoder({})(saved) == AutoSampler(max_rows=3000, max_weights=600)


@attrs.frozen
class Unpaired(dqp.Sampler):
    """Independent draws about the mode."""

    exact: ClassVar[bool] = False

    def prepare(self, target):
        return approximate(target)

    def start(self, plan, warmup, rng):
        return {"weights": plan.weights, "theta": plan.theta}

    def advance(self, plan, state, steps, rng):
        weights = plan.weights + 0.1 * rng.normal(size=(steps, plan.weights.size))
        return np.hstack([weights, np.tile(plan.theta, (steps, 1))])


def test_only_laplace_is_antithetic():
    assert Laplace.antithetic
    assert not HMC.antithetic
    assert not Unpaired.antithetic


@pytest.mark.parametrize(("rows", "columns", "expected"), [(150, 1, HMC), (400, 6, Laplace)])
def test_the_exact_sampler_is_chosen_only_where_it_is_cheap(rows, columns, expected):
    values = np.random.default_rng(0).normal(size=(columns + 1, rows))
    data = {f"x{j}": column for j, column in enumerate(values[1:])} | {"y": values[:2].sum(axis=0)}
    target = dqp.Model(dependence="independent").bind("y ~ .", data)
    assert target.size < AutoSampler().max_weights
    assert isinstance(AutoSampler().choose(target), expected)
    assert isinstance(AutoSampler(max_rows=5000).choose(target), HMC)
