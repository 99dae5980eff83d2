"""The choice of a sampler from the model and the size of the data."""

from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Sampler, State
from dqp_framework.engine import Target
from dqp_plugins._samplers.hmc import HMC
from dqp_plugins._samplers.laplace import Laplace
from dqp_plugins._samplers.slice import Slice

_MOST_ROWS = 3000
_MOST_WEIGHTS = 600


@attrs.frozen
class AutoSampler(Sampler):
    """``hmc`` up to 3,000 rows and 600 weights, and ``laplace`` beyond.

    ``slice`` takes a fill with steps, and small data whose many weights are nearly all latents'.
    """

    registered_name: ClassVar[str] = "auto"

    def choose(self, target: Target) -> Sampler:
        bound = target.bound
        if not bound.fill.is_continuous(bound.levels):
            return Slice()
        if target.predictors.size > _MOST_ROWS:
            return Laplace()
        if target.size <= _MOST_WEIGHTS:
            return HMC()
        rowwise = sum(slot.width for slot in bound.slots if slot.role != "latent")
        return Slice() if rowwise < _MOST_WEIGHTS / 2 else Laplace()

    def prepare(self, target: Target) -> tuple[Sampler, Any]:
        chosen = self.choose(target)
        return chosen, chosen.prepare(target)

    def start(self, plan: tuple[Sampler, Any], warmup: int, rng: np.random.Generator) -> State:
        return plan[0].start(plan[1], warmup, rng)

    def advance(
        self, plan: tuple[Sampler, Any], state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        return plan[0].advance(plan[1], state, steps, rng)
