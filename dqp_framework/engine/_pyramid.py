"""From latent values to the masses of a pyramid's bins, and the gradient back.

Masses are products of split fractions, so they are positive and lose nothing to cancellation.
Interval 0 is (0, 1); the children of each split are numbered consecutively, top down.
"""

import math
from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._jit import inline
from dqp_framework.engine._law import logistic
from dqp_framework.engine._tables import look_up

PARENT, CHILD, LATENT = 0, 1, 2


class Pyramid(NamedTuple):
    """A layout, a split distribution and a fill, as arrays."""

    splits: IntArray
    """For each split: its interval, first child and first latent. A last row closes the ranges."""
    leaves: IntArray
    """The interval of each bin, from left to right."""
    levels: FloatArray
    """The levels, with 0 and 1."""
    blend: FloatArray
    """For each bin, the power of its left and right neighbour's secant in its end slopes."""
    tables: FloatArray
    """Tables from a latent value to the logit of a stick fraction, or to a log gamma variate."""
    table_of: IntArray
    """The table of each site and latent; one row when all sites share it."""
    limit: float
    sticks: bool


@inline
def table_index(pyramid: Pyramid, site: int, latent: int) -> int:
    """Which table a latent uses at a site."""
    return pyramid.table_of[site if pyramid.table_of.shape[0] > 1 else 0, latent]


@inline
def set_variate(pyramid: Pyramid, variates: FloatArray, site: int, latent: int, z: float) -> None:
    """Store a latent's variate, its complement and the slope of its table."""
    value, slope = look_up(pyramid.tables, table_index(pyramid, site, latent), pyramid.limit, z)
    value = max(min(value, 300.0), -300.0)
    taken, left = logistic(value) if pyramid.sticks else (math.exp(value), 0.0)
    variates[site, latent, 0] = taken
    variates[site, latent, 1] = left
    variates[site, latent, 2] = slope


@inline
def split_masses(
    pyramid: Pyramid, variates: FloatArray, site: int, masses: FloatArray, bins: FloatArray
) -> None:
    """Fill ``bins[0]`` with each bin's mass and ``bins[1]`` with its left end."""
    splits = pyramid.splits
    masses[0] = 1.0
    for split in range(splits.shape[0] - 1):
        rest, child = masses[splits[split, PARENT]], splits[split, CHILD]
        first, last = splits[split, LATENT], splits[split + 1, LATENT]
        if pyramid.sticks:
            for latent in range(first, last):
                masses[child + latent - first] = rest * variates[site, latent, 0]
                rest *= variates[site, latent, 1]
            masses[child + last - first] = rest
        else:
            total = 0.0
            for latent in range(first, last):
                total += variates[site, latent, 0]
            for latent in range(first, last):
                masses[child + latent - first] = rest * variates[site, latent, 0] / total
    edge = 0.0
    for k in range(pyramid.leaves.size):
        bins[0, k] = max(masses[pyramid.leaves[k]], 1e-100)
        bins[1, k] = edge
        edge += bins[0, k]


@inline
def pull_back(
    pyramid: Pyramid,
    variates: FloatArray,
    site: int,
    masses: FloatArray,
    bins: FloatArray,
    out: FloatArray,
) -> None:
    """Turn gradients in log masses (``bins[2]``) and left ends (``bins[3]``) into ``out[:, site]``.

    ``masses`` is overwritten with the gradient in each interval's log mass.
    """
    splits = pyramid.splits
    later = 0.0
    for k in range(pyramid.leaves.size - 1, -1, -1):
        masses[pyramid.leaves[k]] = bins[2, k] + bins[0, k] * later
        later += bins[3, k]
    for split in range(splits.shape[0] - 2, -1, -1):
        child, first, last = splits[split, CHILD], splits[split, LATENT], splits[split + 1, LATENT]
        if pyramid.sticks:
            total = masses[child + last - first]
            for latent in range(last - 1, first - 1, -1):
                own = masses[child + latent - first]
                pull = own * variates[site, latent, 1] - total * variates[site, latent, 0]
                out[latent, site] = pull * variates[site, latent, 2]
                total += own
        else:
            total, size = 0.0, 0.0
            for latent in range(first, last):
                total += masses[child + latent - first]
                size += variates[site, latent, 0]
            for latent in range(first, last):
                pull = masses[child + latent - first] - total * variates[site, latent, 0] / size
                out[latent, site] = pull * variates[site, latent, 2]
        masses[splits[split, PARENT]] = total
