"""Turning layouts, splits and fills into the arrays that the loops read."""

import itertools
from collections.abc import Sequence

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import Split
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess
from dqp_framework._limits import check_memory
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._compiled.tables import pack_table, table_nodes

_SPLIT_INTERVALS = 256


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
