"""The compiled loop of the ``hmc`` sampler."""

import math

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Workspace,
    add_scaled,
    assign,
    compiled,
    dot,
    inner,
    log_likelihood,
    solve_lower,
    solve_upper,
    times_upper,
)
from dqp_plugins._samplers.records import Posterior, Scratch, StandIn
from dqp_plugins._samplers.theta_moves import factor_joint, move_thetas, stand_in_value

# More than the quarter turn that a Gaussian needs: the slowest directions are wider than it.
_TURN = 2.1
_MOST_STEPS = 64
_ACCEPTANCE = 0.85


@inner
def _force(
    posterior: Posterior,
    stand_in: StandIn,
    work: Workspace,
    factor: FloatArray,
    weights: FloatArray,
    force: FloatArray,
) -> float:
    """The log likelihood; ``force`` gets the whitened gradient of its excess over the stand-in."""
    value = log_likelihood(posterior.likelihood, posterior.linear, work, weights, force)
    for i in range(force.size):
        force[i] += dot(stand_in.curvature[i], weights, force.size) - stand_in.pull[i]
    solve_lower(factor, force, force.size)
    return value


@inner
def _trajectory(
    posterior: Posterior,
    stand_in: StandIn,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    step: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """One Hamiltonian proposal; returns the log likelihood and the acceptance probability.

    In whitened coordinates the stand-in's posterior is a standard normal, whose flow is an exact
    rotation. Only the likelihood's excess over the stand-in is integrated numerically.
    """
    size, factor, vectors = weights.size, scratch.joint, scratch.vectors
    centre, place, momentum = vectors[0], vectors[1], vectors[2]
    trial, force = vectors[3, :size], vectors[4, :size]
    assign(centre, stand_in.pull, size)
    solve_lower(factor, centre, size)
    assign(place, weights, size)
    times_upper(factor, place, size)
    for i in range(size):
        place[i] -= centre[i]
        momentum[i] = rng.standard_normal()
    value = trial_value = _force(posterior, stand_in, work, factor, weights, force)
    gain = 0.5 * (dot(place, place, size) + dot(momentum, momentum, size))
    gain -= value - stand_in_value(stand_in, weights)
    # Now and then take short steps, so that a chain can leave a place too stiff for the usual ones.
    step, reach = (0.25 * step, 0.5 * _TURN) if rng.random() < 0.05 else (step, _TURN)
    turn = min(reach * (0.7 + 0.6 * rng.random()), _MOST_STEPS * step)
    steps = int(turn / step + rng.random()) + (1 if turn < step else 0)
    step = turn / steps
    cosine, sine = math.cos(step), math.sin(step)
    for _ in range(steps):
        for i in range(size):
            kicked = momentum[i] + 0.5 * step * force[i]
            momentum[i] = cosine * kicked - sine * place[i]
            place[i] = cosine * place[i] + sine * kicked
            trial[i] = place[i] + centre[i]
        solve_upper(factor, trial, size)
        trial_value = _force(posterior, stand_in, work, factor, trial, force)
        add_scaled(momentum, 0.5 * step, force, size)
        if not dot(momentum, momentum, size) < 1e6 * size:
            return value, 0.0
    gain -= 0.5 * (dot(place, place, size) + dot(momentum, momentum, size))
    gain += trial_value - stand_in_value(stand_in, trial)
    acceptance = 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))
    if rng.random() < acceptance:
        assign(weights, trial, size)
        value = trial_value
    return value, acceptance


@compiled
def run_hmc(
    posterior: Posterior,
    stand_in: StandIn,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    log_step: FloatArray,
    rates: FloatArray,
    rng: np.random.Generator,
    out: FloatArray,
) -> None:
    """Fill ``out`` with draws. After each, the step size adapts at that draw's rate."""
    for draw in range(out.shape[0]):
        factor_joint(posterior.prior, posterior.linear.shapes, stand_in, theta, scratch.joint)
        step = math.exp(log_step[0])
        value, acceptance = _trajectory(posterior, stand_in, work, scratch, weights, step, rng)
        log_step[0] = min(max(log_step[0] + rates[draw] * (acceptance - _ACCEPTANCE), -9.0), 0.2)
        move_thetas(posterior, stand_in, work, scratch, weights, theta, value, rng)
        assign(out[draw], weights, weights.size)
        assign(out[draw, weights.size :], theta, theta.size)
