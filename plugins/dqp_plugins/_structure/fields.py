"""Fields that several trends, scales and processes have."""

from typing import Any

import attrs

from dqp_framework import Kernel, as_columns, create


def as_kernel(value: Any) -> Any:
    """A kernel, from itself or its registered name."""
    return create(Kernel.kind, value) if isinstance(value, str) else value


def kernel_field(default: str | None = "matern52") -> Any:
    """A kernel or its name."""
    return attrs.field(default=default, converter=as_kernel)


def columns_field() -> Any:
    """The predictors that a component uses; by default, all."""
    return attrs.field(default=None, kw_only=True, converter=as_columns)
