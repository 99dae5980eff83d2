"""Draws from the Laplace approximation, for large data."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import linalg

from dqp_framework import FloatArray, Model, Sampler, State
from dqp_framework.engine import Target
from dqp_framework.engine.loops import Mixture, corrected
from dqp_plugins._samplers.hmc import require_smooth_fill


@attrs.frozen
class Laplace(Sampler):
    """Gaussians for the weights at several hyperparameters, checked by a short exact run.

    Draws come in pairs on opposite sides of a mean, so that few are needed for an average: see
    Hammersley and Morton (1956), "A new Monte Carlo technique: antithetic variates".
    """

    exact: ClassVar[bool] = False
    antithetic: ClassVar[bool] = True
    default_draws: ClassVar[int] = 250
    default_warmup: ClassVar[int] = 0

    def check(self, model: Model) -> None:
        require_smooth_fill(self, model)

    def prepare(self, target: Target) -> Mixture:
        return corrected(target)

    def doubts(self, plan: Mixture) -> str:
        return plan.doubts

    def start(self, plan: Mixture, warmup: int, rng: np.random.Generator) -> State:
        clock = np.array([-float(warmup), rng.integers(len(plan.means))])
        return {"weights": plan.means[0], "theta": plan.thetas[0], "clock": clock}

    def advance(
        self, plan: Mixture, state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        out = np.empty((steps, plan.means.shape[1] + plan.thetas.shape[1]))
        for row in out:
            # Pairs take the components in turn, from one that the clock may hold after the time.
            now, *first = state["clock"].astype(int)
            component = (now // 2 + sum(first)) % len(plan.means)
            mean, factor = plan.means[component], plan.factors[component]
            if now % 2:
                state["weights"] = 2 * mean - state["weights"]
            else:
                white = rng.normal(size=mean.size)
                step = linalg.solve_triangular(factor.T, white, check_finite=False)
                state["weights"] = mean + step
            state["theta"] = plan.thetas[component]
            state["clock"][0] += 1
            row[:] = np.concatenate([state["weights"], state["theta"]])
        return out
