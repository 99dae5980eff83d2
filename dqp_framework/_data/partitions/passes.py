"""Passes over the partitions of a Dask collection. Dask schedules, retries and spills them."""

import contextlib
import functools
import itertools
import re
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from dqp_framework._data.tables.columns import infer_kind, kind_of_dtype
from dqp_framework._data.tables.conventions import decoded, real_dates, warn_of_repeats
from dqp_framework._data.tables.frames import as_frame, column, is_dask_frame
from dqp_framework._errors import DataError, data_warnings_withheld
from dqp_framework._heap import give_back, reusing_memory
from dqp_framework._sealed import Sealed
from dqp_framework._threads import at_most, one_blas_thread

T = TypeVar("T")

_MERGED_AT_ONCE = 8
_FILE = re.compile(r"""['"]([^'"]+\.(?:parquet|parq|pq|csv|json|orc))['"]""")
_HOLDS = {"number": "numbers", "date": "dates", "duration": "durations", None: "labels"}


def is_chunked(data: Any) -> bool:
    """Whether it is an xarray Dataset with variables that Dask holds."""
    dataset: Any = getattr(sys.modules.get("xarray"), "Dataset", ())
    return isinstance(data, dataset) and any(own.chunks for own in data.variables.values())


def without_rows(data: Any) -> pd.DataFrame:
    """The columns of a Dask DataFrame or a chunked Dataset, with their types."""
    if is_dask_frame(data):
        return as_frame(data._meta)
    dataset, columns = _with_axes(data), {}
    for name, own in dataset.variables.items():
        # Only its values tell whether an axis of objects holds the dates of a model's calendar.
        is_axis = own.ndim == 1 and not own.chunks
        values = real_dates(pd.Series(own.values[:1])) if is_axis else pd.Series(dtype=own.dtype)
        columns[str(name)] = values.iloc[:0]
    return pd.DataFrame(columns)


def _with_axes(dataset: Any) -> Any:
    """Decoded, and with positions for the dimensions that have no coordinate."""
    dataset = decoded(dataset)
    bare = {name: np.arange(size) for name, size in dataset.sizes.items() if name not in dataset}
    return dataset.assign_coords(bare)


def added(parts: Sequence[Any]) -> Any:
    """The sum of numbers or arrays, or of tuples of those."""
    if isinstance(parts[0], tuple):
        return tuple(map(added, zip(*parts, strict=True)))
    return sum(parts[1:], parts[0])


@attrs.define
class Schedule:
    """Where the passes of one fit run, and how many there have been."""

    client: Any = None
    """By default Dask's own choice, which is the client that was started last, if any was."""
    workers: int | None = None
    progress: bool = False
    passes: int = 0

    def __attrs_post_init__(self) -> None:
        import dask.base

        self.client = self.client or getattr(dask.base.get_scheduler(), "__self__", None)

    def compute(self, result: Any, steps: Sequence[Any], label: str) -> Any:
        """A delayed result, with a bar that counts its delayed ``steps``."""
        with tqdm(
            desc=label, total=len(steps), unit="partition", disable=not self.progress, leave=False
        ) as bar:
            if self.client is None:
                keys = {step.key for step in steps}
                hooks = (None, None, None, lambda key, *_: bar.update(key in keys), None)
                return result.compute(num_workers=self.workers, callbacks=[hooks])
            return self._on_cluster(result, steps, bar)

    def _on_cluster(self, result: Any, steps: Sequence[Any], bar: Any) -> Any:
        import dask
        from distributed import as_completed

        # The model is one node of the graph, and no user could act on a warning about its size.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
            last, *futures = self.client.compute([result, *steps])
        try:
            for future in as_completed(futures, loop=self.client.loop):
                if future.status != "finished":
                    break
                future.release()
                bar.update()
            return last.result()
        finally:  # after Ctrl-C or an error, the workers are not to go on with the pass
            if last.status != "finished":
                self.client.cancel([last, *futures])


