"""The compiled loop of the ``slice`` sampler.

Moves on an ellipse follow Murray, Adams and MacKay (2010), "Elliptical slice sampling". Those on a
line, and the shrinking bracket of both, follow Neal (2003), "Slice sampling".
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Posterior,
    Workspace,
    add_precision,
    add_scaled,
    assign,
    compiled,
    dot,
    inner,
    log_likelihood,
    prior_product,
    read_quantiles,
    rescore_sites,
    set_eta,
    term_state,
)
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.held_quantiles import held_log_density
from dqp_plugins._samplers.records import Quadratic, Scratch
from dqp_plugins._samplers.theta_moves import factor_joint, move_thetas, quadratic_value
from dqp_plugins._triangular import cholesky, solve_lower, solve_upper, times_upper


class Schedule(NamedTuple):
    """How often each move is made in a sweep."""

    sweeps: int
    """Sweeps between draws."""
    rowwise: int
    """The number of weights that are not the latents'."""
    joint: int
    site: int
    local: int
    held: int


@inner
def _next_point(bracket: FloatArray, rng: np.random.Generator) -> float:
    """Shrink ``bracket`` = (low, high, last point) to the last point, and draw a new one in it.

    A bracket that has closed gives exactly 0, the present state, which ends the search.
    """
    if bracket[2] != 0.0:
        bracket[0 if bracket[2] < 0.0 else 1] = bracket[2]
    width = bracket[1] - bracket[0]
    bracket[2] = bracket[0] + width * rng.random() if width > 1e-10 else 0.0
    return bracket[2]


@inner
def _open_slice(bracket: FloatArray, width: float, rng: np.random.Generator) -> float:
    """Place a bracket at random around 0; return how far below the present height to slice."""
    bracket[0] = -width * rng.random()
    bracket[1], bracket[2] = bracket[0] + width, 0.0
    return -math.log(1.0 - rng.random())


@inner
def _move_leading(
    posterior: Posterior,
    quadratic: Quadratic,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    size: int,
    value: float,
    rng: np.random.Generator,
) -> float:
    """Elliptical slice on the first ``size`` weights, about a widened Gaussian approximation."""
    factor, bracket, covered = scratch.joint, scratch.bracket, quadratic.linear_term.size
    centre, place, other = scratch.centre, scratch.place, scratch.velocity
    for i in range(size):
        rest = dot(quadratic.curvature[i, size:], weights[size:], covered - size)
        centre[i], place[i] = quadratic.linear_term[i] - rest, weights[i]
    solve_lower(factor, centre, size)
    times_upper(factor, place, size)
    widening = 1.0 + 2.0 / size
    for i in range(size):
        place[i] -= centre[i]
        other[i] = math.sqrt(widening) * rng.standard_normal()
    surplus = 0.5 * (1.0 - 1.0 / widening)
    level = value - quadratic_value(quadratic, weights) - surplus * dot(place, place, size)
    level -= _open_slice(bracket, 2.0 * math.pi, rng)
    while True:
        angle = _next_point(bracket, rng)
        cosine, sine, squares = math.cos(angle), math.sin(angle), 0.0
        for i in range(size):
            white = cosine * place[i] + sine * other[i]
            weights[i], squares = white + centre[i], squares + white * white
        solve_upper(factor, weights, size)
        value = log_likelihood(posterior, work, weights, weights[:0])
        if angle == 0.0 or value - quadratic_value(quadratic, weights) - surplus * squares > level:
            return value


@inner
def _move_latent(
    posterior: Posterior,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    latent: int,
    value: float,
    rng: np.random.Generator,
) -> float:
    """Elliptical slice on one latent's whole process, about its prior."""
    prior, blocks = posterior.prior, posterior.linear.blocks
    fresh, bracket, z = scratch.velocity, scratch.bracket, work.pyramids.latents[latent]
    block = 0
    for term in range(prior.terms.shape[0]):
        for _ in range(prior.terms[term].copies):
            if blocks[block, 0] == 2 + latent:
                own, width = fresh[blocks[block, 1] :], prior.terms[term].width
                tabulated = prior.terms[term].axes > 0
                spread = 1.0 if tabulated else term_state(prior, theta, term)[0] ** -0.5
                for i in range(width):
                    own[i] = spread * rng.standard_normal()
                    for j in range((i + 1) * tabulated):
                        scratch.term_factor[i, j] = 0.0
                if tabulated:
                    add_precision(prior, theta, term, 1, scratch.term_factor, 0)
                    cholesky(scratch.term_factor, width, width)
                    solve_upper(scratch.term_factor, own, width)
            block += 1
    assign(scratch.latent_place, z, z.size)
    set_eta(posterior.linear, work, fresh, 2 + latent, 3 + latent)
    assign(scratch.latent_velocity, z, z.size)
    level = value - _open_slice(bracket, 2.0 * math.pi, rng)
    while True:
        angle = _next_point(bracket, rng)
        cosine, sine = math.cos(angle), math.sin(angle)
        for site in range(z.size):
            z[site] = cosine * scratch.latent_place[site] + sine * scratch.latent_velocity[site]
        value = rescore_sites(posterior, work, 0, z.size, (latent, latent + 1))
        if angle == 0.0 or value > level:
            break
    for block in range(blocks.shape[0]):
        if blocks[block, 0] == 2 + latent:
            for i in range(blocks[block, 1], blocks[block, 1] + blocks[block, 2]):
                weights[i] = cosine * weights[i] + sine * fresh[i]
    return value


