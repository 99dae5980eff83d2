"""Queries of Dask collections, which are answered chunk by chunk when they are computed.

The fit is one node of the graph, on which every chunk depends, so a worker receives it once.
"""

import functools
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data.tables import is_dask_frame
from dqp_framework._threads import at_most

Query = TypeVar("Query", bound=Callable[..., Any])
Cells = Callable[[Any, Mapping[Any, np.ndarray]], FloatArray]
"""From a fit, and some variables' values by cell, to the results by cell."""

# A chunk has at most this many results. Finding them takes several times their own memory.
_CHUNK_ENTRIES = 2**22
# A cell's predictors take as much room as this many results.
_CELL_OVERHEAD = 8


def _in_graph(fit: Any) -> Any:
    import dask

    # A name of its own spares Dask from hashing the draws.
    return dask.delayed(fit._for_workers(), name=f"fit-{uuid.uuid4().hex}", traverse=False)


def by_partition(query: Query) -> Query:
    """Let a method whose result has a row for each of its table's take a Dask DataFrame."""

    @functools.wraps(query)
    def either(self: Any, data: Any = None, *arguments: Any, **options: Any) -> Any:
        if not is_dask_frame(data):
            return query(self, data, *arguments, **options)
        import dask
        from dask import dataframe

        call = (query.__name__, arguments, options | {"progress": False})
        task = functools.partial(_of_partition, *call)
        # The answer for no rows has the result's columns, and shows bad arguments at once.
        empty = task(data._meta, self)
        # map_partitions would be shorter, but in older releases it cannot take a delayed argument.
        fit, each = _in_graph(self), dask.delayed(task, name=f"query-{uuid.uuid4().hex}")
        parts = [each(rows, fit) for rows in data.to_delayed()]
        return dataframe.from_delayed(parts, empty, data.divisions, verify_meta=False)

    return cast(Query, either)


def _of_partition(
    name: str, arguments: Sequence[Any], options: Mapping[str, Any], rows: pd.DataFrame, fit: Any
) -> Any:
    with at_most(1):  # Dask has a thread for each core already
        return getattr(fit, name)(rows, *arguments, **options)


def by_chunk(
    fit: Any,
    task: Cells,
    variables: Mapping[Any, xr.Variable],
    chunks: Mapping[Any, tuple[int, ...]],
    last: tuple[int, ...],
) -> Any:
    """A Dask array over the dimensions of ``chunks``, and then the task's, of shape ``last``."""
    from dask import array

    task(fit, {name: np.empty(0, own.dtype) for name, own in variables.items()})
    chunks, dims = _small_enough(chunks, math.prod(last)), list(chunks)
    inputs = []
    for own in variables.values():
        chunked = own.to_base_variable().chunk({dim: chunks[dim] for dim in own.dims})
        inputs += [chunked.data, [dims.index(dim) for dim in own.dims]]
    new = dict(enumerate(last, len(dims)))
    layouts = {name: own.dims for name, own in variables.items()}
    return array.blockwise(
        functools.partial(_of_chunk, task, layouts, dims),
        [*range(len(dims)), *new],
        *(_in_graph(fit), None),
        *inputs,
        new_axes=new,
        name=f"query-{uuid.uuid4().hex}",
        meta=np.empty((0,) * (len(dims) + len(last))),
    )


def _small_enough(chunks: Mapping[Any, tuple[int, ...]], width: int) -> dict[Any, tuple[int, ...]]:
    """The chunks, with their longest side halved until the results fit. Even ones stay even."""
    chunks = dict(chunks)
    while math.prod(map(max, chunks.values())) > max(_CHUNK_ENTRIES // (width + _CELL_OVERHEAD), 1):
        dim = max(chunks, key=lambda dim: max(chunks[dim]))
        count, rest = divmod(sum(chunks[dim]), side := -(-max(chunks[dim]) // 2))
        chunks[dim] = (side,) * count + (rest,) * bool(rest)
    return chunks


def _of_chunk(
    task: Cells, layouts: Mapping[Any, Any], dims: Sequence[Any], fit: Any, *blocks: np.ndarray
) -> FloatArray:
    pairs = zip(layouts.items(), blocks, strict=True)
    variables = {name: xr.Variable(own, block) for (name, own), block in pairs}
    sizes = {dim: size for own in variables.values() for dim, size in own.sizes.items()}
    with at_most(1):
        return at_once(fit, task, variables, {dim: sizes[dim] for dim in dims})


def at_once(
    fit: Any, task: Cells, variables: Mapping[Any, xr.Variable], sizes: Mapping[Any, int]
) -> FloatArray:
    """The task's results over the dimensions of ``sizes``, and then its own."""
    values = task(
        fit, {name: own.set_dims(sizes).values.ravel() for name, own in variables.items()}
    )
    return values.reshape((*sizes.values(), *values.shape[1:]))
