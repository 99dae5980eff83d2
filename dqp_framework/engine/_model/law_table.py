"""The table of a response map, if one is exact enough."""

import functools
import itertools

import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.prior import at_deviates
from dqp_framework._interfaces.response import ResponseMap, has_moving_support
from dqp_framework._threads import in_threads
from dqp_framework.engine._compiled.law import LAW_LIMIT, SHAPE_LIMIT, Law
from dqp_framework.engine._compiled.tables import pack_table, table_nodes
from dqp_framework.engine._model.direct import DirectMap

# By the number of learned fields: the cells along each, from the first to try to the finest. Saved
# fits were sampled on these grids, so they are part of the file format.
_CELLS = (((),), ((64,),), ((24, 24), (80, 80)))
# A table may miss a tail probability by this share, out to this logit.
_TOLERANCE, _REACH = 0.008, 13.9
_PROBES, _TABLES_AT_ONCE = 150, 128


def _remembered(function):  # type: ignore[no-untyped-def]
    """Cached, for a map that can be hashed."""
    cached = functools.lru_cache(maxsize=16)(function)

    @functools.wraps(function)
    def either(response: ResponseMap, *arguments: object) -> object:
        try:
            hash(response)
        except TypeError:
            return function(response, *arguments)
        return cached(response, *arguments)

    return either


direct_map = _remembered(DirectMap)


@_remembered
def tabulate_law(response: ResponseMap, fineness: int) -> Law:
    """The map's base law on one of its grids; or with no tables, if ``fineness`` is negative."""
    law = direct_map(response)
    if fineness < 0:
        return Law(np.empty((0, 0, 0)), law.centre, law.width)
    fields = len(law.priors)
    cells, nodes = _CELLS[fields][fineness], table_nodes(LAW_LIMIT, 256 if fields else 2048)
    axes = [np.arange(-1, count + 2) * 2 * SHAPE_LIMIT / count - SHAPE_LIMIT for count in cells]
    grid = np.array(list(itertools.product(*axes)))
    parts = np.array_split(grid, len(grid) // _TABLES_AT_ONCE + 1)
    tables = np.concatenate(list(in_threads(lambda part: _tables(law, part, nodes), parts)))
    shape = (*(axis.size for axis in axes), *[1] * (2 - fields), -1)
    return Law(tables.reshape(shape), law.centre, law.width)


@_remembered
def least_fineness(response: ResponseMap) -> int:
    """The first grid that is exact enough, or -1 if the map must be evaluated directly."""
    law = direct_map(response)
    fields = len(law.priors)
    # This refuses a map that is no distribution, whichever way it would be evaluated.
    tabulate_law(at_deviates(response, [0.0] * fields), 0)
    if fields > 2 or has_moving_support(response):
        return -1
    for fineness in range(len(_CELLS[fields]) if fields else 0):
        try:
            if _error(law, tabulate_law(response, fineness)) < _TOLERANCE:
                return fineness
        except ModelError:  # some far corner of the priors is too much for a table
            break
    return -bool(fields)


def _values(
    law: DirectMap, deviates: FloatArray, v: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """By draw and node: ``asinh`` of the logit, its slope, and whether those can be trusted."""
    r = np.tile(law.centre + law.width * np.sinh(v), (len(deviates), 1))
    with np.errstate(all="ignore"):
        below, above, density = law.raw(r, deviates.T[..., None])
        logit, rate = below - above, np.exp(density - below - above)
        values, slopes = np.arcsinh(logit), rate * law.width * np.cosh(v) / np.hypot(1, logit)
        # Beyond 1e7 the difference of logarithms in the rate has lost its digits.
        sound = (np.abs(logit) < 1e7) & np.isfinite(slopes) & (slopes >= 0)
        back = law.link.forward(law.link.inverse(r[0]))
        sound &= np.abs(back - r[0]) < 1e-7 * (law.width + np.abs(r[0] - law.centre))
    return values, slopes, sound


def _tables(law: DirectMap, deviates: FloatArray, v: FloatArray) -> FloatArray:
    """One for each row of deviates. Beyond its sound nodes, each goes on as a straight line."""
    values, slopes, sound = _values(law, deviates, v)
    node, each = np.arange(v.size), np.arange(len(values))[:, None]
    middle = np.argmin(np.where(sound, np.abs(values), np.inf), axis=1)[:, None]
    rising = values[:, 1:] > values[:, :-1]
    sound[:, 1:] &= rising | (node[1:] <= middle)
    sound[:, :-1] &= rising | (node[:-1] >= middle)
    first = np.where(~sound & (node <= middle), node, -1).max(axis=1, keepdims=True) + 1
    last = np.where(~sound & (node >= middle), node, v.size).min(axis=1, keepdims=True) - 1
    reached = np.all(first < last) and np.all(values[each, first] < np.arcsinh(-2))
    if not (reached and np.all(values[each, last] > np.arcsinh(2))):
        raise ModelError(
            f"The cdf of {law.response!r} must be finite and strictly increasing over its support, "
            "with a finite density. dqp_framework.testing.check_response_map finds what is wrong."
        )
    edge = np.clip(node, first, last)
    slopes = slopes[each, edge]
    return pack_table(values[each, edge] + slopes * (v - v[edge]), slopes, LAW_LIMIT)


def _error(law: DirectMap, table: Law) -> float:
    """The worst error in a logit, between the nodes and at the worst places within some cells."""
    fields = len(law.priors)
    cells = np.array(table.tables.shape[:fields]) - 3
    rng, tables = np.random.default_rng(0), table.tables.reshape(*table.tables.shape[:2], -1, 2)
    corners, t = np.unique(rng.integers(cells, size=(_PROBES, fields)), axis=0), 0.21
    shares = np.array([-t * (1 - t) ** 2, 2 + t * t * (3 * t - 5), 0, -(1 - t) * t * t]) / 2
    shares[2] = 1 - shares.sum()
    across = shares if fields == 2 else np.ones(1)
    blocks = (tables[i : i + 4, j[0] : j[0] + 4] if j else tables[i : i + 4] for i, *j in corners)
    heights, slopes = np.einsum("i,j,pijnk->kpn", shares, across, np.array(list(blocks)))
    found = (heights[:, 1:] + heights[:, :-1]) / 2 - np.diff(slopes) / 8
    halfway = table_nodes(LAW_LIMIT, 2 * found.shape[1])[1::2]
    wanted, _, sound = _values(law, (corners + t) * 2 * SHAPE_LIMIT / cells - SHAPE_LIMIT, halfway)
    # A table that leaks beyond the end of a support is inexact where it says that there is mass.
    with np.errstate(all="ignore"):
        wanted, found = np.where(sound, np.sinh(wanted), np.inf), np.sinh(found)
        return float(np.abs(found - wanted)[np.minimum(abs(wanted), abs(found)) < _REACH].max())
