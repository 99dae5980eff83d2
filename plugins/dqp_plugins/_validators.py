"""Checks of the built-ins' arguments, made when a component is built."""

import math
import numbers
from typing import Any

from dqp_framework import ModelError
from dqp_framework.arguments import whole_number


def counting_number(instance: Any, field: Any, value: Any) -> None:
    """A whole number from 1 up."""
    whole_number(f"{type(instance).__name__}: {field.name}", value, 1)


def quantity(instance: Any, field: Any, value: Any) -> None:
    """Something that has a value at new rows too, which an array by row has not."""
    number = isinstance(value, numbers.Real) and math.isfinite(value)
    if not (number or isinstance(value, str) or callable(value)):
        raise ModelError(
            f"{type(instance).__name__}: {field.name} must be a number, an expression like "
            f'"2 * x" or a function, got {value!r}.'
        )
