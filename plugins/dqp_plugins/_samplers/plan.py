"""What the exact samplers set up before their chains start."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dqp_framework import State
from dqp_framework.engine import Approximation, Target, approximate
from dqp_framework.engine.loops import Posterior, Workspace, factorize
from dqp_plugins._fills import SmoothFill
from dqp_plugins._samplers.records import Quadratic, Scratch


class Plan(NamedTuple):
    """What all chains share. The quadratic only shapes proposals, and never enters the target."""

    target: Target
    posterior: Posterior
    quadratic: Quadratic
    laplace: Approximation

    @classmethod
    def of(cls, target: Target, cover_latents: bool = True) -> "Plan":
        """Fit the quadratic under the smooth fill, with any latents it leaves out at zero."""
        posterior = target.compiled  # first, since it may refuse the data as too large
        changes: dict[str, Any] = {} if cover_latents else {"latent_terms": ()}
        if not target.bound.fill.is_continuous(target.bound.levels):
            changes["fill"] = SmoothFill()
        laplace = approximate(target.with_model(**changes) if changes else target)
        return cls(target, posterior, Quadratic.of(target, laplace), laplace)

    @property
    def rowwise(self) -> int:
        """The number of weights before the latents'."""
        slots = self.target.bound.slots
        return next((slot.start for slot in slots if slot.role == "latent"), self.target.size)

    @contextlib.contextmanager
    def room(self) -> Iterator[tuple[Workspace, Scratch]]:
        """The arrays that one chain writes to."""
        with self.target.workspace() as work:
            yield work, Scratch.of(self.target, self.quadratic)


def first_state(plan: Plan, rng: np.random.Generator) -> State:
    """A draw from the approximate posterior, shrunk toward its mode until it is plausible."""
    target, _, quadratic, (mode, theta, *_) = plan
    covered = mode.size
    theta = np.concatenate([theta, np.zeros(target.thetas - theta.size)])
    centre, step = np.zeros(target.size), rng.normal(size=target.size)
    centre[:covered] = mode
    precision = target.prior.precision(theta, covered)
    step[:covered] = np.linalg.solve(factorize(quadratic.curvature + precision).T, step[:covered])
    for slot in target.bound.slots:
        if slot.start >= covered:
            white = step[slot.weights].reshape(len(slot.outputs), slot.width)
            if slot.axes:
                white = white @ target.prior.factor(slot, tuple(slot.node(theta))).T
            step[slot.weights] = white.ravel() * slot.amplitude(theta)
    least = target.log_density(centre, theta) - 2 * target.size - 10
    for _ in range(30):
        if target.log_density(centre + step, theta) > least:
            break
        step *= 0.7
    return {"weights": centre + step, "theta": theta}