@inner
def _move_along(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    direction: int,
    rng: np.random.Generator,
) -> None:
    """Elliptical slice on all latents along one direction, about the prior given the rest."""
    prior, (count, sites) = posterior.prior, work.pyramids.latents.shape
    place, other, shift, bracket = scratch.place, scratch.velocity, scratch.shift, scratch.bracket
    single = direction < directions.sites
    first, last = (direction, direction + 1) if single else (0, sites)
    precision = 1.0
    for j in range(count):
        term, step = directions.latents[j, 1], directions.steps[directions.latents[j, 0], direction]
        if j == 0 or term != directions.latents[j - 1, 1]:
            precision = prior_product(prior, theta, term, step, step) + 1e-200
        own = weights[directions.latents[j, 2] :]
        place[j] = prior_product(prior, theta, term, step, own) / precision
        other[j], shift[j] = rng.standard_normal() / math.sqrt(precision), 0.0
    level = -_open_slice(bracket, 2.0 * math.pi, rng)
    for site in range(first, last):
        level += work.site_values[site]
    while True:
        angle = _next_point(bracket, rng)
        cosine, sine = math.cos(angle), math.sin(angle)
        for j in range(count):
            change = (cosine - 1.0) * place[j] + sine * other[j] - shift[j]
            shift[j] += change
            if single:
                work.pyramids.latents[j, direction] += change
            else:
                effect = directions.effects[directions.latents[j, 0], direction - directions.sites]
                add_scaled(work.pyramids.latents[j], change, effect, sites)
        value = rescore_sites(posterior, work, first, last, (0, count))
        if angle == 0.0 or value > level:
            break
    for j in range(count):
        term, step = directions.latents[j, 1], directions.steps[directions.latents[j, 0], direction]
        add_scaled(weights[directions.latents[j, 2] :], shift[j], step, prior.terms[term].width)


@inner
def _move_held(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> None:
    """Slice along random lines in the trend, the scale and the shapes, with the quantiles held."""
    line, trial, bracket, size = scratch.velocity, scratch.trial, scratch.bracket, schedule.rowwise
    if not read_quantiles(posterior, work, scratch.quantiles, scratch.bins):
        return
    assign(trial, weights, weights.size)
    height = held_log_density(posterior, directions, work, scratch, theta)
    for _ in range(schedule.held if math.isfinite(height) else 0):
        for i in range(size):
            line[i] = rng.standard_normal() / math.sqrt(size)
        solve_upper(scratch.joint, line, size)
        level = height - _open_slice(bracket, 12.0, rng)
        while True:
            distance = _next_point(bracket, rng)
            for i in range(size):
                trial[i] = weights[i] + distance * line[i]
            height = held_log_density(posterior, directions, work, scratch, theta)
            if distance == 0.0 or height > level:
                break
        assign(weights, trial, weights.size)


@compiled
def run_slice(
    posterior: Posterior,
    quadratic: Quadratic,
    directions: Directions,
    schedule: Schedule,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    rng: np.random.Generator,
    out: FloatArray,
) -> None:
    """Fill ``out`` with draws."""
    local = directions.effects.shape[1]
    pivots = 0.0  # not finite where rounding leaves the precision without a factor
    for sweep in range(out.shape[0] * schedule.sweeps):
        value = log_likelihood(posterior, work, weights, weights[:0])
        if theta.size > 0:
            value = move_thetas(posterior, quadratic, work, scratch, weights, theta, value, rng)
        if theta.size > 0 or sweep == 0:
            pivots = factor_joint(posterior, quadratic, theta, scratch.joint)
        # Either kind of move ends with the workspace at the chain's own state.
        for move in range(schedule.joint + 1):
            size = quadratic.linear_term.size if move < schedule.joint else schedule.rowwise
            if size > 0 and math.isfinite(pivots):
                value = _move_leading(
                    posterior, quadratic, work, scratch, weights, size, value, rng
                )
            else:
                value = log_likelihood(posterior, work, weights, weights[:0])
        for latent in range(work.pyramids.latents.shape[0]):
            value = _move_latent(posterior, work, scratch, weights, theta, latent, value, rng)
        single = schedule.site * directions.sites
        for move in range(single + min(schedule.local, local)):
            if move < single:
                direction = move % directions.sites
            else:
                direction = directions.sites + int(rng.random() * local)
            _move_along(posterior, directions, work, scratch, weights, theta, direction, rng)
        if schedule.held > 0 and math.isfinite(pivots):
            _move_held(posterior, directions, work, scratch, weights, theta, schedule, rng)
        assign(out[sweep // schedule.sweeps], weights, weights.size)
        assign(out[sweep // schedule.sweeps, weights.size :], theta, theta.size)
