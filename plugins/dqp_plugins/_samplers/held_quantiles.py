"""Moving the trend, the scale and the shapes while every quantile stays where it is.

The latents then have to change, so the density is that of the quantiles: the latents' prior, times
the Jacobian, times the likelihood.
"""

import math

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Posterior,
    Workspace,
    add_scaled,
    dot,
    inner,
    rescore_sites,
    set_quantiles,
    term_log_prior,
)
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.records import Scratch


@inner
def held_log_density(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    scratch: Scratch,
    theta: FloatArray,
) -> float:
    """The log density of the scratch's quantiles and trial weights; sets the latents' weights."""
    weights, sites = scratch.trial, directions.sites
    total = set_quantiles(posterior, work, weights, scratch.quantiles, scratch.bins)
    if total == -math.inf:
        return total
    total -= 0.5 * dot(weights, weights, posterior.linear.shapes)
    for latent in range(directions.latents.shape[0]):
        own = weights[directions.latents[latent, 2] :]
        for i in range(sites):
            own[i] = 0.0
        for site in range(sites):
            step = directions.steps[directions.latents[latent, 0], site]
            add_scaled(own, work.pyramids.latents[latent, site], step, sites)
    for term in range(posterior.prior.terms.shape[0]):
        total += term_log_prior(posterior.prior, theta, term, weights)
    return total + rescore_sites(posterior, work, 0, sites, (0, 0))
