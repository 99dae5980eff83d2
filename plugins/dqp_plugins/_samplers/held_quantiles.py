"""Moving the trend, the scale and the shapes while every quantile stays where it is.

The latents then have to change, so the density is that of the quantiles: the latents' prior, times
the Jacobian, times the likelihood.
"""

import math

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Workspace,
    add_scaled,
    blend_shapes,
    dot,
    inner,
    law_cdf,
    law_quantile,
    place_rows,
    score_sites,
    set_eta,
    set_site_bins,
    site_bins,
    term_log_prior,
)
from dqp_plugins._samplers.directions import Directions
from dqp_plugins._samplers.records import Posterior

# A narrower bin does not survive the trip to the response's scale and back. Declining to move
# from or to such a state keeps the moves reversible.
_NARROWEST = 1e-9


@inner
def hold_quantiles(
    posterior: Posterior, work: Workspace, held: FloatArray, bins: FloatArray
) -> bool:
    """Write the quantiles, by site and level, to ``held``; say whether they can be held."""
    likelihood = posterior.likelihood
    for site in range(held.shape[0]):
        site_bins(likelihood.pyramid, work.pyramids, site, bins)
        row, below = likelihood.rows.starts[site], 0.0
        scale = math.exp(work.eta[1, row])
        for k in range(bins.size):
            if bins[k] < _NARROWEST:
                return False
            below += bins[k]
            if k < held.shape[1]:
                standard = law_quantile(likelihood.law, work.table, below, 1.0 - below)
                held[site, k] = work.eta[0, row] + scale * standard
    return True


@inner
def held_log_density(
    posterior: Posterior,
    directions: Directions,
    work: Workspace,
    held: FloatArray,
    bins: FloatArray,
    weights: FloatArray,
    theta: FloatArray,
) -> float:
    """The log density of the held quantiles and the other weights; sets the latents' weights."""
    likelihood, shapes, sites = posterior.likelihood, posterior.linear.shapes, held.shape[0]
    first, second = weights[0] if shapes > 0 else 0.0, weights[1] if shapes > 1 else 0.0
    if shapes > 0:
        blend_shapes(likelihood.law, first, second, work.flat_table, False)
    set_eta(posterior.linear, work.eta, work.pyramids.latents, weights, 0, 2)
    total = -0.5 * dot(weights, weights, shapes)
    for site in range(sites):
        row, previous = likelihood.rows.starts[site], 0.0
        rate = math.exp(-work.eta[1, row])
        for k in range(bins.size):
            below = 1.0
            if k < held.shape[1]:
                standard = (held[site, k] - work.eta[0, row]) * rate
                below, density = law_cdf(likelihood.law, work.table, standard)
                total += math.log(density * rate)
            bins[k], previous = below - previous, below
            if not bins[k] >= _NARROWEST:
                return -math.inf
        set_site_bins(likelihood.pyramid, work.pyramids, site, bins)
        total += site_bins(likelihood.pyramid, work.pyramids, site, bins)
    for latent in range(directions.latents.shape[0]):
        own = weights[directions.latents[latent, 2] :]
        for i in range(sites):
            own[i] = 0.0
        for site in range(sites):
            step = directions.steps[directions.latents[latent, 0], site]
            add_scaled(own, work.pyramids.latents[latent, site], step, sites)
    for term in range(posterior.prior.terms.shape[0]):
        total += term_log_prior(posterior.prior, theta, term, weights)
    place_rows(likelihood, work, False)
    return total + score_sites(likelihood.rows, likelihood.pyramid, work, 0, sites, False)
