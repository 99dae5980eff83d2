"""Turning layouts, splits, fills and response maps into the arrays that the loops read."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import Split
from dqp_framework._interfaces.link import link_for
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess
from dqp_framework._limits import check_memory
from dqp_framework.engine._compiled.law import LAW_LIMIT, SHAPE_LIMIT, Law
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._compiled.tables import pack_table, table_nodes

_SPLIT_INTERVALS = 256
_NORMAL_QUARTILE_RANGE = 1.3489795003921634


def tabulate_law(response: ResponseMap) -> Law:
    """The base law of a response map."""
    try:
        hash(response)
    except TypeError:
        return _law.__wrapped__(response)
    return _law(response)


@functools.lru_cache(maxsize=16)
def _law(response: ResponseMap) -> Law:
    shapes, name = len(list(learned(response))), type(response).__name__
    if shapes > 2:
        raise ModelError(f"{name} learns {shapes} shape parameters; the limit is two. Fix some.")
    typical = at_deviates(response, [0.0] * shapes)
    quartiles = link_for(typical.support).forward(typical.quantile(np.array([0.25, 0.5, 0.75])))
    if not (np.isfinite(quartiles).all() and np.all(np.diff(quartiles) > 0)):
        raise ModelError(f"{name} must have finite, increasing quartiles, got {quartiles}.")
    centre, width = quartiles[1], (quartiles[2] - quartiles[0]) / _NORMAL_QUARTILE_RANGE
    # Saved fits were sampled on these grids, so they are part of the file format.
    cells = 24 if shapes == 2 else 64
    axis = np.arange(-1, cells + 2) * 2 * SHAPE_LIMIT / cells - SHAPE_LIMIT
    nodes = table_nodes(LAW_LIMIT, 256 if shapes else 2048)
    tables = [
        _law_table(at_deviates(response, deviates), centre, width, nodes)
        for deviates in itertools.product(axis, repeat=shapes)
    ]
    shape = (axis.size if shapes else 1, axis.size if shapes == 2 else 1, -1)
    return Law(np.reshape(tables, shape), float(centre), float(width))


def _law_table(response: ResponseMap, centre: float, width: float, v: FloatArray) -> FloatArray:
    link, r = link_for(response.support), centre + width * np.sinh(v)
    with np.errstate(all="ignore"):
        y = link.inverse(r)
        below, above = response.log_tails(y)
        logit = below - above
        rate = np.exp(response.log_density(y) - link.log_slope(y) - below - above)
        values, slopes = np.arcsinh(logit), rate * width * np.cosh(v) / np.hypot(1, logit)
        # Beyond 1e7 the difference of logarithms in the rate has lost its digits.
        sound = (np.abs(logit) < 1e7) & np.isfinite(slopes) & (slopes >= 0)
        sound &= np.abs(link.forward(y) - r) < 1e-7 * (width + np.abs(r - centre))
    middle = int(np.argmin(np.where(sound, np.abs(values), np.inf)))
    rising = values[1:] > values[:-1]
    sound[middle + 1 :] &= rising[middle:]
    sound[:middle] &= rising[:middle]
    first = middle + 1 - int(np.argmin(np.append(sound[middle::-1], False)))
    last = middle - 1 + int(np.argmin(np.append(sound[middle:], False)))
    if not (first < last and logit[first] < -2 and logit[last] > 2):
        raise ModelError(
            f"The cdf of {response!r} must be finite and strictly increasing over its support, "
            "with a finite density. dqp_framework.testing.check_response_map finds what is wrong."
        )
    for edge, outside in ((first, slice(first)), (last, slice(last + 1, None))):
        values[outside] = values[edge] + slopes[edge] * (v[outside] - v[edge])
        slopes[outside] = slopes[edge]
    return pack_table(values, slopes, LAW_LIMIT)


def tabulate_pyramid(
    splits: Sequence[Split],
    distribution: SplitDistribution,
    process: LatentProcess,
    fill: Fill,
    sites: Predictors,
) -> Pyramid:
    """The pyramid at some sites."""
    intervals, rows, latents = {(0.0, 1.0): 0}, [], 0
    count = 1
    for split in splits:
        rows.append((intervals.pop((split.left, split.right)), count, latents))
        for child in itertools.pairwise(split.edges):
            intervals[child], count = count, count + 1
        latents += distribution.latents(split)
    bins = sorted(intervals)
    levels = np.array([0.0, *(right for _, right in bins)])
    powers = np.asarray(fill.blend(levels[1:-1]), dtype=float)
    if powers.shape != (len(bins) - 1, 2) or not np.all((powers >= 0) & (powers <= 1)):
        raise ModelError(f"{type(fill).__name__}.blend must give two powers in [0, 1] a level.")
    blend = np.zeros((len(bins), 2))
    blend[:-1, 1], blend[1:, 0] = powers.T
    reach = np.geomspace(8, 200, 30)
    limit = float(reach[max(int(np.sum(process.cdf(-reach) > 1e-16)) - 1, 0)])
    tables, table_of = _split_tables(splits, distribution, process, sites, limit)
    return Pyramid(
        np.array([*rows, (0, count, latents)], dtype=np.uint32),
        np.array([intervals[ends] for ends in bins], dtype=np.uint32),
        levels,
        blend,
        tables,
        table_of,
        limit,
        bool(distribution.sticks),
        not blend.any(),
        bool(np.all(powers == 0.5)),
    )


def _split_tables(
    splits: Sequence[Split],
    distribution: SplitDistribution,
    process: LatentProcess,
    sites: Predictors,
    limit: float,
) -> tuple[FloatArray, IntArray]:
    nodes = table_nodes(limit, _SPLIT_INTERVALS)
    step = 1e-4 * (1 + np.abs(nodes))
    z = np.concatenate([nodes, nodes - step, nodes + step])
    below, above = process.cdf(z), process.cdf(-z)
    known: dict[tuple[float, ...], int] = {}
    columns = []
    for split in splits:
        parameters = np.atleast_2d(distribution.parameters(split, sites))
        distinct, row_of = np.unique(parameters, axis=0, return_inverse=True)
        for position in range(distribution.latents(split)):
            found = [known.setdefault((position, *row), len(known)) for row in distinct.tolist()]
            columns.append(np.array(found, dtype=np.uint32)[row_of.ravel()])
    check_memory(
        len(known) * z.size * 8,
        f"{len(known):,} tables, for splits whose parameters differ from site to site,",
        "Round the predictors that the concentration reads.",
    )
    values = np.array(
        [distribution.variate(int(key[0]), np.array(key[1:]), below, above) for key in known]
    ).reshape(len(known), 3, -1)
    if not (np.isfinite(values).all() and np.all(np.diff(values[:, 0]) > 0)):
        raise ModelError(
            f"The variates of {distribution!r} must be finite and increase with their probability."
        )
    tables = pack_table(values[:, 0], (values[:, 2] - values[:, 1]) / (2 * step), limit)
    return tables, np.ascontiguousarray(np.column_stack(np.broadcast_arrays(*columns)))
