"""Converters and a validator for the attrs fields of components."""

import math
import numbers
from typing import Any

import attrs
import numpy as np

from dqp_framework._errors import ModelError
from dqp_framework._interfaces.prior import Prior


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


def positive_or_prior(instance: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator: one positive number, or a :class:`~dqp_framework.Prior` to learn it."""
    if isinstance(value, Prior):
        return
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise ModelError(
            f"{type(instance).__name__}: {field.name} must be a positive number or a Prior, "
            f"got {value!r}."
        )
