"""From a pyramid's quantiles back to its latent values, for moves that propose quantiles.

Gamma splits have one latent more than they have quantiles; the sum of their variates is held.
Under either construction the Jacobian is ``1 / (Π bin masses · Π table slopes)``.
"""

import math

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.law import blend_shapes, law_cdf, law_quantile
from dqp_framework.engine._compiled.likelihood import Workspace, place_rows
from dqp_framework.engine._compiled.linear import Posterior, set_eta, shapes_of
from dqp_framework.engine._compiled.pyramid import (
    CHILD,
    LATENT,
    PARENT,
    Pyramid,
    Pyramids,
    table_index,
)
from dqp_framework.engine._compiled.tables import invert
from dqp_framework.engine._compiler.jit import inner, signed

# A narrower bin does not survive the trip to the response's scale and back. Declining to move
# from or to such a state keeps the moves reversible.
_NARROWEST = 1e-9


@inner
def site_bins(pyramid: Pyramid, state: Pyramids, site: int, out: FloatArray) -> float:
    """Copy a site's bin masses to ``out``; return the log of the Jacobian ``|dz / dq|`` there."""
    total, product, at = 0.0, 1.0, np.uint64(site)
    for k in range(out.size):
        out[k] = state.masses[pyramid.leaves[k], at]
    for i in range(out.size + state.slopes.shape[0]):
        product *= out[i] if i < out.size else state.slopes[i - out.size, at]
        if not 1e-150 < product < 1e150:
            total, product = total + math.log(product), 1.0
    return -total - math.log(product)


@inner
def set_site_bins(pyramid: Pyramid, state: Pyramids, site: int, bins: FloatArray) -> None:
    """Set a site's latents, variates and masses so that its bins have these masses.

    A latent whose variate is as it was, to rounding error, is left alone. No weight changes, and
    :func:`rescore_sites` then needs only an empty range of latents.
    """
    splits, masses, at = pyramid.splits, state.masses, np.uint64(site)
    for k in range(bins.size):
        masses[pyramid.leaves[k], at] = bins[k]
    for split in range(splits.shape[0] - 2, -1, -1):
        first, child = signed(splits[split, LATENT]), signed(splits[split, CHILD])
        count, total, held = splits[split + 1, LATENT] - first, 0.0, 0.0
        for k in range(0 if pyramid.sticks else count):
            total += masses[child + k, at]
            held += state.variates[first + k, at]
        rest = masses[child + count, at] if pyramid.sticks else 0.0
        for k in range(count - 1, -1, -1):
            mass, latent = masses[np.uint64(child + k), at], np.uint64(first + k)
            variate = mass / rest if pyramid.sticks else held * mass / total
            rest += mass
            if abs(variate - state.variates[latent, at]) > 1e-13 * variate:
                which = table_index(pyramid, site, first + k)
                z, slope = invert(pyramid.tables, which, pyramid.limit, math.log(variate))
                state.latents[latent, at], state.slopes[latent, at] = z, slope
                state.variates[latent, at] = variate
        masses[splits[split, PARENT], at] = rest


@inner
def read_quantiles(
    posterior: Posterior, work: Workspace, out: FloatArray, bins: FloatArray
) -> bool:
    """Write the workspace's quantiles, by site and level and on the link's scale, to ``out``.

    ``bins`` is room for one site's masses. Returns whether :func:`set_quantiles` can restore them.
    """
    rows, pyramid, law = posterior.likelihood
    for site in range(out.shape[0]):
        site_bins(pyramid, work.pyramids, site, bins)
        row, below = rows.starts[site], 0.0
        scale = math.exp(work.eta[1, row])
        for k in range(bins.size):
            if bins[k] < _NARROWEST:
                return False
            below += bins[k]
            if k < out.shape[1]:
                standard = law_quantile(law, work.table, below, 1.0 - below)
                out[site, k] = work.eta[0, row] + scale * standard
    return True


@inner
def set_quantiles(
    posterior: Posterior,
    work: Workspace,
    weights: FloatArray,
    quantiles: FloatArray,
    bins: FloatArray,
) -> float:
    """Take the trend, scale and shapes from ``weights``, and find the latents that give quantiles.

    The workspace is then ready for :func:`rescore_sites`. ``bins`` is room for one site's masses.
    Returns the log Jacobian of the latents in the quantiles, or -∞ if a bin is too narrow.
    """
    (rows, pyramid, law), total = posterior.likelihood, 0.0
    if posterior.linear.shapes > 0:
        first, second = shapes_of(posterior.linear, weights)
        blend_shapes(law, first, second, work.flat_table, False)
    set_eta(posterior.linear, work, weights, 0, 2)
    for site in range(quantiles.shape[0]):
        row, previous = rows.starts[site], 0.0
        rate = math.exp(-work.eta[1, row])
        for k in range(bins.size):
            below = 1.0
            if k < quantiles.shape[1]:
                standard = (quantiles[site, k] - work.eta[0, row]) * rate
                below, density = law_cdf(law, work.table, standard)
                total += math.log(density * rate)
            bins[k], previous = below - previous, below
            if not bins[k] >= _NARROWEST:
                return -math.inf
        set_site_bins(pyramid, work.pyramids, site, bins)
        total += site_bins(pyramid, work.pyramids, site, bins)
    place_rows(posterior.likelihood, work, False)
    return total
