"""A short exact run from an approximation's draws, which shows how far off they are.

If the approximation were exact, a quarter turn of Hamiltonian dynamics would carry each chain to
its momentum. So every exact draw has a twin from the approximation, and the two differ only as far
as the approximation is wrong. Few chains are then enough to measure that. The idea of judging by
short chains is from Wang, Kasprzak and Huggins (2023), "A targeted accuracy diagnostic for
variational approximations".
"""

from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._model.approximation import Mixture
from dqp_framework.engine._model.factors import solve_with
from dqp_framework.engine._model.target import Target

MOST_STEPS = 16
_LEAST_ACCEPTANCE = 0.6


class ShortRun(NamedTuple):
    """Weights by draw, from the exact chains and from their twins. Each turn has all chains'."""

    exact: FloatArray
    twins: FloatArray
    gradients: FloatArray
    """Of the log likelihood, at the exact draws."""
    components: IntArray
    """Each chain's, in the mixture."""
    acceptance: float
    steps: int
    """How many a turn needed."""


def short_run(
    target: Target, mixture: Mixture, chains: int, turns: int, steps: int, rng: np.random.Generator
) -> ShortRun:
    """Hamiltonian Monte Carlo on the weights, each chain at one component's hyperparameters."""
    flow = _Flow(target, mixture, np.arange(chains) // 2 % len(mixture.means))
    twin = place = _paired_normals(chains, target.size, rng)
    error, gradient = flow.error(place)
    kept, accepted, chance = [], [], np.zeros(chains)
    for _ in range(turns):
        while True:
            momentum = _paired_normals(chains, target.size, rng)
            reached, gain = flow.quarter_turn(place, momentum, steps)
            new_error, new_gradient = flow.error(reached)
            chance = np.nan_to_num(np.exp(np.minimum(gain + new_error - error, 0.0)))
            if chance.mean() >= _LEAST_ACCEPTANCE or steps >= MOST_STEPS:
                break
            steps *= 2
        moved = rng.random(chains) < chance
        place, twin, gradient = (
            np.where(moved[:, None], new, old)
            for new, old in ((reached, place), (momentum, twin), (new_gradient, gradient))
        )
        error = np.where(moved, new_error, error)
        kept.append((flow.weights(place), flow.weights(twin), gradient))
        accepted.append(chance.mean())
    exact, twins, gradients = map(np.vstack, zip(*kept, strict=True))
    return ShortRun(exact, twins, gradients, flow.components, float(np.mean(accepted)), steps)


def _paired_normals(chains: int, size: int, rng: np.random.Generator) -> FloatArray:
    half = rng.normal(size=(chains // 2, size))
    return np.hstack([half, -half]).reshape(chains, size)


class _Flow:
    """The posterior in each chain's whitened coordinates, where its component is standard."""

    def __init__(self, target: Target, mixture: Mixture, components: IntArray) -> None:
        self.target, self.mixture, self.components = target, mixture, components

    def _solve(self, vectors: FloatArray, transposed: bool) -> FloatArray:
        pairs = zip(self.components, vectors, strict=True)
        return np.array([solve_with(self.mixture.factors[k], v, transposed) for k, v in pairs])

    def weights(self, place: FloatArray) -> FloatArray:
        return self.mixture.means[self.components] + self._solve(place, True)  # type: ignore[no-any-return]

    def error(self, place: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log likelihood less its quadratic approximation, and the former's gradient."""
        weights, mixture = self.weights(place), self.mixture
        values, gradients = self.target._values_and_gradients(weights)
        slopes = mixture.linear_term - 0.5 * weights @ mixture.curvature
        return values - np.sum(weights * slopes, axis=1), gradients

    def quarter_turn(
        self, place: FloatArray, momentum: FloatArray, steps: int
    ) -> tuple[FloatArray, FloatArray]:
        """Where it ends, and the energy that the Gaussian part lost on the way."""
        start = state = place + 1j * momentum
        angle, mixture = np.pi / 2 / steps, self.mixture
        for step in range(steps):
            state = state * np.exp(-1j * angle * (1.0 if step else 0.5))
            weights = self.weights(state.real)
            force = self.target._values_and_gradients(weights)[1]
            force += weights @ mixture.curvature - mixture.linear_term
            state = state + 1j * angle * np.clip(
                np.nan_to_num(self._solve(force, False)), -1e3, 1e3
            )
        state = state * np.exp(-0.5j * angle)
        return state.real, 0.5 * np.sum(abs(start) ** 2 - abs(state) ** 2, axis=1)
