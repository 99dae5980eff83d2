"""What the ``slice`` and ``metropolis`` samplers set up before their chains start."""

from typing import NamedTuple

import numpy as np

from dqp_framework import State
from dqp_framework.engine import Approximation, Target, approximate
from dqp_plugins._fills import SmoothFill
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.records import Posterior, Quadratic, first_state


class Plan(NamedTuple):
    """A compiled target, with a quadratic approximation that only shapes proposals."""

    target: Target
    posterior: Posterior
    directions: Directions
    quadratic: Quadratic
    laplace: Approximation

    @classmethod
    def of(cls, target: Target, directions: Directions, cover_latents: bool) -> "Plan":
        """Fit the quadratic under the smooth fill, with any latents it leaves out at zero."""
        changes = {} if cover_latents else {"latent_terms": ()}
        if not target.bound.fill.is_continuous(target.bound.levels):
            changes["fill"] = SmoothFill()  # type: ignore[assignment]
        laplace = approximate(target.with_model(**changes) if changes else target)
        quadratic = Quadratic.of(target, laplace.curvature, laplace.pull)
        return cls(target, Posterior.of(target), directions, quadratic, laplace)

    @property
    def rowwise(self) -> int:
        """The number of weights before the latents'."""
        slots = self.target.bound.slots
        return next((slot.start for slot in slots if slot.role == "latent"), self.target.size)

    def start(self, rng: np.random.Generator) -> State:
        """A chain's first position."""
        return first_state(
            self.target, self.quadratic, self.laplace.weights, self.laplace.theta, rng
        )
