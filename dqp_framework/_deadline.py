"""The time by which a fit must end, which every long loop may ask about."""

import contextlib
import contextvars
import math
import numbers
import time
from collections.abc import Iterator

import attrs
from numba.core import event

from dqp_framework._errors import ModelError


class _Compilation(event.Listener):  # type: ignore[misc]
    """Counts the seconds in which numba compiles or loads code, which no limit includes."""

    def __init__(self) -> None:
        self._depth, self._began, self._done = 0, 0.0, 0.0

    def on_start(self, _event: object) -> None:
        self._began = self._began if self._depth else time.monotonic()
        self._depth += 1

    def on_end(self, _event: object) -> None:
        self._depth -= 1
        self._done += 0.0 if self._depth else time.monotonic() - self._began

    def read(self) -> float:
        return (self._began if self._depth else time.monotonic()) - self._done


_compilation = _Compilation()
event.register("numba:compiler_lock", _compilation)


def clock() -> float:
    """Seconds, on a clock that stands still during compilation. Every deadline is judged by it."""
    return _compilation.read()


@attrs.frozen
class _Deadline:
    """A time on :func:`clock`, and the stages that were cut short to keep it."""

    end: float = math.inf
    skipped: list[str] = attrs.field(factory=list)


_current = contextvars.ContextVar("deadline", default=_Deadline())  # noqa: B039  (never reached)


@contextlib.contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """End the block in so many seconds, or sooner if an enclosing block must."""
    outer = _current.get()
    end = outer.end if seconds is None else min(outer.end, clock() + seconds)
    with _under(_Deadline(end, outer.skipped if outer.end < math.inf else [])):
        yield


def unhurried() -> contextlib.AbstractContextManager[None]:
    """Cut nothing short in the block, though its time still counts."""
    return _under(_Deadline())


@contextlib.contextmanager
def _under(deadline: _Deadline) -> Iterator[None]:
    token = _current.set(deadline)
    try:
        yield
    finally:
        _current.reset(token)


def check_time_limit(seconds: object) -> None:
    """Refuse all but ``None`` and a positive number."""
    number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not (seconds is None or (number and seconds > 0)):  # type: ignore[operator]
        raise ModelError(f"time_limit must be a positive number of seconds, got {seconds!r}.")


def cut_short() -> str:
    """The stages that the deadline has cut short so far, in words."""
    return ", ".join(_current.get().skipped)


def seconds_left() -> float:
    """Until the deadline, or infinity if there is none."""
    return _current.get().end - clock()


def out_of_time(stage: str, needed: float = 0.0) -> bool:
    """Whether to leave out a stage that needs so many seconds. The fit then says that it did."""
    if seconds_left() > needed:
        return False
    if stage not in (skipped := _current.get().skipped):
        skipped.append(stage)
    return True
