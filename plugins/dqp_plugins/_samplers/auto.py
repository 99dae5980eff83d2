"""The choice of a sampler from the model and from what an exact one would cost."""

from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, Sampler, State
from dqp_framework.engine import Target
from dqp_framework.engine.loops import corrected, seconds_left
from dqp_plugins._samplers.cost import short_wait, step_seconds
from dqp_plugins._samplers.hmc import HMC
from dqp_plugins._samplers.laplace import Laplace
from dqp_plugins._samplers.slice import Slice
from dqp_plugins._validators import counting_number

_CHAINS = 4
_SHORTEST_RUN = _CHAINS * (HMC.default_warmup + HMC.default_draws)
# In short waits: the dearest shortest run that is tried at need, and the dearest run of all.
_AT_NEED, _PATIENCE = 4, 12
# A tilt makes the whole fit an approximation, so an exact first stage is worth less of a wait.
_UNDER_A_TILT = 0.1


@attrs.frozen
class AutoSampler(Sampler):
    """``hmc`` where it is expected to end soon, and ``laplace`` elsewhere.

    If ``laplace`` finds itself poor, ``hmc`` runs after all, provided that it is only a few times
    too slow. Dependent rows get ``laplace``, since their kernel is not sampled in any
    case. ``slice`` takes a fill with steps, and small data whose weights are nearly all latents'.

    Args:
        max_rows: With more rows than this, ``laplace`` runs. Giving either argument puts the two
            thresholds in place of the estimate of the cost.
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

    @property
    def _plans(self) -> bool:
        return self == type(self)()

    def choose(self, target: Target) -> Sampler:
        bound = target.bound
        if not bound.fill.is_continuous(bound.levels):
            return Slice()
        if target.predictors.size > self.max_rows or target.dependent:
            return Laplace()
        if target.size > self.max_weights:
            rowwise = sum(slot.width for slot in bound.slots if slot.role != "latent")
            return Slice() if rowwise < self.max_weights / 2 else Laplace()
        seconds, soon = _SHORTEST_RUN * step_seconds(target), short_wait(target)
        if 1.5 * seconds > seconds_left():
            return Laplace()
        if seconds <= soon * (_UNDER_A_TILT if target.tilted else 1) or not self._plans:
            return HMC()
        if seconds > _AT_NEED * soon:
            return Laplace()
        # On a rough posterior hmc would take many times the estimate, and still not mix.
        mixture = corrected(target)
        return HMC() if mixture.doubts and not mixture.rough else Laplace()

    def most_draws(self, target: Target) -> int:
        most = super().most_draws(target)
        if not (self._plans and isinstance(self.choose(target), HMC)):
            return most
        affordable = _PATIENCE * short_wait(target) / (_CHAINS * step_seconds(target))
        return int(np.clip(affordable, HMC.default_draws, most)) // 50 * 50

    def prepare(self, target: Target) -> tuple[Sampler, Any]:
        chosen = self.choose(target)
        return chosen, chosen.prepare(target)

    def doubts(self, plan: tuple[Sampler, Any]) -> str:
        return plan[0].doubts(plan[1])

    def start(self, plan: tuple[Sampler, Any], warmup: int, rng: np.random.Generator) -> State:
        return plan[0].start(plan[1], warmup, rng)

    def advance(
        self, plan: tuple[Sampler, Any], state: State, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        return plan[0].advance(plan[1], state, steps, rng)
