"""Large arguments that many tasks share, and that a worker should not be sent again and again."""

import os
import socket
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

from dqp_framework._fitting.sampling.parallel import run_all
from dqp_framework._sealed import Sealed

T = TypeVar("T")

# A pool's worker is not told when a run ends, so it keeps only the latest few runs' arguments.
_MOST_KEPT = 2
_kept: dict[str, tuple[Any, ...]] = {}
_lock = threading.Lock()


class _Parcel:
    """The arguments. A process that unpickles them keeps them under their key."""

    def __init__(self, arguments: tuple[Any, ...] | None, key: str) -> None:
        self.arguments, self.key = arguments, key

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.arguments, self.key)


class _Label(_Parcel):
    """The arguments in this process, and only their key in any other."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (None, self.key)


def _received(arguments: tuple[Any, ...] | None, key: str) -> _Parcel:
    if arguments is not None:
        with _lock:
            _kept[key] = arguments
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
    return _Parcel(arguments, key)


class _Lacking(NamedTuple):
    """The answer of a worker that has not been sent the arguments."""

    host: str
    process: int


def _call(task: Callable[..., T], parcel: _Parcel | Sealed, *own: Any) -> T | _Lacking:
    if isinstance(parcel, Sealed):
        return task(*parcel.value, *own)
    if (shared := parcel.arguments or _kept.get(parcel.key)) is None:
        return _Lacking(socket.gethostname(), os.getpid())
    return task(*shared, *own)


def _itself(parcel: Sealed) -> Sealed:
    return parcel


class Sender:
    """Runs tasks whose first arguments are the same every time.

    A Dask ``client`` holds them as a task's result, which unlike scattered data is made again if
    its workers are lost. Other executors' workers keep them, and say if they lack them.
    """

    def __init__(self, executor: Executor, arguments: tuple[Any, ...], client: Any = None) -> None:
        key = uuid.uuid4().hex
        self._executor, self._parcel = executor, _Parcel(arguments, key)
        self._label: Any = _Label(arguments, key)
        if hasattr(client, "get_executor"):
            self._label = client.submit(_itself, Sealed(arguments), pure=False)

    def run_all(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """The task's result for each tuple of its remaining arguments, in order."""
        found: dict[int, Any] = {}
        waiting, lacking = list(range(len(calls))), 0
        while waiting:
            parcels = [self._parcel] * lacking + [self._label] * (len(waiting) - lacking)
            sent = [(task, parcel, *calls[i]) for parcel, i in zip(parcels, waiting, strict=True)]
            found.update(zip(waiting, run_all(self._executor, _call, sent), strict=True))
            waiting = [i for i in waiting if isinstance(found[i], _Lacking)]
            lacking = len({found[i] for i in waiting})
        return [found[position] for position in range(len(calls))]
