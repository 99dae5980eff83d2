"""From a pyramid's quantiles back to its latent values, for moves that propose quantiles.

Gamma splits have one latent more than they have quantiles; the sum of their variates is held.
Under either construction the Jacobian is ``1 / (Π bin masses · Π table slopes)``.
"""

import math

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._jit import inner
from dqp_framework.engine._likelihood import Workspace
from dqp_framework.engine._pyramid import CHILD, LATENT, PARENT, Pyramid, split_masses, table_index
from dqp_framework.engine._tables import invert


@inner
def site_bins(pyramid: Pyramid, work: Workspace, site: int, out: FloatArray) -> float:
    """Write a site's bin masses to ``out``; return the log of the Jacobian ``|dz / dq|`` there."""
    split_masses(pyramid, work.variates, site, work.masses, work.bins)
    for k in range(out.size):
        out[k] = work.bins[0, k]
    total, product = 0.0, 1.0
    for i in range(out.size + work.variates.shape[1]):
        product *= out[i] if i < out.size else work.variates[site, i - out.size, 2]
        if not 1e-150 < product < 1e150:
            total, product = total + math.log(product), 1.0
    return -total - math.log(product)


@inner
def set_site_bins(pyramid: Pyramid, work: Workspace, site: int, bins: FloatArray) -> None:
    """Set a site's latents and variates so that its bins have these masses.

    A latent whose fraction is as it was, to rounding error, is left alone.
    """
    splits, masses, variates = pyramid.splits, work.masses, work.variates
    for k in range(bins.size):
        masses[pyramid.leaves[k]] = bins[k]
    for split in range(splits.shape[0] - 2, -1, -1):
        total = 0.0
        for child in range(splits[split, CHILD], splits[split + 1, CHILD]):
            total += masses[child]
        masses[splits[split, PARENT]] = total
        first, last = splits[split, LATENT], splits[split + 1, LATENT]
        held, rest = 0.0, masses[splits[split + 1, CHILD] - 1]
        for latent in range(first, last):
            held += variates[site, latent, 0]
        for latent in range(last - 1, first - 1, -1):
            mass = masses[splits[split, CHILD] + latent - first]
            if pyramid.sticks:
                taken, left, ratio = mass / (mass + rest), rest / (mass + rest), mass / rest
                before = variates[site, latent, 0] / variates[site, latent, 1]
                rest += mass
            else:
                taken = ratio = held * mass / total
                left, before = 0.0, variates[site, latent, 0]
            if abs(ratio - before) > 1e-13 * before:
                which = table_index(pyramid, site, latent)
                z, slope = invert(pyramid.tables, which, pyramid.limit, math.log(ratio))
                work.latents[latent, site] = z
                variates[site, latent, 0] = taken
                variates[site, latent, 1] = left
                variates[site, latent, 2] = slope