@attrs.frozen(eq=False)
class Partitions:
    """Some columns of a table, in partitions."""

    parts: Sequence[Any]
    """Delayed tables."""
    empty: pd.DataFrame
    """The columns that each must have, with their types."""
    schedule: Schedule
    some: Callable[[slice], Sequence[Any]] | None = None
    """The parts that hold a range of the user's own partitions, which Dask may have joined."""
    count: int = 0
    """The number of those."""

    @classmethod
    def of(cls, data: Any, columns: Sequence[str], schedule: Schedule) -> "Partitions":
        """Of a Dask DataFrame, or of the chunks of a Dataset."""
        empty = without_rows(data)
        empty = pd.concat([column(empty, name) for name in columns], axis=1)
        if not is_dask_frame(data):
            blocks = _blocks(data, columns)
            return cls(blocks, empty, schedule, blocks.__getitem__, len(blocks))
        own = [name for name in data.columns if str(name) in columns]

        def some(which: slice) -> Any:
            return data.partitions[which][own].to_delayed()

        return cls(data[own].to_delayed(), empty, schedule, some, data.npartitions)

    def reduce(
        self, label: str, task: Callable[[pd.DataFrame], T], merge: Callable[[Sequence[T]], T]
    ) -> T:
        """One pass: the task's result for each partition, merged on the workers."""
        import dask

        give_back()
        self.schedule.passes += 1
        level = steps = self._mapped(task, self.parts)
        while level is steps or len(level) > 1:
            starts = range(0, len(level), _MERGED_AT_ONCE)
            level = [dask.delayed(merge)(level[i : i + _MERGED_AT_ONCE]) for i in starts]
        with self._naming_the_partition(task):
            return self.schedule.compute(level[0], steps, f"pass {self.schedule.passes}: {label}")  # type: ignore[no-any-return]

    def shuffled(
        self, task: Callable[[pd.DataFrame], pd.DataFrame], empty: pd.DataFrame, count: int
    ) -> "Partitions":
        """The task's tables in so many partitions, with equal values of their first column in one.

        They have the columns of ``empty``.
        """
        from dask import dataframe

        table = dataframe.from_delayed(self._mapped(task, self.parts), empty, verify_meta=False)
        method = "disk" if self.schedule.client is None else "p2p"
        table = table.shuffle(empty.columns[0], True, count, shuffle_method=method)
        return _Shuffled(table.to_delayed(), empty, self.schedule, origin=(self, task))

    def _mapped(self, task: Callable[[pd.DataFrame], Any], parts: Sequence[Any]) -> list[Any]:
        import dask

        # The task is one node, so that a worker receives it once. Its own name spares hashing it.
        sealed = Sealed(functools.partial(_checked, task, self.empty))
        shared = dask.delayed(sealed, name=f"dqp-{uuid.uuid4().hex}", traverse=False)
        return [dask.delayed(_of_partition)(shared, part) for part in parts]

    @contextlib.contextmanager
    def _naming_the_partition(self, task: Callable[[pd.DataFrame], Any]) -> Iterator[None]:
        """Dask does not say which partition failed, so that is found by halving."""
        try:
            yield
        except Exception as error:
            # Any other error is the data's fault only if it comes of merely reading them.
            task = task if isinstance(error, DataError) else len
            lost = type(error).__name__ in ("KilledWorker", "FutureCancelledError")
            low, high = 0, 0 if lost else self.count
            while high - low > 1:
                middle = (low + high) // 2
                failed = self._error_in(task, slice(low, middle))
                low, high = (low, middle) if failed else (middle, high)
            if not (high and (found := self._error_in(task, slice(low, high)))):
                raise
            raise DataError(f"{self._name(low)}{_described(found)}") from found

    def _error_in(self, task: Callable[[pd.DataFrame], Any], which: slice) -> Exception | None:
        import dask

        assert self.some is not None
        try:
            steps = self._mapped(functools.partial(_discarded, task), self.some(which))
            self.schedule.compute(dask.delayed(len)(steps), steps, "looking for a bad partition")
        except Exception as error:
            return error
        return None

    def _name(self, number: int) -> str:
        """With its file, if the task that reads it names just one."""
        assert self.some is not None
        files = set(_FILE.findall(_spelled(dict(self.some(slice(number, number + 1))[0].dask))))
        return f"Partition {number} of {self.count}" + (
            f" ({files.pop()})" if len(files) == 1 else ""
        )


@attrs.frozen(eq=False)
class _Shuffled(Partitions):
    origin: Any = attrs.field(kw_only=True)

    def _naming_the_partition(self, task: Any) -> Any:
        return self.origin[0]._naming_the_partition(self.origin[1])


def _spelled(task: Any) -> str:
    """The strings and paths among the arguments of some tasks."""
    if isinstance(task, dict | tuple | list):
        return " ".join(map(_spelled, task.values() if isinstance(task, dict) else task))
    inner = [getattr(task, name, None) for name in ("args", "value", "path")]
    if isinstance(task, str) or hasattr(task, "__fspath__"):
        return repr(str(task))
    return _spelled([each for each in inner if isinstance(each, str | dict | tuple | list)])


def _described(error: Exception) -> str:
    if isinstance(error, DataError):
        return f": {error}"
    said = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
    lacks = isinstance(error, KeyError)
    return f" {'lacks a column' if lacks else 'cannot be read'} ({said}). Mend it or leave it out."


def _blocks(dataset: Any, columns: Sequence[str]) -> list[Any]:
    import dask

    warn_of_repeats(dataset, columns)
    dataset = _with_axes(dataset)
    dataset = dataset.drop_vars({*dataset.variables} - {*columns, *dataset.indexes})
    chunks = dataset.unify_chunks().chunksizes
    edges = (itertools.pairwise(np.cumsum([0, *own]).tolist()) for own in chunks.values())
    corners = itertools.product(*([slice(*ends) for ends in own] for own in edges))
    return [
        dask.delayed(as_frame)(dataset.isel(dict(zip(chunks, c, strict=True)))) for c in corners
    ]


def _of_partition(sealed: Sealed, part: Any) -> Any:
    # Dask has a thread for each core already, and the sample has given the data's warnings.
    with one_blas_thread, at_most(1), data_warnings_withheld(), reusing_memory():
        return sealed.value(part)


def _discarded(task: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> None:
    task(frame)


def _checked(task: Callable[[pd.DataFrame], T], empty: pd.DataFrame, part: Any) -> T:
    frame = as_frame(part)
    for name, like in empty.items():
        own = column(frame, str(name))
        found, wanted = kind_of_dtype(own.dtype), kind_of_dtype(like.dtype)
        if found == wanted or own.isna().all() or like.dtype == object:
            continue
        # One missing value makes objects of booleans or of dates.
        if not (own.dtype == object and infer_kind(own) == wanted):
            raise DataError(
                f"Its column {name!r} holds {_HOLDS[found]} ({own.dtype}), where the table has "
                f"{_HOLDS[wanted]} ({like.dtype}). Give it one type in every partition."
            )
    return task(frame[list(empty.columns)])
