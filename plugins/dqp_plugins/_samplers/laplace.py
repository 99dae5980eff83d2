"""Draws from the Laplace approximation, for large data."""

from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from scipy import linalg

from dqp_framework import FloatArray, Model, Sampler, State
from dqp_framework.engine import Target, approximate
from dqp_framework.engine.loops import factorize
from dqp_plugins._samplers.hmc import require_smooth_fill


class _Plan(NamedTuple):
    mode: FloatArray
    theta: FloatArray
    factor: FloatArray


@attrs.frozen
class Laplace(Sampler):
    """A Gaussian around the weights' mode, at the most probable hyperparameters.

    Draws come in pairs on opposite sides of the mode, so that few are needed for a mean: see
    Hammersley and Morton (1956), "A new Monte Carlo technique: antithetic variates".
    """

    exact: ClassVar[bool] = False
    antithetic: ClassVar[bool] = True
    default_draws: ClassVar[int] = 250
    default_warmup: ClassVar[int] = 0

    def check(self, model: Model) -> None:
        require_smooth_fill(self, model)

    def prepare(self, target: Target) -> _Plan:
        found = approximate(target)
        factor = factorize(found.curvature + target.prior.precision(found.theta))
        return _Plan(found.weights, found.theta, factor)

    def start(self, plan: _Plan, warmup: int, rng: np.random.Generator) -> State:
        return {"weights": plan.mode, "theta": plan.theta, "clock": np.array([-float(warmup)])}

    def advance(
        self, plan: _Plan, state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        out = np.empty((steps, plan.mode.size + plan.theta.size))
        for row in out:
            if state["clock"][0] % 2:
                state["weights"] = 2 * plan.mode - state["weights"]
            else:
                white = rng.normal(size=plan.mode.size)
                step = linalg.solve_triangular(plan.factor.T, white, check_finite=False)
                state["weights"] = plan.mode + step
            state["clock"] += 1
            row[:] = np.concatenate([state["weights"], plan.theta])
        return out
