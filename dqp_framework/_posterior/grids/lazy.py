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
from dqp_framework._data import Schema
from dqp_framework._data.geography.shapes import active_shapes
from dqp_framework._data.tables.frames import is_dask_frame
from dqp_framework._errors import DQPWarning, warn
from dqp_framework._heap import reusing_memory
from dqp_framework._sealed import Sealed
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
    return dask.delayed(Sealed(fit._for_workers()), name=f"fit-{uuid.uuid4().hex}", traverse=False)


def by_partition(query: Query) -> Query:
    """Let a method whose result has a row for each of its table's take a Dask DataFrame."""

    @functools.wraps(query)
    def either(self: Any, data: Any = None, *arguments: Any, **options: Any) -> Any:
        if data is None and (rows := self._record.all_rows):
            warn(
                f"This answers only the sample that the fit keeps of its {rows:,} rows. Pass the "
                "table itself to answer them all.",
                DQPWarning,
                stacklevel=2,
            )
        if not is_dask_frame(data):
            return query(self, data, *arguments, **options)
        call = (query.__name__, arguments, options | {"progress": False})
        # The answer for no rows has the result's columns, and shows bad arguments at once.
        empty = query(self, data._meta, *arguments, **call[2])
        # Dask pairs rows by position only if they come from the same partitions, and otherwise by
        # labels that may repeat. Unless it is given the columns one by one, its optimiser may read
        # or shuffle the table a second time for this query, in another order.
        first, *others = (data[name] for name in _columns_read(self._record.schema, data._meta))
        task = functools.partial(_of_partition, *call)
        return first.map_partitions(
            task, *others, _in_graph(self), meta=empty, enforce_metadata=False
        )

    return cast(Query, either)


def _columns_read(schema: Schema, empty: pd.DataFrame) -> list[Any]:
    """At least one, to count the rows by."""
    names = {*schema.columns, *schema.response_columns, *(own.geometry for own in schema.places)}
    if schema.places and (shapes := active_shapes(empty)) is not None:
        names.add(str(shapes.name))
    return [name for name in empty.columns if str(name) in names] or list(empty.columns[:1])


def _of_partition(
    name: str, arguments: Sequence[Any], options: Mapping[str, Any], *given: Any
) -> Any:
    *columns, fit = given
    with at_most(1), reusing_memory():  # Dask has a thread for each core already
        return getattr(fit.value, name)(pd.concat(columns, axis=1), *arguments, **options)


def by_chunk(
    fit: Any,
    task: Cells,
    variables: Mapping[Any, xr.Variable],
    chunks: Mapping[Any, tuple[int, ...]],
    last: tuple[int, ...],
) -> Any:
    """A Dask array over the dimensions of ``chunks``, and then the task's, of shape ``last``."""
    from dask import array

    # Dask cannot hold the types of pandas, such as categories.
    variables = {
        name: own if isinstance(own.dtype, np.dtype) else xr.Variable(own.dims, own.values)
        for name, own in variables.items()
    }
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
    with at_most(1), reusing_memory():
        return at_once(fit.value, task, variables, {dim: sizes[dim] for dim in dims})


def at_once(
    fit: Any, task: Cells, variables: Mapping[Any, xr.Variable], sizes: Mapping[Any, int]
) -> FloatArray:
    """The task's results over the dimensions of ``sizes``, and then its own."""
    values = task(
        fit, {name: own.set_dims(sizes).values.ravel() for name, own in variables.items()}
    )
    return values.reshape((*sizes.values(), *values.shape[1:]))
