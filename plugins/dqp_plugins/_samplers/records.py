"""The arrays that the compiled samplers share."""

from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray, State
from dqp_framework.engine import Target
from dqp_framework.engine.loops import Likelihood, Linear, WeightPrior, factorize

IntArray = np.ndarray

_CONFOUNDED_WEIGHTS = 64


class Posterior(NamedTuple):
    """A target, compiled."""

    likelihood: Likelihood
    linear: Linear
    prior: WeightPrior

    @classmethod
    def of(cls, target: Target) -> "Posterior":
        """Compile a target."""
        return cls(*target.compiled, target.prior.compiled)


class Quadratic(NamedTuple):
    """The quadratic approximation of the log likelihood, in the leading weights.

    It is ``linear_termᵀw - wᵀ curvature w / 2``.
    """

    curvature: FloatArray
    linear_term: FloatArray
    confounded: IntArray
    """For each term, the terms whose weights follow when its hyperparameters move; then -1."""

    @classmethod
    def of(cls, target: Target, curvature: FloatArray, linear_term: FloatArray) -> "Quadratic":
        """List for each term the others that the data confound with it most, up to a budget."""
        slots = target.bound.slots
        covered = [slot for slot in slots if slot.weights.stop <= linear_term.size]
        spread = np.sqrt(np.diag(curvature) + 1)
        squared = (curvature / spread / spread[:, None]) ** 2
        confounded = np.full((len(slots), len(slots) + 1), -1, dtype=np.int64)
        for number, slot in enumerate(covered):
            sizes = np.array([other.weights.stop - other.start for other in covered])
            coupling = np.array([squared[slot.weights, other.weights].sum() for other in covered])
            chosen, room = [], _CONFOUNDED_WEIGHTS
            for other in np.argsort(-coupling / np.sqrt(sizes + 1), kind="stable"):
                if other != number and 0 < sizes[other] <= room:
                    chosen.append(other)
                    room -= sizes[other]
            confounded[number, : len(chosen)] = chosen
        return cls(np.ascontiguousarray(curvature), linear_term, confounded)


class Scratch(NamedTuple):
    """Room for a chain to work in."""

    joint: FloatArray
    """The factor of the approximate posterior's precision."""
    large: FloatArray
    small: FloatArray
    vectors: FloatArray
    members: IntArray

    @classmethod
    def of(cls, target: Target, covered: int) -> "Scratch":
        """For a quadratic approximation that covers this many weights."""
        slots = target.bound.slots
        sizes = [s.weights.stop - s.start for s in slots if s.weights.stop <= covered]
        own = max([1, *sizes, *(slot.width for slot in slots if slot.axes)])
        both = own + _CONFOUNDED_WEIGHTS + 2
        length = max(target.size, target.thetas, target.bound.latents + 2, 3)
        return cls(
            np.zeros((covered, covered)),
            np.zeros((both, both)),
            np.zeros((own, own)),
            np.zeros((8, length)),
            np.zeros(both, dtype=np.int64),
        )


def first_state(
    target: Target,
    quadratic: Quadratic,
    mode: FloatArray,
    theta: FloatArray,
    rng: np.random.Generator,
) -> State:
    """A draw from the approximate posterior, shrunk toward its mode until it is plausible."""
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
