"""Running tasks on threads or on a user's executor."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from dqp_framework._errors import ModelError

T = TypeVar("T")


class _BlasPin:
    """Holds BLAS to one thread while any caller needs it.

    That keeps rounding, and so a seed's draws, the same on every worker; and chains that run side
    by side do not compete for cores.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


one_blas_thread = _BlasPin()


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def executor_for(executor: Any, workers: int | None) -> Iterator[Executor]:
    """The user's executor, that of their Dask client, or threads that last for the block."""
    if executor is None:
        threads = ThreadPoolExecutor(workers or core_count())
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise ModelError(f"executor must be a concurrent.futures executor, got {executor!r}.")


def run_all(
    executor: Executor, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> list[T]:
    """The task's result for each tuple of arguments, in order. A failure cancels what is left."""
    futures = [executor.submit(task, *arguments) for arguments in calls]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
