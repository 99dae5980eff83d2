"""Bases for what a formula or a kernel asks of every model: an offset, and circles."""

from collections.abc import Mapping, Sequence
from itertools import product

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.conditional import WrappedBasis
from dqp_framework._data import Predictors
from dqp_framework._data.language.transforms import cyclic
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._interfaces.term import Basis, Design


@attrs.frozen(eq=False)
class OffsetBasis(Basis):
    """The sum of the formula's offsets."""

    @property
    def size(self) -> int:
        return 0

    def design(self, predictors: Predictors) -> Design:
        return Design(np.empty((predictors.size, 0)), offset=predictors.offset)


def offset_as_predictor(predictors: Predictors) -> Predictors:
    """Predictors whose one variable is the offset."""
    assert predictors.offset is not None
    return numeric_predictors(predictors.size, {"offset": predictors.offset})


@attrs.frozen(eq=False)
class ExposureBasis(WrappedBasis):
    """A basis that reads the offset as its predictor."""

    def design(self, predictors: Predictors) -> Design:
        return self.basis.design(offset_as_predictor(predictors))


def on_circles(predictors: Predictors, periods: Mapping[str, float]) -> Predictors:
    """The predictors as they would be with ``cyclic(x, period)`` in place of each such ``x``."""
    numeric: dict[str, FloatArray] = {}
    sources: dict[str, tuple[str, ...]] = {}
    names = {name: [name] for name in predictors.names}
    for name in predictors.names:
        own = predictors.sources.get(name, ())
        if name in periods:
            names[name] = [f"cyclic({name}, {periods[name]:g})[{k}]" for k in (1, 2)]
            waves = cyclic(predictors.numeric[name], {}, periods[name]).T.copy()
            numeric |= dict(zip(names[name], waves, strict=True))
            own = (*own, name)
        elif name in predictors.numeric:
            numeric[name] = predictors.numeric[name]
        sources |= dict.fromkeys(names[name], own)
    terms = (new for term in predictors.terms for new in product(*map(names.__getitem__, term)))
    changes = {"numeric": numeric, "terms": tuple(terms), "sources": sources}
    return attrs.evolve(predictors._only(predictors.names), **changes, dates=())  # type: ignore[arg-type]


@attrs.frozen(eq=False)
class CircularBasis(WrappedBasis):
    """A basis that reads some predictors as points on circles."""

    periods: Mapping[str, float] = attrs.field(default=None, metadata={"format": 2})

    def design(self, predictors: Predictors) -> Design:
        return self.basis.design(on_circles(predictors, self.periods))

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        return self.basis.coefficients(weights)

    def settle(self, deviates: Sequence[float], predictors: Predictors) -> Basis:
        settled = self.basis.settle(deviates, on_circles(predictors, self.periods))
        return CircularBasis(settled, self.periods)
