"""A scikit-learn kernel as a component: its classes by name, and its numbers as fields."""

import functools
import importlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from dqp_framework import Context, FloatArray, Kernel, ModelError, PluginError, Prior
from dqp_framework.engine.loops import at_deviates, learned

_MODULE = "sklearn.gaussian_process.kernels"
# With the usual bounds of 1e-5 and 1e5, a deviate of 1 multiplies a starting value of 1 by 80.
_SPREAD = 0.5


@attrs.frozen
class LogBoundedPrior(Prior):
    """The logarithm is spread between two bounds, with half of it on each side of ``median``."""

    lower: float
    upper: float
    median: float

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        width = math.log(self.upper / self.lower)
        place = np.clip(math.log(self.median / self.lower) / width, 0.02, 0.98)
        spread = min(_SPREAD * math.log(1e10) / width, 1.0)
        return self.lower * np.exp(width * special.ndtr(special.ndtri(place) + spread * deviate))


def is_sklearn_kernel(value: Any) -> bool:
    """Without importing scikit-learn."""
    return any((cls.__module__, cls.__name__) == (_MODULE, "Kernel") for cls in type(value).__mro__)


@attrs.frozen(slots=False, repr=False)
class SklearnKernel(Kernel):
    """Its free hyperparameters are learned within their bounds.

    White noise is the scale's to describe, so a ``WhiteKernel`` adds nothing and learns nothing.
    """

    registered_name: ClassVar[str] = "sklearn"

    structure: Mapping[str, Any] = attrs.field(hash=False)
    """The name of its class, and its constructor's arguments, in which kernels are like this."""
    values: Mapping[str, Any] = attrs.field(hash=False)
    """Each free hyperparameter, by scikit-learn's name for it."""

    @classmethod
    def of(cls, kernel: Any) -> "SklearnKernel":
        """From an instance."""
        given, values = kernel.get_params(), {}
        for each in kernel.hyperparameters:
            owner = given.get(each.name.rpartition("__")[0], kernel)
            if not (each.fixed or type(owner).__name__ == "WhiteKernel"):
                starts = np.atleast_1d(given[each.name]).astype(float).tolist()
                priors = tuple(map(_prior, np.asarray(each.bounds).tolist(), starts))
                values[each.name] = priors if each.n_elements > 1 else priors[0]
        return cls(_described(kernel), values)

    def __repr__(self) -> str:
        return repr(_built(self.structure))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    @functools.cached_property
    def _kernel(self) -> Any:
        values = {k: np.array(v) if isinstance(v, tuple) else v for k, v in self.values.items()}
        return _built(self.structure).set_params(**values)

    def reaches(self, variance: float) -> bool:
        """Whether it learns a variance of its own, which can be this large."""
        own = (prior for name, prior in self.values.items() if name.endswith("constant_value"))
        return any(isinstance(prior, LogBoundedPrior) and prior.upper > variance for prior in own)

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return np.asarray(self._kernel(left, right), dtype=float)

    def bind(self, context: Context) -> Self:
        bound = super().bind(context)
        points = context.predictors.take(slice(2)).points()
        try:
            at_deviates(bound, [0.0] * len(list(learned(bound))))(points)
        except ValueError as error:
            names = [context.owners[i] for i in bound.columns or ()]
            raise ModelError(f"{self!r} does not suit the columns {names}: {error}") from None
        return bound


def _prior(bounds: list[float], start: float) -> Prior | float:
    start = start if start > 0 else 1.0
    lower, upper = max(bounds[0], 1e-10 * start), min(bounds[1], 1e10 * start)
    return LogBoundedPrior(lower, upper, min(max(start, lower), upper)) if lower < upper else start


def _described(value: Any) -> Any:
    if is_sklearn_kernel(value):
        arguments = {name: _described(own) for name, own in value.get_params(deep=False).items()}
        return {"class": type(value).__qualname__, "arguments": arguments}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_described, value)) if isinstance(value, list | tuple) else value


def _built(value: Any) -> Any:
    """Only a kernel class that is defined already is used, so a file can make nothing else run."""
    if not (isinstance(value, Mapping) and value.keys() == {"class", "arguments"}):
        return tuple(map(_built, value)) if isinstance(value, tuple) else value
    try:
        base = importlib.import_module(_MODULE).Kernel
    except ImportError:
        raise PluginError("This fit has a scikit-learn kernel. Install scikit-learn.") from None
    found = [cls for cls in _subclasses(base) if cls.__qualname__ == value["class"]]
    if not found:
        raise PluginError(
            f"This fit needs the scikit-learn kernel {value['class']!r}. Define or import that "
            "class first."
        )
    return found[-1](**{name: _built(own) for name, own in value["arguments"].items()})


def _subclasses(cls: type) -> Iterator[type]:
    child: type
    for child in cls.__subclasses__():
        yield child
        yield from _subclasses(child)
