"""Checks of the built-ins' arguments, made when a component is built."""

import math
import numbers
from typing import Any

from dqp_framework import ModelError


def _refuse(instance: Any, field: Any, wanted: str, value: Any) -> ModelError:
    return ModelError(f"{type(instance).__name__}: {field.name} must be {wanted}, got {value!r}.")


def _between(value: Any, least: float) -> bool:
    return isinstance(value, numbers.Real) and least < float(value) < math.inf


def finite_number(instance: Any, field: Any, value: Any) -> None:
    """One finite number."""
    if not _between(value, -math.inf):
        raise _refuse(instance, field, "a finite number", value)


def positive_number(instance: Any, field: Any, value: Any) -> None:
    """One positive number, for a field that cannot be learned."""
    if not _between(value, 0):
        raise _refuse(instance, field, "a positive number", value)


def quantity(instance: Any, field: Any, value: Any) -> None:
    """Something that has a value at new rows too, which an array by row has not."""
    if not (isinstance(value, str) or callable(value) or _between(value, -math.inf)):
        raise _refuse(instance, field, 'a number, an expression like "2 * x" or a function', value)
