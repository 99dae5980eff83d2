"""Converters and validators for the attrs fields of components."""

import math
import numbers
from typing import Any

import attrs
import numpy as np

from dqp_framework._errors import ModelError


def as_tuple(value: Any) -> Any:
    """An attrs converter: lists and arrays become tuples, and anything else stays."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(as_tuple, value)) if isinstance(value, list | tuple) else value


def as_columns(value: Any) -> tuple[Any, ...] | None:
    """An attrs converter: one column name or several become a tuple, and ``None`` stays."""
    if value is None:
        return None
    return (value,) if isinstance(value, str | int | np.integer) else tuple(value)


def require_number(
    instance: Any, field: "attrs.Attribute[Any]", value: Any, above: float, wanted: str
) -> None:
    """Refuse all but a finite number greater than ``above``, saying what was ``wanted``."""
    # The framework fills a learned field with a column of values, by draw and row.
    numeric = isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.ndim >= 2)
    if not (numeric and np.all((above < value) & (value < math.inf))):
        name = f"{type(instance).__name__}: {field.name}"
        raise ModelError(f"{name} must be {wanted}, got {value!r}.")


def finite_number(instance: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator: one finite number."""
    require_number(instance, field, value, -math.inf, "a finite number")


def positive_number(instance: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator: one positive number, for a field that cannot be learned."""
    require_number(instance, field, value, 0, "a positive number")
