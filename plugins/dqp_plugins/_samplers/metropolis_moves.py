"""The compiled loop of the ``metropolis`` sampler."""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Posterior,
    Workspace,
    add_scaled,
    assign,
    compiled,
    inner,
    log_likelihood,
    prior_product,
    read_quantiles,
    rescore_sites,
    set_site_bins,
    site_bins,
)
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.held_quantiles import held_log_density
from dqp_plugins._samplers.records import IntArray, Quadratic, Scratch
from dqp_plugins._samplers.theta_moves import factor_joint, move_centred
from dqp_plugins._triangular import solve_upper


class Sweep(NamedTuple):
    """The order of the moves."""

    quantiles: IntArray
    """Positions of the levels, top down; ``-1 - s`` for the sum of split ``s``'s gamma variates."""
    block: int
    """Sites that are accepted or rejected together."""
    edges: IntArray
    """The ends of the blocks of trend, scale and shape weights."""
    thin: int


class Sites(NamedTuple):
    """Each site's bin masses and then log Jacobian, and room to undo a proposal."""

    bins: FloatArray
    trial: FloatArray
    undo: FloatArray
    """By site and latent: its variate, slope and value."""
    values: FloatArray


@inner
def _move_block(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    sites: Sites,
    weights: FloatArray,
    theta: FloatArray,
    quantile: int,
    first: int,
    last: int,
    rng: np.random.Generator,
) -> None:
    """Propose one quantile uniformly between its neighbours, at a block of sites."""
    likelihood, prior, undo = posterior.likelihood, posterior.prior, sites.undo
    state = work.pyramids
    pyramid, count, gain = likelihood.pyramid, sites.bins.shape[1] - 1, 0.0
    for site in range(first, last):
        trial = sites.trial[site]
        assign(trial, sites.bins[site], count)
        for j in range(undo.shape[1]):
            undo[site, j, 0], undo[site, j, 1] = state.variates[j, site], state.slopes[j, site]
            undo[site, j, 2] = state.latents[j, site]
        if quantile >= 0:
            share, both = rng.random(), trial[quantile] + trial[quantile + 1]
            trial[quantile], trial[quantile + 1] = share * both, (1.0 - share) * both
        else:
            begin, end = pyramid.splits[-1 - quantile, 2], pyramid.splits[-quantile, 2]
            total = 0.0
            for j in range(begin, end):
                total += state.variates[j, site]
                state.variates[j, site] = 0.0
            state.variates[begin, site] = total * math.exp(0.2 * rng.standard_normal())
        set_site_bins(pyramid, work.pyramids, site, trial[:count])
        trial[count] = site_bins(pyramid, work.pyramids, site, trial[:count])
        sites.values[site] = work.site_values[site]
        gain += trial[count] - sites.bins[site, count] - sites.values[site]
        for j in range(undo.shape[1]):
            change = state.latents[j, site] - undo[site, j, 2]
            if change != 0.0:
                term, own = directions.latents[j, 1], weights[directions.latents[j, 2] :]
                step = directions.steps[directions.latents[j, 0], site]
                add_scaled(own, 0.5 * change, step, directions.sites)
                gain -= change * prior_product(prior, theta, term, step, own)
                add_scaled(own, 0.5 * change, step, directions.sites)
    gain += rescore_sites(posterior, work, first, last, (0, 0))
    accepted = math.log(rng.random()) < gain
    for site in range(first, last):
        if accepted:
            assign(sites.bins[site], sites.trial[site], count + 1)
            continue
        work.site_values[site] = sites.values[site]
        for j in range(undo.shape[1]):
            change = state.latents[j, site] - undo[site, j, 2]
            if change != 0.0:
                step = directions.steps[directions.latents[j, 0], site]
                add_scaled(weights[directions.latents[j, 2] :], -change, step, directions.sites)
                state.latents[j, site] = undo[site, j, 2]
                state.variates[j, site], state.slopes[j, site] = undo[site, j, 0], undo[site, j, 1]
        set_site_bins(pyramid, work.pyramids, site, sites.bins[site, :count])


@inner
def _move_weights(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    walk: tuple[IntArray, FloatArray, float],
    rng: np.random.Generator,
) -> None:
    """A random walk on each block of trend, scale and shape weights, with the quantiles held.

    ``walk`` has the blocks' edges, their log step sizes, and the rate at which those adapt.
    """
    line, trial, (edges, log_steps, rate) = scratch.velocity, scratch.trial, walk
    if edges.size < 2 or not read_quantiles(posterior, work, scratch.quantiles, scratch.bins):
        return
    assign(trial, weights, weights.size)
    height = held_log_density(posterior, directions, work, scratch, theta)
    for block in range(edges.size - 1 if math.isfinite(height) else 0):
        for i in range(edges[block + 1]):
            line[i] = rng.standard_normal() if i >= edges[block] else 0.0
        solve_upper(scratch.joint, line, edges[block + 1])
        assign(trial, weights, weights.size)
        add_scaled(trial, math.exp(log_steps[block]), line, edges[block + 1])
        proposed = held_log_density(posterior, directions, work, scratch, theta)
        accepted = math.log(rng.random()) < proposed - height
        log_steps[block] += rate * (accepted - 0.3)
        if accepted:
            assign(weights, trial, weights.size)
            height = proposed


@compiled
def run_metropolis(
    posterior: Posterior,
    quadratic: Quadratic,
    directions: Directions,
    sweep: Sweep,
    work: Workspace,
    scratch: Scratch,
    sites: Sites,
    weights: FloatArray,
    theta: FloatArray,
    log_steps: FloatArray,
    rates: FloatArray,
    rng: np.random.Generator,
    out: FloatArray,
) -> None:
    """Fill ``out`` with draws. The random walks adapt at each draw's rate."""
    likelihood, count = posterior.likelihood, sites.bins.shape[1] - 1
    for number in range(out.shape[0] * sweep.thin):
        draw = number // sweep.thin
        log_likelihood(posterior, work, weights, weights[:0])
        for site in range(directions.sites):
            bins = sites.bins[site]
            bins[count] = site_bins(likelihood.pyramid, work.pyramids, site, bins[:count])
        for quantile in sweep.quantiles:
            for first in range(0, directions.sites, sweep.block):
                last = min(first + sweep.block, directions.sites)
                _move_block(
                    posterior, directions, work, sites, weights, theta, quantile, first, last, rng
                )
        for term in range(posterior.prior.terms.shape[0]):
            move_centred(posterior.prior, weights, theta, term, rng)
        if theta.size > 0 or number == 0:
            factor_joint(posterior, quadratic, theta, scratch.joint)
        walk = (sweep.edges, log_steps, rates[draw])
        _move_weights(posterior, directions, work, scratch, weights, theta, walk, rng)
        assign(out[draw], weights, weights.size)
        assign(out[draw, weights.size :], theta, theta.size)
