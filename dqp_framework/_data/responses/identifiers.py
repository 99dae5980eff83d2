"""Recognising a column of whole numbers that labels groups, and measures nothing."""

from collections.abc import Container, Iterator

import numpy as np
from scipy import stats

from dqp_framework._arrays import FloatArray
from dqp_framework._data.language.quoting import quote
from dqp_framework._data.responses.response import Response
from dqp_framework._data.terms.predictors import Predictors

_FEWEST_GROUPS = 12
_MOST_ROWS = 20_000
# The groups must hold this share of the variance, with so small a chance of a false alarm.
_LEAST_SHARE, _FALSE_ALARMS = 0.15, 1e-5


def identifier_hints(
    predictors: Predictors, response: Response, grouped: Container[str]
) -> Iterator[str]:
    """A sentence for each plain column whose values matter, while their order does not.

    The columns that are ``grouped`` by already need none.
    """
    for name, values in predictors.numeric.items():
        is_plain = predictors.sources.get(name) == (name,) and name not in grouped
        if not is_plain or np.any(values[:_MOST_ROWS] % 1):
            continue
        # The rows of the lowest values, so that a large table's groups stay whole.
        rows = np.argsort(values, kind="stable")[:_MOST_ROWS]
        # Copies of a row are alike for another reason.
        rows = rows[np.unique(values[rows] + 1j * response.values[rows], return_index=True)[1]]
        group = np.unique(values[rows], return_inverse=True)[1]
        if not _FEWEST_GROUPS <= group.max() + 1 <= rows.size / 1.5:
            continue
        columns = np.column_stack([column[rows] for column in predictors.numeric.values()])
        if _jumps(group, _residuals(columns, stats.rankdata(response.values[rows]))):
            yield (
                f"{name!r} behaves like an identifier: rows with the same value are alike, but "
                "rows with adjacent values are not. It is fitted as a quantity. If it labels "
                f"groups, write (1 | {quote(name)}) in its place."
            )


def _residuals(columns: FloatArray, values: FloatArray) -> FloatArray:
    columns = (columns - columns.mean(axis=0)) / np.maximum(np.ptp(columns, axis=0), 1e-300)
    values = values - values.mean()
    return values - columns @ np.linalg.lstsq(columns.T @ columns, columns.T @ values)[0]


def _jumps(group: np.ndarray, values: FloatArray) -> bool:
    """Whether the groups' means differ, and by about as much between adjacent ones as any."""
    sizes = np.bincount(group)
    means = np.bincount(group, values) / sizes
    spare = values.size - sizes.size
    within = np.sum((values - means[group]) ** 2) / spare
    between = sizes @ means**2 / (sizes.size - 1)
    adjacent = np.mean(np.diff(means) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1]))
    return bool(
        adjacent > within * stats.f.isf(_FALSE_ALARMS, sizes.size - 1, spare)
        and adjacent - within > _LEAST_SHARE * sizes.mean() * values.var()
        and adjacent > 0.4 * between
    )
