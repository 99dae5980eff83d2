"""From a pyramid's quantiles back to its latent values, for moves that propose quantiles.

Gamma splits have one latent more than they have quantiles; the sum of their variates is held.
Under either construction the Jacobian is ``1 / (Π bin masses · Π table slopes)``.
"""

import math

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._jit import inner, signed
from dqp_framework.engine._pyramid import CHILD, LATENT, PARENT, Pyramid, Pyramids, table_index
from dqp_framework.engine._tables import invert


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

    A latent whose variate is as it was, to rounding error, is left alone.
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
