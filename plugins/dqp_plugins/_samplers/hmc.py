"""Hamiltonian Monte Carlo, preconditioned by a quadratic approximation of the log likelihood."""

from typing import ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Model, ModelError, Sampler, State
from dqp_framework.engine import Target
from dqp_framework.engine.loops import information
from dqp_plugins._samplers.hmc_moves import STATS, run_hmc
from dqp_plugins._samplers.plan import Plan, first_state
from dqp_plugins._samplers.records import Quadratic

_KEPT_FOR_REFIT = 40
_SCORED_FOR_REFIT = 8
# The posterior has heavier tails than a Gaussian of its curvature, and a narrow proposal sticks.
_WIDENING = 0.8


def require_smooth_fill(sampler: Sampler, model: Model) -> None:
    """Refuse a fill whose density has steps."""
    if not model.fill.is_continuous(model.layout.all_levels()):
        raise ModelError(
            f"The {sampler.registered_name!r} sampler needs a continuous likelihood, which the "
            f'{model.fill.registered_name!r} fill does not give. Use fill="smooth" or '
            'sampler="slice".'
        )


@attrs.frozen
class HMC(Sampler):
    """Hamiltonian Monte Carlo on the weights, and joint moves of weights and hyperparameters.

    Each chain starts from the Laplace approximation, and refits it twice in warm-up.
    Its Gaussian part is integrated exactly, as in Shahbaba, Lan, Johnson and Neal (2014), "Split
    Hamiltonian Monte Carlo".
    """

    default_draws: ClassVar[int] = 500
    default_warmup: ClassVar[int] = 150

    def check(self, model: Model) -> None:
        require_smooth_fill(self, model)

    def prepare(self, target: Target) -> Plan:
        return Plan.of(target)

    def start(self, plan: Plan, warmup: int, rng: np.random.Generator) -> State:
        return first_state(plan, rng) | {
            "curvature": plan.laplace.curvature,
            "pull": plan.laplace.pull,  # the linear term, under the name that saved files have
            "log_step": np.log([0.25]),
            "clock": np.array([0.0, warmup]),
            "recent": np.zeros((0, 2 * plan.target.size)),
        }

    def advance(self, plan: Plan, state: State, steps: int, rng: np.random.Generator) -> FloatArray:
        target, (now, warmup) = plan.target, state["clock"].astype(int)
        out = np.empty((steps, target.size + target.thetas))
        stats = np.empty((steps, len(STATS)))
        refits = [int(share * warmup) for share in (0.25, 0.7) if warmup >= 40]
        first, end = now, now + steps
        for stop in [*(refit for refit in refits if now < refit < end), end]:
            times, draws = np.arange(now, stop), out[now - first : stop - first]
            since = times - max([0, *(refit for refit in refits if refit <= now)])
            rates = np.where(times < warmup, 1.5 / (since + 4) ** 0.75, 0.0)
            quadratic = Quadratic(state["curvature"], state["pull"], plan.quadratic.confounded)
            position = (state["weights"], state["theta"], state["log_step"])
            learning = bool(refits) and now < refits[-1]
            slopes = np.empty((times.size, target.size if learning else 0))
            filled = (draws, slopes, stats[now - first : stop - first])
            with plan.room() as room:
                run_hmc(plan.posterior, quadratic, *room, *position, rates, rng, *filled)
            if learning:
                kept = times % max(warmup // (2 * _KEPT_FOR_REFIT), 1) == 0
                fresh = np.hstack([draws[kept, : target.size], slopes[kept]])
                state["recent"] = np.vstack([state["recent"], fresh])
            if stop in refits:
                _refit(target, state)
            now = state["clock"][0] = stop
        for name, values in zip(STATS, stats.T, strict=True):
            state[f"sample_stats/{name}"] = values
        return out


def _refit(target: Target, state: State) -> None:
    """Fit the quadratic approximation to the draws since the last refit, and their gradients."""
    draws, gradients = np.hsplit(state["recent"], 2)
    scored = draws[:: -max(len(draws) // _SCORED_FOR_REFIT, 1)]
    state["curvature"] = _WIDENING * information(target, scored)
    state["pull"] = state["curvature"] @ draws.mean(axis=0) + gradients.mean(axis=0)
    state["recent"] = state["recent"][:0]
