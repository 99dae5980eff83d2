"""The rational-quadratic spline that carries a pyramid's quantiles to their levels.

Inside a bin, at relative position ``ξ`` with ``ζ = 1 - ξ``, the spline has covered the share
``(ξ² + aξζ) / D`` of the bin's probability, where ``D = 1 + (a + b - 2)ξζ`` and ``a`` and ``b`` are
its end slopes over the bin's secant. The linear fill has ``a = b = 1``.

See Gregory and Delbourgo (1982), "Piecewise rational quadratic interpolation to monotonic data".
"""

import math

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import exp_all, log_all
from dqp_framework.engine._compiled.pyramid import Pyramid, Pyramids
from dqp_framework.engine._compiler.jit import inline, inner, signed


@inline
def bin_mass(pyramid: Pyramid, state: Pyramids, site: int, k: int) -> float:
    """The base law's probability in a bin."""
    return state.masses[pyramid.leaves[np.uint64(k)], np.uint64(site)]


@inline
def bin_share(pyramid: Pyramid, k: int) -> float:
    """The response's probability in a bin."""
    return pyramid.levels[np.uint64(k + 1)] - pyramid.levels[np.uint64(k)]


@inner
def end_slopes(
    pyramid: Pyramid,
    state: Pyramids,
    sites: np.ndarray,
    bins: FloatArray,
    side: int,
    out: FloatArray,
) -> None:
    """``a`` (side 0) or ``b`` (side 1) for each pair of a site and a bin."""
    for i in range(out.size):
        site, k = signed(sites[i]), int(bins[i])
        other = max(min(k - 1 + 2 * side, pyramid.leaves.size - 1), 0)
        out[i] = (
            bin_share(pyramid, other)
            * bin_mass(pyramid, state, site, k)
            / (bin_share(pyramid, k) * bin_mass(pyramid, state, site, other))
        )
    if pyramid.geometric:
        for i in range(out.size):
            out[i] = math.sqrt(out[i])
        return
    log_all(out)
    for i in range(out.size):
        out[i] *= pyramid.blend[np.uint64(int(bins[i])), np.uint64(side)]
    exp_all(out)


@inline
def find_bin(pyramid: Pyramid, state: Pyramids, site: int, below: float, above: float) -> int:
    """The bin that holds the point with these probabilities on either side under the base law."""
    k, count = 0, state.edges.shape[0]
    final = count - 1
    while count > 1:
        half = count >> 1
        k += half * (state.edges[np.uint64(k + half), np.uint64(site)] < below)
        count -= half
    # A last bin of tiny mass has a left end that rounds to 1.
    return final if above < bin_mass(pyramid, state, site, final) else k


@inline
def push(
    pyramid: Pyramid,
    state: Pyramids,
    site: int,
    k: int,
    by_mass: float,
    by_edge: float,
    by_a: float,
    by_b: float,
) -> None:
    """Add gradients in a bin's log mass, left end, ``log a`` and ``log b`` to the state's."""
    at, own, leaves = np.uint64(site), np.uint64(k), pyramid.leaves
    left, right = pyramid.blend[own, 0] * by_a, pyramid.blend[own, 1] * by_b
    state.mass_scores[leaves[own], at] += left + right + by_mass
    state.mass_scores[leaves[max(k - 1, 0)], at] -= left
    state.mass_scores[leaves[np.uint64(min(k + 1, leaves.size - 1))], at] -= right
    state.edge_scores[own, at] += by_edge


@inline
def fill_position(share: float, rest: float, a: float, b: float) -> tuple[float, float]:
    """``ξ`` and ``ζ`` where the spline has covered ``share`` of a bin, and has ``rest`` to go."""
    # The odds ξ/ζ solve rest·o² + (a·rest - b·share)·o - share = 0.
    linear = a * rest - b * share
    root = math.sqrt(linear * linear + 4.0 * share * rest) + abs(linear)
    xi, zeta = (2.0 * share, root) if linear > 0.0 else (root, 2.0 * rest)
    return xi / (xi + zeta), zeta / (xi + zeta)
