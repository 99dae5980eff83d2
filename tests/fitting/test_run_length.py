"""When a run that extends itself stops."""

import attrs
import numpy as np
import pytest

import dqp_framework as dqp

USUAL = 100


@attrs.frozen
class Drifting(dqp.Sampler):
    """Autoregressive chains, each about a centre of its own."""

    default_draws = USUAL
    default_warmup = 0

    memory: float = 0.0
    apart: float = 0.0

    def start(self, plan, warmup, rng):
        centre, place = rng.normal(size=(2, plan.size))
        return {"centre": self.apart * centre, "weights": place, "theta": np.zeros(plan.thetas)}

    def advance(self, plan, state, steps, rng):
        out = np.zeros((steps, plan.size + plan.thetas))
        for row in out:
            fresh = np.sqrt(1 - self.memory**2) * rng.normal(size=plan.size)
            state["weights"] = self.memory * state["weights"] + fresh
            row[: plan.size] = 0.01 * (state["centre"] + state["weights"])
        return out


def fitted(**chains):
    data = {"y": np.random.default_rng(0).normal(size=30)}
    return dqp.fit("y ~ 1", data, sampler=Drifting(**chains), seed=1, progress=False)


def length(fit):
    return fit.tree["posterior"].sizes["draw"]


def test_quick_chains_stop_once_they_converge():
    fit = fitted()
    assert fit.converged
    assert USUAL < length(fit) < 16 * USUAL


def test_slow_chains_run_to_the_cap():
    with pytest.warns(dqp.ConvergenceWarning, match="not converged"):
        assert length(fitted(memory=0.9)) == 16 * USUAL


def test_chains_that_sit_apart_are_given_up_but_can_be_extended():
    with pytest.warns(dqp.ConvergenceWarning, match="not converged"):
        fit = fitted(apart=10.0)
    assert length(fit) == 3 * USUAL
    with pytest.warns(dqp.ConvergenceWarning, match="not converged"):
        assert length(fit.extend(progress=False)) == 9 * USUAL
