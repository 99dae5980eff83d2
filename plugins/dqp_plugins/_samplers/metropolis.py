"""The Metropolis-Hastings algorithm of the paper.

See Appendix C of An and MacEachern (2024), "A process of dependent quantile pyramids".
"""

import itertools
from typing import ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, ModelError, Sampler, State
from dqp_framework.engine import Target
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.metropolis_moves import Sites, Sweep, run_metropolis
from dqp_plugins._samplers.plan import Plan, first_state
from dqp_plugins._validators import counting_number

_WEIGHTS_IN_A_BLOCK = 4
_Prepared = tuple[Plan, Directions, Sweep]


@attrs.frozen
class Metropolis(Sampler):
    """Each quantile in turn, uniform between its neighbours; then trend and scale with all held.

    It needs a process of full rank on the sites, and mixes far more slowly than ``slice``.

    Args:
        block: How many sites' proposals for a quantile are accepted or rejected together.
        thin: Sweeps between draws.
    """

    _needs_tables: ClassVar[bool] = True

    block: int = attrs.field(default=1, validator=counting_number)
    thin: int = attrs.field(default=10, validator=counting_number)

    def prepare(self, target: Target) -> _Prepared:
        bound, directions = target.bound, Directions.of(target)
        if not directions.sites:
            raise ModelError(
                "The 'metropolis' sampler moves one site at a time, so it needs a process of full "
                f"rank, and {bound.process!r} is not one on these sites. Use a GaussianProcess "
                "with a rougher kernel and rank='exact', or sampler='slice'."
            )
        plan = Plan.of(target, cover_latents=False)
        order = np.searchsorted(bound.levels, [t for split in bound.splits for t in split.levels])
        sums = -1 - np.arange(0 if bound.split.sticks else len(bound.splits))
        starts = [0, *(slot.start for slot in bound.slots if slot.role != "latent"), plan.rowwise]
        blocks = (range(a, b, _WEIGHTS_IN_A_BLOCK) for a, b in itertools.pairwise(starts))
        edges = np.array([*(edge for block in blocks for edge in block), plan.rowwise])
        sweep = Sweep(np.concatenate([order, sums]), int(self.block), edges, int(self.thin))
        return plan, directions, sweep

    def start(self, plan: _Prepared, warmup: int, rng: np.random.Generator) -> State:
        tuning = {"log_steps": np.zeros(plan[2].edges.size), "clock": np.array([0.0, warmup])}
        return first_state(plan[0], rng) | tuning

    def advance(
        self, plan: _Prepared, state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        (target, posterior, quadratic, _), directions, sweep = plan
        count, levels = directions.sites, target.bound.levels.size
        sites = Sites(
            np.empty((count, levels + 2)),
            np.empty((count, levels + 2)),
            np.empty((count, target.bound.latents, 3)),
            np.empty(count),
        )
        times = state["clock"][0] + np.arange(steps)
        rates = np.where(times < state["clock"][1], (1 + sweep.thin * times) ** -0.6, 0.0)
        state["clock"][0] += steps
        out = np.empty((steps, target.size + target.thetas))
        position = (state["weights"], state["theta"], state["log_steps"])
        with plan[0].room() as room:
            moves = (posterior, quadratic, directions, sweep, *room, sites)
            run_metropolis(*moves, *position, rates, rng, out)
        return out
