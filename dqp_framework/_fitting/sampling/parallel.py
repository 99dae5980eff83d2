"""Running tasks on threads or on a user's executor."""

import contextlib
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from dqp_framework._errors import DQPWarning, ModelError
from dqp_framework._threads import core_count

T = TypeVar("T")


def check_executor(executor: Any) -> None:
    """Refuse what is neither ``None``, an executor nor a Dask client."""
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise ModelError(
            "executor must be a concurrent.futures executor or a Dask client, such as "
            f"ProcessPoolExecutor(4); got {executor!r}."
        )


@contextlib.contextmanager
def executor_for(executor: Any, workers: int | None) -> Iterator[Executor]:
    """The user's executor, that of their Dask client, or threads that last for the block."""
    check_executor(executor)
    if executor is None:
        threads = ThreadPoolExecutor(workers or core_count())
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    else:
        yield executor


def run_all(
    executor: Executor, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> list[T]:
    """The task's result for each tuple of arguments, in order. A failure cancels what is left."""
    found = dict(results_of(executor, task, calls))
    return [found[position] for position in range(len(found))]


def results_of(
    executor: Executor, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> Generator[tuple[int, T], None, None]:
    """Each call's position and result, as they finish. The task must be a pure function."""
    waiting = dict(enumerate(calls))
    try:
        yield from _completed(executor, task, waiting)
    except BrokenExecutor:
        # Dask repeats a lost task elsewhere, but a process pool is useless once a worker has died.
        message = "The executor lost a worker and is broken. The work goes on in this process."
        warnings.warn(message, DQPWarning, stacklevel=2)
        with executor_for(None, None) as threads:
            yield from _completed(threads, task, waiting)


def _completed(
    executor: Executor, task: Callable[..., T], waiting: dict[int, tuple[Any, ...]]
) -> Iterator[tuple[int, T]]:
    """Run the calls, and take each out of ``waiting`` as it finishes."""
    futures: dict[Future[T], int] = {}
    try:
        for position, arguments in waiting.items():
            futures[executor.submit(task, *arguments)] = position
        for future in as_completed(futures):
            result = future.result()
            del waiting[futures[future]]
            yield futures[future], result
    finally:
        for future in futures:
            future.cancel()
