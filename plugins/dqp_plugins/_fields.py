"""Fields that several built-in components have."""

from typing import Any

import attrs

from dqp_framework import Kernel, ModelError, create
from dqp_framework.arguments import as_columns
from dqp_plugins._from_sklearn import SklearnKernel, is_sklearn_kernel


def as_kernel(value: Any) -> Any:
    """A kernel, from itself, its registered name or a kernel of scikit-learn."""
    if is_sklearn_kernel(value):
        return SklearnKernel.of(value)
    if isinstance(value, str):
        return create(Kernel.kind, value)
    if isinstance(value, type) and issubclass(value, Kernel):
        raise ModelError(f"A kernel is an instance: write {value.__name__}(...).")
    if not isinstance(value, Kernel):
        raise ModelError(f"Expected a kernel, such as Matern52(2.0), or its name; got {value!r}.")
    return value


def kernel_field(default: str | None = "dqp-framework:matern52") -> Any:
    """A kernel or its name."""
    convert = as_kernel if default else attrs.converters.optional(as_kernel)
    return attrs.field(default=default, converter=convert)


def columns_field() -> Any:
    """The predictors that a component uses; by default, all."""
    return attrs.field(default=None, kw_only=True, converter=as_columns)
