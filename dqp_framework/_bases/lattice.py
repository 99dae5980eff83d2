"""Multilinear interpolation on an unbounded even grid, so that many rows share few nodes.

The idea is that of Wilson and Nickisch (2015), "Kernel interpolation for scalable structured
Gaussian processes (KISS-GP)".
"""

import itertools

import numpy as np
from scipy import sparse

from dqp_framework._arrays import FloatArray

_REACH = 2**19


def interpolate(
    points: FloatArray, origin: FloatArray, spacing: FloatArray
) -> tuple[FloatArray, sparse.csr_array]:
    """The grid's nodes around points of at most three columns, and each point's weights on them."""
    rows, dimensions = points.shape
    position = np.clip((points - origin) / spacing, 1 - _REACH, _REACH - 2)
    cell = np.floor(position)
    fraction = position - cell
    strides = (2 * _REACH) ** np.arange(dimensions, dtype=np.int64)
    cells, cell_of = np.unique((cell.astype(np.int64) + _REACH) @ strides, return_inverse=True)
    corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
    keys, node_of = np.unique(cells[:, None] + corners @ strides, return_inverse=True)
    weights = np.ones((rows, len(corners)))
    for axis, part in enumerate(fraction.T[:, :, None]):
        weights *= np.where(corners[:, axis], part, 1 - part)
    columns = node_of.reshape(cells.size, -1).astype(np.int32)[cell_of]
    starts = np.arange(rows + 1, dtype=np.int32) * len(corners)
    spread = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (rows, keys.size))
    nodes = origin + spacing * (keys[:, None] // strides % (2 * _REACH) - _REACH)
    return nodes, spread
