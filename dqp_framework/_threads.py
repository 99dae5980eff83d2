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
    task = one_blas_thread.passed_on(task)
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

    Some libraries have one limit for the process, which the last thread to leave restores. Others,
    such as OpenBLAS built with OpenMP, have one for each thread, which that thread must set and
    restore itself.
    """

    def __init__(self) -> None:
        self._lock, self._threads, self._own = threading.Lock(), 0, _ThreadsHold()
        self._is_shared: dict[Any, bool] = {}
        self._shared_limits: dict[Any, int] = {}

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (the controller sees only the libraries loaded so far)

        return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)

    def __enter__(self) -> None:
        if self._own.depth == 0:
            with self._lock:
                for library in self._libraries:
                    self._hold(library)
                self._threads += 1
        self._own.depth += 1

    def __exit__(self, *_: object) -> None:
        self._own.depth -= 1
        if self._own.depth == 0:
            with self._lock:
                self._threads -= 1
                _restore(self._own.limits)
                if self._threads == 0:
                    _restore(self._shared_limits)

    def passed_on(self, task: Callable[[T], R]) -> Callable[[T], R]:
        """The task, made to hold BLAS in any thread if this thread holds it now."""

        def holding(item: T) -> R:
            with self:
                return task(item)

        return holding if self._own.depth else task

    def _hold(self, library: Any) -> None:
        if (limit := library.num_threads or 1) > 1:
            if library not in self._is_shared:
                # The scope depends on the build, the system and threadpoolctl's release, so try it.
                other = threading.Thread(target=_set_limit, args=(library, 1))
                other.start()
                other.join()
                self._is_shared[library] = library.num_threads == 1
            limits = self._shared_limits if self._is_shared[library] else self._own.limits
            limits.setdefault(library, limit)
        # Even at 1: an older threadpoolctl reports the limit that any thread set last.
        _set_limit(library, 1)


class _ThreadsHold(threading.local):
    """How many blocks of one thread hold BLAS, and the limits of its own that it had before."""

    def __init__(self) -> None:
        self.depth = 0
        self.limits: dict[Any, int] = {}


def _restore(limits: dict[Any, int]) -> None:
    while limits:
        _set_limit(*limits.popitem())


def _set_limit(library: Any, threads: int) -> None:
    # From version 3.8, threadpoolctl silently ignores all but the first thread to set a limit.
    clear = getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda _: None)
    clear(True)
    library.set_num_threads(threads)
    clear(True)


one_blas_thread = _BlasPin()
