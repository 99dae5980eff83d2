"""Priors for the numbers that a model learns besides its weights."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.fields import (
    as_columns,
    finite_number,
    positive_number,
    require_number,
)

T = TypeVar("T")


class Prior(Component):
    """The prior of one number. Put one where a component takes a number, and it is learned."""

    __slots__ = ()
    kind: ClassVar[str] = "prior"

    @abstractmethod
    def from_normal(self, deviate: FloatArray) -> FloatArray:
        """The monotone map that turns a standard normal variate into a draw from this prior."""


def positive_or_prior(instance: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator: one positive number, or a :class:`~dqp_framework.Prior` to learn it."""
    if not isinstance(value, Prior):
        require_number(instance, field, value, 0, "a positive number or a Prior")


def each_positive(instance: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator: a positive number, a :class:`Prior`, a tuple of those, or ``None``."""
    for item in value if isinstance(value, tuple) else (value,):
        if not isinstance(item, Prior | None):
            positive_number(instance, field, item)


@attrs.frozen
class LogNormalPrior(Prior):
    """The number's logarithm is normal, with standard deviation ``spread``."""

    median: float = attrs.field(validator=positive_number)
    spread: float = attrs.field(default=1.0, validator=positive_number)

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        return self.median * np.exp(self.spread * deviate)


@attrs.frozen
class BoundedPrior(Prior):
    """A logit-normal prior between two bounds, with a given median (by default, halfway)."""

    lower: float = attrs.field(validator=finite_number)
    upper: float = attrs.field(validator=finite_number)
    median: float | None = None
    spread: float = attrs.field(default=1.0, validator=positive_number)

    def __attrs_post_init__(self) -> None:
        if not self.lower < self._median() < self.upper:
            raise ModelError(f"{self!r} needs lower < median < upper.")

    def _median(self) -> float:
        return (self.lower + self.upper) / 2 if self.median is None else self.median

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        width = self.upper - self.lower
        centre = special.logit((self._median() - self.lower) / width)
        return self.lower + width * special.expit(centre + self.spread * deviate)


@attrs.frozen
class ShrinkagePrior(Prior):
    """An amplitude that is negligible with probability ``off``, and otherwise log-normal.

    It levels off smoothly at ``limit``.
    """

    median: float = attrs.field(validator=positive_number)
    spread: float = attrs.field(default=1.0, validator=positive_number)
    off: float = attrs.field(default=0.5, validator=finite_number)
    limit: float = math.inf

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.off < 1:
            raise ModelError(f"ShrinkagePrior: off must lie in [0, 1), got {self.off}.")
        if not self.limit > 0:
            raise ModelError(f"ShrinkagePrior: limit must be positive, got {self.limit}.")

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        above = np.minimum(special.ndtr(-deviate) / (1 - self.off), 1.0)
        value = self.median * (1e-4 + np.exp(-self.spread * special.ndtri(above)))
        return value / np.hypot(1, value / self.limit)


@attrs.frozen
class HeldPrior(Prior):
    """Another prior, held close to one deviate. The number stays among a fit's variables."""

    prior: Prior
    deviate: float = attrs.field(default=0.0, metadata={"format": 2})

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        return self.prior.from_normal(self.deviate + 1e-3 * deviate)


@attrs.frozen
class Varying(Prior):
    """A field of a response map that changes smoothly with the predictors.

    Slopes and smooth terms are added to the prior's normal variable, so the field stays within the
    prior's range. They shrink to nothing unless the data call for them.

    Args:
        prior: That of the field's typical value.
        columns: The predictors that it may change with; by default, all.
    """

    prior: Prior = attrs.field()
    columns: tuple[str, ...] | None = attrs.field(default=None, converter=as_columns)

    @prior.validator
    def _a_prior(self, _field: Any, prior: Any) -> None:
        if not isinstance(prior, Prior) or isinstance(prior, Varying):
            raise ModelError(f"Varying takes a prior, such as BoundedPrior(0, 1); got {prior!r}.")

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        return self.prior.from_normal(deviate)


def learned(value: Any, path: str = "") -> Iterator[tuple[str, Prior]]:
    """Every prior among a component's fields, however nested, with a name for it."""
    if isinstance(value, Prior):
        yield path, value
    elif isinstance(value, tuple):
        for position, item in enumerate(value):
            yield from learned(item, f"{path}_{position}")
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from learned(item, str(key))
    elif isinstance(value, Component) and attrs.has(type(value)):
        for field in attrs.fields(type(value)):  # type: ignore[arg-type]
            yield from learned(getattr(value, field.name), f"{path}_{field.name}".lstrip("_"))


def at_deviates(component: T, deviates: Sequence[float] | FloatArray) -> T:
    """The component with each prior replaced by its value at a standard normal deviate."""
    remaining = iter(deviates)
    return each_prior(component, lambda p: float(p.from_normal(np.array(float(next(remaining))))))


def each_prior(component: T, change: Callable[[Prior], Any]) -> T:
    """The component with its priors changed, in the order of :func:`learned`."""

    def replace(value: Any) -> Any:
        if isinstance(value, Prior):
            return change(value)
        if not any(learned(value)):
            return value
        if isinstance(value, tuple):
            return tuple(map(replace, value))
        if isinstance(value, Mapping):
            return {key: replace(item) for key, item in value.items()}
        fields = (field for field in attrs.fields(type(value)) if field.init)
        return attrs.evolve(value, **{f.alias: replace(getattr(value, f.name)) for f in fields})

    return replace(component)  # type: ignore[no-any-return]
