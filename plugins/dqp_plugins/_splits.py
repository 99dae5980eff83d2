"""The two constructions of Dirichlet splits.

See An and MacEachern (2024), "A process of dependent quantile pyramids".
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from dqp_framework import FloatArray, ModelError, Predictors, Split, SplitDistribution
from dqp_framework.arguments import as_tuple, positive_number
from dqp_plugins._expressions import Quantity, at_rows

_UNDERFLOW = 1e-200
_CONCENTRATION = "(depth + 5)**2"


def _needs_only_depth(function: Callable[..., object]) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 1
    parameters = inspect.signature(function).parameters.values()
    return sum(parameter.default is parameter.empty for parameter in parameters) == 1


@attrs.frozen
class _Dirichlet(SplitDistribution):
    concentration: Quantity | tuple[float, ...] = attrs.field(
        default=_CONCENTRATION, converter=as_tuple
    )

    @concentration.validator
    def _usable(self, field: Any, value: Any) -> None:
        if not (isinstance(value, str) or callable(value)):
            for number in value if isinstance(value, tuple) else (value,):
                positive_number(self, field, number)

    def bind(self, splits: tuple[Split, ...]) -> Self:
        function = self.concentration
        if not (callable(function) and _needs_only_depth(function)):
            return self
        depths = range(1, max(split.depth for split in splits) + 1)
        return attrs.evolve(self, concentration=tuple(float(function(depth)) for depth in depths))

    def parameters(self, split: Split, sites: Predictors) -> FloatArray:
        given = self.bind((split,)).concentration
        if isinstance(given, tuple):
            if len(given) < split.depth:
                raise ModelError(f"concentration {given} has no value for depth {split.depth}.")
            given = given[split.depth - 1]
        values = at_rows(given, sites, "concentration", depth=split.depth)
        if np.any(values <= 0):
            raise ModelError(
                f"concentration must be positive, got {values.min():g} at depth {split.depth}."
            )
        return values[:, None] * np.diff(split.edges)


@attrs.frozen
class BetaSplit(_Dirichlet):
    """Dirichlet fractions from beta variates, each of which takes a share of what is left.

    The parameters are the concentration times the gaps between levels, so each quantile has its
    own level as its mean on the (0, 1) scale.

    Args:
        concentration: A number; one for each depth; an expression in ``depth`` and the predictors;
            or a function of ``depth``, or of ``depth`` and the predictors. In an expression,
            ``depth`` is the split's even if a predictor has that name.
    """

    registered_name: ClassVar[str] = "beta"

    @property
    def automatic(self) -> bool:  # type: ignore[override]
        """Whether the concentration was left as it is."""
        return bool(self.concentration == _CONCENTRATION)

    def variate(
        self, position: int, parameters: FloatArray, below: FloatArray, above: FloatArray
    ) -> FloatArray:
        a, b = parameters[position], parameters[position + 1 :].sum()
        tails = np.array([below, above], dtype=float)
        return _beta_logit(float(a), float(b), tails.tobytes()).reshape(tails.shape[1:]).copy()


# Every fit and prediction asks for the same few tables, which are much of a small fit's set-up.
@functools.lru_cache(maxsize=256)
def _beta_logit(a: float, b: float, tails: bytes) -> FloatArray:
    below, above = np.frombuffer(tails).reshape(2, -1)
    return _log_beta_quantile(a, b, below, above) - _log_beta_quantile(b, a, above, below)


def _log_beta_quantile(a: float, b: float, below: FloatArray, above: FloatArray) -> FloatArray:
    low, value = below < 0.5, np.empty_like(below)
    value[low] = special.betaincinv(a, b, below[low])
    value[~low] = special.betainccinv(a, b, above[~low])
    # Near zero the cdf is y^a / (a B(a, b)), whose logarithm cannot underflow.
    limit = (np.log(below) + np.log(a) + special.betaln(a, b)) / a
    return np.where(limit < -40, limit, np.log(np.maximum(value, _UNDERFLOW)))


@attrs.frozen
class GammaSplit(_Dirichlet):
    """Dirichlet fractions from gamma variates over their sum. See :class:`BetaSplit`."""

    registered_name: ClassVar[str] = "gamma"
    sticks: ClassVar[bool] = False

    def variate(
        self, position: int, parameters: FloatArray, below: FloatArray, above: FloatArray
    ) -> FloatArray:
        a = parameters[position]
        value = np.where(below < 0.5, special.gammaincinv(a, below), special.gammainccinv(a, above))
        limit = (np.log(below) + special.gammaln(a + 1)) / a
        return np.where(limit < -40, limit, np.log(np.maximum(value, _UNDERFLOW)))
