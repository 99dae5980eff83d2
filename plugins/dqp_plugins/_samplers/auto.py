"""The choice of a sampler from the model and the size of the data."""

from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Sampler, State
from dqp_framework.engine import Target
from dqp_plugins._samplers.hmc import HMC
from dqp_plugins._samplers.laplace import Laplace
from dqp_plugins._samplers.slice import Slice
from dqp_plugins._validators import counting_number


@attrs.frozen
class AutoSampler(Sampler):
    """``hmc`` for small problems, and ``laplace`` beyond.

    Dependent rows get ``laplace`` too, since their kernel is held at its estimate in any case.
    ``slice`` takes a fill with steps, and small data whose many weights are nearly all latents'.

    Args:
        max_rows: With more rows than this, ``laplace`` runs.
        max_weights: With more weights than this, ``hmc`` does not run. ``slice`` then does if the
            trend and the scale have fewer than half this many, and otherwise ``laplace``.
    """

    registered_name: ClassVar[str] = "auto"

    max_rows: int = attrs.field(
        default=3000, kw_only=True, validator=counting_number, metadata={"format": 2}
    )
    max_weights: int = attrs.field(
        default=600, kw_only=True, validator=counting_number, metadata={"format": 2}
    )

    def choose(self, target: Target) -> Sampler:
        bound = target.bound
        if not bound.fill.is_continuous(bound.levels):
            return Slice()
        if target.predictors.size > self.max_rows or target.dependent:
            return Laplace()
        if target.size <= self.max_weights:
            return HMC()
        rowwise = sum(slot.width for slot in bound.slots if slot.role != "latent")
        return Slice() if rowwise < self.max_weights / 2 else Laplace()

    def prepare(self, target: Target) -> tuple[Sampler, Any]:
        chosen = self.choose(target)
        return chosen, chosen.prepare(target)

    def start(self, plan: tuple[Sampler, Any], warmup: int, rng: np.random.Generator) -> State:
        return plan[0].start(plan[1], warmup, rng)

    def advance(
        self, plan: tuple[Sampler, Any], state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        return plan[0].advance(plan[1], state, steps, rng)
