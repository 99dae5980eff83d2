"""The ``graph`` argument: which areas are neighbours."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dqp_framework._arrays import IntArray
from dqp_framework._data.tables.categories import read_labels
from dqp_framework._data.tables.frames import as_frame
from dqp_framework._errors import DataError

_FORMS = (
    "a table whose first two columns hold neighbouring areas, a mapping from each area to a list "
    "of its neighbours, a libpysal graph, or a GeoSeries of polygons indexed by area"
)


class Graph(NamedTuple):
    """The areas' labels, and each pair of neighbours once, as positions among them."""

    areas: tuple[str, ...]
    edges: IntArray


def read_graphs(graph: Any) -> dict[str, Graph]:
    """Each column's graph."""
    if graph is None:
        return {}
    if not (isinstance(graph, Mapping) and all(isinstance(name, str) for name in graph)):
        raise DataError(
            "graph must map a column's name to its areas' neighbours, as in "
            f"graph={{'district': edges}}; got {type(graph).__name__}."
        )
    return {name: _read(name, given) for name, given in graph.items()}


def _read(name: str, given: Any) -> Graph:
    pairs = _pairs(given)
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise DataError(f"Cannot read the graph of {name!r}. Give {_FORMS}.")
    labels = read_labels(
        pd.Series([end for pair in pairs for end in pair], dtype=object, name=name)
    )
    ends = np.sort(labels.codes.astype(np.int64).reshape(-1, 2), axis=1)
    # A pair with a missing or a repeated end only says that the area exists.
    edges = np.unique(ends[(ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])], axis=0)
    return Graph(tuple(labels.categories), edges)


def _pairs(given: Any) -> list[tuple[Any, ...]]:
    """Pairs of areas, or none if the form is unknown. No library of shapes is imported."""
    if hasattr(type(given), "sindex"):
        pairs = given.sindex.query(given.geometry, predicate="intersects")
        return [*zip(*(given.index[ends] for ends in pairs), strict=True)]
    given = getattr(given, "neighbors", given) if not hasattr(given, "columns") else given
    if isinstance(given, Mapping | pd.Series):
        lists = dict(given.items())
        if not all(isinstance(v, Iterable) and not isinstance(v, str) for v in lists.values()):
            return []
        return [(area, other) for area, others in lists.items() for other in (area, *others)]
    if hasattr(given, "columns"):
        table = as_frame(given)
        is_matrix = len(table) > 2 and list(table.columns) == list(map(str, table.index))
        return [] if is_matrix else list(table.iloc[:, :2].itertuples(index=False, name=None))
    if isinstance(given, list | tuple | set | np.ndarray):
        return [tuple(pair) if np.ndim(pair) == 1 else () for pair in given]
    return []
