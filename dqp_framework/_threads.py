"""Sharing out NumPy and compiled work, which run without the interpreter's lock."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# Each thread holds a chunk in memory, and the work between chunks is not shared out.
_MOST_THREADS = 4


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """The task's results in order, taking only a few items ahead. One item starts no thread."""
    remaining, count = iter(items), min(core_count(), _MOST_THREADS)
    first = list(itertools.islice(remaining, count))
    if len(first) < 2:
        yield from map(task, itertools.chain(first, remaining))
        return
    with ThreadPoolExecutor(count) as pool:
        running = [pool.submit(task, item) for item in first]
        for item in remaining:
            running.append(pool.submit(task, item))
            yield running.pop(0).result()
        while running:
            yield running.pop(0).result()
