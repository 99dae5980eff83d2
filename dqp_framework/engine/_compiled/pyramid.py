"""From latent values to the masses of a pyramid's bins, and the gradient back.

Masses are products of split fractions, so they are positive and lose nothing to cancellation.
Interval 0 is (0, 1); the children of each split are numbered consecutively, top down. Sites run
along the last axis of every array, so that the inner loops are long and use vector instructions.

The construction is that of Hjort and Walker (2009), "Quantile pyramids for Bayesian
nonparametrics", with splits that depend on the predictors as in
An and MacEachern (2024), "A process of dependent quantile pyramids".
"""

from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import exp_all
from dqp_framework.engine._compiled.linalg import add_scaled, assign
from dqp_framework.engine._compiled.tables import cell_at, cubic, overshoot, position
from dqp_framework.engine._compiler.jit import inline, inner

PARENT, CHILD, LATENT = 0, 1, 2
LEAST_MASS = 1e-100


class Pyramid(NamedTuple):
    """A layout, a split distribution and a fill, as arrays."""

    splits: np.ndarray
    """For each split: its interval, first child and first latent. A last row closes the ranges."""
    leaves: np.ndarray
    """The interval of each bin, from left to right."""
    levels: FloatArray
    """The levels, with 0 and 1."""
    blend: FloatArray
    """For each bin, the power of its left and right neighbour's secant in its end slopes."""
    tables: FloatArray
    """Tables from a latent value to the logit of a stick fraction, or to a log gamma variate."""
    table_of: np.ndarray
    """The table of each site and latent; one row when all sites share it."""
    limit: float
    sticks: bool
    linear: bool
    """Whether all of ``blend`` is zero."""
    geometric: bool
    """Whether every power between two bins is a half."""

    def at(self, sites: np.ndarray | slice) -> "Pyramid":
        """The pyramid at some of its sites."""
        return self._replace(table_of=self.table_of[sites]) if len(self.table_of) > 1 else self


class Pyramids(NamedTuple):
    """The state of the pyramid at every site."""

    latents: FloatArray
    variates: FloatArray
    """By latent: the odds of its stick fraction, or its gamma variate."""
    slopes: FloatArray
    """By latent: the derivative of the logarithm of its variate."""
    masses: FloatArray
    """By interval; the last row is room to work in."""
    edges: FloatArray
    """By bin: its left end."""
    mass_scores: FloatArray
    """By interval: the gradient in its log mass."""
    edge_scores: FloatArray
    scores: FloatArray
    """By latent: the gradient in its value."""
    buffer: FloatArray

    @classmethod
    def of(cls, pyramid: Pyramid, sites: int) -> "Pyramids":
        """Allocate the arrays."""
        _, intervals, latents = map(int, pyramid.splits[-1])
        bins, rows = pyramid.leaves.size, intervals + 1
        sizes = (latents, latents, latents, rows, bins, rows, bins, latents)
        arrays = [np.zeros((size, sites)) for size in sizes]
        return cls._make([*arrays, np.zeros(latents * sites)])


@inline
def table_index(pyramid: Pyramid, site: int, latent: int) -> int:
    """Which table a latent uses at a site."""
    row = np.uint64(site if pyramid.table_of.shape[0] > 1 else 0)
    return pyramid.table_of[row, np.uint64(latent)]


@inner
def set_variates(
    pyramid: Pyramid, state: Pyramids, first: int, last: int, first_latent: int, last_latent: int
) -> None:
    """Bring the variates of a range of sites and latents up to date with their values."""
    first, first_latent, count = max(first, 0), max(first_latent, 0), 0
    intervals, limit = pyramid.tables.shape[1] - 1, pyramid.limit
    for latent in range(first_latent, last_latent):
        z, slopes = state.latents[latent, first:last], state.slopes[latent, first:last]
        values = state.buffer[count:]
        for i in range(z.size):
            values[i], slopes[i] = position(z[i], limit, intervals)
        for i in range(z.size):
            cell, t = cell_at(values[i], intervals)
            which = table_index(pyramid, first + i, latent)
            values[i], slope, _ = cubic(pyramid.tables, which, cell, t)
            slopes[i] *= slope
        for i in range(z.size):
            values[i] = max(min(values[i] + slopes[i] * overshoot(z[i], limit), 300.0), -300.0)
        count += z.size
    exp_all(state.buffer[:count])
    count = 0
    for latent in range(first_latent, last_latent):
        into = state.variates[latent, first:last]
        assign(into, state.buffer[count:], into.size)
        count += into.size


