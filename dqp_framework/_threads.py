"""Sharing out NumPy and compiled work, which run without the interpreter's lock."""

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

T = TypeVar("T")
R = TypeVar("R")

# Each thread holds a chunk in memory, and the work between chunks is not shared out.
_MOST_THREADS = 4
_workers: contextvars.ContextVar[int | None] = contextvars.ContextVar("workers", default=None)


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def at_most(workers: int | None) -> Iterator[None]:
    """Limit the threads that :func:`in_threads` starts from this one."""
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)


def in_threads(
    task: Callable[[T], R], items: Iterable[T], most: int = _MOST_THREADS
) -> Iterator[R]:
    """The task's results in order, taking only a few items ahead. One item starts no thread."""
    remaining, count = iter(items), min(_workers.get() or core_count(), most)
    first = list(itertools.islice(remaining, count))
    if len(first) < 2:
        yield from map(task, itertools.chain(first, remaining))
        return
    with ThreadPoolExecutor(count) as pool:
        running = [pool.submit(contextvars.copy_context().run, task, item) for item in first]
        for item in remaining:
            running.append(pool.submit(contextvars.copy_context().run, task, item))
            yield running.pop(0).result()
        while running:
            yield running.pop(0).result()


class _BlasPin:
    """Holds BLAS to one thread while any caller needs it.

    That keeps rounding, and so a seed's draws, the same on every worker; and chains that run side
    by side do not compete for cores. Even one large fit is faster so, since NumPy's and SciPy's
    thread pools would compete with each other.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> threadpoolctl.ThreadpoolController:
        import scipy.linalg  # noqa: F401  (the controller sees only the libraries loaded so far)

        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                with _as_controlling_thread():
                    self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                with _as_controlling_thread():
                    self._limit.restore_original_limits()


@contextlib.contextmanager
def _as_controlling_thread() -> Iterator[None]:
    """From version 3.8, threadpoolctl silently ignores all but the first thread to set a limit."""
    clear = getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda _: None)
    clear(True)
    yield
    clear(True)


one_blas_thread = _BlasPin()
