"""Slice sampling, which needs no gradient and nothing tuned."""

from typing import ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Sampler, State
from dqp_framework.engine import Target
from dqp_framework.engine.loops import new_workspace
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.gradient_free import Plan
from dqp_plugins._samplers.records import Scratch
from dqp_plugins._samplers.slice_moves import Schedule, run_slice

_MOST_COVERED = 300


@attrs.frozen
class Slice(Sampler):
    """Elliptical slice moves of several kinds, for any model; the choice for the linear fill.

    A sweep moves all weights together, the trend and the scale with the latents held and with the
    quantiles held, each latent's whole process, and all latents at one site or neighbourhood.
    """

    default_warmup: ClassVar[int] = 200

    def prepare(self, target: Target) -> tuple[Plan, Schedule]:
        covered = target.size <= _MOST_COVERED
        plan = Plan.of(target, Directions.of(target), covered)
        held = 1 if plan.directions.sites and plan.rowwise else 0
        joint = (1 if plan.rowwise < 8 else 4) if covered else 0
        return plan, Schedule(
            sweeps=3, rowwise=plan.rowwise, joint=joint, site=3, local=2, held=held
        )

    def start(self, plan: tuple[Plan, Schedule], warmup: int, rng: np.random.Generator) -> State:
        return plan[0].start(rng)

    def advance(
        self, plan: tuple[Plan, Schedule], state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        (target, posterior, directions, quadratic, _), schedule = plan
        work, scratch = (
            new_workspace(posterior.likelihood),
            Scratch.of(target, quadratic.linear_term.size),
        )
        sites = work.site_values.size
        room = (np.empty((2, sites)), np.empty((sites, target.bound.levels.size)))
        out = np.empty((steps, target.size + target.thetas))
        position = (state["weights"], state["theta"])
        run_slice(
            posterior, quadratic, directions, schedule, work, scratch, *room, *position, rng, out
        )
        return out