@inner
def split_masses(pyramid: Pyramid, state: Pyramids, first: int, last: int) -> None:
    """Compute the masses and the bins' left ends at a range of sites, from their variates."""
    splits, masses, variates, first = pyramid.splits, state.masses, state.variates, max(first, 0)
    spare = np.uint64(masses.shape[0] - 1)
    for site in range(first, last):
        masses[0, site] = 1.0
    for split in range(splits.shape[0] - 1):
        rest, child = np.uint64(splits[split, PARENT]), np.uint64(splits[split, CHILD])
        final = np.uint64(splits[split + 1, CHILD] - 1)
        begin, end = splits[split, LATENT], splits[split + 1, LATENT]
        if not pyramid.sticks:
            for site in range(first, last):
                total = 0.0
                for latent in range(begin, end):
                    total += variates[latent, site]
                masses[spare, site] = masses[rest, site] / total
        for latent in range(begin, end):
            if pyramid.sticks:
                odds, whole = variates[latent, first:last], masses[rest, first:last]
                own, left = masses[child, first:last], masses[final, first:last]
                for i in range(odds.size):
                    own[i] = whole[i] / (1.0 + odds[i])
                for i in range(odds.size):
                    left[i] = own[i] + LEAST_MASS
                    own[i] = own[i] * odds[i] + LEAST_MASS
                rest = final
            else:
                for site in range(first, last):
                    masses[child, site] = masses[spare, site] * variates[latent, site] + LEAST_MASS
            child += np.uint64(1)
    for k in range(1, pyramid.leaves.size):
        edge, before = state.edges[k, first:last], state.edges[k - 1, first:last]
        mass = masses[pyramid.leaves[k - 1], first:last]
        for i in range(edge.size):
            edge[i] = before[i] + mass[i]


@inner
def backpropagate(pyramid: Pyramid, state: Pyramids) -> None:
    """Turn the gradients in the bins' log masses and left ends into those in the latents."""
    splits, masses, mass_scores = pyramid.splits, state.masses, state.mass_scores
    for k in range(pyramid.leaves.size - 1, 0, -1):
        later, leaf = state.edge_scores[k], pyramid.leaves[k - 1]
        add_scaled(state.edge_scores[k - 1], 1.0, later, later.size)
        for site in range(later.size):
            mass_scores[leaf, site] += masses[leaf, site] * later[site]
    for split in range(splits.shape[0] - 2, -1, -1):
        total, begin = mass_scores[splits[split, PARENT]], splits[split, LATENT]
        child, final = splits[split, CHILD], splits[split + 1, CHILD] - 1
        if not pyramid.sticks:
            for interval in range(child, final):
                add_scaled(total, 1.0, mass_scores[interval], total.size)
        add_scaled(total, 1.0, mass_scores[final], total.size)
        for latent in range(splits[split + 1, LATENT] - 1, np.int64(begin) - 1, -1):
            own, out = mass_scores[child + latent - begin], state.scores[latent]
            if pyramid.sticks:
                add_scaled(total, 1.0, own, total.size)
                odds = state.variates[latent]
                for site in range(out.size):
                    out[site] = odds[site] / (1.0 + odds[site])
            else:
                whole = masses[splits[split, PARENT]]
                for site, mass in enumerate(masses[child + latent - begin]):
                    out[site] = mass / whole[site]
            slopes = state.slopes[latent]
            for site in range(out.size):
                out[site] = (own[site] - total[site] * out[site]) * slopes[site]
