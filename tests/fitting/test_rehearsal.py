"""A model that is past a limit is refused before it is bound, and no other is."""

import attrs
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_plugins import (
    AutoScale,
    AutoTrend,
    Dyadic,
    GaussianProcess,
    GaussianProcessTrend,
    Matern32,
)

ALONE = {"dependence": "independent"}
PRIOR = dqp.LogNormalPrior(0.3, 1.0)


class Bound(Exception):
    """The work has begun."""


@attrs.frozen
class WideTrend(dqp.TrendModel):
    """A stranger's, with a weight for every so many categories."""

    every: int

    def terms(self, context):
        width = len(context.predictors.categories["many"]) // self.every
        return [dqp.Term("wide", dqp.LinearBasis((), (), np.zeros(1), np.ones((1, width))))]


class PlainSampler(dqp.Sampler):
    """A stranger's, which needs no matrix of the weights."""

    start = advance = None


@pytest.fixture(scope="module")
def data():
    table = pd.DataFrame(np.random.default_rng(0).random((14_000, 7)), columns=list("yabcdef"))
    counts = {"many": 7000, "half": 3100, "few": 13}
    return table.assign(**{n: [f"g{k % c}" for k in table.index] for n, c in counts.items()})


@pytest.fixture(autouse=True)
def no_binding(monkeypatch):
    def stop(*_):
        raise Bound

    monkeypatch.setattr("dqp_framework._fitting.partitioned.fit.run", stop)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("a + many", ALONE, "more than 6,000.*Merge rare"),
        ("half", ALONE, "more than 6,000.*Merge rare"),
        ("many", {"trend": "linear"}, r"7,000 weights.*6,000.*\(1 \| g\)"),
        ("many", {"trend": WideTrend(1), "scale": "constant"}, "more than 6,000"),
        ("a", {"trend": GaussianProcessTrend(rank=7000)}, "more than 6,000.*lower a rank"),
        ("a", {"layout": Dyadic(12)}, "limit is 6,000 weights.*slice"),
        ("a", {"process": GaussianProcess(rank="exact")}, "14,000 sites.*4,000"),
        ("a+b+c+d+e+f", {"process": GaussianProcess(Matern32((PRIOR,) * 6))}, "limit is 5"),
        ("(few | half)", {}, "13 effects.*limit is 12"),
        ("(half | few)", {}, "3100 effects.*limit is 12"),
        ("a", {"draws": 10**8}, "limit is 4 GiB.*fewer"),
        (
            "a + b + c",
            {"trend": AutoTrend(rank=1500), "sampler": "hmc"},
            "covariances.*limit is 4 GiB",
        ),
    ],
)
def test_a_model_past_a_limit_is_never_bound(data, right, options, message):
    with pytest.raises(dqp.ModelError, match=message):
        dqp.fit(f"y ~ {right}", data, **options)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("a + many", {}),
        ("a + half", {**ALONE, "scale": AutoScale(columns=["a"])}),
        ("many", {"trend": WideTrend(2), "scale": "constant"}),
        ("many", {"trend": WideTrend(1), "scale": "constant", "sampler": PlainSampler()}),
        ("a", {"layout": Dyadic(12), "sampler": "slice", "response": "skew_t", "levels": [0.5]}),
        ("a + b + c", {"trend": GaussianProcessTrend(Matern32((PRIOR,) * 3), rank=1500)}),
    ],
)
def test_a_model_within_the_limits_goes_on(data, right, options):
    with pytest.raises(Bound):
        dqp.fit(f"y ~ {right}", data, **options)
