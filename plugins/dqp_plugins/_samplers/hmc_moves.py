"""The compiled loop of the ``hmc`` sampler."""

import math

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Posterior,
    Workspace,
    add_scaled,
    assign,
    compiled,
    dot,
    inner,
    log_likelihood,
    term_log_prior,
)
from dqp_plugins._samplers.records import Quadratic, Scratch
from dqp_plugins._samplers.theta_moves import factor_joint, move_thetas, quadratic_value
from dqp_plugins._triangular import solve_lower, solve_upper, times_upper

# More than the quarter turn that a Gaussian needs: the slowest directions are wider than it.
_TURN = 2.1
_MOST_STEPS = 64
_ACCEPTANCE = 0.85
# A trajectory has diverged if its energy rose by more than this, which is Stan's limit too.
_DIVERGENCE = 1000.0

STATS = ("lp", "energy", "acceptance_rate", "diverging", "step_size", "n_steps")
"""What is recorded of each draw, under ArviZ's names."""
_LP, _ENERGY, _RATE, _DIVERGING, _STEP_SIZE, _STEPS = range(len(STATS))


@inner
def _force(posterior: Posterior, quadratic: Quadratic, work: Workspace, scratch: Scratch) -> None:
    """Set ``force`` to the whitened gradient of the approximation's error at ``trial``."""
    weights, force = scratch.trial, scratch.force
    log_likelihood(posterior, work, weights, force)
    for i in range(force.size):
        force[i] += dot(quadratic.curvature[i], weights, force.size) - quadratic.linear_term[i]
    solve_lower(scratch.joint, force, force.size)


@inner
def _rotate(scratch: Scratch, size: int, angle: float) -> None:
    """Follow the approximate posterior's flow, and leave the weights there in ``trial``."""
    centre, place, momentum = scratch.centre, scratch.place, scratch.velocity
    trial, cosine, sine = scratch.trial, math.cos(angle), math.sin(angle)
    for i in range(size):
        before = place[i]
        place[i] = cosine * before + sine * momentum[i]
        momentum[i] = cosine * momentum[i] - sine * before
        trial[i] = place[i] + centre[i]
    solve_upper(scratch.joint, trial, size)


@inner
def _trajectory(
    posterior: Posterior,
    quadratic: Quadratic,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    value: float,
    step: float,
    rng: np.random.Generator,
    stats: FloatArray,
) -> tuple[float, float]:
    """One Hamiltonian proposal. Takes the log likelihood; returns it and the chance of acceptance.

    In whitened coordinates the approximate posterior is a standard normal, whose flow is an exact
    rotation. Only the error of the quadratic approximation is integrated numerically, by a kick
    in the middle of each step's rotation. Kicks at the ends would take one more gradient.
    See Shahbaba, Lan, Johnson and Neal (2014), "Split Hamiltonian Monte Carlo".

    It fills ``stats``, but for the log density and that part of the energy.
    """
    size, factor, trial, force = weights.size, scratch.joint, scratch.trial, scratch.force
    centre, place, momentum = scratch.centre, scratch.place, scratch.velocity
    assign(centre, quadratic.linear_term, size)
    solve_lower(factor, centre, size)
    assign(place, weights, size)
    times_upper(factor, place, size)
    for i in range(size):
        place[i] -= centre[i]
        momentum[i] = rng.standard_normal()
    gain = 0.5 * (dot(place, place, size) + dot(momentum, momentum, size))
    gain -= value - quadratic_value(quadratic, weights)
    # Now and then take short steps, so that a chain can leave a place too stiff for the usual ones.
    step, reach = (0.25 * step, 0.5 * _TURN) if rng.random() < 0.05 else (step, _TURN)
    turn = min(reach * (0.7 + 0.6 * rng.random()), _MOST_STEPS * step)
    steps = int(turn / step + rng.random()) + (1 if turn < step else 0)
    step = turn / steps
    stats[_ENERGY] = 0.5 * dot(momentum, momentum, size)
    stats[_RATE], stats[_DIVERGING], stats[_STEP_SIZE] = 0.0, 1.0, step
    for done in range(steps):
        stats[_STEPS] = done + 1
        _rotate(scratch, size, step if done else 0.5 * step)
        _force(posterior, quadratic, work, scratch)
        add_scaled(momentum, step, force, size)
        if not dot(momentum, momentum, size) < 1e6 * size:
            return value, 0.0
    _rotate(scratch, size, 0.5 * step)
    trial_value = log_likelihood(posterior, work, trial, trial[:0])
    gain -= 0.5 * (dot(place, place, size) + dot(momentum, momentum, size))
    gain += trial_value - quadratic_value(quadratic, trial)
    acceptance = 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))
    stats[_RATE], stats[_DIVERGING] = acceptance, 0.0 if gain > -_DIVERGENCE else 1.0
    if rng.random() < acceptance:
        assign(weights, trial, size)
        value = trial_value
        stats[_ENERGY] = 0.5 * dot(momentum, momentum, size)
    return value, acceptance


@compiled
def run_hmc(
    posterior: Posterior,
    quadratic: Quadratic,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    log_step: FloatArray,
    rates: FloatArray,
    rng: np.random.Generator,
    out: FloatArray,
    gradients: FloatArray,
    stats: FloatArray,
) -> None:
    """Fill ``out`` with draws. After each, the step size adapts at that draw's rate.

    The log likelihood's gradients at the draws go to ``gradients``, unless that has no columns.
    Each draw's ``STATS`` go to a row of ``stats``.
    """
    value = log_likelihood(posterior, work, weights, weights[:0])
    for draw in range(out.shape[0]):
        factor_joint(posterior, quadratic, theta, scratch.joint)
        step = math.exp(log_step[0])
        value, acceptance = _trajectory(
            posterior, quadratic, work, scratch, weights, value, step, rng, stats[draw]
        )
        log_step[0] = min(max(log_step[0] + rates[draw] * (acceptance - _ACCEPTANCE), -9.0), 0.2)
        value = move_thetas(posterior, quadratic, work, scratch, weights, theta, value, rng)
        assign(out[draw], weights, weights.size)
        assign(out[draw, weights.size :], theta, theta.size)
        density = value
        for term in range(posterior.prior.terms.shape[0]):
            density += term_log_prior(posterior.prior, theta, term, weights)
        density -= 0.5 * dot(weights, weights, posterior.linear.shapes)
        stats[draw, _LP] = density
        stats[draw, _ENERGY] -= density
        if gradients.size:
            log_likelihood(posterior, work, weights, gradients[draw])
