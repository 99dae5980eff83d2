"""The sampler check passes plain samplers that are right, and rejects each with a term left out."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import special

import dqp_framework as dqp
from dqp_framework import densities
from dqp_framework.testing import check_sampler
from dqp_plugins import (
    BetaSplit,
    ConstantProcess,
    ConstantTrend,
    Dyadic,
    FixedScale,
    Laplace,
)

CONCENTRATION = 12.0
DATA = {"y": [0.3, -1.1, 0.8, 1.7]}


def one_median(amplitude=1.0):
    """Two weights: the trend itself, and the latent of the only split."""
    return dqp.Model(
        layout=Dyadic(1),
        process=ConstantProcess(amplitude),
        split=BetaSplit(CONCENTRATION),
        fill="linear",
        response="normal",
        trend=ConstantTrend(0.0, 1.0),
        scale=FixedScale(1.0),
    )


@attrs.frozen
class Walk(dqp.Sampler):
    step: float = 0.8

    def log_density(self, target, position):
        return target.log_density(position[: target.size], position[target.size :])

    def start(self, plan, warmup, rng):
        return {"weights": np.zeros(plan.size), "theta": np.zeros(plan.thetas)}

    def move(self, target, position, rng):
        trial = position + self.step * rng.normal(size=position.size)
        gain = self.log_density(target, trial) - self.log_density(target, position)
        return trial if np.log(rng.random()) < gain else position

    def advance(self, plan, state, steps, rng):
        draws = [np.concatenate([state["weights"], state["theta"]])]
        for _ in range(steps):
            draws.append(self.move(plan, draws[-1], rng))
        state["weights"], state["theta"] = np.split(draws[-1].copy(), [plan.size])
        return np.array(draws[1:])


@attrs.frozen
class WithoutThetaPrior(Walk):
    def log_density(self, target, position):
        return super().log_density(target, position) + np.sum(position[target.size :] ** 2) / 2


@attrs.frozen
class WithoutLikelihood(Walk):
    def log_density(self, target, position):
        return target.prior.log_density(position[: target.size], position[target.size :])


@attrs.frozen
class HeldMedian(Walk):
    """Appendix C's move of the trend with the quantile held, with or without the latter's prior."""

    complete: bool = True

    def move(self, target, position, rng):
        (trend, z), half = position, CONCENTRATION / 2
        median = trend + special.ndtri(special.betaincinv(half, half, special.ndtr(z)))
        proposal = trend + 0.4 * rng.normal()
        below = special.betainc(half, half, special.ndtr(-abs(median - proposal)))
        trial = np.array([proposal, np.sign(proposal - median) * special.ndtri(below)])

        def height(weights):
            total = target.log_likelihood(weights) - weights[0] ** 2 / 2
            if self.complete:
                options = {"trend": weights[0], "concentration": CONCENTRATION}
                total += densities.log_prior([[median]], layout=[0.5], correlation=[[1]], **options)
            return total

        return trial if np.log(rng.random()) < height(trial) - height(position) else position


@attrs.frozen
class DrawsInBulk(Walk):
    def advance(self, plan, state, steps, rng):
        rng.random()
        return super().advance(plan, state, steps, rng)


@attrs.frozen
class Distorted(Laplace):
    exact: ClassVar[bool] = False
    stretch: float = 1.0
    shift: float = 0.0

    def prepare(self, target):
        plan = super().prepare(target)
        means = plan.means + self.shift * (np.arange(target.size) == 0)
        return plan._replace(means=means, factors=[f / self.stretch for f in plan.factors])


def check(sampler, amplitude=1.0):
    check_sampler(sampler, one_median(amplitude), "y ~ 1", DATA, restarts=150, steps=15, warmup=0)


@pytest.mark.slow
def test_a_plain_random_walk_passes():
    check(Walk(), dqp.LogNormalPrior(1.0, 0.3))


@pytest.mark.slow
def test_the_trend_move_passes_with_the_prior_of_the_quantiles():
    check(HeldMedian())


def test_the_trend_move_fails_without_the_prior_of_the_quantiles():
    with pytest.raises(AssertionError, match="HeldMedian: it has the wrong target"):
        check(HeldMedian(complete=False))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [WithoutThetaPrior(), WithoutLikelihood()])
def test_a_dropped_term_fails(sampler):
    with pytest.raises(AssertionError, match="wrong target"):
        check(sampler, dqp.LogNormalPrior(1.0, 0.3))


def test_a_chain_that_stands_still_fails():
    with pytest.raises(AssertionError, match="does not move"):
        check_sampler(Walk(1e-4), restarts=30, steps=2, warmup=0)


def test_draws_may_not_depend_on_the_batches():
    with pytest.raises(AssertionError, match="divided among calls"):
        check_sampler(DrawsInBulk(0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "message"),
    [(Distorted(stretch=0.5), "times the exact ones"), (Distorted(shift=0.2), "mean is")],
)
def test_a_poor_approximation_fails(sampler, message):
    with pytest.raises(AssertionError, match=message):
        check_sampler(sampler)


@pytest.mark.parametrize("options", [{"restarts": 5}, {"steps": 0}, {"limits": (1, 0)}])
def test_bad_options_are_not_blamed_on_the_sampler(options):
    with pytest.raises(dqp.ModelError, match=next(iter(options))):
        check_sampler(Walk(), **options)
