"""Slice sampling, which needs no gradient and nothing tuned."""

from typing import ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Sampler, State
from dqp_framework.engine import Target
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.plan import Plan, first_state
from dqp_plugins._samplers.slice_moves import Schedule, run_slice

_MOST_COVERED = 300
# A kernel is rough if a site's prior spread, given all others, is more than one over this.
_ROUGH = 4.0
_Prepared = tuple[Plan, Directions, Schedule]


@attrs.frozen
class Slice(Sampler):
    """Elliptical slice moves of several kinds, for any model; the choice for the linear fill.

    A sweep moves all weights together, the trend and the scale with the latents held and with the
    quantiles held, each latent's whole process, and all latents at one site or neighbourhood.
    """

    default_warmup: ClassVar[int] = 200

    def prepare(self, target: Target) -> _Prepared:
        covered = target.size <= _MOST_COVERED
        plan, directions = Plan.of(target, covered), Directions.of(target)
        # Holding the quantiles needs the inverse of the map, which only a table gives the loops.
        held = 1 if directions.sites and plan.rowwise and not target.bound.direct else 0
        joint = (1 if plan.rowwise < 8 else 4) if covered else 0
        # Under a rough kernel a site moves far on its own, and for little.
        norms = np.linalg.norm(directions.steps[:, : directions.sites], axis=2)
        schedule = Schedule(sweeps=3, rowwise=plan.rowwise, joint=joint, site=3, local=2, held=held)
        if norms.size and norms.mean() < _ROUGH:
            schedule = schedule._replace(sweeps=2, joint=joint // 2, site=6, local=0)
        return plan, directions, schedule

    def start(self, plan: _Prepared, warmup: int, rng: np.random.Generator) -> State:
        return first_state(plan[0], rng)

    def advance(
        self, plan: _Prepared, state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        (target, posterior, quadratic, _), directions, schedule = plan
        out = np.empty((steps, target.size + target.thetas))
        position = (state["weights"], state["theta"])
        with plan[0].room() as room:
            run_slice(posterior, quadratic, directions, schedule, *room, *position, rng, out)
        return out
