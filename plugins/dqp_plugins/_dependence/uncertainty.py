"""How well a covariance function's parameters are known, from the terms of Vecchia's likelihood."""

import numpy as np
from scipy import linalg

from dqp_framework import FloatArray
from dqp_framework.engine.loops import factorize, out_of_time
from dqp_plugins._dependence.learning import Posterior

# On more rows than this, the parameters' doubt adds too little to be worth kriging again for it.
_AVERAGED_ROWS = 1000
_NODES = 5
# The chain scores about this many terms in all, in at least so many steps.
_SCORED_TERMS, _FEWEST_STEPS = 30_000, 40


def root_of(posterior: Posterior, best: FloatArray) -> FloatArray:
    """A matrix whose product with standard normals has the posterior's covariance.

    The terms' scores are uncorrelated, so their products estimate the information.
    """
    scores = posterior.scores(best)
    scores -= scores.mean(axis=0)
    factor = factorize(scores.T @ scores + np.diag(posterior.spread**-2.0))
    return linalg.solve_triangular(factor.T, np.eye(best.size))  # type: ignore[no-any-return]


def nodes_of(posterior: Posterior, best: FloatArray, root: FloatArray) -> FloatArray:
    """A few draws from a short chain, since the posterior leans toward long ranges.

    The chain is the Langevin form of the Crank-Nicolson scheme, in Cotter, Roberts, Stuart and
    White (2013), "MCMC methods for functions", about the normal approximation.
    """
    if posterior.terms > _AVERAGED_ROWS:
        return np.empty((0, best.size))
    rng, angle, kept = np.random.default_rng(0), 0.6, []

    def excess(white: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = posterior.loss(best + root @ white)
        return float(value - 0.5 * white @ white), gradient @ root - white

    now = np.zeros(best.size)
    value, force = excess(now)
    for _ in range(max(_SCORED_TERMS // posterior.terms, _FEWEST_STEPS)):
        if out_of_time("the learning of the dependence"):
            break
        speed = rng.normal(size=best.size)
        state = (now + 1j * (speed - angle / 2 * force)) * np.exp(-1j * angle)
        new_value, new_force = excess(state.real)
        last = state.imag - angle / 2 * new_force
        rise = (
            new_value
            - value
            + (state.real @ state.real + last @ last - now @ now - speed @ speed) / 2
        )
        if accepted := rng.exponential() > rise:
            now, value, force = state.real, new_value, new_force
        angle = min(angle * (1.05 if accepted else 0.9), 1.2)
        kept.append(best + root @ now)
    return np.array(kept[: len(kept) // 5 : -(len(kept) // (_NODES + 1) + 1)]).reshape(
        -1, best.size
    )
